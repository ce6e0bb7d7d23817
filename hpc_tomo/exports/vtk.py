"""Volumes, surfaces and migrated picks as legacy binary VTK, for ParaView. Up is +z there, so z is elevation."""

import math
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.exports.items import PLACEMENT, Item

CELL_TYPES = {1: 1, 2: 3, 4: 9}  # by their corners: vertex, line, quadrilateral


def _block(file: BinaryIO, header: str, values: Array, dtype: str) -> None:
    file.write(f"{header}\n".encode())
    file.write(np.ascontiguousarray(values, dtype).data)
    file.write(b"\n")


def _points(item: Item, path: Path) -> Floats:
    """One for each entry, in the order stored."""
    places = {} if item.kind == "table" else item.places(slice(None))
    for name in ("x", "y", "z", *PLACEMENT):
        if name not in places and name in item.everything and item.everything[name].dimensions == item.dims:
            places[name] = np.ravel(item.everything[name][...])
    if not {"x", "z"} <= set(places):
        raise InputError(f"{path.name}: '{item.path}' has no positions to draw; write it as CSV")
    if set(PLACEMENT) <= set(places):
        return np.column_stack([places["map_x"], places["map_y"], -places["z"]])
    return np.column_stack([item.on_map(places["x"], places.get("y")), -places["z"]])


def _cells(item: Item) -> Integers:
    """Rows of corners."""
    index = np.arange(math.prod(item.shape)).reshape(item.shape)
    if item.path.startswith("rays/"):
        return np.compress(np.diff(item.everything["ray"][...]) == 0, np.column_stack([index[:-1], index[1:]]), axis=0)
    if item.kind == "table":
        return index.reshape(-1, 1)
    if index.ndim == 1:
        return np.column_stack([index[:-1], index[1:]])
    corners = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    return np.column_stack([each.ravel() for each in corners])


def write_vtk(path: Path, item: Item) -> None:
    """Points that have no position are left out, with the cells that they are corners of."""
    points = _points(item, path)
    placed = np.isfinite(points).all(axis=1)
    with path.open("wb") as file:
        file.write(b"# vtk DataFile Version 3.0\nhpc-tomo; z is elevation in metres\nBINARY\n")
        if item.kind == "volume":
            counts = " ".join(map(str, (*item.shape[::-1], 1)[:3]))  # the fastest axis first
            file.write(f"DATASET STRUCTURED_GRID\nDIMENSIONS {counts}\n".encode())
            _block(file, f"POINTS {len(points)} double", points, ">f8")
        else:
            cells = _cells(item)
            cells = (np.cumsum(placed) - 1)[cells[placed[cells].all(axis=1)]]
            count, corners = cells.shape
            _block(file, f"DATASET UNSTRUCTURED_GRID\nPOINTS {placed.sum()} double", points[placed], ">f8")
            _block(file, f"CELLS {count} {count * (corners + 1)}", np.insert(cells, 0, corners, axis=1), ">i4")
            _block(file, f"CELL_TYPES {count}", np.full(count, CELL_TYPES[corners]), ">i4")
        numeric = {name: each for name, each in item.variables.items() if np.dtype(each.dtype).kind in "fiub"}
        file.write(f"POINT_DATA {placed.sum()}\nFIELD values {len(numeric)}\n".encode())
        for name, variable in numeric.items():
            _block(file, f"{quote(name)} 1 {placed.sum()} double", np.ravel(variable[...])[placed], ">f8")
