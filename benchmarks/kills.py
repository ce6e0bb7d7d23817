"""Kill a run at random moments, resume it on another number of ranks, and compare with an uninterrupted one.

The faults take turns: SIGKILL to one rank, a disk that fills, and SIGTERM to the launcher or the lone process. A limit
on the size of the ranks' files stands for the full disk. Every other run goes into a folder that holds results already.
So that the time goes to writing, reports have no pictures, and a run on one rank is a fork of this process.
"""

import argparse
import contextlib
import hashlib
import itertools
import os
import resource
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import psutil

from benchmarks.common import environment, on_ranks, print_table, write_lens
from hpc_tomo import cli
from hpc_tomo.job.reading import read_job
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.report import page
from hpc_tomo.results.folder import UNFINISHED
from hpc_tomo.workflow import run as workflow

FAULTS = ("rank killed", "disk full", "terminated")
RANKS = (1, 2, 1, 1, 1, 3, 1, 1, 1, 2, 1)
FILES = ("results.h5", "report.html", "summary.json")
AGREEMENT = 0.01  # of the model, in standard deviations, and of the bars, relative
COMMAND = "from hpc_tomo import cli; from hpc_tomo.report import page; page._sections = lambda _: []; exit(cli.main())"


class Run:
    """`hpc-tomo run` in a child process, once it has printed its first line."""

    def __init__(self, job: Path, output: Path, ranks: int, resume: bool) -> None:
        words, (reading, writing) = ["run", str(job), "--output", str(output), *["--resume"] * resume], os.pipe()
        self.ranks, self._id = ranks, os.fork()
        if not self._id:
            try:
                os.dup2(writing, 1)
                os.dup2(writing, 2)
                if ranks > 1:
                    command = on_ranks(ranks, "-c", COMMAND, *words)
                    os.execve(command[0], command, environment(ranks))
                sys.stdout = sys.stderr = os.fdopen(writing, "w")
                os._exit(cli.main(words))
            finally:
                os._exit(1)  # a child must not go on to tidy up after its parent
        os.close(writing)
        self._output = os.fdopen(reading)
        self._first = self._output.readline()

    def strike(self, fault: str, random: np.random.Generator) -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            launcher = psutil.Process(self._id)
            ranks = launcher.children() if self.ranks > 1 else [launcher]
            if fault == "terminated":
                launcher.terminate()
            elif fault == "disk full":
                room = int(10 ** random.uniform(2, 5.3))
                for rank in ranks:
                    rank.rlimit(resource.RLIMIT_FSIZE, (room, room))
            elif ranks:
                ranks[random.integers(len(ranks))].send_signal(signal.SIGKILL)

    def wait(self) -> tuple[int, str]:
        """The exit status, and all that it said."""
        with self._output:
            said = self._first + self._output.read()
        return os.waitstatus_to_exitcode(os.waitpid(self._id, 0)[1]), said

    def finish(self) -> None:
        status, said = self.wait()
        if status:
            raise RuntimeError(said)


def is_whole(output: Path) -> bool:
    """Whether a folder with a summary has the very files that its ledger names."""
    ledger = (output / ".hpc-tomo.json").read_text()
    return all(hashlib.sha256((output / name).read_bytes()).hexdigest() in ledger for name in FILES)


def survived(fault: str, status: int, said: str, output: Path, had_results: bool) -> bool:
    """No crash; one message for a full disk; and whatever results there are, or were, are whole."""
    if any(word in said for word in ("Traceback", "Segmentation", "PETSC ERROR")):
        return False
    if "MPI_ABORT" in said and "/dev/shm" not in said:  # the limit strikes shared memory too, inside a collective call
        return False
    if said.count("hpc-tomo:") != (fault == "disk full") or (fault == "disk full" and status != 1):
        return False
    if (output / "summary.json").exists():
        return is_whole(output)
    return not had_results or (output / UNFINISHED / "summary.json").exists()  # killed among the last renamings


def differences(folder: Path, reference: Path) -> list[float]:
    with h5py.File(folder / "results.h5") as found, h5py.File(reference / "results.h5") as expected:
        model = np.abs(found["model/vp"][:] - expected["model/vp"][:]) / expected["model/vp_std"][:]
        bars = [np.abs(found[name][:] / expected[name][:] - 1) for name in ("model/vp_std", "data/picks/z_bar_total")]
    return [float(np.nanmax(each)) for each in (model, *bars)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true")
    wanted, random = 2 if parser.parse_args().small else 100, np.random.default_rng(0)
    struck, on_several, lived = Counter[str](), Counter[str](), Counter[str]()
    changes, counts = [], itertools.cycle(RANKS)
    with tempfile.TemporaryDirectory() as scratch:
        job = write_lens(Path(scratch), 300, (6, 5, 5), "[uncertainty]\nsamples = 140\nrank = 20\n")
        page._sections = lambda _: []
        workflow.run(read_job(job), Path(scratch, "warm"), Ranks(), Progress())  # loads the kernels, and not MPI
        run, began = Run(job, Path(scratch, "whole"), 1, False), time.perf_counter()
        run.finish()
        seconds = time.perf_counter() - began
        while struck.total() < wanted:
            output, had_results = Path(scratch, f"killed-{len(changes) // 2}"), len(changes) % 2 == 1
            for turn in itertools.count():
                fault, run = FAULTS[struck.total() % len(FAULTS)], Run(job, output, next(counts), resume=turn > 0)
                if struck.total() == wanted:
                    run.finish()
                    break
                time.sleep(seconds * random.random() ** 2)
                run.strike(fault, random)
                status, said = run.wait()
                if not status:  # it was too late, or the disk had room enough
                    break
                struck[fault] += 1
                on_several[fault] += run.ranks > 1
                lived[fault] += (well := survived(fault, status, said, output, had_results))
                if not well:
                    print(f"{fault}: exit status {status}\n{said}", flush=True)
            changes.append(differences(output, Path(scratch, "whole")))
    rows = [[fault, struck[fault], on_several[fault], lived[fault]] for fault in FAULTS]
    print_table(["fault", "times", "of them on several ranks", "survived"], rows)
    header = ["runs finished", "largest change: vp, in stds", "vp_std, relative", "z_bar_total, relative"]
    print_table(header, [[len(changes), *map(float, np.max(changes, axis=0))]])
    if lived != struck or np.max(changes) > AGREEMENT:
        raise SystemExit("a fault was not survived")


if __name__ == "__main__":
    main()
