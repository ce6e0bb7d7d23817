"""Write a commented job that suits a table of slope picks or first arrivals.

Its grid is turned to the survey, and its start model and prior are fitted to the picks.
"""

import re
import shlex
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.units import EXAMPLES, parse_unit

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks

JOB_KEY = re.compile(r"\b(units|columns|constants|select)(\.\w| =)|\b(decimal|encoding) =")  # in a reader's advice


def _unit(text: str) -> tuple[str, str]:
    name, _, unit = text.partition("=")
    if not (name.isascii() and name.isidentifier()) or parse_unit(unit) is None:
        raise ArgumentTypeError(f"write a column's name, '=', and a unit such as {EXAMPLES}")
    return name.lower(), unit


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("picks", type=Path, help="the table of picks")
    add("--output", type=Path, metavar="JOB", help="default: job.toml, beside the picks")
    add("--force", action="store_true", help="replace the job if it exists")
    add("--units", type=_unit, action="append", metavar="NAME=UNIT", help="as in a job: t=ms, length=ft. Repeatable")


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.proposal.choices import propose
    from hpc_tomo.proposal.first_job import job_text, read_picks, require_unused, write_job

    picks, units = arguments.picks, dict(arguments.units or ())
    job = arguments.output or picks.parent / "job.toml"
    with ranks.agree():
        if job.resolve() == picks.resolve():
            raise InputError(f"{job}: is the table of picks. Name the job with --output")
        if not arguments.force:
            require_unused(job)
    try:
        proposal = propose(*read_picks(picks, units, ranks), ranks)
    except InputError as error:
        if not JOB_KEY.search(str(error)):
            raise
        raise InputError(
            f"{error}. Of a job's keys, init takes only units, as in --units t=ms; for any other, mend the file or "
            "write the job yourself"
        ) from None
    with ranks.agree():
        if ranks.is_root:
            write_job(job, job_text(proposal, picks, units, job), arguments.force)
            nodes = " × ".join(str(proposal.grid.node_shape[axis]) for axis in proposal.grid.axes)
            data = f"{proposal.rows:,} {'slope picks' if proposal.kind == 'slopes' else 'first arrivals'}"
            print(f"Wrote {job} for {data}: {nodes} nodes, from {proposal.top:,.0f} m/s at the top.")
            print(f"Read it, then: hpc-tomo run {shlex.quote(str(job))}")
