"""The demo: a small 3D survey over a dome, with a slow lens above it that the start model lacks."""

from pathlib import Path

import numpy as np
import pandas as pd

from hpc_tomo.base.arrays import Floats
from hpc_tomo.job.reading import parse_job
from hpc_tomo.model.anomaly import with_anomaly
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.start import start_model
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.folder import staging
from hpc_tomo.results.ownership import Claim
from hpc_tomo.synthetic.slopes import random_picks, reflect, with_noise

PICKS = 6000
SIGMA_T, SIGMA_P = 0.002, 4e-6

JOB = f"""# Written by `hpc-tomo demo`. Copy it to start a job of your own: the demo writes this file anew.
seed = 1

[grid]                      # metres; z is depth
origin = [0, 0, 0]
extent = [4500, 3900, 2200]
spacing = [300, 300, 200]

[[layer]]                   # the start model, and how far and how smoothly the truth may differ from it
vp = {{ start = {{ top = 1800, gradient = 0.55 }}, sigma = 150, correlation = [1200, 1200, 700] }}

[[data]]
kind = "slopes"
file = "picks.csv"
sigma_t = {SIGMA_T}             # s
sigma_p = {SIGMA_P}             # s/m

[[horizon]]                 # unmigrated zero-offset times
name = "top"
file = "top_time.csv"

[[prospect]]                # in the true model it holds 95.6 million cubic metres
name = "dome"
top = "top"
thickness = 200
contact = 1650

[uncertainty]
samples = 128
rank = 150
"""


def _anomaly(x: Floats, y: Floats, z: Floats) -> Floats:
    lens = -320 * np.exp(-(((x - 1900) / 700) ** 2) - ((y - 1950) / 800) ** 2 - ((z - 700) / 320) ** 2)
    return np.asarray(
        lens + 150 * np.exp(-(((x - 3200) / 700) ** 2) - ((y - 1950) / 900) ** 2 - ((z - 1100) / 350) ** 2)
    )


def true_model() -> EarthModel:
    return with_anomaly(start_model(parse_job(JOB, Path("job.toml"))), Parameter(0, "vp"), _anomaly)


def dome(places: Floats) -> tuple[Floats, Floats]:
    """The true depth of the horizon at (x, y), and its dips."""
    offsets = (places - [2300, 1950]) / [900, 750]
    relief = 150 * np.exp(-np.sum(offsets**2, axis=1))
    return 1700 - relief, 2 * relief[:, None] * offsets / [900, 750]


def _horizon_times(model: EarthModel) -> pd.DataFrame:
    places = np.mgrid[800:3801:50, 700:3201:50].reshape(2, -1).T.astype(float)
    (depths, dips), zero = dome(places), np.zeros(len(places))
    picks = reflect(model, np.column_stack([places, depths]), dips, zero, zero)
    return picks[["sx", "sy", "t"]].set_axis(["x", "y", "t"], axis=1)


def write_demo(folder: Path) -> Path:
    """Write the survey and its job, and give the job's path. It overwrites no files but an earlier demo's, unedited."""
    model, random = true_model(), np.random.default_rng(1)
    with staging(folder, Ranks(), Claim("demo")) as aside:
        (aside / "job.toml").write_text(JOB, encoding="utf-8")
        picks = with_noise(random_picks(model, PICKS, random), SIGMA_T, SIGMA_P, random)
        picks.to_csv(aside / "picks.csv", index=False, float_format="%.7g")
        _horizon_times(model).to_csv(aside / "top_time.csv", index=False, float_format="%.7g")
    return folder / "job.toml"
