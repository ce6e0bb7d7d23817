"""Strong and weak scaling per phase, on this machine or as Slurm jobs.

Times mean something only while each rank has a core; the counts hold on any number of ranks.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.common import environment, print_table, run_on_ranks, write_lens
from benchmarks.phases import PHASES
from hpc_tomo.cluster.site import Site, read_site

SAMPLES, EIGENPAIRS, REPEATS = 16, 60, 3


def measure(
    job: Path, ranks: int, site: Site | None, folder: Path, samples: int = SAMPLES, eigenpairs: int = EIGENPAIRS
) -> Any:
    output = folder / "counts.json"
    words = ["-m", "benchmarks.phases", *map(str, (job, output, samples, eigenpairs))]
    if site is None:
        run_on_ranks(ranks, *words)
    else:
        step = shlex.join(["srun", *([f"--mpi={site.mpi}"] if site.mpi else []), sys.executable, *words])
        modules = f". /etc/profile; module load {shlex.join(site.modules)}; " if site.modules else ""
        options = [f"--{key}={value}" for key in ("partition", "account") if (value := getattr(site, key))]
        command = ["sbatch", "--wait", "--exclusive", f"--ntasks={ranks}", "--time=60", *options, *site.sbatch]
        subprocess.run([*command, f"--wrap={modules}{step}"], env=environment(0), cwd=folder, check=True)
    return json.loads(output.read_text())


def quickest(job: Path, ranks: int, site: Site | None, folder: Path, is_timed: bool) -> Any:
    """A run's counts, with each phase's least time over a few runs."""
    runs = [measure(job, ranks, site, folder) for _ in range(REPEATS if is_timed else 1)]
    return runs[0] | {"seconds": {name: min(run["seconds"][name] for run in runs) for name in PHASES}}


def show(title: str, runs: list[Any], timed_up_to: float, axes: Any) -> None:
    print(f"{title}: seconds")
    timed = [run for run in runs if run["ranks"] <= timed_up_to]
    rows = [[run["ranks"], run["picks"], *(run["seconds"][name] for name in PHASES)] for run in timed]
    print_table(["ranks", "picks", *PHASES], rows)
    for name in PHASES:
        axes.loglog([run["ranks"] for run in timed], [run["seconds"][name] for run in timed], "o-", label=name, base=2)
    axes.set(title=title, xlabel="ranks", ylabel="seconds")
    print(f"{title}: the busiest rank's counts")
    rows = [
        [
            run["ranks"],
            max(run["nonzeros"]) / 1e6,
            max(run["nonzeros"]) * run["ranks"] / sum(run["nonzeros"]),
            max(run["peak_bytes"]) / 1e9,
            *(run["bytes_sent"][name] / 1e6 for name in ("solve", "spectrum", "sampling")),
        ]
        for run in runs
    ]
    print_table(["ranks", "million non-zeros", "over the mean", "GB", "MB sent: solve", "spectrum", "sampling"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", nargs="+", type=int, default=[1, 2, 4, 8, 16])
    parser.add_argument("--site", type=Path, help="submit each run to Slurm with these settings")
    parser.add_argument("--output", type=Path, default=Path("scaling-results"))
    parser.add_argument("--picks", type=int, default=20_000, help="the weak test has a tenth as many per rank")
    parser.add_argument("--job", type=Path, help="for the strong test, in place of a synthetic survey")
    parser.add_argument("--small", action="store_true")
    arguments = parser.parse_args()
    site, folder = arguments.site and read_site(arguments.site), arguments.output.absolute()
    picks, counts = (1000, [1, 2]) if arguments.small else (arguments.picks, arguments.ranks)
    cores = float("inf") if site else os.cpu_count() or 1
    folder.mkdir(parents=True, exist_ok=True)
    job = arguments.job.absolute() if arguments.job else write_lens(folder / "strong", picks)
    strong = [quickest(job, ranks, site, folder, ranks <= cores) for ranks in counts]
    weak = []
    for ranks in counts:
        side = round(12 * ranks**0.5)
        job = write_lens(folder / f"weak-{ranks}", picks // 10 * ranks, (side, side, 12))
        weak.append(quickest(job, ranks, site, folder, ranks <= cores))
    figure = Figure(figsize=(10, 4), layout="constrained")
    for title, runs, axes in zip(
        ("strong scaling", "weak scaling"), (strong, weak), figure.subplots(1, 2), strict=True
    ):
        show(title, runs, cores, axes)
    axes.legend()
    figure.savefig(folder / "scaling.png")


if __name__ == "__main__":
    main()
