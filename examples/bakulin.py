"""What surface picks and a checkshot do and do not fix in a tilted medium (Bakulin et al.).

Flat layers have a symmetry axis tilted by 45°. Many sets of vp, epsilon and delta fit the data equally well, but they
all share eta and vp (1 + 1.25 epsilon − 0.75 delta), which is close to the NMO velocity.

    python examples/bakulin.py [FOLDER]

This makes the data, runs the job in FOLDER, prints the spread of each quantity, and draws samples in bakulin.png.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import hpc_tomo
from hpc_tomo.job.reading import parse_job
from hpc_tomo.model.anomaly import with_anomaly
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.start import start_model
from hpc_tomo.model.stored import load_model
from hpc_tomo.observations.kinds import read_observations
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.synthetic.slopes import reflect, with_noise

SAMPLES, PICKS, WELL = 50, 1000, 5000.0
DEPTHS = np.arange(400.0, 2201.0, 100.0)  # where the offsets are long enough to show eta
JOB = f"""
[grid]
origin = [0, 0]
extent = [10000, 3000]
spacing = [1000, 150]

[[layer]]
vp = {{ start = {{ top = 1900, gradient = 0.6 }}, sigma = 250, correlation = [inf, 1500] }}
epsilon = {{ start = 0.0, sigma = 0.1, correlation = [inf, 3000] }}
delta = {{ start = 0.0, sigma = 0.1, correlation = [inf, 3000] }}
tilt = {{ start = 45 }}

[[data]]
kind = "slopes"
file = "picks.csv"
sigma_t = 0.002
sigma_p = 4e-6

[[data]]
kind = "direct"
file = "checkshot.csv"
sigma_t = 0.001

[uncertainty]
samples = {SAMPLES}
save = {SAMPLES}
"""


def write_survey(folder):
    """The job and its noisy data. Gives the true model."""
    job, random = parse_job(JOB, folder / "job.toml"), np.random.default_rng(1)
    truth = start_model(job)
    truth = with_anomaly(truth, Parameter(0, "vp"), lambda x, y, z: 90 * np.sin(z / 450) - 60)
    truth = with_anomaly(truth, Parameter(0, "epsilon"), lambda x, y, z: 0.06 + 0.06 * np.sin(z / 1300))
    truth = with_anomaly(truth, Parameter(0, "delta"), lambda x, y, z: 0.02 + 0.04 * np.sin(z / 1300))
    facets = random.uniform([4000, 0, 200], [6000, 0, 2800], (PICKS, 3))
    picks = reflect(truth, facets, np.zeros((PICKS, 2)), random.uniform(0.02, 0.85, PICKS), np.zeros(PICKS))
    with_noise(picks, 0.002, 4e-6, random).to_csv(folder / "picks.csv", index=False)

    levels = np.arange(150.0, 2801.0, 50.0)
    checkshot = pd.DataFrame({"sx": WELL, "sz": 0.0, "rx": WELL, "rz": levels, "t": levels / 2300})
    checkshot.to_csv(folder / "checkshot.csv", index=False)
    well = read_observations(job, truth, Ranks())[1]  # rough times serve to read the geometry
    checkshot.loc[well.table.rows, "t"] = well.trace(truth).times + random.normal(0, 0.001, len(levels))
    checkshot.to_csv(folder / "checkshot.csv", index=False)
    job.path.write_text(JOB)
    return truth


def profiles(model):
    """Each quantity down the well."""
    points = np.column_stack([np.full(len(DEPTHS), WELL), 0 * DEPTHS, DEPTHS])
    vp, epsilon, delta = (model.at_points(Parameter(0, name), points) for name in ("vp", "epsilon", "delta"))
    return pd.DataFrame(
        {
            "vp": vp,
            "epsilon": epsilon,
            "delta": delta,
            "eta": (epsilon - delta) / (1 + 2 * delta),
            "vp (1 + 1.25 epsilon - 0.75 delta)": vp * (1 + 1.25 * epsilon - 0.75 * delta),
        }
    )


def draw(samples, true, path):
    figure = Figure(figsize=(12, 4.5), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(true.columns), sharey=True), true, strict=True):
        axes.plot(np.transpose([each[name] for each in samples]), DEPTHS, color="#1a66b3", alpha=0.25, linewidth=0.7)
        axes.plot(true[name], DEPTHS, "k", label="truth")
        half = 800 if name.startswith("vp") else 0.2  # like quantities share a scale
        middle = np.mean([each[name] for each in samples])
        axes.set(xlabel=name.replace(" - ", "\n- "), xlim=(middle - half, middle + half))
    figure.axes[0].set(ylabel="depth (m)", ylim=(DEPTHS[-1], DEPTHS[0]))
    figure.axes[0].legend()
    figure.suptitle("Samples of the posterior down the well")
    figure.savefig(path, dpi=100)


def main(folder):
    """Gives each quantity's posterior standard deviation and its true error, as rms values down the well."""
    folder.mkdir(parents=True, exist_ok=True)
    true, output = profiles(write_survey(folder)), folder / "output"
    hpc_tomo.run(folder / "job.toml", output, quiet=True)
    samples = [profiles(load_model(output, number)) for number in range(SAMPLES)]
    draw(samples, true, folder / "bakulin.png")
    variance = pd.concat(samples).groupby(level=0).var()
    return np.sqrt(pd.DataFrame({"std": variance.mean(), "error": ((profiles(load_model(output)) - true) ** 2).mean()}))


if __name__ == "__main__":
    print(main(Path(sys.argv[1] if len(sys.argv) > 1 else "bakulin")).to_string(float_format="%.3g"))
