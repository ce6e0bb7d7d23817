"""How large an input may be. Each limit is checked before the reading that it guards."""

import os
import stat
from pathlib import Path

from hpc_tomo.base.errors import InputError

GIGABYTE = 10**9
JOB_BYTES = 16 * 10**6
WHOLE_FILE_BYTES = 2 * GIGABYTE  # of the formats that every rank reads whole
UNPACKED_BYTES = 2 * GIGABYTE  # of a compressed file, which every rank unpacks as far as its own part
WORKBOOK_BYTES = GIGABYTE  # unpacked: more than a full sheet of picks
TABLE_BYTES = 500 * GIGABYTE
TABLE_ROWS = 2**31 - 1  # PETSc's usual indices
COLUMNS = 1000
LINE_BYTES = 100_000
MAP_NODES = 10**8
CUBE_TRACES = 10**8


def size_of(path: Path, limit: float = float("inf")) -> int:
    """The bytes in a file that can be read, and is neither empty nor above the limit."""
    try:
        found = path.stat()
        if not stat.S_ISREG(found.st_mode):
            raise InputError(f"{path}: is {'a folder' if path.is_dir() else 'a pipe or a device'}, not a file")
        path.open("rb").close()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if not found.st_size:
        raise InputError(f"{path}: is empty")
    if found.st_size > limit:
        raise InputError(
            f"{path}: has {found.st_size / 1e6:,.0f} MB, and the limit for its kind is {limit / 1e6:,.0f} MB. "
            "Check that it is the right file; if so, thin it or split it"
        )
    return found.st_size


def require_at_most(path: Path, count: int, limit: int, what: str) -> None:
    """Raise InputError if a file has more than `limit` of `what`, a plural such as "rows"."""
    if count > limit:
        raise InputError(f"{path}: has {count:,} {what}, and the limit is {limit:,}; thin it or split it")


def require_memory(path: Path, needed: float, advice: str) -> None:
    """Refuse what could not fit even if this process had the whole machine."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else needed
    if needed > memory:
        raise InputError(
            f"{path}: needs about {needed / GIGABYTE:,.0f} GB in one process, and this machine has "
            f"{memory / GIGABYTE:,.0f} GB; {advice}"
        )
