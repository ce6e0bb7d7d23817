"""Semblance panels or migrated gathers in a netCDF file, and the table of picks made on them."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.base.gamma_curve import gamma_curve
from hpc_tomo.base.units import parse_unit
from hpc_tomo.files.grids.netcdf import NetcdfVariable, axis_of, variables_in
from hpc_tomo.job.tables import CubeFile
from hpc_tomo.traces.picking.gamma import GammaField, SemblancePanels, events_of, steps_of, structure_tensor_dips
from hpc_tomo.traces.picking.scan import GAMMAS, PICKED_AT, Scan, scanned

BYTES_PER_SAMPLE, BYTES_PER_NODE = 32, 800  # the scan with its temporaries; the sparse system
UNEVEN = 0.01  # of an axis's step
FEWEST = {"z": 3, "gamma": 3, "offset": 3, "angle": 3}  # samples: a peak needs a neighbour on each side
OWN_AXES = {  # their quantity, their limits, and what they hold
    "gamma": ("", (0.2, 5.0), "ratios of velocities, 1 for a flat event"),  # else it is a percentage, or γ − 1
    "offset": ("length", (-math.inf, math.inf), "distances from the source to the receiver"),
    "angle": ("angle", (-90.0, 90.0), "half the angle between the rays, in degrees"),
}


def _chosen(path: Path, variables: Mapping[str, NetcdfVariable]) -> tuple[str, str]:
    """The variable to read, and its last axis. Of the images in several models, it is the final model's."""
    if "semblance" in variables and "gamma" in variables["semblance"].dims:
        return "semblance", "gamma"
    gathers = [name for name in variables if name.rpartition("/")[2] == "gathers"]
    for name in ["final/gathers"] if "final/gathers" in gathers else gathers if len(gathers) == 1 else []:
        for axis in {"offset", "angle"}.intersection(variables[name].dims):
            if "distance" in variables[name].dims and name.replace("gathers", "map_x") in variables:
                raise InputError(f"{path}: is a section through a 3D model, which does not show the dips across it")
            return name, axis
    raise InputError(
        f"{path}: needs a variable 'semblance' with the axes x, (y), z and gamma, or one called 'gathers' with "
        "x, (y), z and offset or angle"
    )


def _own_axis(path: Path, variables: Mapping[str, NetcdfVariable], owner: str, dim: str) -> Floats:
    """The coordinates of gamma, offset or angle."""
    stored = variables.get(owner.removesuffix(owner.rpartition("/")[2]) + dim) or variables.get(dim)
    quantity, (least, most), meaning = OWN_AXES[dim]
    unit = parse_unit(stored.text("units")) if stored else None
    values = stored.read() if stored else np.array([np.nan])
    if unit and unit.scale and unit.quantity == quantity:
        values = unit.scale * values
    if not ((values > least) & (values < most)).all():
        raise InputError(f"{path}: the axis {dim} needs coordinates: {meaning}")
    return values


def _axis(path: Path, variables: Mapping[str, NetcdfVariable], owner: str, dim: str) -> tuple[str, Floats]:
    if dim in OWN_AXES:
        name, values = dim, _own_axis(path, variables, owner, dim)
    else:
        name, values = axis_of(CubeFile(file=path), variables, owner, dim)
    if len(values) < FEWEST.get(name, 1):
        raise InputError(f"{path}: the axis '{dim}' needs {FEWEST.get(name, 1)} or more samples")
    steps = np.diff(values)
    if name not in ("offset", "angle") and len(steps) and not np.ptp(steps) < UNEVEN * np.abs(steps).min():
        raise InputError(f"{path}: the coordinates of '{dim}' must be evenly spaced")
    return name, values


def read_panels(path: Path) -> tuple[SemblancePanels, Frame]:
    """Read semblance panels (x, (y), z, γ) from netCDF, or scan its gathers; and their axes' place on the map.

    Dips come from the variable `image` if there is one, else from the gathers' stack or the semblance. Not collective.
    """
    with variables_in(path) as variables:
        owner, last = _chosen(path, variables)
        stored = variables[owner]
        found = {dim: _axis(path, variables, owner, dim) for dim in stored.dims}
        dims = sorted(found, key=lambda dim: ["x", "y", "z", *OWN_AXES].index(found[dim][0]))
        if [found[dim][0] for dim in dims[:-1]] not in (["x", "z"], ["x", "y", "z"]):
            raise InputError(f"{path}: '{owner}' has the axes {', '.join(dims)}; it needs x, (y), z and {last}")
        nodes = math.prod(len(found[dim][1]) for dim in dims[:-1])
        needed = nodes * (BYTES_PER_NODE + BYTES_PER_SAMPLE * (len(found[last][1]) + len(GAMMAS) * (last != "gamma")))
        limits.require_memory(path, needed, "thin the panels, or pick them in parts")

        def arranged(variable: NetcdfVariable, wanted: list[str]) -> Floats:
            values = np.nan_to_num(variable.read(), posinf=0, neginf=0).transpose(
                list(map(variable.dims.index, wanted))
            )
            return np.asarray(values[np.ix_(*(np.argsort(found[dim][1]) for dim in wanted))])

        values = arranged(stored, dims)
        if "image" in variables and sorted(variables["image"].dims) != sorted(dims[:-1]):
            raise InputError(f"{path}: 'image' must have the axes {', '.join(dims[:-1])}, as '{owner}' does")
        image = arranged(variables["image"], dims[:-1]) if "image" in variables else None
    *axes, along = (np.sort(found[dim][1]) for dim in dims)
    if last == "gamma":
        gammas, semblance, scan, summed = along, values.clip(0), None, values.max(axis=-1).clip(0)
    else:
        gammas, (semblance, scan), summed = GAMMAS, scanned(values, axes[-1], last, along), values.sum(axis=-1)
    dips = structure_tensor_dips(summed if image is None else image, steps_of(tuple(axes)))
    return SemblancePanels(tuple(axes), gammas, semblance, dips, scan), stored.frame


def _on_the_curves(picks: pd.DataFrame, scan: Scan, farthest: Floats) -> pd.DataFrame:
    """Rows of γ as rows of move-out, each where the gathers reach. They then owe nothing to the job's datum."""
    at, apex, gamma = PICKED_AT * farthest, picks["z"].to_numpy() - scan.top, picks["gamma"].to_numpy()
    depth, moveout, by_gamma = gamma_curve(scan.axis, apex, gamma, np.abs(at))
    steeper = apex / depth if scan.axis == "offset" else depth / apex
    dips = {name: np.degrees(np.arctan(steeper * np.tan(np.radians(picks[name])))) for name in picks.filter(like="dip")}
    picks = picks.assign(z=scan.top + depth, **dips, **{scan.axis: at}, moveout=moveout)
    picks["sigma_moveout"] = by_gamma * np.sqrt(picks.pop("gamma_variance"))
    return picks.rename(columns={"gamma": "scan_gamma"})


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
    picks = pd.DataFrame(
        columns | {"gamma": field.gamma[events], "gamma_variance": field.variance[events], "semblance": top}
    )
    return _on_the_curves(picks, panels.scan, panels.scan.farthest[events]) if panels.scan else picks
