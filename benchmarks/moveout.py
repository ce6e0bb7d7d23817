"""Demigration of picks on depth gathers under a lens, and the picking of gamma.

The events are simulated reflections, imaged in the true model, so demigration must find their recorded times.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from hpc_tomo.job.moveout import MoveoutSpec
from hpc_tomo.job.reading import parse_job
from hpc_tomo.model.anomaly import with_anomaly
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.moveout import read_moveout
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import FITTED
from hpc_tomo.synthetic.slopes import reflect
from hpc_tomo.traces.picking.gamma import SemblancePanels, pick_gamma

JOB = """
[grid]
origin = [431000, 6477000, 0]
extent = [6000, 5000, 3000]
spacing = [250, 250, 150]
rotation = 35
[[layer]]
vp = { start = { top = 1750, gradient = 0.55 }, sigma = 200, correlation = [1200, 1200, 700] }
[[data]]
kind = "moveout"
file = "moveout.csv"
"""


def lens() -> EarthModel:
    start = start_model(parse_job(JOB, Path("job.toml")))
    return with_anomaly(
        start,
        Parameter(0, "vp"),
        lambda x, y, z: -300 * np.exp(-((x - 3000) ** 2 + (y - 2500) ** 2) / 900**2 - ((z - 1000) / 400) ** 2),
    )


def demigration(model: EarthModel, count: int) -> list[object]:
    random, dip = np.random.default_rng(0), np.array([0.2, -0.1])
    points = random.uniform([0.1, 0.1, 0.15], [0.9, 0.9, 0.85], (count, 3)) * model.grid.extent
    angles, azimuths = random.uniform(0.05, 0.65, count), random.uniform(0, 2 * np.pi, count)
    picks = reflect(model, points, np.tile(dip, (count, 1)), angles, azimuths)
    offsets = (picks.rx - picks.sx + 1j * (picks.ry - picks.sy)).to_numpy()
    dip_x, dip_y, _ = np.degrees(np.arctan(model.grid.world_vectors(np.append(dip, 0))))
    events = {name: picks[f"true_{name}"] for name in "xyz"} | {"dip_x": dip_x, "dip_y": dip_y, "moveout": 0.0}
    events |= {"offset": np.abs(offsets), "azimuth": np.angle(offsets, deg=True)}
    with tempfile.TemporaryDirectory() as folder:
        spec = MoveoutSpec(kind="moveout", file=Path(folder, "moveout.csv"), sigma_moveout=0.002)
        pd.DataFrame(events).to_csv(spec.file, index=False)
        began = time.process_time()
        data = read_moveout(spec, model, Ranks())
        seconds = time.process_time() - began
    errors = np.abs(data.table.columns["t"] - picks.t.to_numpy()[data.table.rows])
    return [len(picks), float(np.mean(data.screen == FITTED)), 1e3 * np.nanpercentile(errors, 99), seconds]


def gamma_picking(panels: int) -> list[object]:
    axes, gammas = (50.0 * np.arange(panels), 10.0 * np.arange(400)), np.linspace(0.8, 1.2, 33)
    x, z, gamma = np.meshgrid(*axes, gammas, indexing="ij")
    truth, beds = 1 + 0.04 * np.sin(x / 1500) * np.cos(z / 1200), np.cos(np.pi * (z - 0.1 * x) / 200) ** 8
    semblance = 0.6 * beds * np.exp(-(((gamma - truth) / 0.03) ** 2) / 2)
    semblance += np.random.default_rng(0).uniform(0, 0.4, x.shape)
    began = time.process_time()
    field = pick_gamma(SemblancePanels(axes, gammas, semblance, np.full((1, *x.shape[:2]), 0.1)), 75.0)
    seconds, on_beds = time.process_time() - began, beds[..., 0] > 0.8
    errors = [(each - truth[..., 0])[on_beds].std() for each in (gammas[semblance.argmax(axis=-1)], field.gamma)]
    return [field.gamma.size, *errors, seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true")
    small, model = parser.parse_args().small, lens()
    demigration(model, 100)  # compiles
    header = ["events", "share demigrated", "99% of time errors within (ms)", "CPU s, with reading"]
    print_table(header, [demigration(model, 5000 if small else 200_000)])
    print_table(["nodes", "gamma error of the maxima", "of the picks", "CPU s"], [gamma_picking(40 if small else 400)])


if __name__ == "__main__":
    main()
