"""Anything as CSV, with a row for each entry and units in the headings."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpc_tomo.base.arrays import Array
from hpc_tomo.base.frame import Frame
from hpc_tomo.exports.items import Item

FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")  # how a cell may start if a spreadsheet is to run it
FORMAT = "%.12g"  # millimetres, at any map coordinate


def as_text(cell: str | bytes) -> str:
    """A leading apostrophe keeps a spreadsheet from taking text for a formula."""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
    return f"'{text}" if FORMULA.match(text) else text


def _heading(name: str, variable: Any) -> str:
    units = "" if variable is None else str(variable.attrs.get("units", ""))
    return as_text(name if units in ("", "1", "unknown") else f"{name} ({units})")


def _places(item: Item, slab: slice) -> dict[str, Array]:
    """x and y are the map's. A line that is placed on the map has its distance too."""
    places = item.places(slab)
    if "x" in item.axes and ("y" in item.axes or item.frame != Frame()):
        along = {} if "y" in item.axes else {"distance (m)": places["x"]}
        x, y = item.on_map(places.pop("x"), places.pop("y", None)).T
        return along | {"x (m)": x, "y (m)": y} | {_heading(d, item.everything.get(d)): v for d, v in places.items()}
    return {_heading(dim, item.everything.get(dim)): values for dim, values in places.items()}


def _columns(item: Item, slab: slice) -> dict[str, Array]:
    columns = _places(item, slab)
    for name, variable in item.variables.items():
        values = np.ravel(variable[slab])
        columns[_heading(name, variable)] = values
        if "flag_meanings" in variable.attrs:
            meanings = dict(zip(variable.attrs["flag_values"], variable.attrs["flag_meanings"].split(), strict=True))
            columns[as_text(f"{name}_meaning")] = pd.Series(values).map(meanings).fillna("").to_numpy(object)
    for name, values in columns.items():
        if values.dtype.kind in "OSU":
            columns[name] = np.array([as_text(cell) for cell in values], object)
        elif values.dtype == np.float32:  # or the digits beyond its seven would be written too
            columns[name] = values.astype(str).astype(float)
    return columns


def write_csv(path: Path, item: Item) -> None:
    """Where there may be text of the user's, a byte-order mark tells spreadsheets that it is UTF-8."""
    has_text = any(np.dtype(item.everything[name].dtype).kind in "OSU" for name in (*item.variables, *item.axes))
    with path.open("w", encoding="utf-8-sig" if has_text else "utf-8", newline="") as file:
        for slab in item.slabs():
            frame = pd.DataFrame(_columns(item, slab))
            frame.to_csv(file, header=not slab.start, index=False, float_format=FORMAT, lineterminator="\r\n")
