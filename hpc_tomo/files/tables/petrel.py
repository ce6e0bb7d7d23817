"""What Petrel states in the comments above its well tops, checkshots and well traces."""

import re
from collections.abc import Sequence
from dataclasses import replace

from hpc_tomo.base.units import Unit, parse_unit
from hpc_tomo.files.tables.sheet import Sheet

NULL = -999.0
UNITS = {  # a comment that gives a unit, and the headings that it is of
    r"unit in x and y direction:\s*(\S+)": "x y",
    r"unit in depth:\s*(\S+)": "elevation z md tvd",
    r"well head x-coordinate:.*\((\w+)\)": "x y",
    r"dx dy are given .* in (\w+)-units": "dx dy",
    r"depth .* given in (\w+)-units": "z md tvd",
}
FACTS = {"head_x": "well head x-coordinate", "head_y": "well head y-coordinate", "kb": "well (?:datum|kb)"}


def with_petrel_comments(sheet: Sheet, head: Sequence[str]) -> Sheet:
    """The sheet with the units, the well's name, its head and its datum that the file's first lines give."""
    comments = [line.strip().lstrip("# ") for line in head[:100] if line.lstrip().startswith("#")]
    usual: dict[str, Unit] = {}
    stated: dict[str, float | str] = {}
    for comment in comments:
        for pattern, names in UNITS.items():
            if (found := re.match(pattern, comment, re.IGNORECASE)) and (unit := parse_unit(found[1])):
                usual |= {heading: unit for heading in sheet.headings if heading.lower() in names.split()}
        for name, words in FACTS.items():
            if found := re.match(rf"{words}[^:]*:\s*(-?\d+\.?\d*)\s*(?:\((\w+)\))?", comment, re.IGNORECASE):
                stated[name] = float(found[1]) * (parse_unit(found[2] or "") or Unit()).factor
        if found := re.match(r"well name:\s*(\S.*)", comment, re.IGNORECASE):
            stated["well"] = found[1]
    is_petrel = any(comment.lower().startswith("petrel") for comment in comments)
    return replace(sheet, usual=usual, stated=stated, null=NULL if is_petrel else None)
