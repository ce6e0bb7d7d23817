"""Semblance panels in a netCDF file, and the table of picks made on them."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.files.grids.netcdf import NetcdfVariable, axis_of, variables_in
from hpc_tomo.job.tables import CubeFile
from hpc_tomo.traces.picking.gamma import GammaField, SemblancePanels, events_of, steps_of, structure_tensor_dips

BYTES_PER_SAMPLE, BYTES_PER_NODE = 32, 800  # the scan with its temporaries; the sparse system
UNEVEN = 0.01  # of an axis's step
FEWEST = {"z": 3, "gamma": 3}  # samples: a peak needs a neighbour on each side
GAMMAS = (0.2, 5.0)  # a scan beyond these is of something else, such as percentages or γ − 1


def _even_axis(path: Path, variables: Mapping[str, NetcdfVariable], dim: str) -> tuple[str, Floats]:
    if dim != "gamma":
        name, values = axis_of(CubeFile(file=path), variables, "semblance", dim)
    elif dim not in variables or not ((values := variables[dim].read()) > GAMMAS[0]).all() or values.max() > GAMMAS[1]:
        raise InputError(f"{path}: the axis gamma needs coordinates: ratios of velocities, 1 for a flat event")
    else:
        name = dim
    if len(values) < FEWEST.get(name, 1):
        raise InputError(f"{path}: the axis '{dim}' needs {FEWEST.get(name, 1)} or more samples")
    if len(steps := np.diff(values)) and not np.ptp(steps) < UNEVEN * np.abs(steps).min():
        raise InputError(f"{path}: the coordinates of '{dim}' must be evenly spaced")
    return name, values


def read_panels(path: Path) -> tuple[SemblancePanels, Frame]:
    """Read semblance panels (x, (y), z, γ) from netCDF, and their axes' place on the map. Not collective.

    Dips come from the variable `image` if there is one, else from the semblance.
    """
    with variables_in(path) as variables:
        if "semblance" not in variables or "gamma" not in variables["semblance"].dims:
            raise InputError(f"{path}: needs a variable 'semblance' with the axes x, (y), z and gamma")
        stored = variables["semblance"]
        found = {dim: _even_axis(path, variables, dim) for dim in stored.dims}
        dims = sorted(found, key=lambda dim: ["x", "y", "z", "gamma"].index(found[dim][0]))
        if [found[dim][0] for dim in dims[:-1]] not in (["x", "z"], ["x", "y", "z"]):
            raise InputError(f"{path}: 'semblance' has the axes {', '.join(dims)}; it needs x, (y), z and gamma")
        nodes = math.prod(len(found[dim][1]) for dim in dims[:-1])
        needed = nodes * (BYTES_PER_NODE + BYTES_PER_SAMPLE * len(found["gamma"][1]))
        limits.require_memory(path, needed, "thin the panels, or pick them in parts")

        def arranged(variable: NetcdfVariable, wanted: list[str]) -> Floats:
            values = np.nan_to_num(variable.read(), posinf=0, neginf=0).transpose(
                list(map(variable.dims.index, wanted))
            )
            return np.asarray(values[np.ix_(*(np.argsort(found[dim][1]) for dim in wanted))])

        semblance = arranged(stored, dims).clip(0)
        if "image" in variables and sorted(variables["image"].dims) != sorted(dims[:-1]):
            raise InputError(f"{path}: 'image' must have the axes {', '.join(dims[:-1])}, as 'semblance' does")
        image = arranged(variables["image"], dims[:-1]) if "image" in variables else semblance.max(axis=-1)
    *axes, gammas = (np.sort(found[dim][1]) for dim in dims)
    return SemblancePanels(
        tuple(axes), gammas, semblance, structure_tensor_dips(image, steps_of(tuple(axes)))
    ), stored.frame


def table_of_picks(panels: SemblancePanels, field: GammaField, frame: Frame, least: float) -> pd.DataFrame:
    """One row to an event, for data of the kind "moveout". A line's x stays the distance along it."""
    events = np.nonzero(events_of(field, least))
    *places, depths = (axis[index] for axis, index in zip(panels.axes, events, strict=True))
    above, top, below = (field.semblance[(*events[:-1], events[-1] + shift)] for shift in (-1, 0, 1))
    depths = depths + panels.steps[-1] * (below - above) / (2 * (2 * top - above - below))
    slopes = [dips[events] for dips in panels.dips]
    if len(places) == 2:
        places, slopes = list(frame.to_map(np.transpose(places)).T), list(frame.directions.T @ slopes)
    columns = dict(zip("xy", places, strict=False)) | {"z": depths}
    columns |= {f"dip_{name}": np.degrees(np.arctan(slope)) for name, slope in zip("xy", slopes, strict=False)}
    return pd.DataFrame(
        columns | {"gamma": field.gamma[events], "gamma_variance": field.variance[events], "semblance": top}
    )
