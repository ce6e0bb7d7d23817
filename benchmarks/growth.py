"""How the cost of whole runs grows with the survey, on one rank. Times are CPU seconds."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import h5py

from benchmarks.common import ROOT, environment, print_table, write_lens, write_line

# The stages are timed by the process's own clock.
RUN = "import runpy, time; time.perf_counter = time.process_time; runpy.run_module('hpc_tomo', run_name='__main__')"
WATER = """[[layer]]
    vp = { start = 1500 }
    base = { name = "floor", start = 200, sigma = 30, correlation = [1200, 1200] }"""
VTI = """delta = { start = 0.05, sigma = 0.04, correlation = [6000, 6000, 1500] }
    eta = { start = 0.08, sigma = 0.04, correlation = [6000, 6000, 1500] }"""
# Each survey, and the one that it is set against.
SURVEYS: dict[str, tuple[Callable[[Path], Path], str | None]] = {
    "line": (write_line, None),
    "long": (lambda folder: write_line(folder, 60_000, 100_000), "line"),
    "dense": (lambda folder: write_line(folder, 60_000), "line"),
    "lens": (write_lens, None),
    "wide": (lambda folder: write_lens(folder, 80_000, (48, 40, 20)), "lens"),
    "vti": (lambda folder: write_lens(folder, above=WATER, fields=VTI), "lens"),
}
COLUMNS = ("inversion s", "spectrum s", "bars s", "whole s", "GB")


def measure(job: Path, code: Path = ROOT) -> tuple[list[float], list[int]]:
    """The `COLUMNS`; and the unknowns, the steps, and the LSQR iterations of the last one and of all."""
    output, variables = job.with_name(f"out-{code.name}"), environment(1) | {"PYTHONPATH": str(code)}
    command = [sys.executable, "-c", RUN, "run", str(job), "--output", str(output)]
    subprocess.run(command, env=variables, cwd=job.parent, stdout=subprocess.DEVNULL, check=True)
    summary = json.loads((output / "summary.json").read_text())
    with h5py.File(output / "results.h5") as results:
        inner = [int(each) for each in results["inversion/krylov_iterations"][...] if each > 0]
    seconds = [summary["stage_seconds"][stage] for stage in ("inversion", "spectrum", "error bars")]
    counts = [summary["unknowns"], len(inner), inner[-1], sum(inner)]
    return [*seconds, summary["seconds"], summary["peak_bytes"] / 1e9], counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("surveys", nargs="*", default=list(SURVEYS), help=", ".join(SURVEYS))
    parser.add_argument("--against", type=Path, help="a checkout of another commit, which runs the lens too")
    parser.add_argument("--small", action="store_true")
    arguments = parser.parse_args()
    found, rows = {}, []
    with tempfile.TemporaryDirectory() as scratch:
        for name in ["line"] if arguments.small else arguments.surveys:
            write, base = SURVEYS[name]
            job = write(Path(scratch, name))
            others = [arguments.against.absolute()] if arguments.against and name == "lens" else []
            for code in (ROOT, *others):
                if name in ("line", "lens", "vti") and not arguments.small:  # so that its kernels are compiled
                    warm = write_lens if name != "line" else write_line
                    more = {"above": WATER, "fields": VTI} if name == "vti" else {}
                    small = {"cells": (8, 8, 8)} if name != "line" else {}
                    measure(warm(Path(scratch, f"warm-{name}"), 500, **small, **more), code)
                label, against = (name, base) if code == ROOT else (f"{name} in {code.name}", name)
                found[label], counts = measure(job, code)
                rows.append([label, *counts, *found[label]])
                if against in found:
                    ratios = [new / old for new, old in zip(found[label], found[against], strict=True)]
                    rows.append([f"  over {against}", *[""] * len(counts), *ratios])
    print_table(["survey", "unknowns", "steps", "LSQR, last", "LSQR, all", *COLUMNS], rows)


if __name__ == "__main__":
    main()
