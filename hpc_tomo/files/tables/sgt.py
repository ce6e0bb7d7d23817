"""First arrivals in pyGIMLi's unified format, .sgt: a list of sensors, then measurements that name two of them."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import numbered_lines
from hpc_tomo.base.units import EXAMPLES, Unit, parse_unit
from hpc_tomo.files.tables.cells import is_number, uncommented
from hpc_tomo.files.tables.layout import WORD_WITH_UNIT
from hpc_tomo.files.tables.sheet import Sheet
from hpc_tomo.job.tables import TableFile

SENSOR_WORDS = {
    "x": "x easting east distance dist",
    "y": "y northing north",
    "z": "z",
    "elevation": "elevation elev h height altitude alt topo topography",
    "depth": "depth",
}
PICK_WORDS = {
    "s": "s shot source src",
    "g": "g geophone receiver rec r",
    "t": "t time tt traveltime",
    "err": "err e error std sigma sigma_t",
    "valid": "valid",
}
HIGHEST = 11_000.0  # m: no ground or sea bed is further from sea level
STEEPEST = 0.3  # from end to end: a line that climbs faster may as well run obliquely across a map
HOLE_GAP = 3.0  # sensors' spacings, at least, between boreholes
FILLED = 0.8  # of the 4 × 4 parts of their outline, which the sensors of an area occupy and those of a few holes do not
Lines = Iterator[tuple[int, str]]


@dataclass(frozen=True)
class _Section:
    """The sensors or the measurements. A column whose heading is not known keeps that heading."""

    columns: dict[str, Floats]
    units: dict[str, str]  # as written; empty if there is none
    lines: Integers


def _heading(text: str, words: dict[str, str]) -> tuple[str, str]:
    """Our name and the unit of a heading such as x/ft, x_ft or x (ft)."""
    for word, unit in (re.split(r"\s*[/(\[]|$", text, maxsplit=1), text.rpartition("_")[::2]):
        for name, spellings in words.items():
            if word in spellings.split() and (text[len(word) :][:1] != "_" or parse_unit(unit)):
                return name, unit.strip(")] ")
    return text, ""


def _headings(remark: str, words: dict[str, str]) -> list[tuple[str, str]]:
    return [_heading(text, words) for text in WORD_WITH_UNIT.findall(re.sub("[#,;]", " ", remark.lower()))]


def _chosen_headings(
    remarks: Sequence[str], width: int, words: dict[str, str], usual: Sequence[str]
) -> list[tuple[str, str]]:
    """Those of the last remark that is mostly known words, or else the usual ones. The first follows the count."""
    for place, remark in reversed(list(enumerate(remarks))):
        found = _headings(remark, words)
        known = sum(name in words for name, _ in found)
        if known == len(found) == width or (place and (known > 1 or (known and len(found) == width))):
            return found
    return [(name, "") for name in usual[:width]]


def _section(path: Path, lines: Lines, what: str, words: dict[str, str], usual: Sequence[str]) -> _Section:
    """A count, perhaps a comment that names the columns, and that many rows."""
    rows: list[list[float]] = []
    headings: list[tuple[str, str]] = []
    numbers: list[int] = []
    count, remarks = None, []
    for number, line in lines:
        data, _, remark = line.partition("#")
        try:
            if not data.strip():
                remarks.append(remark)
            elif count is None:
                count, remarks = int(data), [remark]
            else:
                cells = data.split()
                headings = headings or _chosen_headings(remarks, len(cells), words, usual)
                rows.append([float(cell.replace(",", ".")) for cell in cells])
                numbers.append(number)
                if len(cells) != len(headings):
                    raise ValueError
        except ValueError:
            names = " ".join([name for name, _ in headings] or usual)
            expected = f"the number of {what}" if count is None else f"numbers for {names}"
            raise InputError(f"{path} line {number}: expected {expected}, and found {line.strip()[:60]!r}") from None
        if rows and len(rows) == count:
            units = dict(headings)
            if len(units) < len(headings):
                raise InputError(f"{path}: two headings of its {what} mean the same: '{remarks[-1].strip()[:60]}'")
            return _Section(dict(zip(units, np.array(rows).T, strict=True)), units, np.array(numbers))
    raise InputError(f"{path}: has {len(rows):,} {what}, where it promises {count or 'some'}; it may be cut short")


def is_sgt(source: TableFile, head: Sequence[str]) -> bool:
    """It opens with a count, which that many places and a second count follow."""
    rows = [line.split() for line in uncommented(head)]
    if len(rows) < 2 or (len(rows[0]) > 1 and not is_number(rows[0][0])) or re.search("[,;|]", rows[0][0]):
        return False
    if source.file.suffix.lower() == ".sgt" and len(rows[0]) == 1 and rows[1][0].lower() != "s":
        return True
    if len(rows[0]) > 1 or not rows[0][0].isdecimal() or len(rows[0][0]) > 9 or not all(map(is_number, rows[1])):
        return False
    count = int(rows[0][0])
    if len(rows) <= count + 2:  # more sensors than the head holds
        every = (text for _, line in numbered_lines(source.file, source.encoding) for text in uncommented([line]))
        rows = [text.split() for text in itertools.islice(every, count + 3)]
    return len(rows) > count + 2 and len(rows[count + 1]) == 1 and rows[count + 1][0].isdecimal()


def _is_gentle_profile(x: Floats, y: Floats) -> bool:
    """Whether y is one value at each x, but for shots in shallow holes, and changes little from end to end."""
    order = np.lexsort((y, x))
    x, y = x[order], y[order]
    if not (length := np.ptp(x)):
        return False
    jumps = np.abs(np.diff(y)) > 2 * np.diff(x) + 0.05 * length
    in_columns = len(np.unique(x)) < len(np.unique(x + 1j * y)) / 2
    return not (jumps.any() or in_columns) and abs(y[-1] - y[0]) <= STEEPEST * length


def _is_boreholes(x: Floats, y: Floats) -> bool:
    """Whether most sensors hang below y = 0 in columns that are much further apart than the sensors in them."""
    places = np.unique(x + 1j * y)
    columns, counts = np.unique(places.real, return_counts=True)
    holes = columns[counts > 2]
    if y.max() > 0 or 2 * counts[counts > 2].sum() < len(places):
        return False
    step = np.median(np.diff(places.imag)[np.diff(places.real) == 0])
    return len(holes) <= 2 or bool(np.diff(holes).min() >= HOLE_GAP * step)


def _fills_area(x: Floats, y: Floats) -> bool:
    return bool(y.max() > 0 and np.mean(np.histogram2d(x, y, 4)[0] > 0) > FILLED)


def _vertical_axis(source: TableFile, sensors: _Section, metres: Callable[[str], Floats]) -> tuple[str, list[str]]:
    """Which column is vertical, and what to say of it. pyGIMLi saves a section as x, y and a z of zeros."""
    named = [name for name in ("elevation", "depth", "z") if name in sensors.columns]
    if source.vertical == "y" and ("y" not in sensors.columns or any(sensors.columns[n].any() for n in named)):
        raise InputError(f'{source.file}: vertical = "y" needs sensors with x and y, and no other height but zero')
    if source.vertical == "y":
        return "y", []
    if source.vertical or "y" not in sensors.columns or (named and (named != ["z"] or sensors.columns["z"].any())):
        return (named or ["z"])[0], []
    x, y = metres("x"), metres("y")
    as_map = "z", ['The sensors\' x and y are read as a map, on level ground. If y is elevation, set vertical = "y".']
    if np.abs(y).max() > HIGHEST:
        return as_map
    if not named or not np.ptp(y):
        return "y", []
    if _is_gentle_profile(x, y) or _is_boreholes(x, y):
        return "y", ['The sensors\' z is zero, so y is read as elevation. If x and y are a map, set vertical = "z".']
    if _fills_area(x, y):
        return as_map
    raise InputError(
        f"{source.file}: its sensors' z is zero, and y runs from {y.min():g} to {y.max():g} m, so x and y may be a "
        'section or a map. If y is elevation set vertical = "y"; if it is a place on level ground, vertical = "z"'
    )


def _places(source: TableFile, sensors: _Section) -> tuple[dict[str, tuple[Floats, str]], bool, list[str]]:
    """The sensors' x, (y) and z, each with its unit; whether z is an elevation; and notes."""
    path, columns, units = source.file, sensors.columns, sensors.units
    for name, unit in units.items():
        if name not in SENSOR_WORDS:
            raise InputError(
                f"{path}: the sensors' heading '{name}' is not understood. Head them with x, y and one of z, elevation "
                "or depth"
            )
        if unit and parse_unit(unit) is None:
            raise InputError(f"{path}: the sensors' unit '{unit}' is not known. Write one such as {EXAMPLES}")
    if "x" not in columns or len(columns.keys() - {"x", "y"}) > 1:
        raise InputError(f"{path}: its sensors need x and at most one height; they have {', '.join(columns)}")

    def metres(name: str) -> Floats:
        return columns[name] * ((parse_unit(units[name]) or Unit()).over(source.unit("length")).scale or 1.0)

    vertical, notes = _vertical_axis(source, sensors, metres)
    places = {axis: (columns[axis], units[axis]) for axis in "xy" if axis in columns and axis != vertical}
    if vertical not in columns and not notes:
        notes = ["The sensors have no heights, so all are put at z = 0."]
    places["z"] = columns.get(vertical, np.zeros(len(sensors.lines))), units.get(vertical, units["x"])
    return places, vertical != "depth", notes


