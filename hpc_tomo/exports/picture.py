"""Rays, or the coverage that they give, as a picture: a section, and in 3D a plan and a second section."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hpc_tomo.base.errors import InputError
from hpc_tomo.exports.items import Item

DRAWN = ("rays", "coverage")


def _draw_rays(axes: Axes, item: Item, view: str) -> None:
    points = np.column_stack([item.everything[name][...] for name in view])
    starts = np.flatnonzero(np.diff(item.everything["ray"][...], prepend=-1))
    lines = LineCollection(np.split(points, starts[1:]), linewidths=0.4, cmap="turbo")
    lines.set_array(item.everything["shot"][...][starts])
    axes.add_collection(lines)
    axes.autoscale()
    axes.figure.colorbar(lines, ax=axes, label="shot")


def _draw_coverage(axes: Axes, item: Item, view: str) -> None:
    hidden = tuple(k for k, name in enumerate(item.dims) if name not in view)
    values = np.ma.masked_equal(item.variables[item.name][...].max(axis=hidden), 0)
    image = axes.pcolormesh(item.axes[view[0]], item.axes[view[1]], values.T, cmap="cividis", shading="nearest")
    axes.figure.colorbar(image, ax=axes, label="picks" + ", at most along the view" * bool(hidden))


def write_picture(path: Path, item: Item) -> None:
    """Write an item of rays or of their coverage as PNG."""
    kind = item.path.partition("/")[0]
    if kind not in DRAWN:
        raise InputError(f"{path.name}: only rays/NAME and coverage/NAME are drawn; the report draws the rest")
    views = ("xy", "xz", "yz") if "y" in item.everything else ("xz",)
    figure = Figure((10, 4.5 * len(views)), dpi=120, layout="constrained")
    for view, axes in zip(views, figure.subplots(len(views), squeeze=False)[:, 0], strict=True):
        (_draw_rays if kind == "rays" else _draw_coverage)(axes, item, view)
        axes.set(xlabel=f"{view[0]} (m)", ylabel=f"{view[1]} (m)", aspect="equal" if view == "xy" else "auto")
        axes.ticklabel_format(useOffset=False, style="plain")
        if "z" in view:
            axes.invert_yaxis()
    figure.savefig(path, format="png")
