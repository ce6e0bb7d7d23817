"""Text in whichever encoding it was saved."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from hpc_tomo.base import limits
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.packing import is_packed, unpacked, unpacked_size

UNKNOWN = "\uffff"  # stands for a character that could not be decoded. Unicode keeps it for such private marks
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx, or the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it",
    b"PAR1": "a Parquet file; save it as CSV or HDF5",
    b"{\\rtf": "rich text; save it as plain text",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file itself with git lfs pull",
}
PROBE = 4096  # bytes that tell a file's kind

# Bytes that are not UTF-8 are first kept as lone surrogates, and then given a meaning by one of these tables.
_STRAY = re.compile("[\udc80-\udcff]+")
_AS_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_IN_NUMBERS = "\u00a0°µ–’"  # numbers and units hold these, and Windows' alphabets agree on them
_AS_UNKNOWN = {code: letter if letter in _IN_NUMBERS else UNKNOWN for code, letter in _AS_WESTERN.items()}
_WESTERN_LETTERS = re.compile("[À-ÖØ-öø-ÿŒœŠšŽž]+")
_WESTERN_SIGNS = re.compile(f"[{_IN_NUMBERS}‘“”—…€©®§«»±×·²³º½¼¾]+")
_TOML_STRING = re.compile(r""""(?:\\.|[^"\\])*(?:"|$)|'[^']*(?:'|$)""")


def first_bytes(path: Path, count: int = PROBE) -> bytes:
    """Up to `count` bytes from a file's start. An empty or unreadable file is an InputError."""
    limits.size_of(path)
    with path.open("rb") as file:
        return file.read(count)


def first_text_bytes(path: Path, count: int = PROBE) -> bytes:
    """As `first_bytes`, of what the file holds if it is compressed."""
    with unpacked(path) as file:
        return file.read(count)


def folded(name: str) -> str:
    """A name as it is compared with others: without regard to letter case, or to the kind and number of its spaces."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def encoding_of(path: Path, stated: str | None = None) -> tuple[str, int]:
    """A text file's encoding, and the length of its byte-order mark."""
    head = first_text_bytes(path)
    for signature, what in NOT_TEXT.items():
        if head.startswith(signature):
            raise InputError(f"{path}: is {what}")
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding, len(mark)
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return encoding, 0
    if 0 in head and is_packed(path):
        raise InputError(f"{path}: is compressed, and only text is read that way; unpack it")
    if 0 in head:
        raise InputError(f"{path}: is neither text nor a binary format that can be read here")
    name = codecs.lookup(stated or "utf-8").name
    if name.startswith(("utf-16", "utf-32")):
        raise InputError(f"{path}: is not in {stated}; leave out the key 'encoding'")
    return name.removesuffix("-sig"), 0


def _is_western(text: str, stray: re.Match[str]) -> bool:
    """Whether a run of bytes reads as a sign or two, or as accents within a word. Other alphabets give long runs."""
    start, end = stray.span()
    run, beside = stray[0].translate(_AS_WESTERN), text[start - 1 : start] + text[end : end + 1]
    letters = _WESTERN_SIGNS.sub("", run)
    if not letters:
        return True
    is_in_a_word = len(run) == 1 or any(map(str.isalpha, beside))
    return len(letters) <= 3 and is_in_a_word and _WESTERN_LETTERS.fullmatch(letters) is not None


def _is_all_western(text: str) -> bool:
    return all(_is_western(text, stray) for stray in _STRAY.finditer(text))


def _with_strays(data: bytes, encoding: str) -> str:
    if encoding == "utf-8":  # files get joined and edited, so one may hold both UTF-8 and a code page
        text = data.decode(encoding, "surrogateescape")
    else:
        text = data.decode(encoding, "replace").replace("\ufffd", UNKNOWN)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\x1a", "")  # marks left by joining files, and DOS's end of file


def _without_strays(text: str) -> str:
    if text.isascii() or not _STRAY.search(text):
        return text
    return text.translate(_AS_WESTERN if _is_all_western(text) else _AS_UNKNOWN)


def decode(data: bytes, encoding: str) -> str:
    """Text whose lines all end in a line feed.

    What should be UTF-8 and is not is taken as Windows-1252 if it reads as a Western language, and else is UNKNOWN.
    """
    return _without_strays(_with_strays(data, encoding))


def _read_with_strays(path: Path, encoding: str | None, limit: int) -> str:
    size = unpacked_size(path, limit)
    encoding, mark = encoding_of(path, encoding)
    return _with_strays(first_text_bytes(path, size)[mark:], encoding)


def read_text(path: Path, encoding: str | None = None) -> str:
    """The whole text of a data file, decoded as by `decode`. A byte-order mark overrules `encoding`."""
    return _without_strays(_read_with_strays(path, encoding, limits.WHOLE_FILE_BYTES))


def numbered_lines(path: Path, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """The lines of `read_text` that are not blank, each with its number from 1."""
    return ((number, line) for number, line in enumerate(read_text(path, encoding).split("\n"), 1) if line.strip())


def read_toml_text(path: Path) -> str:
    """A job or a site file. It has no way to state a code page, so outside its comments it must be Western."""
    text = _read_with_strays(path, None, limits.JOB_BYTES)
    is_western = _is_all_western(text)
    for number, line in enumerate(text.split("\n"), 1):
        stray = _STRAY.search(line)
        if stray and not is_western and "#" not in _TOML_STRING.sub("", line[: stray.start()]):
            raise InputError(f"{path} line {number}: has characters that are not Unicode. Save the file as UTF-8")
    return _without_strays(text).replace(UNKNOWN, "\ufffd")
