"""Horizons in GeoQuest's IESX card images, as GeoFrame, Petrel and OpendTect write them."""

import re
from collections.abc import Sequence

import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import read_text
from hpc_tomo.base.units import Unit, parse_unit
from hpc_tomo.files.tables.headings import Request
from hpc_tomo.files.tables.sheet import Sheet

PROFILE = re.compile(r"PROFILE\s+(.*?)\s*TYPE\s+\d")
VALUE = 4  # the word of a card that holds it, after x, y, the segment and the colour
FULLER = 0.006  # a card has two decimals, and OpendTect gives the rest on the next line


def is_iesx(head: Sequence[str]) -> bool:
    """Whether a file's first lines are those of a horizon in GeoQuest's IESX format."""
    return PROFILE.match(next((line for line in head if line.strip() and not line.startswith("#")), "")) is not None


def _units(rest_of_profile: str) -> tuple[Unit, Unit]:
    """Of the coordinates, and of the values."""
    units = [
        unit for word in rest_of_profile.split() if (unit := parse_unit(word)) and unit.quantity in ("length", "time")
    ]
    return (units[-2], units[-1]) if len(units) > 1 else (Unit(), Unit())


def iesx_sheet(request: Request) -> Sheet:
    path, value = request.source.file, request.value
    text = read_text(path, request.source.encoding)
    rows: list[list[float]] = []
    names, numbers, units, name = [], [], set(), ""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.removeprefix("EOD")
        words = line.split()
        try:
            if found := PROFILE.match(line.lstrip()):
                name = found[1]
                units.add(_units(line.lstrip()[found.end() :]))
            elif line.startswith("\t") and words and rows:
                rows[-1][2] = float(words[0]) if abs(float(words[0]) - rows[-1][2]) < FULLER else rows[-1][2]
            elif words and not line.startswith(("SNAPPING", "#")):
                rows.append([float(words[0]), float(words[1]), float(words[VALUE])])
                names.append(name)
                numbers.append(number)
        except (ValueError, IndexError):
            raise InputError(f"{path} line {number}: is not an IESX card: {line.strip()[:60]!r}") from None
    if len(units) > 1:
        raise InputError(f"{path}: its profiles are in different units; make a file of each")
    if len(set(names)) > 1 and "name" not in request.source.select:
        raise InputError(f'{path}: holds {len(set(names))} horizons; choose one, as in select.name = "{names[0]}"')
    (across, down), (x, y, values) = units.pop(), np.reshape(rows, (-1, 3)).T
    columns = {"x": x, "y": y, value: values, "name": np.array(names, object)}
    return Sheet.of(columns, np.array(numbers, int), {"x": across, "y": across, value: down})
