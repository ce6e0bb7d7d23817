"""Tiny jobs whose runs use the same kernels as most real ones, so that running them compiles those ahead.

A kernel's machine code serves 2D and 3D, and any grid; only the kinds of medium and of data choose it.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hpc_tomo.job.reading import Job, parse_job
from hpc_tomo.model.start import start_model
from hpc_tomo.synthetic.slopes import random_picks, with_noise
from hpc_tomo.synthetic.times import station_table, traveltimes

PICKS = 60
SIGMA_T, SIGMA_P = 0.002, 4e-6

_COMMON = """
grid = { origin = [0, 0], extent = [4000, 2000], spacing = [500, 400] }
inversion = { iterations = 2 }
uncertainty = { samples = 4, rank = 8 }
"""
_WATER = '[[layer]]\nvp = { start = 1500 }\nbase = { name = "floor", start = 200 }\n'
_ROCK = "[[layer]]\nvp = { start = { top = 1800, gradient = 0.6 }, sigma = 50, correlation = [1500, 900] }\n"
_VTI = "delta = { start = 0.05 }\neta = { start = 0.05, sigma = 0.02, correlation = [1500, 900] }\n"
_SLOPES = f"""
[[data]]
kind = "slopes"
file = "picks.csv"
sigma_t = {SIGMA_T}
sigma_p = {SIGMA_P}
[[horizon]]
name = "top"
file = "top.csv"
[[prospect]]
name = "trap"
top = "top"
thickness = 100
"""
_ARRIVALS = f'[[data]]\nkind = "direct"\nfile = "picks.csv"\nsigma_t = {SIGMA_T}\n'


@dataclass(frozen=True)
class Rehearsal:
    """A job's layers and data, as TOML."""

    name: str
    layers: str
    data: str

    def write(self, folder: Path) -> Job:
        """Simulate its files in an existing folder."""
        job, random = parse_job(_COMMON + self.layers + self.data, folder / "job.toml"), np.random.default_rng(0)
        model, x = start_model(job), np.linspace(1000, 3000, PICKS)
        if self.data == _SLOPES:
            picks = with_noise(random_picks(model, PICKS, random), SIGMA_T, SIGMA_P, random)
            dome = 1.2 - 0.1 * np.exp(-(((x - 2000) / 500) ** 2))
            pd.DataFrame({"x": x, "t": dome}).to_csv(folder / "top.csv", index=False)
        else:
            sources, receivers = np.outer(np.full(PICKS, 500.0), [1, 0]), np.outer(x, [1, 0])
            times = traveltimes(model, sources, receivers) + random.normal(0, SIGMA_T, PICKS)
            picks = station_table(model, sources, receivers).assign(t=times)
        picks.to_csv(folder / "picks.csv", index=False)
        return job


REHEARSALS = (
    Rehearsal("isotropic slope picks", _ROCK, _SLOPES),
    Rehearsal("anisotropic slope picks", _WATER + _ROCK + _VTI, _SLOPES),
    Rehearsal("isotropic traveltimes", _ROCK, _ARRIVALS),
)