def _after_the_measurements(path: Path, lines: Lines, promised: int) -> list[str]:
    """What may follow is a count of topography points, and those points."""
    for number, line in lines:
        words = line.partition("#")[0].split()
        if len(words) > 1:
            raise InputError(f"{path} line {number}: has more measurements than the {promised:,} that it promises")
        if words:
            unused = f"The points of topography from line {number} are not used; give them in a file of [topography]."
            return [unused] if words[0].strip("0") else []
    return []


def _headed(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def sgt_sheet(source: TableFile) -> Sheet:
    """One row for each measurement, with the places of its two sensors."""
    path, lines = source.file, numbered_lines(source.file, source.encoding)
    sensors = _section(path, lines, "sensors", SENSOR_WORDS, "xyz")
    picks = _section(path, lines, "measurements", PICK_WORDS, ("s", "g", "t", "err"))
    unused = _after_the_measurements(path, lines, len(picks.lines))
    (places, upward, notes), count = _places(source, sensors), len(sensors.lines)
    given, units, columns, usual = dict(picks.columns), picks.units, {}, {}
    for key, end in (("s", "s"), ("g", "r")):
        if key not in given:
            raise InputError(
                f"{path}: its measurements need the sensors' numbers s and g; they have {', '.join(units)}"
            )
        sensor = given.pop(key)
        for row in np.flatnonzero(~np.isin(sensor, np.arange(1, count + 1)))[:1]:
            raise InputError(
                f"{path} line {picks.lines[row]}: {key} is {sensor[row]:g}; sensors count from 1 to {count}"
            )
        for axis, (values, unit) in places.items():
            columns[_headed(end + axis, unit)] = values[sensor.astype(int) - 1]
        usual[_headed(f"{end}z", places["z"][1])] = Unit(upward=upward)
    valid = given.pop("valid", np.ones(len(picks.lines))) != 0
    for name, values in given.items():
        unit = units[name]
        if name == "t":
            values = np.where(valid, values, np.nan)
        elif name == "err":  # zero where there is no estimate
            if unit == "%" and "t" in given:
                values, unit = values / 100 * given["t"], units["t"]
            name, values = "sigma_t", np.where(values == 0, np.nan, values)
        if name != "sigma_t" or np.isfinite(values).any():
            columns[_headed(name, unit)] = values
    return Sheet.of(columns, picks.lines, usual, notes + unused)
