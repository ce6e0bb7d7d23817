"""How flat the image gathers are, before and after the inversion."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import binned_statistic, binned_statistic_2d

from hpc_tomo.arrays import Floats
from hpc_tomo.report.figures import AFTER, BEFORE, CHANGES, colour_limits, panels, thinned
from hpc_tomo.report.parts import Listing, Picture, Run, Section

ORDER = 55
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


def _draw_quartiles(axes: Axes, depths: Floats, values: Floats, label: str, colour: str) -> None:
    edges = _edges(depths)
    low, middle, high = (
        binned_statistic(
            depths, values, lambda some, share=share: np.percentile(some, share) if len(some) else np.nan, edges
        )[0]
        for share in (25, 50, 75)
    )
    centres = (edges[1:] + edges[:-1]) / 2
    axes.fill_betweenx(centres, low, high, color=colour, alpha=0.35, linewidth=0)
    axes.plot(middle, centres, color=colour, label=label)


def _picture(name: str, offsets: Floats, depths: Floats, stages: dict[str, Floats]) -> Picture:
    figure, (row,) = panels(1, len(stages) + 1, 3.4)
    edges = [_edges(offsets), _edges(depths)]
    medians = [binned_statistic_2d(offsets, depths, values, "median", edges)[0] for values in stages.values()]
    low, high = colour_limits(np.array(medians), CHANGES)
    for axes, (label, values), median in zip(row, stages.items(), medians, strict=False):
        image = axes.pcolormesh(*edges, median.T, cmap=CHANGES, vmin=low, vmax=high)
        axes.set(title=f"{label} model", xlabel="offset (m)", facecolor="#e9e9e9")
        _draw_quartiles(row[-1], depths, values, label, AFTER if label == "final" else BEFORE)
    figure.colorbar(image, ax=row[-2], label=LABEL)
    row[-1].axvline(0, color="k", linewidth=0.6)
    row[-1].set(title="median and quartiles", xlabel=LABEL)
    row[-1].legend()
    row[0].set(ylabel="depth in the final model (m)")
    for axes in row:
        axes.set(ylim=edges[1][[-1, 0]])
    return Picture.of(figure, f"The median move-out of '{name}' by offset and depth. Flat gathers are white.")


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
            pictures.append(_picture(name, offsets[known], depths[known], stages))
            for label, values in stages.items():
                figures = (np.median(values), *np.percentile(np.abs(values), [50, 90]))
                rows.append([name, label, *(f"{each:.1f}" for each in figures)])
    if pictures:
        note = (
            "Move-out is the slope of an event on a common-image gather. It is positive where events deepen with "
            "offset, as they do in a model that is too fast. What remains at the end should scatter about zero."
        )
        header = ["data", "model", "median (m/km)", "median size (m/km)", "90% are within (m/km)"]
        yield Section("Residual move-out", [note, *pictures, Listing(header, rows)])
