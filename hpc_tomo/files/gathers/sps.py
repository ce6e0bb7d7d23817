"""SPS files, of revision 0 or 2.1: source points (S), receiver points (R), and the relation (X) of channels to them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import first_bytes, read_text
from hpc_tomo.base.units import FOOT

# The first and last column of each field. A point's are its line, number, index, and depth below the ground.
_POINT = {"2.1": ((2, 11), (12, 21), (24, 24), (31, 34)), "0": ((2, 17), (18, 25), (26, 26), (33, 36))}
_PLACE = ((47, 55), (56, 65), (66, 71))  # easting, northing, elevation
# A relation's: the record; its source's line, number and index; the first and last channel, and their step; the
# receivers' line, and their first and last number.
_RELATION = {
    "2.1": ((8, 15), (18, 27), (28, 37), (38, 38), (39, 43), (44, 48), (49, 49), (50, 59), (60, 69), (70, 79)),
    "0": ((8, 11), (14, 29), (30, 37), (38, 38), (39, 42), (43, 46), (47, 47), (48, 63), (64, 71), (72, 79)),
}
_INDEX = (80, 80)  # of those receivers
_RECORD = re.compile(rb"H\d\d.*|[SRX][^,;\t]{63,}")
CHANNELS = 10**6  # a record has fewer, so that record and channel make one key

Record = tuple[str, str]  # where it is, and its text
Name = tuple[float | str, int]  # of a line, and a point's index


def is_sps(path: Path) -> bool:
    """Whether the file starts with records of SPS."""
    lines = [line.rstrip() for line in first_bytes(path).removeprefix(b"\xef\xbb\xbf").splitlines()[:3]]
    return all(_RECORD.fullmatch(line) for line in lines if line) and any(lines)


def _cells(text: str, columns: Sequence[tuple[int, int]]) -> list[str]:
    return [text[first - 1 : last].strip() for first, last in columns]


def _number(record: Record, cell: str, blank: float | None = None) -> float:
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)", cell):
        return float(cell)
    if blank is None or cell:
        raise InputError(f"{record[0]}: has {cell!r} where SPS has a number. Its columns must be those of the standard")
    return blank


def _name(record: Record, line: str, index: str) -> Name:
    return float(line) if re.fullmatch(r"\d+\.?\d*", line) else line, int(_number(record, index, 1))


def _unit(headers: Sequence[str]) -> float:
    """The metres in a unit of the map, from H201 or H20; 0 if neither says."""
    for line in headers:
        if line.startswith("H201") and (found := re.search(r"\d*\.\d+", line[4:])):
            return float(found[0])
    return next((FOOT for line in headers if line.startswith("H20") and re.search("(?i)feet|foot", line)), 0.0)


@dataclass(frozen=True)
class Sps:
    """Each relation as a row; and the points as (x, y, elevation, depth below it), in the files' unit."""

    metres: float  # in that unit; 0 if it is not stated
    relations: Floats  # record, source's row, first channel, last, step, receiver line, its first point, its last
    sources: Floats
    keys: Integers  # of the receivers, rising: their line and their number together
    receivers: Floats

    def at(self, shots: Integers, channels: Integers) -> tuple[Floats, Floats]:
        """The source and the receiver of each trace, (trace, 4); NaN where the files have none."""
        order = self.relations[:, 0] * CHANNELS + self.relations[:, 2]
        rows = self.relations[np.searchsorted(order, shots * CHANNELS + channels, "right") - 1]
        record, source, first, last, step, line, start, stop = rows.T
        related = (record == shots) & (first <= channels) & (channels <= last) & ((channels - first) % step == 0)
        keys = _key(line, start + (stop - start) * (channels - first) / np.maximum(last - first, 1))
        found = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        receivers = np.where((related & (self.keys[found] == keys))[:, None], self.receivers[found], np.nan)
        return np.where((related & (source >= 0))[:, None], self.sources[source.astype(int)], np.nan), receivers


def _key(lines: Floats, points: Floats) -> Integers:
    return np.asarray(lines.astype(np.int64) * 10**11 + np.round(100 * points).astype(np.int64))


def _points(records: Sequence[Record], revision: str) -> dict[tuple[Name, float], list[float]]:
    found = {}
    for record in records:
        line, point, index, depth, x, y, elevation = _cells(record[1], (*_POINT[revision], *_PLACE))
        place = [_number(record, x), _number(record, y), _number(record, elevation, 0), _number(record, depth, 0)]
        found[_name(record, line, index), _number(record, point)] = place
    return found


def _parsed(records: dict[str, list[Record]], revision: str, metres: float) -> Sps:
    sources, receivers = (_points(records[kind], revision) for kind in "SR")
    rows = {key: row for row, key in enumerate(sources)}
    lines = {name: number for number, name in enumerate(dict.fromkeys(name for name, _ in receivers))}

    def relations() -> Iterator[list[float]]:
        for record in records["X"]:
            shot, line, point, index, first, last, step, *spread = _cells(record[1], (*_RELATION[revision], _INDEX))
            source = rows.get((_name(record, line, index), _number(record, point)), -1)
            channels = [_number(record, first), _number(record, last), _number(record, step, 1) or 1]
            ends = [_number(record, each) for each in spread[1:3]]
            yield [_number(record, shot), source, *channels, lines.get(_name(record, *spread[::3]), -1), *ends]

    table = np.array(list(relations()))
    if (table[:, 1] < 0).all() or (table[:, 5] < 0).all():
        raise InputError(
            f"{records['X'][0][0]}: neither this relation nor any other names a source and a receiver line"
        )
    keys = _key(*np.array([(lines[name], point) for name, point in receivers]).T)
    places, order = np.array(list(receivers.values())), np.argsort(keys)
    table = table[np.lexsort([table[:, 2], table[:, 0]])]
    return Sps(metres, table, np.array(list(sources.values())), keys[order], places[order])


def read_sps(paths: Sequence[Path]) -> Sps:
    """Read files that together hold S, R and X records. The revision is the one whose columns make sense of them."""
    records: dict[str, list[Record]] = {kind: [] for kind in "HSRX"}
    for path in paths:
        for number, line in enumerate(read_text(path).split("\n"), 1):
            if line[:1] in records:
                records[line[0]].append((f"{path} line {number}", line))
    if lacking := [kind for kind in "SRX" if not records[kind]]:
        raise InputError(f"{paths[0]}: SPS needs S, R and X records; give --positions the {' and '.join(lacking)} too")
    headers = [text for _, text in records["H"]]
    is_old = any(re.match(r"H00.*SPS ?001", text) for text in headers)
    likely, other = ("0", "2.1") if is_old else ("2.1", "0")
    try:
        return _parsed(records, likely, _unit(headers))
    except InputError as error:
        try:
            return _parsed(records, other, _unit(headers))
        except InputError:
            raise error from None
