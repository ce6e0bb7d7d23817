"""The time and the messages of one product with the Hessian, on four test hosts whose links have a delay.

The ranks share this machine's cores, so the times show what the delay adds, and not how the work scales. What holds on
any machine is the messages, and how many delays a product waits for one after another. That number is measured with a
delay so long that the work is lost in it.

All messages go by TCP, within a host too, where they have no delay. Open MPI writes each in one system call, so the
kernel's count of those includes the messages inside collective calls. It needs root, and Open MPI 4.
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import print_table, write_lens
from benchmarks.testbed.delay import DelayLine, dial
from benchmarks.testbed.hosts import NAMES, Hosts, environment, isolate
from hpc_tomo.job.reading import read_job
from hpc_tomo.parallel.start import world
from hpc_tomo.workflow.problem import Problem

DELAY, LONG_DELAY = 0.001, 0.05  # seconds, one way
REPEATS = {0.0: 15, DELAY: 15, LONG_DELAY: 4}


def on_each_rank(folder: Path) -> None:
    ranks, delay = world(), dial(folder / "delay")
    state = Problem.read(read_job(folder / "job.toml"), ranks).first_state()
    hessian, vector = state.linearise()[0], np.ones_like(state.w)

    def sent_by(work: Callable[[], object]) -> list[int]:
        """The messages and their bytes, each the most of any rank. The least of a few, lest anything else write."""
        counts = []
        for _ in range(4):  # the first compiles, and opens connections
            before = psutil.Process().io_counters()
            work()
            after = psutil.Process().io_counters()
            counts.append([after.write_count - before.write_count, after.write_chars - before.write_chars])
        return ranks.max(np.min(counts, axis=0)).tolist()

    def seconds_of(work: Callable[[], object], added: float) -> float:
        """From a start that all agree on, by the machine's one clock, to the last rank's end. The least of a few."""
        delay[0], spans = added, []
        for _ in range(REPEATS[added]):
            start = ranks.max(time.monotonic()) + 0.05 + 5 * added
            time.sleep(max(start - time.monotonic(), 0))
            work()
            spans.append(time.monotonic() - start)
        least = float(ranks.max(np.array(spans)).min())
        delay[0] = 0.0
        ranks.everyone(None)
        return least

    works = {"product": lambda: hessian.apply(vector), "sum": lambda: ranks.sum(1.0)}
    found = {name: [*sent_by(work), *(seconds_of(work, added) for added in REPEATS)] for name, work in works.items()}
    hessian.jacobian.close()
    if ranks.is_root:
        (folder / "found.json").write_text(json.dumps(found))


def measure(hosts: Hosts, ranks: int) -> dict[str, list[float]]:
    names = NAMES[:ranks]
    command = hosts.mpiexec(names, ranks // len(names), "-m", "benchmarks.hosts", "--within", hosts.folder)
    subprocess.run(command, env=environment() | {"OMPI_MCA_btl": "self,tcp"}, stdin=subprocess.DEVNULL, check=True)
    return json.loads((hosts.folder / "found.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", nargs="+", type=int, choices=[2, 3, 4, 8, 12, 16], default=[2, 4, 8, 16])
    parser.add_argument("--small", action="store_true")
    parser.add_argument("--within", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.within:
        return on_each_rank(arguments.within)
    isolate()
    with tempfile.TemporaryDirectory(prefix="hosts-") as scratch:
        folder = Path(scratch)
        write_lens(folder, 300 if arguments.small else 4000)
        hosts = Hosts(folder, DelayLine(folder / "delay"))
        runs = {ranks: measure(hosts, ranks) for ranks in ([2] if arguments.small else arguments.ranks)}
    for name, title in {"product": "A product with the Hessian", "sum": "The sum of one number, for scale"}.items():
        rows = []
        for ranks, run in runs.items():
            messages, size, plain, delayed, long = run[name]
            rows.append([ranks, messages, size / 1e3, 1e3 * plain, 1e3 * delayed, (long - plain) / LONG_DELAY])
        print(f"{title}. The counts are the most of any rank.")
        print_table(["ranks", "messages", "kB", "ms", "ms, with 1 ms of delay", "delays in series"], rows)


if __name__ == "__main__":
    main()
