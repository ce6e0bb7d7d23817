"""Describing the results' axes and coordinate system by the CF conventions."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpc_tomo.base.frame import Frame
from hpc_tomo.files.north_up import GRID_MAPPING, NorthUp, axis_attributes, grid_mapping
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.tree import Results, Variable

SURFACES = ("horizons", "interfaces")
MAPPED = ("z", "z_std", "z_p90", "z_p50", "z_p10")


def _with(variable: Variable, **attributes: Any) -> Variable:
    return replace(variable, attributes={**variable.attributes, **attributes})


def _north_up(variables: dict[str, Variable], frame: Frame, ranks: Ranks) -> dict[str, Variable]:
    """A surface's chief maps. The root alone writes them."""
    grid = NorthUp(variables["x"].values, variables["y"].values, frame)
    maps = {name: Variable(axis, (name,), "m", f"{name} on the map") for name, axis in (("x", grid.x), ("y", grid.y))}
    for name in filter(variables.__contains__, MAPPED):
        values = grid.of(variables[name].values) if ranks.is_root else np.empty((0, 0))
        holes = {"missing_value": np.nan}  # or GDAL reads them as zeros
        maps[name] = replace(variables[name], values=values, dims=("y", "x"), attributes=holes)
    return maps


def _describe(variables: dict[str, Variable], on_map: bool, mapping: Variable | None) -> None:
    if "x" not in variables or variables["x"].dims != ("x",):
        return
    for name, variable in variables.items():
        if variable.dims == (name,) and name in ("x", "y", "z"):
            variables[name] = _with(variable, **axis_attributes(name, on_map))
        elif mapping and "x" in variable.dims and name not in ("map_x", "map_y"):
            variables[name] = _with(variable, grid_mapping=GRID_MAPPING)
    if mapping:
        variables[GRID_MAPPING] = mapping


def georeference(results: Results, grid: Grid, crs: str | None, ranks: Ranks) -> None:
    """Mark the axes of every gridded group, and give it the job's coordinate system if there is one.

    GDAL takes the last axis for x whatever it is marked as, so the surfaces then get copies in /maps that suit it.
    """
    mapping = (
        Variable(np.array(0, np.int32), (), "1", "coordinate system", attributes=grid_mapping(crs)) if crs else None
    )
    for group, variables in list(results.groups.items()):
        _describe(variables, grid.frame is None and len(grid.axes) == 3, mapping)
        kind, _, name = group.partition("/")
        if mapping and kind in SURFACES and "y" in variables and min(len(variables[axis].values) for axis in "xy") > 1:
            results.add(f"maps/{name}", _north_up(variables, grid.frame or Frame(), ranks))
            _describe(results.groups[f"maps/{name}"], True, mapping)
