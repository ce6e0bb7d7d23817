"""Run a job across four test hosts, lose hosts after checkpoints, resume, and compare with a run on one rank.

The job starts under mpiexec, and loses a host. It is resumed under mpiexec on the other three, and also under a
four-node Slurm. There the host of rank 0 and the batch script is lost, and comes back: Slurm must do the rest.
The hosts go silent, as in a power cut, so their peers have to time out. It needs root, and Open MPI 4.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.common import print_table, write_lens
from benchmarks.kills import AGREEMENT, differences
from benchmarks.testbed.hosts import NAMES, Hosts, environment, isolate, wait_for
from benchmarks.testbed.slurm import Slurm, missing_program

PROGRAM = ("-m", "hpc_tomo")
# Open MPI's own settings wait eight minutes for a silent host.
KEEPALIVE = {f"OMPI_MCA_oob_tcp_keepalive_{key}": "2" for key in ("time", "intvl", "probes")}


def require(condition: object, fault: str) -> None:
    if not condition:
        raise RuntimeError(fault)


def checkpoints(output: Path) -> set[tuple[Path, int]]:
    return {(file, file.stat().st_mtime_ns) for file in output.glob("checkpoints/*/*.h5")}


def await_checkpoint(hosts: Hosts, output: Path, has_ended: Callable[[], bool]) -> None:
    """Wait for the next checkpoint, and see that every host has a part in the run."""
    before = checkpoints(output)
    wait_for("a checkpoint", lambda: checkpoints(output) != before or has_ended())
    for name in NAMES:
        commands = [process.cmdline()[1:3] for process in hosts.processes(name)]
        require(list(PROGRAM) in commands, f"no rank is running on {name}")


def start_mpiexec(hosts: Hosts, names: tuple[str, ...], each: int, job: Path, output: Path) -> subprocess.Popen[bytes]:
    # Open MPI gives these to the first host's ranks alone. Unless they tell the others, the run hangs.
    settings = environment() | KEEPALIVE | {"HPC_TOMO_RESUME": "1", "HPC_TOMO_MEMORY_GB": "2"}
    command = hosts.mpiexec(names, each, *PROGRAM, "run", job, "--output", output)
    output.mkdir(exist_ok=True)
    with (output / "mpiexec.log").open("w") as log:
        return subprocess.Popen(command, env=settings, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def lose_under_mpiexec(hosts: Hosts, job: Path, output: Path, each: int, silently: bool) -> None:
    run = start_mpiexec(hosts, NAMES, each, job, output)
    await_checkpoint(hosts, output, lambda: run.poll() is not None)
    began = time.monotonic()
    hosts.lose(NAMES[-1], silently)
    wait_for("the other hosts' ranks to end", lambda: not any(map(hosts.processes, NAMES)), 60)
    require(run.wait() and not (output / "summary.json").exists(), "the run that lost a host claims success")
    print(f"mpiexec lost {NAMES[-1]}; {time.monotonic() - began:.0f} s later no rank was left", flush=True)
    hosts.boot(NAMES[-1])


def resume_under_slurm(hosts: Hosts, job: Path, output: Path, silently: bool) -> None:
    slurm, lost = Slurm(hosts), NAMES[0]

    def has_left(*states: str) -> bool:
        time.sleep(0.1)
        return state() not in states

    def state() -> str:
        return slurm.ask("squeue", "--noheader", "--states=all", "--format=%T")

    words = [*PROGRAM, "submit", job, "--output", output, "--resume", "--site", slurm.site, "--ranks", len(NAMES)]
    subprocess.run([sys.executable, *map(str, words)], env=slurm.environment, stdout=subprocess.DEVNULL, check=True)
    await_checkpoint(hosts, output, lambda: has_left("PENDING", "RUNNING"))
    began = time.monotonic()
    hosts.lose(lost, silently=True)
    if not silently:  # as a health check would
        slurm.ask("scontrol", "update", f"nodename={lost}", "state=down", "reason=lost")
    wait_for("Slurm to give up the node", lambda: has_left("RUNNING", "COMPLETING"), 120)
    require(state() == "PENDING", f"the job was not requeued, but is {state()}")
    print(f"Slurm lost {lost}; {time.monotonic() - began:.0f} s later the job was back in the queue", flush=True)
    hosts.boot(lost)
    slurm.start_node(lost)
    wait_for("the requeued job", lambda: has_left("PENDING", "RUNNING", "COMPLETING"), 600)
    require(state() == "COMPLETED", f"the requeued job is {state()}")


def outcome(log: Path, resumptions: int, reference: Path) -> list[object]:
    """The table's row for the run that wrote this log, if that run is right."""
    said, changes = log.read_text(), differences(log.parent, reference)
    require(said.count("resumed after") >= resumptions and "afresh" not in said, f"{log.name}: it did not resume")
    require(max(changes) <= AGREEMENT, f"{log.name}: the result differs from one rank's by {changes}")
    return [log.stem, json.loads(log.with_name("summary.json").read_text())["ranks"], *changes]


def compare(folder: Path, small: bool) -> list[list[object]]:
    picks, cells, samples, each = (300, (6, 5, 5), 20, 1) if small else (1000, (10, 8, 6), 70, 2)
    job = write_lens(folder, picks, cells, f"[uncertainty]\nsamples = {samples}\nrank = 20\n")
    hosts, alone, first, second = Hosts(folder), folder / "alone", folder / "first", folder / "second"
    command = [sys.executable, *PROGRAM, "run", job, "--output", alone]
    subprocess.run(command, env=environment(), stdout=subprocess.DEVNULL, check=True)
    lose_under_mpiexec(hosts, job, first, each, silently=not small)
    shutil.copytree(first, second)
    rows, missing = [], missing_program()
    if missing or not small:
        require(not start_mpiexec(hosts, NAMES[:-1], each, job, first).wait(600), "the resumed run failed")
        rows.append(outcome(first / "mpiexec.log", 1, alone))
    if missing:
        print(f"SKIPPED: nothing was run under Slurm, as {missing} is not installed", file=sys.stderr)
    else:
        resume_under_slurm(hosts, job, second, silently=not small)
        rows.append(outcome(second / "slurm.log", 2, alone))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a rank on each host, no timeouts, and one resumed run")
    small = parser.parse_args().small
    isolate()
    with tempfile.TemporaryDirectory(prefix="hosts-", ignore_cleanup_errors=True) as scratch:
        try:
            rows = compare(Path(scratch), small)
        except Exception:
            for log in sorted(Path(scratch).glob("*/*.log")):
                print(f"--- {log.name}", *log.read_text().splitlines()[-30:], sep="\n", file=sys.stderr)
            raise
    changes = ["change from one rank: vp, in stds", "vp_std, relative", "z_bar_total, relative"]
    print_table(["resumed under", "ranks", *changes], rows)


if __name__ == "__main__":
    main()
