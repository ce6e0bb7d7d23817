"""HDF5 files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(head: bytes) -> bool:
    """Whether a file's first bytes hold HDF5's signature.

    It may follow a block of the writer's own, as in MATLAB's files.
    """
    return any(head.startswith(SIGNATURE, offset) for offset in (0, 512, 1024, 2048))


def open_to_read(opener: Callable[..., Any], path: Path, **options: Any) -> Any:
    """Open a file with h5py's or h5netcdf's File, on a file system with or without locks.

    HDF5's default comes first: a process that has the file open already, as a notebook may, must open it alike.
    """
    try:
        return opener(path, "r", **options)
    except OSError as error:
        if "lock" not in str(error) or isinstance(error, BlockingIOError):  # the latter: another program is writing
            raise
    return opener(path, "r", locking=False, **options)
