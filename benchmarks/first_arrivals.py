"""3D first arrivals and their Jacobian on one core, against a closed form, and against ttcrpy on the same cells.

    python -m benchmarks.first_arrivals [--small] [--peer PYTHON]

PYTHON is an interpreter that has ttcrpy; by default this one, if it does.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.common import environment, print_table
from hpc_tomo.base.arrays import Floats
from hpc_tomo.job.reading import parse_job
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.start import start_model
from hpc_tomo.synthetic.times import observed, station_table

TOP, GRADIENT, EXTENT = 1800.0, 0.8, (4000, 4000, 2000)
PEER = Path(__file__).parent / "peers" / "ttcrpy_times.py"


def _model(spacing: float) -> EarthModel:
    text = f"""
        [grid]
        origin = [0, 0, 0]
        extent = {list(EXTENT)}
        spacing = {[spacing] * 3}
        [[layer]]
        vp = {{ start = {{ top = {TOP}, gradient = {GRADIENT} }}, sigma = 200, correlation = [1000, 1000, 500] }}
        [[data]]
        kind = "direct"
        file = "first.csv"
        """
    return start_model(parse_job(text, Path("job.toml")))


def _survey(shots: int, receivers: int) -> tuple[Floats, Floats]:
    """Every shot into every receiver. All are buried, because ttcrpy's rays may not touch the grid's faces."""
    points = np.random.default_rng(0).uniform([300, 300, 210], [3700, 3700, 290], (shots + receivers, 3))
    return np.repeat(points[:shots], receivers, axis=0), np.tile(points[shots:], (shots, 1))


def _exact(sources: Floats, receivers: Floats) -> Floats:
    speeds = (TOP + GRADIENT * sources[:, 2]) * (TOP + GRADIENT * receivers[:, 2])
    return np.asarray(
        np.arccosh(1 + GRADIENT**2 * np.sum((sources - receivers) ** 2, axis=1) / (2 * speeds)) / GRADIENT
    )


def _ours(model: EarthModel, sources: Floats, receivers: Floats) -> tuple[Floats, float]:
    data, began = observed(model, station_table(model, sources, receivers)), time.process_time()
    prediction = data.predict(model)
    data.linearise(model, prediction)
    return prediction.rays.times[np.argsort(data.table.rows)], time.process_time() - began


def _peer(python: str, method: str, model: EarthModel, sources: Floats, receivers: Floats) -> tuple[Floats, float]:
    x, y, z = (model.grid.nodes(axis) for axis in range(3))
    slowness = np.ones(model.grid.cells) / (TOP + GRADIENT * (z[1:] + z[:-1]) / 2)
    with tempfile.TemporaryDirectory() as folder:
        survey, result = Path(folder, "survey.npz"), Path(folder, "result.npz")
        np.savez(survey, x=x, y=y, z=z, slowness=slowness, sources=sources, receivers=receivers)
        subprocess.run([python, PEER, survey, method, result], env=environment(1), check=True)
        with np.load(result) as found:
            return found["times"], float(found["seconds"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true")
    parser.add_argument("--peer", default=sys.executable if find_spec("ttcrpy") else None)
    arguments = parser.parse_args()
    model, shots, receivers = (_model(200.0), 2, 50) if arguments.small else (_model(100.0), 12, 400)
    sources, stations = _survey(shots, receivers)
    _ours(model, *_survey(1, 2))  # compiles
    found = {"hpc_tomo": _ours(model, sources, stations)}
    # ttcrpy's cost is per shot, and its default method is too slow to be given them all.
    for method, count in (("first-order", shots * receivers), ("default", receivers)) if arguments.peer else ():
        found[f"ttcrpy {method}"] = _peer(arguments.peer, method, model, sources[:count], stations[:count])
    exact, rows = _exact(sources, stations), []
    for name, (times, seconds) in found.items():
        each, error = seconds * receivers / len(times), np.sqrt(np.mean((times - exact[: len(times)]) ** 2))
        rows.append([name, each, each * shots / found["hpc_tomo"][1], 1e3 * float(error)])
    title = f"{receivers} receivers, {np.prod(model.grid.cells):,} cells"
    print_table([title, "CPU s a shot", "over ours", "rms error (ms)"], rows)


if __name__ == "__main__":
    main()
