"""From depths along a well to places: for markers, checkshots, logs and any other points."""

import re
from collections.abc import Iterator

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import folded
from hpc_tomo.files.tables.deviation import Survey, read_surveys
from hpc_tomo.files.tables.headings import listed
from hpc_tomo.files.tables.table import Table
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks

STRETCH = 1e-3  # of the measured depth: the standard deviation of a vertical well's depth
LEAN = np.radians(0.1)  # that of a survey's inclinations, taken to be the same all along it
PAST_SURVEY = 50.0  # m: surveys usually stop this little short of the hole's end
DISAGREE = 3.0  # m, and as many standard deviations: between the file's own depth and the survey's


def _key(well: str) -> str:
    """A well's name as a file's name would hold it: 15/9-A 1 is 15_9-A_1."""
    return re.sub(r"[\W_]+", " ", folded(well)).strip()


def _surveys(source: TableFile) -> dict[str, Survey]:
    found: dict[str, Survey] = {}
    for file in source.deviation:
        for survey in read_surveys(file):
            if found.setdefault(_key(survey.name), survey) is not survey:
                raise InputError(f"{file.file}: is a second survey of the well '{survey.name}'; leave one out")
    return found


def _by_well(table: Table, surveys: dict[str, Survey], ranks: Ranks) -> Iterator[tuple[str, Survey | None, Integers]]:
    """Each well of this rank's rows, with its survey. One survey serves one well whatever their names. Collective."""
    if "well" not in table.columns and len(surveys) > 1:
        raise InputError(
            f"{table.path}: has no column 'well' to choose among {len(surveys)} surveys; set constants.well"
        )
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(table.texts("well") if "well" in table.columns else [""] * len(table)):
        rows.setdefault(name, []).append(row)
    wells = set().union(*ranks.everyone(set(rows)))
    if len(wells) == len(surveys) == 1:
        surveys = {_key(*wells): next(iter(surveys.values()))}
    if surveys and not surveys.keys() & set(map(_key, wells)):
        raise InputError(
            f"{table.path}: none of its wells ({listed(sorted(wells))}) has a survey; those are of "
            f"{listed([each.name for each in surveys.values()])}. Name a survey's well with its constants.well"
        )
    return ((name, surveys.get(_key(name)), np.array(own)) for name, own in rows.items())


def _known(*choices: Floats | float | None) -> Floats:
    """Element by element, the first that is a number."""
    found = np.array(np.nan)
    for choice in choices:
        found = np.where(np.isnan(found), np.nan if choice is None else choice, found)
    return found


def _wells_named(names: list[str], ranks: Ranks) -> str:
    """Those of all ranks, for a message; empty if there are none. Collective."""
    everyones = sorted({name or "the well" for part in ranks.everyone(names) for name in part})
    return listed(everyones) if everyones else ""


def _is_measured(table: Table, source: TableFile, depth: str) -> bool:
    along = [name for name in ("md", "tvd") if name in table.columns and table.columns[name].dtype.kind == "f"]
    if source.is_along_well and ("md" if source.deviation else next(iter(along), "md")) not in along:
        raise InputError(
            f"{table.path}: the key '{'deviation' if source.deviation else 'kb'}' is for measured depths, and it has "
            f'no column md, only {listed(table.columns)}. If it has another heading set columns.md = "that heading"'
        )
    if along and depth not in table.columns and "slowness" in table.columns:
        return True
    return bool(along) and (source.is_along_well or (depth not in table.columns and "kb" in table.columns))


def located(table: Table, source: TableFile, ranks: Ranks) -> Table:
    """With the place of each row that is given by its depth along a well. Other tables stay as they are. Collective.

    A marker's `sigma_z` gains the error of the well's path, and a checkshot gets sources above its receivers.
    """
    names = [("r" if source.holds == "direct" else "") + axis for axis in "xyz"]
    if not _is_measured(table, source, names[2]):
        return table
    with ranks.agree():
        surveys = _surveys(source)
    x, y, z, md, tvd, kb = (
        np.array(table.columns.get(name, np.full(len(table), np.nan)), float) for name in (*names, "md", "tvd", "kb")
    )
    places, errors, unsurveyed, too_deep = np.column_stack([x, y, z]), np.zeros(len(table)), [], []
    for well, survey, rows in _by_well(table, surveys, ranks):
        if survey:
            moves, keyed = survey.path.at(md[rows]), np.array([*(source.well or [np.nan] * 2), 0.0][:2])
            places[rows, :2] = _known(keyed, survey.head) + moves[:, :2]
            places[rows, 2] = moves[:, 2] - _known(source.kb, survey.kb, kb[rows])
            errors[rows] = np.hypot(STRETCH * md[rows], LEAN * np.hypot(*moves[:, :2].T))
            too_deep += [well] * bool(np.any(md[rows] > survey.path.depths[-1] + PAST_SURVEY))
        elif surveys:
            unsurveyed.append(well)
        else:
            places[rows, 2] = _known(tvd[rows], md[rows]) - _known(source.kb, kb[rows])
            errors[rows] = STRETCH * _known(md[rows], tvd[rows])
    placed = ranks.sum(np.isfinite(places).sum(axis=0))
    if not placed[2]:
        raise InputError(
            f"{table.path}: nothing gives the elevation from which its depths are measured. Set kb, in metres above "
            "z = 0, here or for each deviation survey"
        )
    if not surveys and "tvd" not in table.columns:
        table = table.noting("There is no deviation survey, so measured depths are taken to be vertical.")
    if wells := _wells_named(unsurveyed, ranks):
        table = table.warning(f"No deviation survey is of {wells}; those rows have only the file's own x, y and z.")
    if wells := _wells_named(too_deep, ranks):
        table = table.warning(f"Some rows lie well beyond the survey of {wells}, which is taken to run straight on.")
    with np.errstate(invalid="ignore"):
        apart = ranks.max(
            float(np.abs(places[:, 2] - z)[np.abs(places[:, 2] - z) > DISAGREE * (1 + errors)].max(initial=0))
        )
    if apart:
        table = table.warning(f"Its own depths differ from its measured ones by up to {apart:,.1f} m; check kb.")
    table = table.with_columns(**{name: places[:, k] for k, name in enumerate(names) if placed[k]})
    return _completed(table, source, errors)


def _completed(table: Table, source: TableFile, errors: Floats) -> Table:
    if source.holds == "markers":
        own = _known(table.columns.get("sigma_z"), getattr(source, "sigma_z", None))
        return table.with_columns(sigma_z=np.where(own > 0, np.hypot(own, np.nan_to_num(errors)), own))
    if source.holds == "direct" and "sx" not in table.columns:
        above = {f"s{axis}": table.columns[f"r{axis}"].copy() for axis in "xy" if f"r{axis}" in table.columns}
        return table.with_columns(**above, sz=table.columns.get("sz", np.zeros(len(table))))
    return table
