"""What a run found, as a tree of named arrays, and its netCDF-4 file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from hpc_tomo.base.arrays import Array
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.disk import Hdf5Output, hdf5_output
from hpc_tomo.results.summary import Summary

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Variable:
    """If `distributed`, the ranks hold consecutive parts of the first axis; else the root's values are written."""

    values: Array
    dims: tuple[str, ...]
    units: str
    long_name: str
    distributed: bool = False
    attributes: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class Results:
    """Every rank must add the same groups and variables in the same order."""

    groups: dict[str, dict[str, Variable]] = field(default_factory=dict)
    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)  # by group; "" is the file
    summary: Summary = field(default_factory=Summary)
    warnings: list[str] = field(default_factory=list)  # plain sentences: reasons not to trust the run
    files: list[Callable[[Path], None]] = field(default_factory=list)  # collective writers into the output folder

    def add(self, group: str, variables: Mapping[str, Variable], **attributes: Any) -> None:
        """Put variables and attributes into a group, such as "data/picks", beside any that it has."""
        self.groups.setdefault(group, {}).update(variables)
        self.attributes.setdefault(group, {}).update(attributes)


def _create(group: Any, name: str, variable: Variable, length: int) -> Any:
    shape = (length, *variable.values.shape[1:]) if variable.dims else ()
    for dim, size in zip(variable.dims, shape, strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = size
    is_text = variable.values.dtype.kind in "OU"
    created = group.create_variable(name, variable.dims, h5py.string_dtype() if is_text else variable.values.dtype)
    created.attrs.update({"units": variable.units, "long_name": variable.long_name, **variable.attributes})
    return created


def _write(output: Hdf5Output, group: Any, name: str, variable: Variable, ranks: Ranks) -> None:
    length = len(variable.values) if variable.dims else 0
    length = ranks.sum(length) if variable.distributed else length
    target, start = _create(group, name, variable, length) if output.file is not None else None, 0
    for part in ranks.stream(variable.values) if variable.distributed else [variable.values]:
        if target is not None and output.file is not None and part.size:
            where = slice(start, start + len(part)) if variable.dims else ...
            target[where] = part.astype(object) if part.dtype.kind == "U" else part
            start += len(part) if variable.dims else 0


def write_results(path: Path, results: Results, ranks: Ranks) -> None:
    """The root writes, taking one rank's part at a time. If it cannot, all ranks raise OSError. Collective."""
    with hdf5_output(path, lambda raw: h5netcdf.File(raw, "w"), ranks) as output:
        if (file := output.file) is not None:
            file.attrs.update({"format_version": np.int32(FORMAT_VERSION), **results.attributes.get("", {})})
        for name, variables in results.groups.items():
            group: Any = file
            if output.file is not None:
                for part in name.split("/"):
                    group = group.groups[part] if part in group.groups else group.create_group(part)
                group.attrs.update(results.attributes[name])
            for variable_name, variable in variables.items():
                _write(output, group, variable_name, variable, ranks)
