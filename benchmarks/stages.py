"""Whole runs: time per stage, and peak memory against what `hpc-tomo check` predicts."""

import argparse
import json
import tempfile
import time
from pathlib import Path

from benchmarks.common import print_table, run_on_ranks, write_lens
from hpc_tomo.job.reading import read_job
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.workflow.problem import Problem

STAGES = ("reading", "inversion", "spectrum", "error bars", "writing")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", type=Path, help="default: a synthetic 3D survey of 20,000 picks")
    parser.add_argument("--ranks", nargs="+", type=int, default=[2])
    parser.add_argument("--small", action="store_true")
    arguments = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        small = (500, (6, 5, 5), "[uncertainty]\nsamples = 8\n") if arguments.small else ()
        for job in arguments.jobs or [write_lens(Path(scratch, "lens"), *small)]:
            size = Problem.read(read_job(job), Ranks()).size  # this also compiles most kernels
            for ranks in arguments.ranks:
                began = time.perf_counter()
                run_on_ranks(ranks, "-m", "hpc_tomo", "run", job, "--output", Path(scratch, "out"))
                wall, summary = time.perf_counter() - began, json.loads(Path(scratch, "out/summary.json").read_text())
                seconds = [summary["stage_seconds"].get(stage, 0.0) for stage in STAGES]
                memory = summary["peak_bytes"] / 1e9, size.plan(ranks, ranks)[0] / 1e9
                _, inversion, spectrum, bars, _ = seconds
                rows.append([job.absolute().parent.name, ranks, *seconds, wall, (spectrum + bars) / inversion, *memory])
    header = ["job", "ranks", *(f"{stage} s" for stage in STAGES), "wall s", "bars / inversion"]
    print_table([*header, "GB a rank", "predicted"], rows)


if __name__ == "__main__":
    main()
