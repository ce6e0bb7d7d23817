"""The arrays of a large checkpoint, in files that many ranks write at once.

Part k of n has the k-th of n even runs of each array's rows. Each saving of a checkpoint has a new generation of
parts, so those that the checkpoint on the disk names are never written to.
"""

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_tomo.base.arrays import Array, Integers
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.disk import hdf5_output

SUFFIX = ".part"


def new_file(raw: Any) -> Any:
    """HDF5 keeps checksums of such a file's own structure."""
    return h5py.File(raw, "w", libver=("v110", "v110"))


def _found(checkpoint: Path) -> Iterator[tuple[int, Path]]:
    """Every part of a checkpoint that is on the disk, after its generation."""
    pattern = re.compile(rf"{re.escape(checkpoint.stem)}\.([0-9]+)-[0-9]+{re.escape(SUFFIX)}")
    for file in checkpoint.parent.glob(f"*{SUFFIX}"):
        if match := pattern.fullmatch(file.name):
            yield int(match[1]), file


@dataclass(frozen=True)
class Parts:
    """One generation of the parts of a checkpoint."""

    checkpoint: Path
    generation: int
    count: int

    @classmethod
    def new(cls, checkpoint: Path, count: int, ranks: Ranks) -> "Parts":
        """Of a generation later than any on the disk. Collective."""
        return cls(checkpoint, ranks.once(lambda: 1 + max((each for each, _ in _found(checkpoint)), default=0)), count)

    def _path(self, part: int) -> Path:
        return self.checkpoint.with_name(f"{self.checkpoint.stem}.{self.generation}-{part}{SUFFIX}")

    def _bounds(self, total: int) -> Integers:
        return total * np.arange(self.count + 1) // self.count

    def _writers(self, ranks: Ranks) -> Integers:
        """Evenly apart, so that all machines take part."""
        return ranks.size * np.arange(self.count) // self.count

    def routed(self, values: Array, numbers: Integers, total: int, ranks: Ranks) -> Array:
        """From rows with global numbers, those of the part that this rank writes, in order. Collective."""
        writer = self._writers(ranks)[np.searchsorted(self._bounds(total), numbers, side="right") - 1]
        return ranks.route(values, writer)[np.argsort(ranks.route(numbers, writer))]

    def write(self, routed: Mapping[str, Array], ranks: Ranks) -> None:
        """When it returns, every part is on the disk. If one cannot be written, all ranks raise. Collective."""
        with ranks.agree():
            for part in np.flatnonzero(self._writers(ranks) == ranks.rank):
                with hdf5_output(self._path(int(part)), new_file, Ranks()) as output:
                    for key, values in routed.items():
                        if output.file is not None:
                            output.file.create_dataset(key, data=values, fletcher32=all(values.shape))

    def read(self, key: str, total: int, rows: slice) -> Iterator[Array]:
        """A run of an array's rows, from each part that has some of them."""
        bounds = self._bounds(total)
        for part in np.flatnonzero(np.minimum(bounds[1:], rows.stop) > np.maximum(bounds[:-1], rows.start)):
            (first, last), path = bounds[part : part + 2], self._path(int(part))
            with h5py.File(path, "r", locking=False) as file:
                if len(file[key]) != last - first:
                    raise ValueError(f"{path.name} is not a part of it")
                yield file[key][max(rows.start - first, 0) : min(rows.stop, last) - first]

    def remove(self) -> None:
        """What cannot be removed stays."""
        for part in range(self.count):
            with contextlib.suppress(OSError):
                self._path(part).unlink()


def remove_others(checkpoint: Path, kept: Parts | None) -> None:
    """Remove the parts of earlier savings of a checkpoint, and of those that were cut short. What cannot be, stays."""
    with contextlib.suppress(OSError):
        for generation, file in list(_found(checkpoint)):
            if kept is None or generation != kept.generation:
                file.unlink(missing_ok=True)
