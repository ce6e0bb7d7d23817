"""Wide-angle picks, in km and seconds: RAYINVR's tx.in, and the files of tomo2d and tomo3d."""

import re
from collections.abc import Sequence

import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import numbered_lines
from hpc_tomo.base.units import Unit
from hpc_tomo.files.tables.cells import is_number, uncommented
from hpc_tomo.files.tables.sheet import Sheet
from hpc_tomo.job.tables import TableFile

TX_WIDTH = 10  # of RAYINVR's fields, which may touch
KILOMETRES = Unit("length", 1e3)
RAY_CODES = {"direct": 0, "reflection": 1}  # tomo2d's, by our kind of data


def _tx_fields(line: str) -> list[float] | None:
    for words in (line.replace(",", " ").split(), [line[k : k + TX_WIDTH] for k in range(0, 4 * TX_WIDTH, TX_WIDTH)]):
        try:
            if len(words) == 4:
                return [*map(float, words[:3]), int(words[3])]
        except ValueError:
            continue
    return None


def is_tx(source: TableFile, head: Sequence[str]) -> bool:
    """It opens with a shot: its x, 1 or -1 for the side of its receivers, and two zeros."""
    rows = [_tx_fields(line) for line in uncommented(head)]
    if not (rows and rows[0] and abs(rows[0][1]) == 1 and rows[0][3] == 0):
        return False
    if re.search(r"^tx|\.(in|tx)$", source.file.name.lower()):
        return True
    shots = [row for row in rows if row and row[3] == 0]
    has_picks = any(row and row[3] > 0 for row in rows)
    return has_picks and not source.columns and all(abs(row[1]) == 1 and row[2] == 0 for row in shots)


def tx_sheet(source: TableFile) -> Sheet:
    """The file has no depths, so the job gives them."""
    path, shot, rows, numbers = source.file, 0.0, [], []
    for number, line in numbered_lines(source.file, source.encoding):
        if line.lstrip().startswith("#"):
            continue
        if (fields := _tx_fields(line)) is None:
            raise InputError(f"{path} line {number}: expected x, t, its error and a phase, and found {line[:60]!r}")
        if fields[3] < 0:
            break
        if fields[3] == 0:
            shot = fields[0]
        else:
            rows.append([shot, *fields])
            numbers.append(number)
    else:
        raise InputError(f"{path}: does not end with a line whose phase is -1; it may be cut short")
    columns = dict(zip(("sx", "rx", "t", "sigma_t", "phase"), np.reshape(rows, (-1, 5)).T, strict=True))
    phases = np.unique(columns["phase"]).astype(int).tolist()
    if source.holds and len(phases) > 1 and "phase" not in source.select:
        raise InputError(
            f"{path}: holds the phases {phases}; say which are these data, as in select.phase = {phases[:1]}"
        )
    return Sheet.of(columns, np.array(numbers, int), dict.fromkeys(("sx", "rx"), KILOMETRES))


def is_tomo2d(head: Sequence[str]) -> bool:
    """It opens with the number of sources, and then a line `s x z count`."""
    rows = [line.lower().split() for line in uncommented(head)[:2]]
    if len(rows) < 2 or len(rows[0]) != 1 or len(rows[1]) not in (4, 5):
        return False
    return rows[0][0].isdecimal() and rows[1][0] == "s" and all(map(is_number, rows[1][1:]))


def _tomo2d_rows(source: TableFile) -> tuple[list[list[float]], list[int]]:
    """For each pick its source's place, its receiver's, its ray code, its time and its error; and its line."""
    path, rows, numbers = source.file, [], []
    lines = [(number, line) for number, line in numbered_lines(path, source.encoding) if uncommented([line])]
    promised, axes = int(uncommented([lines[0][1]])[0]), len(uncommented([lines[1][1]])[0].split()) - 2
    place: list[float] = []
    sources = owed = 0
    for number, line in lines[1:]:
        mark, *words = line.partition("#")[0].lower().split()
        expected, count = ("r", axes + 3) if owed else ("s", axes + 1)
        try:
            values = [float(word) for word in words]
            if mark != expected or len(values) != count or not (owed or words[-1].isdecimal()):
                raise ValueError
        except ValueError:
            raise InputError(
                f"{path} line {number}: expected '{expected}' and {count} numbers, and found {line.strip()[:60]!r}. "
                "Check the count of receivers on its source's line"
            ) from None
        if owed:
            rows.append(place + values)
            numbers.append(number)
            owed -= 1
        else:
            place, owed, sources = values[:-1], int(values[-1]), sources + 1
    if owed or sources != promised or not rows:
        raise InputError(
            f"{path}: has {sources - bool(owed):,} whole sources and {len(rows):,} picks, where it promises "
            f"{promised:,} sources; it may be cut short"
        )
    return rows, numbers


def tomo2d_sheet(source: TableFile) -> Sheet:
    """The ray code is the column `phase`. Unless the job selects by it, it must be that of the job's kind of data."""
    rows, numbers = _tomo2d_rows(source)
    places = [end + axis for end in "sr" for axis in ("xz" if len(rows[0]) == 7 else "xyz")]
    columns = dict(zip([*places, "phase", "t", "sigma_t"], np.transpose(rows), strict=True))
    keep, notes = np.ones(len(rows), bool), []
    if source.holds in RAY_CODES and "phase" not in source.select:
        code = RAY_CODES[source.holds]
        keep = columns["phase"] == code
        if not keep.any():
            raise InputError(
                f"{source.file}: has no pick with the ray code {code}, that of {source.holds} data. To take others, "
                f"set select.phase = {columns['phase'][0]:g}"
            )
        if not keep.all():
            notes = [f"{np.sum(~keep):,} picks whose ray code is not {code} are left out, as not {source.holds} data."]
    columns = {name: values[keep] for name, values in columns.items()}
    return Sheet.of(columns, np.array(numbers)[keep], dict.fromkeys(places, KILOMETRES), notes)
