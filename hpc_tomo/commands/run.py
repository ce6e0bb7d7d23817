"""Invert a job's picks and compute the error bars."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks


def add_job_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("job", type=Path, help="the job file (TOML)")
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: JOB-results, beside the job")
    parser.add_argument("--resume", action="store_true", help="carry on from the checkpoints in the output folder")


def add_arguments(parser: ArgumentParser) -> None:
    add_job_arguments(parser)
    parser.epilog = "-log_view, and options that start with -tomo_ksp_ or -tomo_eps_, are passed to PETSc and SLEPc."


def run_and_tell(job_path: Path, output: Path | None, ranks: "Ranks", resume: bool = False) -> None:
    from hpc_tomo.job.reading import read_job
    from hpc_tomo.parallel.progress import Progress
    from hpc_tomo.parallel.stopping import listen_for_stop
    from hpc_tomo.results.folder import REPORT, default_output
    from hpc_tomo.workflow import run as workflow

    listen_for_stop()
    progress, output = Progress(visible=ranks.is_root), output or default_output(job_path)
    job = read_job(job_path)
    summary = workflow.run(job, output, ranks, progress, resume)
    for warning in summary["warnings"]:
        progress.say(f"warning: {warning}")
    progress.say(f"done: {summary['picks_used']:,} of {summary['picks']:,} picks used. Open {output / REPORT}")
    unit, per_unit = ("million m³", 1e6) if len(job.grid.origin) == 3 else ("m³ per metre across the line", 1.0)
    for name, prospect in summary.get("prospects", {}).items():
        volumes = ", ".join(f"P{p} {prospect[f'grv_p{p}'] / per_unit:,.1f}" for p in (90, 50, 10))
        progress.say(f"prospect {name}: gross rock volume {volumes} {unit}")


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    resume = arguments.resume or os.environ.get("HPC_TOMO_RESUME") == "1"  # from submit, through any batch script
    run_and_tell(arguments.job, arguments.output, ranks, resume)
