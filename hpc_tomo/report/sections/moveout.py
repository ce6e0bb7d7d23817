"""How flat the image gathers are, before and after the inversion."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.report.figures import (
    AFTER,
    BEFORE,
    CHANGES,
    UNKNOWN,
    colour_limits,
    panels,
    thinned,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Listing, Part, Plot, Run, Section

ORDER = 14
PER_KILOMETRE = 1000.0
LABEL = "move-out (m per km of offset)"
PICKS_PER_BIN, MOST_BINS = 8, 24


def _offsets(group: Any) -> Floats:
    names = [
        name for name in "xy" if f"s{name}" in group and f"r{name}" in group and group[f"s{name}"].dtype.kind == "f"
    ]
    return np.asarray(
        np.linalg.norm([thinned(group[f"r{name}"]) - thinned(group[f"s{name}"]) for name in names], axis=0)
    )


def _edges(values: Floats) -> Floats:
    count = int(np.clip(np.sqrt(len(values) / PICKS_PER_BIN), 2, MOST_BINS))
    return np.asarray(np.linspace(values.min() - 0.5, values.max() + 0.5, count + 1))


def _by_bin(bins: Integers, count: int, values: Floats) -> list[Floats]:
    """The values in each of the bins 0, 1, ..., sorted."""
    order = np.lexsort((values, bins))
    return np.split(values[order], np.searchsorted(bins[order], np.arange(1, count)))


def _medians(offsets: Floats, depths: Floats, values: Floats) -> Floats:
    """Shaped (depth, offset), between the `_edges` of each; NaN where there is no pick."""
    shape = len(_edges(depths)) - 1, len(_edges(offsets)) - 1
    bins = np.ravel_multi_index([np.digitize(each, _edges(each)) - 1 for each in (depths, offsets)], shape)
    groups = _by_bin(bins, math.prod(shape), values)
    middles = [(some[(len(some) - 1) // 2] + some[len(some) // 2]) / 2 if len(some) else np.nan for some in groups]
    return np.reshape(middles, shape)


def _draw_quartiles(axes: Axes, depths: Floats, values: Floats, label: str, colour: str) -> None:
    edges = _edges(depths)
    groups = _by_bin(np.digitize(depths, edges) - 1, len(edges) - 1, values)
    low, middle, high = np.array(
        [np.percentile(some, [25, 50, 75]) if len(some) else [np.nan] * 3 for some in groups]
    ).T
    centres = (edges[1:] + edges[:-1]) / 2
    axes.fill_betweenx(centres, low, high, color=colour, alpha=0.35, linewidth=0)
    axes.plot(middle, centres, color=colour, label=label)


def _figure(offsets: Floats, depths: Floats, stages: dict[str, Floats]) -> Panels:
    figure, (row,) = panels(1, len(stages) + 1, 3.4)
    edges = [_edges(offsets), _edges(depths)]
    medians = [_medians(offsets, depths, values) for values in stages.values()]
    low, high = colour_limits(np.array(medians), CHANGES)
    for axes, (label, values), median in zip(row, stages.items(), medians, strict=False):
        image = axes.pcolormesh(*edges, median, cmap=CHANGES, vmin=low, vmax=high)
        axes.set(title=f"{label} model", xlabel="offset (m)", facecolor=UNKNOWN)
        _draw_quartiles(row[-1], depths, values, label, AFTER if label == "final" else BEFORE)
    figure.colour_bar(image, row[-2], LABEL)
    row[-1].axvline(0, color="k", linewidth=0.6)
    row[-1].set(title="median and quartiles", xlabel=LABEL)
    row[-1].legend(loc="upper right")
    row[0].set(ylabel="depth in the final model (m)")
    for axes in row:
        axes.set(ylim=edges[1][[-1, 0]])
    return figure


def build(run: Run) -> Iterator[Section]:
    pictures, rows = [], []
    for name, group in run.groups("data"):
        if "moveout" not in group or "dip_x" not in group:
            continue
        names = {"start": "moveout_start"} if "moveout_start" in group and run.summary["iterations"] else {}
        stages = {label: PER_KILOMETRE * thinned(group[key]) for label, key in (names | {"final": "moveout"}).items()}
        offsets, depths = _offsets(group), thinned(group["z"])
        known = np.isfinite([offsets, depths, *stages.values()]).all(axis=0)
        if known.any():
            stages = {label: values[known] for label, values in stages.items()}
            caption = f"The median move-out of '{name}' by offset and depth. Flat gathers are white."
            pictures.append(Plot(caption, _figure, offsets[known], depths[known], stages))
            for label, values in stages.items():
                figures = (np.median(values), *np.percentile(np.abs(values), [50, 90]))
                rows.append([name, label, *(f"{each:z.1f}" for each in figures)])
    if pictures:
        note = (
            "Move-out is the slope of an event on a common-image gather. It is positive where events deepen with "
            "offset, as they do in a model that is too fast. What remains at the end should scatter about zero."
        )
        header = ["data", "model", "median (m/km)", "median size (m/km)", "90% are within (m/km)"]
        yield Section("Residual move-out", [note, *pictures, Listing(header, rows)], Part.TRUST)
