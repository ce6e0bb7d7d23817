"""Test a job's error bars on truths drawn from its prior.

The job's picks are simulated in each truth and inverted, and the stated coverage is plotted against the observed.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("job", type=Path, help="the job file (TOML)")
    parser.add_argument("--truths", type=int, default=30, metavar="N", help="each costs about one run; default: 30")
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: JOB-results, beside the job")


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.calibration.workflow import PAGE, calibrate
    from hpc_tomo.job.reading import read_job
    from hpc_tomo.parallel.progress import Progress
    from hpc_tomo.results.folder import default_output

    progress, output = Progress(visible=ranks.is_root), arguments.output or default_output(arguments.job)
    summary = calibrate(read_job(arguments.job), output, arguments.truths, ranks, progress)
    for name, found in summary["coverage"].items():
        progress.say(f"{name}: 68.3% intervals cover {found['cover_68']:.1%}, 95% intervals {found['cover_95']:.1%}")
    for warning in summary["warnings"]:
        progress.say(f"warning: {warning}")
    progress.say(f"done: open {output / PAGE}")
