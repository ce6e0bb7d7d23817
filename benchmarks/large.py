"""A million unknowns and 500,000 picks within 16 GB; and with --growth, the cost of ten times the picks."""

import argparse
import os
import tempfile
from pathlib import Path

from benchmarks.common import print_table, write_lens
from benchmarks.phases import PHASES
from benchmarks.scaling import measure
from hpc_tomo.parallel.memory import SETTING

GIGABYTES, EIGENPAIRS = 16, 16


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--growth", action="store_true")
    parser.add_argument("--small", action="store_true")
    arguments = parser.parse_args()
    os.environ[SETTING] = str(GIGABYTES / arguments.ranks)
    cases = [(picks, (24, 20, 20)) for picks in (20_000, 200_000)] if arguments.growth else [(500_000, (230, 230, 16))]
    samples, rows = 1 if arguments.growth else 16, []
    with tempfile.TemporaryDirectory() as scratch:
        for picks, cells in [(500, (10, 10, 5))] if arguments.small else cases:
            job = write_lens(Path(scratch), picks, cells)
            run = measure(job, arguments.ranks, None, job.parent, samples, EIGENPAIRS)
            facts = run["storage"], sum(run["nonzeros"]) / 1e6, run["krylov"], "{:.2f} to {:.2f}".format(*run["rms"])
            memory = sum(run["peak_bytes"]) / 1e9, run["predicted_bytes"] * run["ranks"] / 1e9
            rows.append([run["unknowns"], picks, *facts, *(run["seconds"][name] for name in PHASES), *memory])
    header = ["unknowns", "picks", "Jacobian", "million non-zeros", "LSQR", "rms", *(f"{name} s" for name in PHASES)]
    print_table([*header, "GB, all ranks", "predicted"], rows)


if __name__ == "__main__":
    main()
