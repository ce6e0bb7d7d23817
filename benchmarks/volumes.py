"""Traps and volumes of many realisations of a large map. Run it under mpiexec: the ranks share the realisations.

The closure covers most of the map, which is the slowest case, and lies against a fault.
"""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table
from hpc_tomo.interpretation.horizons.picking_error import unit_fields
from hpc_tomo.interpretation.maps.ensemble import own_numbers
from hpc_tomo.interpretation.maps.grid import MapGrid
from hpc_tomo.interpretation.prospects.prospect import Prospect
from hpc_tomo.interpretation.prospects.volumes import Volumes
from hpc_tomo.job.structure import TrapSpec, UncertainContact
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.memory import peak_bytes
from hpc_tomo.parallel.start import world
from hpc_tomo.results.tree import Results

WIDTH, CREST, CURVATURE, THICKNESS, CONTACT = 10_000.0, 2000.0, 1e-5, 60.0, 2120.0
TARGET = "500 realisations of a 500 × 500 map in 30 s on two cores"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="20 realisations of a 100 × 100 map")
    count, side = (20, 100) if parser.parse_args().small else (500, 500)
    ranks, step = world(), WIDTH / (side - 1)
    grid, on = Grid((0, 0, 0), (step, step, 1), (side - 1, side - 1, 1)), MapGrid((0, 0), (step, step), (side, side))
    top = CREST + CURVATURE * np.sum((on.nodes() - WIDTH / 2) ** 2, axis=2)
    spec = TrapSpec(contact=UncertainContact(mean=CONTACT, sigma=5), faults=[[[-100, 1500], [WIDTH + 100, 500]]])
    prospect, results = Prospect.read("dome", spec, grid), Results()
    Volumes(prospect, grid, on, top, top + THICKNESS, seed=1)  # compiles, or loads the compiled code
    ranks.everyone(None)
    began, cpu, in_traps, numbers = time.perf_counter(), time.process_time(), 0.0, own_numbers(count, ranks)
    volumes = Volumes(prospect, grid, on, top, top + THICKNESS, seed=1)
    for number, field in zip(numbers, unit_fields(on, 2000.0, 1, "top", numbers), strict=True):
        moved, before = top + 5 * field, time.perf_counter()
        volumes.add(number, moved, moved + THICKNESS)
        in_traps += time.perf_counter() - before
    volumes.record(results, count, ranks)
    seconds, in_traps, cpu = (
        ranks.max(each) for each in (time.perf_counter() - began, in_traps, time.process_time() - cpu)
    )
    found, peak, column = results.summary.as_dict()["prospects"]["dome"], peak_bytes(ranks), CONTACT - CREST
    exact = np.pi * (column**2 - (column - THICKNESS) ** 2) / (2 * CURVATURE)
    rows = [
        ["realisations, map, ranks", f"{count}, {side} × {side}, {ranks.size}"],
        ["seconds in all", f"{seconds:.1f}"],
        ["of which traps and volumes", f"{in_traps:.1f}"],
        ["CPU seconds of the busiest rank", f"{cpu:.1f}"],
        ["peak memory of a rank (MB)", f"{peak / 1e6:.0f}"],
        ["P90, P50, P10 (million m³)", ", ".join(f"{found[f'grv_p{p}'] / 1e6:.1f}" for p in (90, 50, 10))],
        ["central case over its closed form", f"{found['central']['grv_m3'] / exact:.5f}"],
        ["target", TARGET],
    ]
    if ranks.is_root:
        print_table(["volumes", ""], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
