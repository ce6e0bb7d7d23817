"""Tables and cubes that a program holds in memory, and that stand in a job where files do."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PosixPath, WindowsPath
from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_tomo.base.arrays import Array
from hpc_tomo.base.frame import Frame

SUFFIX = ".in_memory"

if TYPE_CHECKING:
    _LocalPath = Path
else:  # before Python 3.12, Path itself cannot be subclassed
    _LocalPath = WindowsPath if isinstance(Path(), WindowsPath) else PosixPath


@dataclass(frozen=True)
class HeldArray:
    """A table's column, of floats or of texts; or a cube's variable or axis, with netCDF's attributes."""

    name: str  # a column's heading, which may state its unit; empty if it has none
    values: Array
    dims: tuple[str, ...] = ()
    attributes: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Contents:
    """A table or a cube that a job holds in memory, in place of a file."""

    arrays: Sequence[HeldArray]
    is_cube: bool = False
    frame: Frame | None = None  # of a cube's x and y, unless they are the map's
    value_unit: str | None = None  # if a table's last column is whatever value is wanted, its unit or ""

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of all that a reader can see."""
        found = hashlib.sha256(repr((self.is_cube, self.frame, self.value_unit)).encode())
        for each in self.arrays:
            attributes = sorted((key, np.asarray(value).tolist()) for key, value in (each.attributes or {}).items())
            found.update(repr((each.name, each.dims, each.values.shape, each.values.dtype.str, attributes)).encode())
            for part in np.array_split(each.values, each.values.nbytes // (1 << 24) + 1):
                found.update(repr(part.tolist()).encode() if part.dtype.hasobject else part.tobytes())
        return found.hexdigest()


class _Held(_LocalPath):
    """A name for messages and results, with the contents that a file would have. Paths made from it have none."""

    contents: Contents

    def __reduce__(self) -> tuple[Any, ...]:
        return Path, (str(self),)


def held(name: str, contents: Contents) -> Path:
    """What stands for the contents wherever a file's path goes. Its stem is the name."""
    path = _Held(name + SUFFIX)
    path.contents = contents
    return path


def contents_of(path: Path) -> Contents | None:
    """None for a real file."""
    return getattr(path, "contents", None)
