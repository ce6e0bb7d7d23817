"""Write a commented job that suits a table of slope picks or first arrivals.

Its grid is turned to the survey, and its start model and prior are fitted to the picks.
"""

import re
import shlex
import tomllib
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.units import EXAMPLES, parse_unit

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks

# In a reader's advice.
JOB_KEY = re.compile(r"\b(units|columns|constants|select|below)(\.\w| =)|\b(decimal|encoding|vertical|sheet|well|kb) =")


def _unit(text: str) -> tuple[str, str]:
    name, _, unit = text.partition("=")
    if not (name.isascii() and name.isidentifier()) or parse_unit(unit) is None:
        raise ArgumentTypeError(f"write a column's name, '=', and a unit such as {EXAMPLES}")
    return name.lower(), unit


def _setting(text: str) -> tuple[str, Any]:
    """The value is TOML. What is not, since a shell takes quotation marks away, is text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise ArgumentTypeError("write a key of a [[data]] table, '=', and its value, as in constants.sz=0")
    try:
        return key.lower(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.lower(), [each.strip() for each in value[1:-1].split(",")] if re.fullmatch(
            r"\[.*]", value
        ) else value


def _keys(arguments: Namespace) -> dict[str, Any]:
    """The dotted keys of --units and --set as nested tables."""
    keys: dict[str, Any] = {}
    for key, value in [*((f"units.{name}", unit) for name, unit in arguments.units or ()), *(arguments.set or ())]:
        *tables, last = key.split(".")
        table = keys
        for name in tables:
            if not isinstance(table.setdefault(name, {}), dict):
                table[name] = {"file": table[name]}  # as in below.sz=ground.csv, then below.sz.units.z=elevation
            table = table[name]
        table[last] = table[last] | {"file": value} if isinstance(table.get(last), dict) else value
    return keys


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
    add("--units", type=_unit, action="append", metavar="NAME=UNIT", help="as in a job: t=ms, length=ft. Repeatable")
    add("--set", type=_setting, action="append", metavar="KEY=VALUE", help="any key of the file, as in constants.sz=0")


def execute(arguments: Namespace, ranks: "Ranks") -> None:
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
        additions = Additions.of(arguments.horizon, arguments.markers, arguments.checkshot)
    try:
        read = read_picks(picks, _keys(arguments), ranks)
        proposal = propose(read.kind, read.table, ranks, Wishes(arguments.medium, arguments.sea_floor))
    except InputError as error:
        if not JOB_KEY.search(str(error)):
            raise
        raise InputError(f"{error}. Give init such a key with --set, as in --set units.t=ms") from None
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
            for remark in read.remarks:
                print(remark)
            print(f"Read it, then: hpc-tomo run {shlex.quote(str(job))}")
