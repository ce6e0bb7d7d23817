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
    from hpc_tomo.proposal.additions import Additions
    from hpc_tomo.proposal.choices import Wishes
    from hpc_tomo.proposal.draft import Draft, require_writable

    picks, wishes = arguments.picks, Wishes(arguments.medium, arguments.sea_floor)
    job = arguments.output or picks.parent / "job.toml"
    with ranks.agree():
        require_writable(job, picks, arguments.force)
        additions = Additions.of(arguments.horizon, arguments.markers, arguments.checkshot, arguments.first_breaks)
    try:
        draft = Draft.of(picks, keys_of(arguments), wishes, additions, ranks)
    except InputError as error:
        raise InputError(with_advice(str(error), "init")) from None
    draft.write(job, arguments.force, ranks)
    if ranks.is_root:
        print(f"Wrote {job} for {draft.description}")
        print(f"Read it, then: hpc-tomo run {shlex.quote(str(job))}")
