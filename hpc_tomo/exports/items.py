"""What a results file holds that can be exported, and where it lies on the map."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Array, Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.job.base import nearest

KINDS = {("x", "y", "z"): "volume", ("x", "z"): "volume", ("x", "y"): "surface", ("x",): "surface"}
PLACEMENT = ("map_x", "map_y")
ROWS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Item:
    """The variables of one group that have the same axes. The first is the one that a format of one field takes."""

    path: str
    dims: tuple[str, ...]
    variables: Mapping[str, Any]  # h5netcdf's, not yet read
    axes: Mapping[str, Floats]  # of those dimensions that have coordinates
    frame: Frame
    everything: Mapping[str, Any]  # the whole group

    @property
    def kind(self) -> str:
        return KINDS.get(self.dims, "table") if len(self.axes) == len(self.dims) else "table"

    @property
    def name(self) -> str:
        return next(iter(self.variables))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.variables[self.name].shape)

    @property
    def units(self) -> str:
        return str(self.variables[self.name].attrs.get("units", "1"))

    def on_map(self, x: Floats, y: Floats | None = None) -> Floats:
        """(n, 2), from values along the axes."""
        return self.frame.to_map(np.column_stack([x, np.zeros(len(x)) if y is None else y]))

    def slabs(self) -> Iterator[slice]:
        """Runs of the first axis that are small enough to hold."""
        step = max(1, ROWS_AT_ONCE // max(1, math.prod(self.shape[1:])))
        return (slice(start, min(start + step, self.shape[0])) for start in range(0, self.shape[0], step))

    def places(self, slab: slice) -> dict[str, Array]:
        """The coordinate, or else the number from 1, along each axis of each entry of a slab."""
        axes = [self.axes.get(dim, np.arange(1, count + 1)) for dim, count in zip(self.dims, self.shape, strict=True)]
        grids = np.meshgrid(axes[0][slab], *axes[1:], indexing="ij")
        return {dim: grid.ravel() for dim, grid in zip(self.dims, grids, strict=True)}


def _items_of(path: str, group: Any) -> list[Item]:
    by_dims: dict[tuple[str, ...], dict[str, Any]] = {}
    for name, variable in group.variables.items():
        is_axis = variable.dimensions == (name,) or (name in PLACEMENT and variable.dimensions in KINDS)
        if variable.dimensions and not is_axis:
            by_dims.setdefault(variable.dimensions, {})[name] = variable
    items = []
    for dims, variables in by_dims.items():
        axes = {dim: group[dim][...] for dim in dims if dim in group.variables and group[dim].dimensions == (dim,)}
        items.append(Item(path, dims, variables, axes, Frame.from_attributes(group.attrs), group.variables))
    return sorted(items, key=lambda item: (item.kind == "table", -len(item.variables)))


def all_items(group: Any, prefix: str = "") -> Iterator[Item]:
    """Within each group, the chief one comes first."""
    for name, child in group.groups.items():
        if prefix + name == "maps":  # copies of the surfaces, for GIS programs
            continue
        yield from _items_of(prefix + name, child)
        yield from all_items(child, f"{prefix}{name}/")


def find_item(file: Any, wanted: str, path: Path, one_field: bool) -> Item:
    """A group stands for all its chief variables; where only one fits, for its depth or its velocity."""
    wanted, items = wanted.strip("/"), list(all_items(file))
    for item in items:
        if item.path == wanted and not one_field:
            return item
        usual = [name for name in ("z", "vp", "hits") if name in item.variables and item.path == wanted]
        for name in usual or [name for name in item.variables if f"{item.path}/{name}" == wanted]:
            return Item(item.path, item.dims, {name: item.variables[name]}, item.axes, item.frame, item.everything)
    names = [f"{item.path}/{name}" for item in items for name in item.variables]
    if inside := [name for name in names if name.startswith(f"{wanted}/")]:
        raise InputError(f"{path}: '{wanted}' holds several things; name one, such as {', '.join(inside[:5])}")
    advice = f"the nearest is '{nearest(wanted, [*names, *(item.path for item in items)])}'. " if names else ""
    raise InputError(f"{path}: has no '{wanted}'; {advice}Leave out the name to see them all")
