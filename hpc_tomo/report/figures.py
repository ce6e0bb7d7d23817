"""Drawing helpers, so that all sections look alike. Groups are h5py's; large arrays are read thinned."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hpc_tomo.base.arrays import Array, Floats
from hpc_tomo.report.layout import Panels

MOST_POINTS = 30_000
VALUES, BARS, CHANGES, COUNTS, DEPTHS = "viridis", "magma_r", "RdBu_r", "cividis", "viridis_r"
BEFORE, AFTER = "#9aa0a6", "#1a66b3"
ALERT, UNKNOWN = "#d93025", "#e9e9e9"
MOST_COLUMNS = 3

STYLE: Any = {
    "figure.autolayout": False,  # whatever the user's own settings
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # else Matplotlib measures every tick label to place the title
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "text.parse_math": False,  # users' names are text, whatever they hold
}


def panels(rows: int, columns: int, height: float) -> tuple[Panels, Any]:
    """A figure of the page's width, and its (rows, columns) array of axes. `height` is per row, in inches."""
    figure = Panels(rows * columns, columns, height)
    return figure, np.array(figure.panels, object).reshape(rows, columns)


def panel_each(count: int, height: float) -> Panels:
    """So many panels, in as many rows as they need."""
    return Panels(count, min(count, MOST_COLUMNS), height)


def thinned(variable: Any) -> Array:
    """At most MOST_POINTS evenly spaced entries of a per-pick variable."""
    return np.asarray(variable[:: len(variable) // MOST_POINTS + 1])


def units_of(variable: Any) -> str:
    """Nothing for a pure number."""
    units = variable.attrs["units"]
    units = units.decode() if isinstance(units, bytes) else units
    return "" if units == "1" else str(units)


def labelled(text: str, variable: Any) -> str:
    return f"{text} ({units})" if (units := units_of(variable)) else text


def colour_limits(values: Floats, colours: str) -> tuple[float, float]:
    """Limits that a few extreme values do not set; about zero for CHANGES, from zero for BARS and COUNTS."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0.0, 1.0)
    if colours == CHANGES:
        low, high = -max(-low, high), max(-low, high)
    elif colours in (BARS, COUNTS):
        low = 0.0
    margin = 0.0 if high - low > 1e-9 * abs(high) else max(0.01 * abs(high), 1e-6)
    return float(low - margin), float(high + margin)


@dataclass(frozen=True)
class Cut:
    """A plane through a gridded group: the names of its two axes, and the index that takes it."""

    across: str
    down: str
    index: tuple[Any, ...]
    title: str = ""

    def titled(self, what: str) -> str:
        return f"{what}, {self.title}" if self.title else what


MAP = Cut("x", "y", ())  # the whole of a group that has only these axes


def cuts_of(group: Any) -> list[Cut]:
    """The whole of a 2D volume; two sections and a depth slice through the middle of a 3D one. If it has a fold, the
    slice is where that is greatest, for the middle may lie between reflectors."""
    whole = slice(None)
    if "y" not in group:
        return [Cut("x", "z", (whole, whole))]
    i, j, k = (len(group[axis]) // 2 for axis in "xyz")
    if "fold" in group and (by_depth := np.sum([plane.sum(axis=0) for plane in group["fold"]], 0)).any():
        k = int(by_depth.argmax())
    return [
        Cut("x", "z", (whole, j, whole), f"y = {group['y'][j]:.10g} m"),
        Cut("y", "z", (i, whole, whole), f"x = {group['x'][i]:.10g} m"),
        Cut("x", "y", (whole, whole, k), f"z = {group['z'][k]:.10g} m"),
    ]


def label_axes(axes: Axes, across: str, down: str, background: str = "white") -> None:
    """Label a plane by the names of its axes. Depth points down, and a map is to scale."""
    axes.set(xlabel=f"{across} (m)", ylabel="depth (m)" if down == "z" else f"{down} (m)", facecolor=background)
    axes.locator_params(nbins=4)
    if down == "z" and not axes.yaxis_inverted():
        axes.invert_yaxis()
    if down == "y":
        axes.set_aspect("equal")


def draw_plane(axes: Axes, group: Any, cut: Cut, values: Floats, colours: str, limits: tuple[float, float]) -> Any:
    """Values on two of a group's regular axes; grey where they are NaN."""
    extent = []
    for name in (cut.across, cut.down):
        nodes = group[name][:]
        half = (nodes[1] - nodes[0]) / 2 if len(nodes) > 1 else 0.5
        extent += [nodes[0] - half, nodes[-1] + half]
    left, right, bottom, top = extent
    image = axes.imshow(
        values.T,
        colours,
        aspect="auto",
        vmin=limits[0],
        vmax=limits[1],
        origin="lower",
        interpolation="nearest" if colours == COUNTS else "bilinear",
        interpolation_stage="data",
        extent=(left, right, bottom, top),
    )
    label_axes(axes, cut.across, cut.down, UNKNOWN)
    return image


@dataclass(frozen=True)
class Layer:
    """A variable to draw, less another if `minus` names one."""

    name: str
    title: str
    colours: str
    minus: str | None = None
    caption: str = ""  # a phrase
    limits: tuple[float, float] | None = None  # of a viewer's colours, if not from the values

    @property
    def key(self) -> str:
        return f"{self.name}-{self.minus}" if self.minus else self.name

    def read(self, group: Any, index: Any) -> Floats:
        return np.asarray(group[self.name][index] - (group[self.minus][index] if self.minus else 0.0))

    def label(self, group: Any) -> str:
        return labelled(f"{self.name} change" if self.minus else self.name, group[self.name])


def rows_of(group: Any, layers: Sequence[Layer]) -> list[Sequence[Layer]]:
    """Those of the layers that a volume has, in the rows that `volume_figure` draws: one in 3D, two in 2D."""
    present = [layer for layer in layers if layer.name in group and (layer.minus or layer.name) in group]
    size = 1 if "y" in group else 2
    return [present[first : first + size] for first in range(0, len(present), size)]


def caption_of(row: Sequence[Layer]) -> str:
    if len(row) == 2:
        return f"Left: {row[0].caption}. Right: {row[1].caption}."
    return f"{row[0].caption[0].upper()}{row[0].caption[1:]}."


def volume_figure(group: Any, layers: Sequence[Layer], cuts: Sequence[Cut]) -> Panels:
    """One row: each layer along all the cuts, with one colour bar."""
    count = len(layers) * len(cuts)
    figure = Panels(count, max(count, 2), 2.7)
    remaining = iter(figure.panels)
    for layer in layers:
        planes = [layer.read(group, cut.index) for cut in cuts]
        limits = colour_limits(np.concatenate([plane.ravel() for plane in planes]), layer.colours)
        for cut, plane in zip(cuts, planes, strict=True):
            axes = next(remaining)
            image = draw_plane(axes, group, cut, plane, layer.colours, limits)
            axes.set_title(cut.titled(layer.title))
        figure.colour_bar(image, axes, layer.label(group))
    return figure


def map_figure(group: Any, layers: Sequence[Layer]) -> Panels:
    """Maps of layers of a group with x and y axes."""
    figure = Panels(len(layers), max(len(layers), 2), 2.8 if len(layers) > 2 else 3.6)
    for axes, layer in zip(figure.panels, layers, strict=True):
        values = layer.read(group, ...)
        image = draw_plane(axes, group, MAP, values, layer.colours, colour_limits(values, layer.colours))
        axes.set_title(layer.title)
        figure.colour_bar(image, axes, layer.label(group), downward=layer.colours == DEPTHS)
    return figure
