"""The picker's errors against its sigmas, the migration's depth errors, and the speed of both commands."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import print_table, run_on_ranks
from hpc_tomo.model.stored import record_model
from hpc_tomo.results.tree import Results, write_results
from hpc_tomo.synthetic.acquisition import Acquisition
from hpc_tomo.synthetic.gathers import write_gathers
from tests.support import SERIAL
from tests.traces.picking import shooting
from tests.traces.picking.shooting import REFLECTORS, SURVEYS, earth, lattice

NOISE = 0.25  # rms, against wavelets of height 1


def calibration(path: Path, name: str, dimension: int, acquisition: Acquisition) -> list[object]:
    events = write_gathers(path, earth(dimension), REFLECTORS[dimension], acquisition, noise=NOISE)
    pairs = shooting.matched(shooting.picks_of(path), events)
    slopes = shooting.scores(pairs)
    times, sizes = slopes.pop("t"), [np.sqrt(np.mean(each**2)) for each in slopes.values()]
    bias, sigma = max(abs(each.mean()) for each in slopes.values()), 1e6 * pairs["sigma_p"].median()
    return [name, len(pairs), sigma, bias, f"{min(sizes):.2f} to {max(sizes):.2f}", np.sqrt(np.mean(times**2))]


def depths(path: Path) -> list[list[object]]:
    write_gathers(path, earth(2), REFLECTORS[2], shooting.line(), noise=0.1)
    image, rows = shooting.image_of(path, earth(2), section=(1400, 2600), offsets=6), []
    for number, reflector in enumerate(REFLECTORS[2], 1):
        stack, *gathers = (shooting.depth_errors(image, each, reflector) for each in (image.stack, *image.gathers))
        rows.append([number, np.abs(stack).max(), np.abs(gathers).max()])
    return rows


def speeds(folder: Path, name: str, dimension: int, acquisition: Acquisition, counts: list[int]) -> list[list[object]]:
    """Whole commands, with starting up and drawing the page."""
    path, run, results, rows = folder / "large.sgy", folder / "results.h5", Results(), []
    write_gathers(path, earth(dimension), REFLECTORS[dimension], acquisition, noise=NOISE)
    record_model(earth(dimension), results)
    write_results(run, results, SERIAL)
    for words in (("pick", path, "--output", folder / "picks.csv"), ("image", run, path)):
        rows.append([words[0], name, len(acquisition.sources)])
        for ranks in counts:
            began = time.perf_counter()
            run_on_ranks(ranks, "-m", "hpc_tomo", *words)
            rows[-1].append(time.perf_counter() - began)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true")
    small = parser.parse_args().small
    with tempfile.TemporaryDirectory() as folder:
        path, counts = Path(folder, "shots.sgy"), [1] if small else [1, 2]
        rows = [calibration(path, "irregular line", 2, shooting.jittered(shooting.line(100), 20))]
        rows += [calibration(path, name, 3, survey()) for name, survey in SURVEYS.items() if not small]
        header = ["survey", "picks", "sigma_p (µs/m)", "worst mean error of a slope", "rms of slopes", "rms of t"]
        print_table(header, rows)
        print_table(["reflector", "worst depth error in the stack (m)", "at any offset (m)"], depths(path))
        shots = lattice(np.arange(100, 2401, 100 if small else 10), 0)
        rows = speeds(Path(folder), "line", 2, Acquisition.towed(shots, lattice(np.arange(0, 1500, 12.5), 0)), counts)
        if not small:
            rows += speeds(Path(folder), "six streamers", 3, SURVEYS["six streamers"](), counts)
        print_table(
            ["command", "survey", "traces", *(f"s on {count} rank{'s' * (count > 1)}" for count in counts)], rows
        )


if __name__ == "__main__":
    main()
