"""Drawing helpers, so that all sections look alike. Groups are h5py's; large arrays are read thinned."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_tomo.arrays import Array, Floats

WIDTH = 10.5  # inches, at 100 dots to the inch
AXIS_LABELS, COLOUR_BAR = 0.85, 0.9  # inches
MOST_POINTS = 30_000
VALUES, BARS, CHANGES, COUNTS, DEPTHS = "viridis", "magma_r", "RdBu_r", "cividis", "viridis_r"
BEFORE, AFTER = "#9aa0a6", "#1a66b3"

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "text.parse_math": False,  # users' names are text, whatever they hold
}


def panels(rows: int, columns: int, height: float) -> tuple[Figure, Any]:
    """A figure of the page's width, and its (rows, columns) array of axes. `height` is per row, in inches."""
    figure = Figure(figsize=(WIDTH, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def thinned(variable: Any) -> Array:
    """At most MOST_POINTS evenly spaced entries of a per-pick variable."""
    return np.asarray(variable[:: len(variable) // MOST_POINTS + 1])


def labelled(text: str, variable: Any) -> str:
    units = variable.attrs["units"]
    units = units.decode() if isinstance(units, bytes) else units
    return text if units == "1" else f"{text} ({units})"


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


def label_axes(axes: Axes, across: str, down: str) -> None:
    axes.set(xlabel=f"{across} (m)", ylabel="depth (m)" if down == "z" else f"{down} (m)", facecolor="#e9e9e9")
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
    label_axes(axes, cut.across, cut.down)
    return image


@dataclass(frozen=True)
class Layer:
    """A variable to draw, less another if `minus` names one."""

    name: str
    title: str
    colours: str
    minus: str | None = None

    def read(self, group: Any, index: Any) -> Floats:
        return np.asarray(group[self.name][index] - (group[self.minus][index] if self.minus else 0.0))


def volume_figure(group: Any, layers: Sequence[Layer]) -> tuple[Figure, list[tuple[Axes, Cut]]]:
    """The layers that the group has, each along its cuts with one colour bar. Also gives the panels, to draw over."""
    layers, cuts = (
        [layer for layer in layers if layer.name in group and (layer.minus or layer.name) in group],
        cuts_of(group),
    )
    columns = 3 if len(cuts) == 3 else min(2, len(layers))
    # Placed by hand, in inches: Matplotlib's own layout takes seconds for this many panels.
    height, rows = 2.7 if columns > 1 else 3.4, -(-len(layers) * len(cuts) // columns)
    figure, drawn = Figure(figsize=(WIDTH, rows * height)), []
    per_row = columns // len(cuts)
    panel = (WIDTH / per_row - COLOUR_BAR) / len(cuts)

    def place(left: float, width: float, row: int) -> Axes:
        bottom = (rows - 1 - row) * height + 0.5
        return figure.add_axes(
            (left / WIDTH, bottom / (rows * height), width / WIDTH, (height - 0.8) / (rows * height))
        )

    for index, layer in enumerate(layers):
        planes, (row, column) = [layer.read(group, cut.index) for cut in cuts], divmod(index, per_row)
        limits, left = (
            colour_limits(np.concatenate([plane.ravel() for plane in planes]), layer.colours),
            column * WIDTH / per_row,
        )
        for cut, plane in zip(cuts, planes, strict=True):
            axes, left = place(left + AXIS_LABELS, panel - AXIS_LABELS - 0.1, row), left + panel
            image = draw_plane(axes, group, cut, plane, layer.colours, limits)
            axes.set_title(", ".join(filter(None, [layer.title, cut.title])), y=1)
            drawn.append((axes, cut))
        label = labelled(layer.name + " change" * bool(layer.minus), group[layer.name])
        figure.colorbar(image, cax=place(left + 0.05, 0.12, row), label=label)
    return figure, drawn


def map_figure(group: Any, layers: Sequence[Layer]) -> tuple[Figure, list[Axes]]:
    """Maps of the layers that a group with x and y axes has."""
    layers = [layer for layer in layers if layer.name in group]
    columns = min(len(layers), 3 if len(layers) != 4 else 2)
    figure, grid = panels(-(-len(layers) // columns), columns, 2.9 if columns == 3 else 4.0)
    for axes, layer in zip(grid.flat, layers, strict=False):
        values = layer.read(group, ...)
        image = draw_plane(axes, group, Cut("x", "y", ()), values, layer.colours, colour_limits(values, layer.colours))
        axes.set_title(layer.title)
        figure.colorbar(image, ax=axes, label=labelled(layer.name, group[layer.name]), shrink=0.85)
    for axes in grid.flat[len(layers) :]:
        axes.remove()
    return figure, list(grid.flat[: len(layers)])
