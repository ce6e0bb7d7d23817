"""Checkpoints: HDF5 files, each written aside and renamed, that any number of ranks can read back.

A file holds `facts`, as JSON, and arrays in a global order that does not depend on the ranks. HDF5 keeps checksums of
both, so damage is noticed on reading.

That is format 1, which the root writes. In format 2, for large arrays on several ranks, the file has only their types
and lengths, and names the `Parts` that hold their rows. It is renamed once those are all on the disk.
"""

import contextlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_tomo.base.arrays import Array, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.parallel.halo import Halo
from hpc_tomo.parallel.petsc_log import logged
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.parallel.stopping import stop_if_asked
from hpc_tomo.results.checkpoint_parts import Parts, new_file, remove_others
from hpc_tomo.results.disk import Hdf5Output, hdf5_output
from hpc_tomo.results.folder import as_json

IN_ONE_FILE, IN_PARTS = 1, 2  # the versions of the format
FORMAT_VERSION = IN_PARTS
PART_BYTES = 1 << 25  # a checkpoint has a part for so many, but no more than one for each rank


@dataclass(frozen=True)
class Scattered:
    """This rank's rows of an array, and their global numbers. Over all ranks these are 0, 1, 2, ... once each."""

    values: Array
    numbers: Integers


@dataclass(frozen=True)
class Stored:
    """A checkpoint that has been found: its `facts` are read, and its arrays are left in the file for `rows`."""

    path: Path
    ranks: Ranks
    facts: Any

    def rows(self, key: str, numbers: Integers) -> Array:
        """The rows of an array with these global numbers. Each rank reads only its share of the file. Collective."""
        with _reading(self.path, self.ranks) as file:
            if file.attrs["format_version"] == IN_ONE_FILE:
                total = len(file[key])
                share = file[key][self.ranks.share(total)]
            else:
                parts = Parts(self.path, int(file.attrs["generation"]), int(file.attrs["parts"]))
                total = int(file[key].attrs["rows"])
                share = np.concatenate([file[key][:], *parts.read(key, total, self.ranks.share(total))])
        return Halo(self.ranks, numbers, self.ranks.split(total)).fetch(share)


@contextlib.contextmanager
def _reading(path: Path, ranks: Ranks) -> Iterator[Any]:
    with ranks.agree():
        try:
            with h5py.File(path, "r", locking=False) as file:
                if file.attrs["format_version"] > FORMAT_VERSION:
                    raise InputError(f"{path}: this checkpoint was written by a newer hpc_tomo")
                yield file
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            raise InputError(
                f"{path}: the checkpoint is damaged ({error}). Delete it to redo that part of the run"
            ) from None


@dataclass(frozen=True)
class Checkpoints:
    """Named checkpoints in a folder; without one, nothing is kept. All methods but `within` are collective."""

    ranks: Ranks
    folder: Path | None = None
    prefix: str = ""

    def within(self, name: str) -> "Checkpoints":
        """For a part of the run that is one of several alike."""
        return replace(self, prefix=f"{self.prefix}{name}-")

    def load(self, name: str) -> Stored | None:
        """The checkpoint of this name, or None if there is none. A damaged one is an InputError."""
        path = self.folder and self.folder / f"{self.prefix}{name}.h5"
        if path is None or not self.ranks.broadcast(self.ranks.is_root and path.exists()):
            return None
        with _reading(path, self.ranks) as file:
            facts = json.loads(file["facts"][:].tobytes())
        return Stored(path, self.ranks, facts)

    @logged("TomoCheckpoint")
    def save(self, name: str, facts: Any, arrays: Mapping[str, Scattered]) -> None:
        """Replace a checkpoint. Then, if the run has been asked to stop, raise Stopped."""
        if self.folder is None:
            return
        ranks, path = self.ranks, self.folder / f"{self.prefix}{name}.h5"
        count = min(math.ceil(ranks.sum(sum(each.values.nbytes for each in arrays.values())) / PART_BYTES), ranks.size)
        aside, parts = path.with_suffix(".unfinished"), Parts.new(path, count, ranks) if count > 1 else None
        try:
            self._write_aside(aside, facts, arrays, parts)
        except OSError:
            if parts and ranks.is_root:
                parts.remove()
            raise
        with ranks.agree():
            if ranks.is_root:
                aside.replace(path)
                remove_others(path, parts)
        stop_if_asked(ranks)

    def _write_aside(self, aside: Path, facts: Any, arrays: Mapping[str, Scattered], parts: Parts | None) -> None:
        ranks, totals = self.ranks, {key: self.ranks.sum(len(each.numbers)) for key, each in arrays.items()}
        if parts:
            routed = {key: parts.routed(each.values, each.numbers, totals[key], ranks) for key, each in arrays.items()}
            parts.write(routed, ranks)
        with hdf5_output(aside, new_file, ranks) as output:
            if (file := output.file) is not None:
                file.attrs["format_version"] = IN_PARTS if parts else IN_ONE_FILE
                file.attrs.update({"generation": parts.generation, "parts": parts.count} if parts else {})
                file.create_dataset("facts", data=np.frombuffer(as_json(facts).encode(), np.uint8), fletcher32=True)
            for key, array in arrays.items():
                if not parts:
                    self._write(output, key, array, totals[key])
                elif output.file is not None:
                    output.file.create_dataset(key, data=array.values[:0]).attrs["rows"] = totals[key]

    def _write(self, output: Hdf5Output, key: str, array: Scattered, total: int) -> None:
        shape, start = (total, *array.values.shape[1:]), 0
        target = output.file and output.file.create_dataset(key, shape, array.values.dtype, fletcher32=all(shape))
        for part in self.ranks.stream(self.ranks.in_order(array.values, array.numbers, shape[0])):
            if part.size and output.file is not None:
                target[start : start + len(part)] = part
            start += len(part)
