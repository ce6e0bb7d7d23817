"""A 2D refraction job with its error bars on two ranks, against pyGIMLi's inversion of the same picks."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import print_table, run_on_ranks
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.job.reading import read_job
from hpc_tomo.observations.screening import sigma_column
from hpc_tomo.parallel.ranks import Ranks

COLUMNS = ("sx", "sz", "rx", "rz", "t")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", type=Path, help="with one [[data]] table, of kind direct")
    parser.add_argument("--peer", default=sys.executable, help="a Python that has pygimli")
    arguments = parser.parse_args()
    spec = read_job(arguments.job).data[0]
    table = read_table(spec, [*COLUMNS, "sigma_t"], Ranks())
    with tempfile.TemporaryDirectory() as scratch:
        run_on_ranks(2, "-m", "hpc_tomo", "run", arguments.job, "--output", scratch)
        summary = json.loads(Path(scratch, "summary.json").read_text())
        np.save(
            f"{scratch}/picks.npy",
            np.column_stack([table.numbers(*COLUMNS), sigma_column(table, "sigma_t", spec.sigma_t)]),
        )
        peer = [arguments.peer, Path(__file__).parent / "peers/pygimli_inversion.py", f"{scratch}/picks.npy"]
        theirs, rms = map(float, subprocess.check_output(peer, text=True).split()[-2:])
    ours = summary["seconds"] - summary["stage_seconds"]["writing"]
    rows = [
        ["inversion and error bars", ours, summary["rms_final"], theirs / ours],
        ["with the report too", summary["seconds"], summary["rms_final"], theirs / summary["seconds"]],
        ["pyGIMLi's inversion", theirs, rms, 1.0],
    ]
    print_table(["work", "seconds", "rms, in sigmas", "times faster"], rows)


if __name__ == "__main__":
    main()
