"""Placing results on the map."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from hpc_tomo.bars.air import blank_air
from hpc_tomo.bars.georeference import georeference
from hpc_tomo.bars.stations import record_stations
from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.frame import Frame
from hpc_tomo.model.grid import Grid
from hpc_tomo.observations.base import Observations
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.tree import Results, Variable


def _map_variables(frame: Frame, along_axes: Floats, like: Variable) -> dict[str, Variable]:
    on_map = frame.to_map(along_axes)
    return {
        f"map_{name}": dataclasses.replace(
            like,
            values=on_map[..., k],
            long_name=f"{name} on the map",
            attributes={"standard_name": f"projection_{name}_coordinate"},
        )
        for k, name in enumerate("xy")
    }


def _place_group(results: Results, name: str, frame: Frame, is_line: bool) -> None:
    variables = results.groups[name]
    x, y = variables.get("x"), variables.get("y")
    if x and is_line:
        added = _map_variables(frame, np.stack([x.values, np.zeros_like(x.values)], axis=-1), x)
    elif x and y and x.dims + y.dims == ("x", "y"):
        nodes = np.stack(np.meshgrid(x.values, y.values, indexing="ij"), axis=-1)
        added = _map_variables(frame, nodes, dataclasses.replace(x, dims=("x", "y")))
    else:
        return
    for key, variable in variables.items():
        if key not in variable.dims and set(added["map_x"].dims) <= set(variable.dims):
            variables[key] = dataclasses.replace(
                variable, attributes={**variable.attributes, "coordinates": " ".join(added)}
            )
    results.add(name, added, **frame.attributes)


def record_placement(
    results: Results, grid: Grid, data: Sequence[Observations], ranks: Ranks, crs: str | None = None
) -> None:
    """Blank the air, and give map coordinates to every group whose axes are not the map's. Call it last. Collective."""
    blank_air(results, grid, ranks)
    for each in data:
        record_stations(results, grid, each, ranks)
    if grid.frame:
        for name in list(results.groups):
            _place_group(results, name, grid.frame, grid.is_line)
    georeference(results, grid, crs, ranks)
