"""Traveltimes simulated in a known model."""

from pathlib import Path

import numpy as np
import pandas as pd

from hpc_tomo.base.arrays import Floats
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.job.data import DirectSpec, ReflectionSpec
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.observations.times import Times, direct_from, reflection_from
from hpc_tomo.parallel.ranks import Ranks

_ANY_TIME = 1e-9  # seconds: short enough for any grid


def station_table(model: EarthModel, sources: Floats, receivers: Floats) -> pd.DataFrame:
    """The columns sx, ..., rz of world points."""
    return pd.DataFrame(np.hstack([sources, receivers]), columns=[e + name for e in "sr" for name in model.grid.names])


def observed(model: EarthModel, picks: pd.DataFrame, interface: str | None = None, mode: str = "PP") -> Times:
    """Picks as data in one process, with a sigma of 1 s: reflections from `interface`, or else first arrivals."""
    path, rows = Path("times.csv"), np.arange(len(picks))
    columns = {"t": np.full(len(picks), _ANY_TIME)} | {name: picks[name].to_numpy(float) for name in picks}
    table, keys = Table(path, columns, rows, rows + 2, len(picks)), {"file": path, "sigma_t": 1.0}
    if interface is None:
        return direct_from(table, DirectSpec.model_validate(keys | {"kind": "direct"}), model, Ranks())
    spec = ReflectionSpec.model_validate(keys | {"kind": "reflection", "interface": interface, "mode": mode})
    return reflection_from(table, spec, model, Ranks())


def traveltimes(
    model: EarthModel, sources: Floats, receivers: Floats, interface: str | None = None, mode: str = "PP"
) -> Floats:
    """Seconds between pairs of world points, NaN where there is no ray: the first arrival, or the "PP" or "PS"
    reflection from an interface."""
    data = observed(model, station_table(model, sources, receivers), interface, mode)
    return np.asarray(data.trace(model).times[np.argsort(data.table.rows)])
