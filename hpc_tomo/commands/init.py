"""Write a commented job that suits a table of slope picks or first arrivals.

Its grid is turned to the survey, and its start model and prior are fitted to the picks.
"""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_tomo.base.errors import InputError
from hpc_tomo.job.command_line import add_key_options, keys_of, with_advice

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks


def _sea_floor(text: str) -> Path | float | str:
    if text.lower() == "none":
        return "none"
    try:
        return float(text)
    except ValueError:
        return Path(text)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("picks", type=Path, help="the table of picks")
    add("--output", type=Path, metavar="JOB", help="default: job.toml, beside the picks")
    add("--force", action="store_true", help="replace the job if it exists")
    add("--medium", choices=("isotropic", "vti", "tti"), type=str.lower, help="for slope picks; default: vti")
    add("--sea-floor", type=_sea_floor, metavar="FILE", help="or a depth, or none; default: found in the picks")
    add("--horizon", action="append", default=[], metavar="[NAME=]FILE", help="of unmigrated times. Repeatable")
    add("--markers", type=Path, action="append", default=[], metavar="FILE", help="wells' tops. Repeatable")
    add("--checkshot", type=Path, action="append", default=[], metavar="FILE", help="or a VSP's times. Repeatable")
    add("--first-breaks", type=Path, action="append", default=[], metavar="FILE", help="of the same shots. Repeatable")
    add_key_options(parser)


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.files.tables.extent import describe_stations
    from hpc_tomo.proposal.additions import Additions
    from hpc_tomo.proposal.choices import Wishes, propose
    from hpc_tomo.proposal.first_job import floor_file, job_text, require_unused, write_job
    from hpc_tomo.proposal.picks import read_picks
    from hpc_tomo.proposal.reflections import Reflections

    picks = arguments.picks
    job = arguments.output or picks.parent / "job.toml"
    with ranks.agree():
        if job.resolve() == picks.resolve():
            raise InputError(f"{job}: is the table of picks. Name the job with --output")
        if not arguments.force:
            require_unused(job)
        additions = Additions.of(arguments.horizon, arguments.markers, arguments.checkshot, arguments.first_breaks)
    try:
        read = read_picks(picks, keys_of(arguments), ranks)
        proposal = propose(read.kind, read.table, ranks, Wishes(arguments.medium, arguments.sea_floor))
    except InputError as error:
        raise InputError(with_advice(str(error), "init")) from None
    extent = describe_stations(read.table, ranks)
    with ranks.agree():
        if ranks.is_root:
            earth, floor = proposal.earth, None
            if isinstance(earth, Reflections) and (table := earth.floor_table(proposal.grid, proposal.axes)):
                write_job(floor := floor_file(table, job), table, True)
            write_job(job, job_text(proposal, read, additions, job, floor), arguments.force)
            nodes = " × ".join(str(proposal.grid.node_shape[axis]) for axis in proposal.grid.axes)
            data = f"{proposal.rows:,} {'slope picks' if proposal.kind == 'slopes' else 'first arrivals'}"
            print(f"Wrote {job} for {data}: {nodes} nodes.")
            if isinstance(earth, Reflections):
                print(earth.describe())
            for remark in (*extent, *read.remarks):
                print(remark)
            print(f"Read it, then: hpc-tomo run {shlex.quote(str(job))}")
