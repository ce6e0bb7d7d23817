"""Models in a results file: the final model's spline coefficients, and those of the samples that were saved."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.layout import BASE, CoefficientLayout, Parameter
from hpc_tomo.model.outputs import OUTPUTS
from hpc_tomo.results.folder import RESULTS
from hpc_tomo.results.tree import FORMAT_VERSION, Results, Variable

GROUP = "coefficients"
_AXES = ("knot_x", "knot_y", "knot_z")


def units_of(parameter: Parameter) -> str:
    """A parameter's SI unit, as the results name it."""
    return "m" if parameter.field == BASE else OUTPUTS[parameter.field][0]


def _group(parameter: Parameter) -> str:
    return f"{GROUP}/layer{parameter.layer + 1}_{parameter.field}"


def record_model(model: EarthModel, results: Results) -> None:
    """Add all that `load_model` needs."""
    layout = model.layout
    description = {
        "grid": dataclasses.asdict(layout.grid),
        "layers": layout.layers,
        "interfaces": model.interface_names,
        "given": [dataclasses.astuple(parameter) for parameter in model.starts],
        "free": [dataclasses.astuple(parameter) for parameter in layout.free],
    }
    results.add(GROUP, {}, layout=json.dumps(description, default=lambda value: value.tolist()))
    for parameter, start in model.starts.items():
        units, axes = units_of(parameter), tuple(f"start_{axis}" for axis in _AXES)
        variables = {"start": Variable(start, axes, units, f"{parameter}: B-spline coefficients of the start")}
        if parameter in layout.free:
            update = layout.part(model.update, parameter)
            variables["update"] = Variable(update, _AXES, units, f"{parameter}: final less start coefficients")
        results.add(_group(parameter), variables)


def record_samples(layout: CoefficientLayout, changes: Floats, results: Results) -> None:
    """`changes` (sample, x plane, entry) are from the final model; the ranks hold consecutive samples, from 0."""
    for parameter in layout.free:
        values = changes[:, :, layout.entries(parameter)].reshape(len(changes), *layout.shape(parameter))
        meaning = f"{parameter}: each saved sample's coefficients less the final ones"
        change = Variable(values, ("sample", *_AXES), units_of(parameter), meaning, distributed=True)
        results.add(_group(parameter), {"sample_change": change})


def _read(path: Path, file: Any, sample: int | None) -> EarthModel:
    if file.attrs["format_version"] > FORMAT_VERSION:
        raise InputError("these results were written by a newer hpc_tomo; upgrade to read them")
    description = json.loads(file[GROUP].attrs["layout"])
    grid = Grid.from_dict(description["grid"])
    given, free = (tuple(Parameter(*each) for each in description[key]) for key in ("given", "free"))
    layout = CoefficientLayout(grid, description["layers"], free)
    groups = [file[_group(parameter)] for parameter in free]
    saved = min((len(group.get("sample_change", ())) for group in groups), default=0)
    if sample is not None and not 0 <= sample < saved:
        held = f"holds the samples 0 to {saved - 1}" if saved else "holds no samples"
        raise InputError(f"{path}: {held}, so not number {sample}. uncertainty.save says how many a run keeps")
    update = np.zeros((grid.shape[0], layout.plane))
    for parameter, group in zip(free, groups, strict=True):
        values = group["update"][...] + (0.0 if sample is None else group["sample_change"][sample])
        update[:, layout.entries(parameter)] = values.reshape(len(update), -1)
    starts = {parameter: file[_group(parameter)]["start"][...] for parameter in given}
    return EarthModel(layout, starts, tuple(description["interfaces"]), update)


def load_model(path: str | os.PathLike[str], sample: int | None = None) -> EarthModel:
    """The final model of a results file or output folder, or one of its saved samples, numbered from 0."""
    path = Path(path, RESULTS) if Path(path).is_dir() else Path(path)
    try:
        # By name, HDF5 would refuse a file that the user has open already with other flags.
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            return _read(path, file, sample)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else "it is not a whole HDF5 file"
        raise InputError(f"{path}: cannot be read: {cause}. Give the {RESULTS} of a run") from None
    except KeyError:
        raise InputError(f"{path}: holds no model's coefficients. Give the {RESULTS} of a run") from None
