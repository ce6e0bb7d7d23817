"""What the benchmarks share: a synthetic survey of any size, starting ranks, timing, and tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.job.reading import parse_job
from hpc_tomo.model.anomaly import with_anomaly
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.start import start_model
from hpc_tomo.synthetic.slopes import random_picks, with_noise

ROOT = Path(__file__).parents[1]
SIGMA_T, SIGMA_P = 0.002, 4e-6


def write_lens(
    folder: Path, picks: int = 20_000, cells: Sequence[int] = (24, 20, 20),
    more: str = "[uncertainty]\nsamples = 200\n", above: str = "", fields: str = "",
) -> Path:  # fmt: skip
    """A 3D survey over a lens, on cells of 250 × 250 m and 3 km deep. The defaults give 14,283 unknowns.

    The job gets any layers `above` the rock, more `fields` in it, and `more` at its end.
    """
    text = f"""
        [grid]
        origin = [0, 0, 0]
        extent = [{250 * cells[0]}, {250 * cells[1]}, 3000]
        spacing = [250, 250, {3000 / cells[2]}]
        {above}
        [[layer]]
        vp = {{ start = {{ top = 1750, gradient = 0.55 }}, sigma = 200, correlation = [1200, 1200, 700] }}
        {fields}
        [[data]]
        kind = "slopes"
        file = "picks.csv"
        sigma_t = {SIGMA_T}
        sigma_p = {SIGMA_P}
        {more}"""

    def anomaly(x: Floats, y: Floats, z: Floats) -> Floats:
        lens = np.exp(-(((x % 6000 - 3000) / 900) ** 2) - ((y % 5000 - 2500) / 900) ** 2 - ((z - 1000) / 400) ** 2)
        return 0.08 * z - 300 * lens

    return _write(folder, text, anomaly, picks)


def write_line(folder: Path, picks: int = 6000, length: float = 10_000, more: str = "") -> Path:
    """A 2D line with a lens every 10 km, on cells of 125 × 75 m and 3 km deep. The defaults give 3,569 unknowns."""
    text = f"""
        [grid]
        origin = [0, 0]
        extent = [{length}, 3000]
        spacing = [125, 75]
        [[layer]]
        vp = {{ start = {{ top = 1750, gradient = 0.55 }}, sigma = 200, correlation = [1500, 600] }}
        [[data]]
        kind = "slopes"
        file = "picks.csv"
        sigma_t = {SIGMA_T}
        sigma_p = {SIGMA_P}
        {more}"""

    def anomaly(x: Floats, y: Floats, z: Floats) -> Floats:
        return 0.08 * z - 300 * np.exp(-(((x % 10_000 - 5000) / 900) ** 2) - ((z - 1000) / 400) ** 2)

    return _write(folder, text, anomaly, picks)


def _write(folder: Path, text: str, anomaly: Callable[[Floats, Floats, Floats], Floats], picks: int) -> Path:
    """The job with this text, and its picks in its start model plus the anomaly."""
    job, random = folder / "job.toml", np.random.default_rng(0)
    start = start_model(parse_job(text, job))
    truth = with_anomaly(start, Parameter(start.layers - 1, "vp"), anomaly)
    table = with_noise(random_picks(truth, picks, random), SIGMA_T, SIGMA_P, random)
    folder.mkdir(parents=True, exist_ok=True)
    table.filter(regex="^(?!true_)").to_csv(folder / "picks.csv", index=False, float_format="%.8g")
    job.write_text(text)
    return job


def on_ranks(ranks: int, *words: object) -> list[str]:
    """The command that runs Python with these arguments under mpiexec."""
    return [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks), sys.executable, *map(str, words)]


def environment(ranks: int) -> dict[str, str]:
    crowded = {"OMPI_MCA_mpi_yield_when_idle": "1"} if ranks > (os.cpu_count() or 1) else {}
    return os.environ | crowded | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}


def run_on_ranks(ranks: int, *words: object) -> None:
    subprocess.run(on_ranks(ranks, *words), env=environment(ranks), stdout=subprocess.DEVNULL, check=True)


def best_seconds(work: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.perf_counter) -> float:
    """The quickest of a few runs, after one that compiles."""
    work()
    times = []
    for _ in range(repeats):
        began = clock()
        work()
        times.append(clock() - began)
    return min(times)


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """In Markdown, ready for the docs."""
    cells = [[f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in [cells[0], ["-" * width for width in widths], *cells[1:]]:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")
    print(flush=True)
