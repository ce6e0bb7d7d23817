"""Text in whichever encoding it was saved."""

import codecs
from pathlib import Path

from hpc_tomo import limits
from hpc_tomo.errors import InputError

LEGACY = "cp1252"  # for what is not Unicode. Numbers are the same in every code page; only names can differ
STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode(LEGACY, "replace") for byte in range(128, 256)}
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"\xfd7zXZ": "compressed with xz; unpack it",
    b"PAR1": "a Parquet file; save it as CSV or HDF5",
    b"{\\rtf": "rich text; save it as plain text",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file itself with git lfs pull",
}
PROBE = 4096  # bytes that tell a file's kind


def first_bytes(path: Path, count: int = PROBE) -> bytes:
    limits.size_of(path)
    with path.open("rb") as file:
        return file.read(count)


def encoding_of(path: Path, stated: str | None = None) -> tuple[str, int]:
    """A text file's encoding, and the length of its byte-order mark."""
    head = first_bytes(path)
    for signature, what in NOT_TEXT.items():
        if head.startswith(signature):
            raise InputError(f"{path}: is {what}")
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding, len(mark)
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return encoding, 0
    if 0 in head:
        raise InputError(f"{path}: is neither text nor a binary format that can be read here")
    name = codecs.lookup(stated or "utf-8").name
    if name.startswith(("utf-16", "utf-32")):
        raise InputError(f"{path}: is not in {stated}; leave out the key 'encoding'")
    return name.removesuffix("-sig"), 0


def decode(data: bytes, encoding: str) -> str:
    """Text whose lines all end in a line feed."""
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8":  # files get joined and edited, so one may hold both
            text = data.decode(encoding, "surrogateescape").translate(STRAY_BYTES)
        else:
            text = data.decode(encoding, "replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\x1a", "")  # marks left by joining files, and DOS's end of file


def read_text(path: Path, encoding: str | None = None, limit: int = limits.JOB_BYTES) -> str:
    """A whole file."""
    limits.size_of(path, limit)
    encoding, mark = encoding_of(path, encoding)
    return decode(path.read_bytes()[mark:], encoding)
