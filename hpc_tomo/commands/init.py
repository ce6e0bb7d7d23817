"""Write a commented job that suits a table of slope picks or first arrivals.

Its grid is turned to the survey, and its start model and prior are fitted to the picks.
"""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_tomo.errors import InputError

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("picks", type=Path, help="the table of picks")
    parser.add_argument("--output", type=Path, metavar="JOB", help="default: job.toml, beside the picks")
    parser.add_argument("--force", action="store_true", help="replace the job if it exists")


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.files.tables import read_table
    from hpc_tomo.job.tables import TableFile
    from hpc_tomo.observations.slopes import COLUMNS
    from hpc_tomo.survey.first_job import job_text, require_unused, write_job
    from hpc_tomo.survey.proposal import propose

    picks, job = arguments.picks, arguments.output or arguments.picks.with_name("job.toml")
    with ranks.agree():
        if job.resolve() == picks.resolve():
            raise InputError(f"{job}: is the table of picks. Name the job with --output")
        if not arguments.force:
            require_unused(job)
    proposal = propose(read_table(TableFile(file=picks), COLUMNS, ranks), ranks)
    with ranks.agree():
        if ranks.is_root:
            write_job(job, job_text(proposal, picks, job), arguments.force)
            nodes = " × ".join(str(proposal.grid.node_shape[axis]) for axis in proposal.grid.axes)
            print(f"Wrote {job}: {nodes} nodes, starting at {proposal.top:,.0f} m/s + {proposal.trend.gradient:.3g} z.")
            print(f"Read it, then: hpc-tomo run {shlex.quote(str(job))}")
