"""A million unknowns and 500,000 picks, to convergence and with 64 samples. Times are those of the wall."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from benchmarks.common import environment, on_ranks, print_table, write_lens

STAGES = ("inversion", "spectrum", "error bars", "writing")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--eigenpairs", type=int, default=16, help="each takes 24 bytes an unknown while it is found")
    parser.add_argument("--small", action="store_true")
    arguments = parser.parse_args()
    picks, cells = (500, (10, 10, 5)) if arguments.small else (500_000, (230, 230, 16))
    with tempfile.TemporaryDirectory() as scratch:
        job = write_lens(Path(scratch), picks, cells, f"[uncertainty]\nsamples = 64\nrank = {arguments.eigenpairs}\n")
        for words in (["check", job], ["run", job, "--output", job.with_name("out")]):
            subprocess.run(
                on_ranks(arguments.ranks, "-m", "hpc_tomo", *words), env=environment(arguments.ranks), check=True
            )
        run = json.loads(Path(scratch, "out/summary.json").read_text())
    facts = {key: run[key] for key in ("unknowns", "picks", "iterations", "converged", "rms_final")}
    facts |= {f"{stage} s": round(run["stage_seconds"][stage]) for stage in STAGES}
    facts |= {"whole s": round(run["seconds"]), "GB, ranks times the largest": run["ranks"] * run["peak_bytes"] / 1e9}
    print_table(list(facts), [list(facts.values())])


if __name__ == "__main__":
    main()
