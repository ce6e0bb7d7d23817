"""The errors of one inversion, each in units of its own stated standard deviation."""

from collections.abc import Iterator, Mapping

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.interpretation.maps.grid import depths_on
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import FITTED
from hpc_tomo.results.tree import Results, Variable

Group = Mapping[str, Variable]

EXACT = 1e-7  # of a value: a smaller standard deviation is rounding, where an equality holds


def _ratios(found: Floats, true: Floats, std: Floats) -> Floats:
    known = np.isfinite(found + true) & (std > EXACT * np.abs(found))
    return np.asarray((found - true)[known] / std[known])


def _of_picks(name: str, found: Group, true: Group) -> Iterator[tuple[str, Floats]]:
    fitted = found["status"].values == FITTED
    for axis in "zxy":
        if f"{axis}_std" in found and axis in true:
            values = (each.values[fitted] for each in (found[axis], true[axis], found[f"{axis}_std"]))
            yield f"{name}: {'depth' if axis == 'z' else axis}", _ratios(*values)


def _of_model(found: Group, true: Group) -> Iterator[tuple[str, Floats]]:
    """Only where rays pass: elsewhere the bars are the prior's, and right by construction."""
    where = found["coverage"].values > 0
    if "layer" in found:
        where &= found["layer"].values == true["layer"].values
    for name in found:
        if f"{name}_std" in found and f"{name}_start" in found:
            yield name, _ratios(*(each.values[where] for each in (found[name], true[name], found[f"{name}_std"])))


def _of_surface(found: Group, true: Group, ranks: Ranks) -> Floats:
    """Every rank has the whole map, so the root alone counts it."""
    ratios = _ratios(found["z"].values, depths_on(found, true), found["z_std"].values)
    return ratios if ranks.is_root else ratios[:0]


def standard_errors(found: Results, true: Results, ranks: Ranks) -> dict[str, Floats]:
    """By quantity, this rank's share. `true` is of noise-free picks migrated in the truth. Collective."""
    errors: dict[str, Floats] = {}
    for path, group in found.groups.items():
        kind, _, name = path.partition("/")
        if kind == "data":
            errors |= _of_picks(name, group, true.groups[path])
        elif path == "model":
            errors |= _of_model(group, true.groups[path])
        elif kind in ("horizons", "interfaces") and "z_std" in group:
            errors[f"{kind[:-1]} {name}: depth"] = _of_surface(group, true.groups[path], ranks)
    for name, macro in found.summary.macros.items():
        values = macro.value, true.summary.macros[name].value, macro.std
        errors[f"macro {name}"] = _ratios(*np.array(values)[:, None])[: None if ranks.is_root else 0]
    return errors
