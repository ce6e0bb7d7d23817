"""Read a job and its files, and report faults, sizes and memory without running it."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("job", type=Path, help="the job file (TOML)")
    parser.add_argument("--ranks", type=int, metavar="N", help="predict memory for N ranks on other machines")


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.base.errors import InputError
    from hpc_tomo.job.reading import read_job
    from hpc_tomo.parallel.progress import Progress
    from hpc_tomo.workflow.checking import describe
    from hpc_tomo.workflow.problem import Problem

    if arguments.ranks is not None and arguments.ranks < 1:
        raise InputError("--ranks must be 1 or more")
    with Progress(visible=ranks.is_root).stage("checking"):
        text = describe(Problem.read(read_job(arguments.job), ranks, to_run_here=not arguments.ranks), arguments.ranks)
    if ranks.is_root:
        print(text)
