"""Text files that may be compressed: with gzip, bzip2 or xz, or as the one file of a zip archive."""

import bz2
import contextlib
import functools
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from hpc_tomo.base import limits
from hpc_tomo.base.errors import InputError

ZIP = b"PK\x03\x04"
WORKBOOK = "xl/workbook.xml"  # within the archive that a workbook is
SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
PIECE_BYTES = 1 << 22


def stem_of(path: Path) -> str:
    """A file's name without its suffix, or its two if it is compressed: "picks" for picks.csv.gz."""
    return Path(path.stem).stem if path.suffix.lower() in SUFFIXES else path.stem


def is_workbook(path: Path) -> bool:
    """Whether a file is an .xlsx or .xlsm workbook, whatever its name."""
    limits.size_of(path)
    with path.open("rb") as file, contextlib.suppress(zipfile.BadZipFile):
        return file.read(len(ZIP)) == ZIP and WORKBOOK in zipfile.ZipFile(file).namelist()
    return False


def _only_member(file: IO[bytes], path: Path) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.DS_Store$", name)]
    if WORKBOOK in names:
        raise InputError(f"{path}: is a workbook, which only a table may be")
    if len(names) != 1:
        raise InputError(
            f"{path}: is an archive of {len(names):,} files. Unpack it; or, if it is a workbook, save it as .xlsx"
        )
    return archive.open(names[0])


def _unpacker(head: bytes, path: Path) -> Any:
    """What opens a file that starts with these bytes; None if it is not compressed."""
    if head.startswith(ZIP):
        return functools.partial(_only_member, path=path)
    if re.match(rb"BZh\d1AY&SY", head):
        return bz2.open
    return gzip.open if head.startswith(b"\x1f\x8b") else lzma.open if head.startswith(b"\xfd7zXZ") else None


def is_packed(path: Path) -> bool:
    """Whether a file is compressed. An empty or unreadable one is an InputError."""
    limits.size_of(path)
    with path.open("rb") as file:
        return _unpacker(file.read(10), path) is not None


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """A file's contents. Seek only forward: in a compressed file, going back starts again from its beginning."""
    limits.size_of(path)
    with path.open("rb") as file:
        unpacker = _unpacker(file.read(10), path)
        file.seek(0)
        if unpacker is None:
            yield file
            return
        try:
            with unpacker(file) as contents:
                yield contents
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: cannot be unpacked; it may be cut short: {error}") from None


@functools.lru_cache(maxsize=64)
def _counted(path: Path, limit: float, _changed: int, _size: int) -> int:
    size = 0
    with unpacked(path) as file:
        while size <= limit and (piece := file.read(PIECE_BYTES)):
            size += len(piece)
    return size


def unpacked_size(path: Path, limit: float) -> int:
    """As `limits.size_of`, for the contents. A compressed file is read through to count them, up to its own limit."""
    size = limits.size_of(path, limit)
    if not is_packed(path):
        return size
    limit = min(limit, limits.UNPACKED_BYTES)
    size = _counted(path, limit, path.stat().st_mtime_ns, size)
    if size > limit:
        raise InputError(f"{path}: holds more than the {limit / 1e6:,.0f} MB that a compressed file may; unpack it")
    if not size:
        raise InputError(f"{path}: is empty")
    return size
