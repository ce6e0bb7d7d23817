"""A proposal as the text of a job, with comments on what to change."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hpc_tomo.base.digits import significant
from hpc_tomo.base.errors import InputError
from hpc_tomo.model.grid import Grid
from hpc_tomo.proposal.additions import Additions
from hpc_tomo.proposal.choices import Proposal
from hpc_tomo.proposal.picks import Picks
from hpc_tomo.proposal.reflections import Reflections
from hpc_tomo.results.folder import replacing

NOISE_UNITS = {"sigma_t": "s", "sigma_p": "s/m"}
_INVERSION = [
    "[inversion]",
    "iterations = 20  # at most; 0 only traces the picks in the start model",
    "tolerance = 0.002  # of the cost: smaller gains than this are far within the error bars",
    "horizon_markers = true  # wells' markers on horizons are data, so a mistie corrects the model",
]


def _list(values: Iterable[float]) -> str:
    return "[" + ", ".join(f"{round(value, 6) + 0.0:.14g}" for value in values) + "]"


def _grid_lines(grid: Grid) -> list[str]:
    origin = grid.world(np.zeros(3))
    if grid.rotation:
        origin[:2] = origin[:2].round(2)
    lines = [
        "# The spline's nodes, in metres; z is depth. The grid holds the stations and the rays of the start model.",
        "# Halve the spacing, and the correlation lengths below, for finer detail.",
        "[grid]",
        f"origin = {_list(origin)}",
        f"extent = {_list(np.take(grid.extent, grid.axes))}",
        f"spacing = {_list(np.take(grid.spacing, grid.axes))}",
    ]
    if grid.rotation:
        lines.append(f"rotation = {grid.rotation:.10g}  # the survey's, in degrees from the map's +x toward its +y")
    if grid.frame and grid.is_line:
        ends = grid.frame.to_map(np.array([[0.0, 0.0], [grid.origin[0] + grid.extent[0], 0.0]])).round(3)
        lines.append(f"line = [{_list(ends[0])}, {_list(ends[1])}]  # on the map; x is the distance from the first")
    return lines


def _layer_lines(proposal: Proposal, floor: Path | None, job: Path) -> list[str]:
    grid, earth = proposal.grid, proposal.earth
    if isinstance(earth, Reflections):
        return earth.layer_lines(grid, proposal.top, proposal.correlation, floor, job)
    return earth.layer_lines(grid, proposal.top, proposal.has_relief, proposal.correlation)


def _data_lines(proposal: Proposal, picks: Picks, job: Path) -> list[str]:
    lines = ["[[data]]", f'kind = "{proposal.kind}"', *picks.key_lines(job)]
    if shared := proposal.shared_noise:
        lines += [
            "# The picker's patches overlap, so picks within so many metres and seconds share their noise.",
            f"shared_noise = {{ distance = {significant(shared.distance)}, time = {significant(shared.time or 0)} }}",
        ]
    lines += proposal.earth.statics_lines() if isinstance(proposal.earth, Reflections) else proposal.earth.noise_lines()
    if proposal.noise:
        lines.append("# The file does not state this noise, so it is a guess. The error bars depend on it: put yours.")
    return lines + [f"{name} = {significant(value)}  # {NOISE_UNITS[name]}" for name, value in proposal.noise.items()]


def job_text(proposal: Proposal, picks: Picks, additions: Additions, job: Path, floor: Path | None) -> str:
    """The proposal as commented TOML, naming `picks` relative to where the job is to be stored.

    `floor` is the file of a sea floor that was found.
    """
    topography = [
        "# The stations are not level. The ground is fitted to them, and slopes are taken to be measured along it.",
        "[topography]",
    ]
    statics = [
        line for line in _data_lines(proposal, picks, job) if line.startswith(("statics.source", "statics.receiver"))
    ]
    blocks = [
        [f"# Proposed by hpc-tomo init from {proposal.rows:,} picks. It runs as it stands.", "seed = 1"],
        _grid_lines(proposal.grid),
        topography if proposal.has_relief else [],
        _layer_lines(proposal, floor, job),
        _data_lines(proposal, picks, job),
        _INVERSION if isinstance(proposal.earth, Reflections) else [*_INVERSION[:2], _INVERSION[-1]],
        ["[uncertainty]", "samples = 200  # 0 skips the error bars, for a quick look"],
        *additions.blocks(proposal.grid, job, statics),
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def floor_file(table: str, job: Path) -> Path:
    """Where beside a job a sea floor's table can go without replacing anything else."""
    names = (f"{job.stem}-sea-floor{f'-{number}' * (number > 1)}.csv" for number in itertools.count(1))
    paths = map(job.with_name, names)
    return next(p for p in paths if not os.path.lexists(p) or (p.is_file() and p.read_bytes() == table.encode()))


def require_unused(job: Path) -> None:
    """Raise InputError if anything, even a broken link, already has the job's path."""
    if os.path.lexists(job):
        raise InputError(
            f"{job}: exists, and was left as it is. Name another with --output, or replace it with --force"
        )


def write_job(job: Path, text: str, replace: bool) -> None:
    """Write a job's text, making its folder if need be. A file that is there is an error, unless `replace`."""
    if not replace:
        require_unused(job)
    with replacing(job) as aside:
        aside.write_text(text, encoding="utf-8")
