"""Write a small synthetic 3D survey and its job, and run it."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_tomo.commands.run import run_and_tell

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--output", type=Path, default=Path("demo"), metavar="DIR", help="default: demo")


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.parallel.progress import Progress
    from hpc_tomo.synthetic.demo import write_demo

    with ranks.agree():
        if ranks.is_root:
            print(f"Writing a survey to {arguments.output}.", flush=True)
            with Progress(visible=True).stage("simulating"):
                write_demo(arguments.output)
    run_and_tell(arguments.output / "job.toml", arguments.output, ranks)
