"""Rays of chosen shots, and their coverage, traced anew from a run's results alone."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from hpc_tomo.bars.placement import record_placement
from hpc_tomo.base.arrays import Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.packing import stem_of
from hpc_tomo.base.text import folded
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.job.base import spelt
from hpc_tomo.job.data import DirectSpec, ReflectionSpec, SlopesSpec
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.gridded import node_axes, without_y
from hpc_tomo.model.stored import load_model
from hpc_tomo.observations import crooked, slopes
from hpc_tomo.observations.ray_paths import RayPaths, ray_paths
from hpc_tomo.observations.times import Times, direct_from, reflection_from
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import OUTLIER
from hpc_tomo.results.folder import results_file
from hpc_tomo.results.tree import Results, Variable

MOST_RAYS = 2000  # that are exported when no shots are chosen
PICKS_AT_ONCE = 5000
SIGMAS = {"sigma_t": 1e-3, "sigma_p": 1e-6}  # stand-ins, where every pick has its own
COLUMNS = (*slopes.COLUMNS, *crooked.SHIFTS, *crooked.SLOPES)


def _lower(table: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in table.items()}


def _read(path: Path, name: str) -> tuple[Table, str]:
    """The rows of a data set that the run traced, with a column `shot`; and the job's text."""
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        names = [each for each, group in file.get("data", {}).items() if "sx" in group]
        if name not in names:
            raise InputError(f"{path}: has no data '{name}' with sources; it has {', '.join(names) or 'none'}")
        group = file["data"][name]
        columns = {each: group[each][...] for each in COLUMNS if each in group and group[each].dtype.kind == "f"}
        traced, text = group["status"][...] <= OUTLIER, str(file.attrs.get("job", ""))
    sources = pd.DataFrame({axis: columns[f"s{axis}"] for axis in "xyz" if f"s{axis}" in columns})
    shots = sources.groupby(list(sources), sort=False).ngroup().to_numpy(float) + 1
    rows = np.arange(len(traced))
    return Table(Path(name), {**columns, "shot": shots}, rows, rows + 1, len(rows)).take(traced), text


def _of_shots(table: Table, shots: str) -> Table:
    """`shots` is like "1,4-6"."""
    numbers, keep = table.columns["shot"], np.zeros(len(table), bool)
    for part in shots.split(","):
        if not (found := re.fullmatch(r"\s*(\d{1,9})(?:\s*-\s*(\d{1,9}))?\s*", part)):
            raise InputError(f"--shots {shots}: write numbers and ranges, as in 1,4-6")
        own = (numbers >= int(found[1])) & (numbers <= int(found[2] or found[1]))
        if not own.any():
            raise InputError(
                f"--shots {part}: no traced pick of '{table.path}' has such a shot. They are numbered from 1 to "
                f"{numbers.max(initial=0):.0f}, as their sources first appear in the file"
            )
        keep |= own
    return table.take(keep)


def _observed(table: Table, keys: dict[str, Any], model: EarthModel) -> slopes.Slopes | Times:
    kind, given = folded(keys["kind"]), {"file": table.path, "sigma_t": keys.get("sigma_t", SIGMAS["sigma_t"])}
    if kind == "direct":
        return direct_from(table, DirectSpec(kind="direct", **given), model, Ranks())
    if kind == "reflection":
        given |= {"interface": spelt(keys["interface"], model.interface_names), "mode": keys.get("mode", "PP")}
        return reflection_from(table, ReflectionSpec(kind="reflection", **given), model, Ranks())
    given |= {"sigma_p": keys.get("sigma_p", SIGMAS["sigma_p"]), "slopes_along": keys.get("slopes_along", "ground")}
    picks = slopes.picks_of(table, SlopesSpec(kind="slopes", **given), model.grid)
    return slopes.Slopes(table, np.zeros(len(table), np.int8), picks)


def _paths(table: Table, job: dict[str, Any], model: EarthModel) -> Iterator[RayPaths]:
    tables = [
        keys
        for keys in map(_lower, job.get("data", []))
        if folded(stem_of(Path(keys["file"]))) == folded(str(table.path))
    ]
    if not tables or folded(tables[0]["kind"]) not in ("slopes", "direct", "reflection"):
        raise InputError(f"'{table.path}' is not a file of slopes or traveltimes in the run's job, so it has no rays")
    order = np.argsort(table.columns["shot"], kind="stable")
    for first in range(0, len(order), PICKS_AT_ONCE):
        yield ray_paths(_observed(table.take(order[first : first + PICKS_AT_ONCE]), tables[0], model), model)


def _ray_variables(parts: Sequence[RayPaths], table: Table, model: EarthModel) -> dict[str, Variable]:
    rows: Integers = np.concatenate([part.rows for part in parts])
    order = np.argsort(rows, kind="stable")
    points = model.grid.world(np.concatenate([part.points for part in parts])[order])
    shots = table.columns["shot"][np.searchsorted(table.rows, rows[order])].astype(np.int64)
    return {
        "ray": Variable(rows[order] + 1, ("point",), "1", "the pick's number in its file, from 1"),
        "shot": Variable(shots, ("point",), "1", "the number of its source, from 1"),
    } | {name: Variable(points[:, k], ("point",), "m", name) for k, name in enumerate(model.grid.names)}


def traced_anew(results: Path, name: str, shots: str | None) -> tuple[Results, str]:
    """Results that hold "rays/FILE" or "coverage/FILE" in the final model, and a phrase that says of which picks."""
    path, (kind, _, data) = results_file(results), name.strip("/").partition("/")
    model, (table, text) = load_model(path), _read(path, data)
    job, count = _lower(tomllib.loads(text)), len(table)
    if not count:
        raise InputError(f"{path}: no pick of '{data}' was traced")
    if shots is not None:
        table = _of_shots(table, shots)
    elif kind == "rays" and count > MOST_RAYS:
        table = table.take(np.sort(np.random.default_rng(0).choice(count, MOST_RAYS, replace=False)))
    made, grid = Results(attributes={"": {"job": text}}), model.grid
    if kind == "rays":
        made.add(f"rays/{data}", _ray_variables(list(_paths(table, job, model)), table, model))
    else:
        hits = without_y(grid, np.asarray(sum(part.hits(grid) for part in _paths(table, job, model)), float))
        made.add(
            f"coverage/{data}", node_axes(grid) | {"hits": Variable(hits, grid.names, "1", "picks whose rays pass")}
        )
    crs = _lower(job.get("grid", {})).get("crs")
    record_placement(made, replace(grid, ground=None), [], Ranks(), None if crs is None else str(crs))
    return made, f"{len(table):,} of the {count:,} traced picks"
