"""First-arrival and wide-angle picks: pyGIMLi's .sgt and RAYINVR's tx.in."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import read_text
from hpc_tomo.base.units import Unit
from hpc_tomo.files.tables.sheet import Sheet
from hpc_tomo.job.tables import TableFile

TX_WIDTH = 10  # of RAYINVR's fields, which may touch
Lines = Iterator[tuple[int, str]]


def _lines(source: TableFile) -> Lines:
    text = read_text(source.file, source.encoding)
    return ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip())


def _sgt_section(path: Path, lines: Lines, what: str, usual: Sequence[str]) -> tuple[dict[str, Floats], Integers]:
    """A count, perhaps a comment that names the columns, and that many rows."""
    rows: list[list[float]] = []
    count, names, numbers = None, None, []
    for number, line in lines:
        data, _, remark = line.partition("#")
        try:
            if not data.strip():
                words = remark.lower().split()
                names = words if count and not rows and usual[0] in [word.split("/")[0] for word in words] else names
            elif count is None:
                count = int(data)
            else:
                rows.append([float(word) for word in data.split()])
                numbers.append(number)
                names = names or list(usual[: len(rows[0])])
                if len(rows[-1]) != len(names):
                    raise ValueError
        except ValueError:
            expected = f"the number of {what}" if count is None else f"numbers for {' '.join(names or usual)}"
            raise InputError(f"{path} line {number}: expected {expected}, and found {line.strip()[:60]!r}") from None
        if names and rows and len(rows) == count:
            return dict(zip(names, np.array(rows).T, strict=True)), np.array(numbers)
    raise InputError(f"{path}: has {len(rows):,} {what}, where it promises {count or 'some'}; it may be cut short")


def sgt_sheet(source: TableFile) -> Sheet:
    """The last coordinate that varies is the elevation: y in a profile, and z on a map."""
    path, lines = source.file, _lines(source)
    sensors, _ = _sgt_section(path, lines, "sensors", "xyz")
    picks, numbers = _sgt_section(path, lines, "measurements", ("s", "g", "t", "err"))
    for number, line in lines:  # what may follow is a count of topography points
        if len(line.partition("#")[0].split()) > 1:
            raise InputError(f"{path} line {number}: has more measurements than the {len(numbers):,} that it promises")
        if not line.lstrip().startswith("#"):
            break
    sensors = {name.split("/")[0]: values for name, values in sensors.items()}
    x, y, z = (sensors.get(axis, np.zeros(len(sensors["x"]))) for axis in "xyz")
    is_profile = "z" not in sensors or (not z.any() and len(np.unique(x)) == len(x))
    places = {"x": x, "z": y} if is_profile else {"x": x, "y": y, "z": z}
    columns: dict[str, Floats] = {}
    for key, end in (("s", "s"), ("g", "r")):
        sensor = picks.pop(key, np.zeros(len(numbers)))
        for row in np.flatnonzero(~np.isin(sensor, np.arange(1, len(x) + 1)))[:1]:
            raise InputError(f"{path} line {numbers[row]}: {key} is {sensor[row]:g}; sensors count from 1 to {len(x)}")
        columns |= {end + axis: values[sensor.astype(int) - 1] for axis, values in places.items()}
    valid = picks.pop("valid", np.ones(len(numbers))) != 0
    for name, values in picks.items():
        if name.split("/")[0] == "t":
            columns[name] = np.where(valid, values, np.nan)
        elif name.split("/")[0] == "err":  # zero where there is no estimate
            columns[name.replace("err", "sigma_t")] = np.where(values == 0, np.nan, values)
        else:
            columns[name] = values
    return Sheet.of(columns, numbers, dict.fromkeys(("sz", "rz"), Unit(upward=True)))


def _tx_fields(line: str) -> list[float] | None:
    for words in (line.replace(",", " ").split(), [line[k : k + TX_WIDTH] for k in range(0, 4 * TX_WIDTH, TX_WIDTH)]):
        try:
            if len(words) == 4:
                return [*map(float, words[:3]), int(words[3])]
        except ValueError:
            continue
    return None


def is_tx(path: Path, head: Sequence[str]) -> bool:
    """It opens with a shot: its x, 1 or -1 for the side of its receivers, and two zeros."""
    first = _tx_fields(next((line for line in head if line.strip() and not line.lstrip().startswith("#")), ""))
    is_named = re.search(r"^tx|\.(in|tx)$", path.name.lower())
    return bool(is_named and first and abs(first[1]) == 1 and first[3] == 0)


def tx_sheet(source: TableFile) -> Sheet:
    """The file has no depths, so the job gives them."""
    path, shot, rows, numbers = source.file, 0.0, [], []
    for number, line in _lines(source):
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
    return Sheet.of(columns, np.array(numbers, int), dict.fromkeys(("sx", "rx"), Unit("length", 1e3)))
