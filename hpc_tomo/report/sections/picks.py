"""The migrated picks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_tomo.base.frame import Frame
from hpc_tomo.rays.status import FITTED, OUTLIER
from hpc_tomo.report.figures import (
    AFTER,
    BARS,
    UNKNOWN,
    colour_limits,
    cuts_of,
    label_axes,
    panels,
    thinned,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Part, Plot, Run, Section

ORDER = 40
SLAB = 0.06  # of the model's width: picks this near a section are drawn on it


def _figure(volume: Any, group: Any) -> Panels:
    cuts, status = cuts_of(volume), thinned(group["status"])
    where = {axis: thinned(group[axis]) for axis in "xyz" if axis in volume}
    if "y" in where:  # picks are on the map, and the cuts along the grid's axes
        where["x"], where["y"] = (
            Frame.from_attributes(volume.attrs).from_map(np.column_stack([where["x"], where["y"]])).T
        )
    stds = thinned(group["z_std"]) if "z_std" in group else None
    figure, (row,) = panels(1, len(cuts), 3.0 if len(cuts) > 1 else 3.8)
    for axes, cut in zip(row, cuts, strict=True):
        near = np.ones(len(status), bool)
        for axis, index in zip(where, cut.index, strict=True):
            if isinstance(index, int):
                nodes = volume[axis][:]
                near = np.abs(where[axis] - nodes[index]) <= max(SLAB * np.ptp(nodes), (nodes[1] - nodes[0]) / 2)
        x, y = where[cut.across], where[cut.down]
        fitted, outlying = near & (status == FITTED), near & (status == OUTLIER)
        if stds is None:
            axes.scatter(x[fitted], y[fitted], 4, AFTER, linewidths=0)
        else:
            low, high = colour_limits(stds, BARS)
            dots = axes.scatter(x[fitted], y[fitted], 7, stds[fitted], cmap=BARS, vmin=low, vmax=high, linewidths=0)
        axes.plot(x[outlying], y[outlying], "x", color="#00838f", markersize=3, markeredgewidth=0.7)
        axes.set(
            title=cut.title and f"near {cut.title}",
            xlim=volume[cut.across][:][[0, -1]],
            ylim=volume[cut.down][:][[0, -1]],
        )
        label_axes(axes, cut.across, cut.down, UNKNOWN)  # pale dots need it
    if stds is not None:
        figure.colour_bar(dots, row[-1], "depth std (m)")
    return figure


def build(run: Run) -> Iterator[Section]:
    section = Section("Migrated picks", part=Part.TRUST)
    for name, group in run.groups("data"):
        if "dip_x" in group:
            caption = f"The rows of '{name}' where they migrate in the final model. Crosses are outliers."
            section.items.append(Plot(caption, _figure, run.file["volume"], group))
    if section.items:
        yield section
