"""Kill a run at random moments, resume it on another number of ranks, and compare with an uninterrupted one."""

import argparse
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from benchmarks.common import environment, on_ranks, print_table, run_on_ranks, write_lens


def run_and_kill(job: Path, output: Path, ranks: int, seconds: float) -> bool:
    """Resume the job, and kill one of its ranks so long after its first line. False if it finished before."""
    words = on_ranks(ranks, "-m", "hpc_tomo", "run", job, "--output", output, "--resume")
    with subprocess.Popen(words, env=environment(ranks), stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as launcher:
        assert launcher.stdout is not None
        launcher.stdout.readline()
        time.sleep(seconds)
        children = Path(f"/proc/{launcher.pid}/task/{launcher.pid}/children").read_text().split()
        if children:
            os.kill(int(children[int(1000 * seconds) % len(children)]), signal.SIGKILL)
        said = launcher.communicate(timeout=60)[0].decode()
    if "hpc-tomo:" in said or "Traceback" in said:
        raise RuntimeError(said)
    return launcher.returncode != 0


def differences(folder: Path, reference: Path) -> list[float]:
    with h5py.File(folder / "results.h5") as found, h5py.File(reference / "results.h5") as expected:
        model = np.abs(found["model/vp"][:] - expected["model/vp"][:]) / expected["model/vp_std"][:]
        bars = [np.abs(found[name][:] / expected[name][:] - 1) for name in ("model/vp_std", "data/picks/z_bar_total")]
    return [float(np.nanmax(each)) for each in (model, *bars)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true")
    wanted, random, rows = 1 if parser.parse_args().small else 20, np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as scratch:
        job, whole = (
            write_lens(Path(scratch), 2000, (14, 12, 8), "[uncertainty]\nsamples = 200\nrank = 60\n"),
            Path(scratch, "whole"),
        )
        began = time.perf_counter()
        run_on_ranks(2, "-m", "hpc_tomo", "run", job, "--output", whole)
        longest, kills, turn = (time.perf_counter() - began) / 5, 0, 0
        while kills < wanted:
            output, before = Path(scratch, f"killed-{len(rows)}"), kills
            while kills < wanted and run_and_kill(job, output, 1 + (turn := turn + 1) % 3, random.uniform(0, longest)):
                kills += 1
            if not (output / "summary.json").exists():
                run_on_ranks(1 + (turn + 1) % 3, "-m", "hpc_tomo", "run", job, "--output", output, "--resume")
            rows.append([kills - before, *differences(output, whole)])
    print_table(["kills", "largest change: vp, in stds", "vp_std, relative", "z_bar_total, relative"], rows)


if __name__ == "__main__":
    main()
