"""Sections and maps that a reader steps through and reads values off. `viewer.js` draws what is packed here.

The values are those of the results, at their own nodes and in single precision. Where they would not fit into the page,
nodes are skipped, never averaged.
"""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import numpy as np

from hpc_tomo.base.arrays import Array, Floats
from hpc_tomo.base.frame import Frame
from hpc_tomo.report.figures import COUNTS, DEPTHS, VALUES, Layer, colour_limits, units_of

MOST_VALUES = 1_800_000  # in all the viewers of a page; each takes 16/3 bytes
OVERLAY_SHARE = 0.1  # of a volume's room, for the surfaces that are drawn on its sections
MOST_VERTICES = 5000  # of a mark, beside the ends of its lines
SHADES = 128


@dataclass(frozen=True)
class Mark:
    """Points, or a line that NaN breaks. `places` has a row for each of the sheet's axes; for a profile, x and z."""

    title: str
    shape: str  # "line", "hairline", "dot" or "triangle"
    colour: str
    places: Floats
    labels: Sequence[str] = ()


@dataclass(frozen=True)
class Sheet:
    """Variables of a group with regular axes: a volume, a map or a profile. `surfaces` are variables of depths."""

    name: str
    group: Any
    layers: Sequence[Layer]
    marks: Sequence[Mark] = ()
    surfaces: Sequence[tuple[str, Any]] = ()

    @property
    def size(self) -> int:
        """The room in which it keeps every node."""
        own = len(self.layers) * self.group[self.layers[0].name].size
        return math.ceil(max(own / (1 - OVERLAY_SHARE), self._overlays / OVERLAY_SHARE) if self.surfaces else own)

    @property
    def _overlays(self) -> int:
        return len(self.surfaces) * max((int(depths.size) for _, depths in self.surfaces), default=0)


@dataclass(frozen=True)
class Packed:
    """A viewer that is ready to embed in a page, as JSON."""

    caption: str
    contents: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Viewer:
    """Sheets that are yet to be read, in at most `room` values. It opens on the two layers whose keys are `shown`."""

    caption: str
    sheets: Sequence[Sheet]
    shown: tuple[str, str]
    room: int = MOST_VALUES

    def drawn(self) -> Packed:
        rooms = shares([sheet.size for sheet in self.sheets], self.room)
        sheets = [_sheet(sheet, room) for sheet, room in zip(self.sheets, rooms, strict=True)]
        palettes = {layer.colours: None for sheet in self.sheets for layer in sheet.layers}
        contents = {"sheets": sheets, "shown": self.shown, "palettes": {name: _palette(name) for name in palettes}}
        return Packed(self.caption, contents)


def shares(sizes: Sequence[int], room: int) -> list[int]:
    """Equal shares of the room, but what the small do not need goes to the large."""
    given = [0] * len(sizes)
    for done, index in enumerate(sorted(range(len(sizes)), key=sizes.__getitem__)):
        given[index] = min(sizes[index], room // (len(sizes) - done))
        room -= given[index]
    return given


def within_page(viewers: Sequence[Viewer]) -> dict[Viewer, Viewer]:
    """Each viewer, with its share of the page's room."""
    rooms = shares([sum(sheet.size for sheet in viewer.sheets) for viewer in viewers], MOST_VALUES)
    return {viewer: replace(viewer, room=room) for viewer, room in zip(viewers, rooms, strict=True)}


def strides(shape: Sequence[int], most: float) -> list[int]:
    """The steps along each axis that leave at most so many nodes. The axis that has most is thinned first."""
    steps = [1] * len(shape)
    while math.prod(kept := [math.ceil(n / step) for n, step in zip(shape, steps, strict=True)]) > max(most, 1):
        steps[kept.index(max(kept))] += 1
    return steps


def spaced(variable: Any, steps: Sequence[int]) -> Floats:
    """Every so many nodes. HDF5 is slow to skip along the last axis, and a whole volume may not fit in memory."""
    if variable.ndim < 3:
        return np.asarray(variable[:: steps[0]][..., :: steps[-1] if variable.ndim > 1 else 1], float)
    return np.array([variable[i][:: steps[1], :: steps[2]].astype(float) for i in range(0, len(variable), steps[0])])


def _encoded(values: Array) -> str:
    return base64.b64encode(np.ascontiguousarray(values, "<f4").tobytes()).decode()


def _palette(name: str) -> list[int]:
    return [int(each) for each in matplotlib.colormaps[name](np.linspace(0, 1, SHADES), bytes=True)[:, :3].ravel()]


def _axes(group: Any, steps: Sequence[int]) -> list[dict[str, Any]]:
    axes = []
    for name, step in zip([name for name in "xyz" if name in group], steps, strict=False):  # a surface's z is no axis
        nodes = group[name][:][::step]
        spacing = float(np.ptp(nodes) / (len(nodes) - 1)) if len(nodes) > 1 else 1.0
        axes.append({"name": name, "first": float(nodes[0]), "step": spacing, "count": len(nodes), "stride": step})
    return axes


def _layer(group: Any, layer: Layer, steps: Sequence[int]) -> dict[str, Any]:
    values = spaced(group[layer.name], steps) - (spaced(group[layer.minus], steps) if layer.minus else 0.0)
    return {
        "key": layer.key,
        "title": layer.title,
        "caption": layer.caption,
        "units": units_of(group[layer.name]),
        "palette": layer.colours,
        "limits": layer.limits or colour_limits(values, layer.colours),
        "digits": 5 if layer.colours in (VALUES, DEPTHS) else 3,
        "isEstimate": layer.colours == VALUES,
        "isDepth": layer.colours == DEPTHS,
        "isSmooth": layer.colours != COUNTS,
        "values": _encoded(values),
    }


def _mark(mark: Mark) -> dict[str, Any]:
    count = mark.places.shape[1]
    is_end = np.convolve(np.isnan([np.nan, *mark.places[0], np.nan]), [1, 1, 1], "valid") > 0  # of a line, or a break
    kept = np.flatnonzero(is_end | (np.arange(count) % math.ceil(count / MOST_VERTICES) == 0))[: 2 * MOST_VERTICES]
    places = [_encoded(row[kept]) for row in mark.places]
    labels = [mark.labels[k] for k in kept] if mark.labels else []
    return {"title": mark.title, "shape": mark.shape, "colour": mark.colour, "places": places, "labels": labels}


def _surface(name: str, depths: Any, room: float) -> dict[str, Any]:
    steps = strides(depths.shape, room)
    return {"name": name, "axes": _axes(depths.parent, steps), "values": _encoded(spaced(depths, steps))}


def _sheet(sheet: Sheet, room: int) -> dict[str, Any]:
    group, overlays = sheet.group, OVERLAY_SHARE * room * bool(sheet.surfaces)
    steps = strides(group[sheet.layers[0].name].shape, (room - int(overlays)) / len(sheet.layers))
    frame = Frame.from_attributes(group.attrs)
    return {
        "name": sheet.name,
        "axes": _axes(group, steps),
        "frame": None if frame == Frame() else [frame.x, frame.y, frame.rotation],
        "layers": [_layer(group, layer, steps) for layer in sheet.layers],
        "marks": [_mark(mark) for mark in sheet.marks if mark.places.size],
        "surfaces": [_surface(name, depths, overlays / len(sheet.surfaces)) for name, depths in sheet.surfaces],
    }
