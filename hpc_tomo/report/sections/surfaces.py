"""Maps of the horizons and interfaces, with their bars."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_tomo.base.frame import Frame
from hpc_tomo.report.figures import (
    AFTER,
    ALERT,
    BARS,
    CHANGES,
    DEPTHS,
    MOST_COLUMNS,
    Layer,
    label_axes,
    map_figure,
    panels,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Listing, Plot, Run, Section

ORDER = 2

LAYERS = [
    Layer("z", "depth", DEPTHS),
    Layer("z_std", "standard deviation", BARS),
    Layer("z_bar_total", "total bar", BARS),
    Layer("z_bar_resolved", "resolved bar", BARS),
    Layer("x_bar_total", "total bar in x", BARS),
    Layer("y_bar_total", "total bar in y", BARS),
]
TIE = [
    Layer("z_untied_std", "std before the tie", BARS),
    Layer("z", "tied − untied", CHANGES, minus="z_untied"),
]


def _markers_on(run: Run, name: str, group: Any) -> Any:
    """Rows of (x, y, z) along the group's axes."""
    if "markers" not in run.file:
        return np.empty((0, 3))
    markers = run.file["markers"]
    places = np.column_stack([markers["x"][:], markers["y"][:] if "y" in markers else 0 * markers["x"][:]])
    places = Frame.from_attributes(group.attrs).from_map(places) if "y" in markers else places
    return np.column_stack([places, markers["z"][:]])[markers["surface"].asstr()[:] == name]


def _profile(group: Any, markers: Any) -> Panels:
    figure, grid = panels(1, 1 + ("z_std" in group), 3.2)
    x, z, depth = group["x"][:], group["z"][:], grid[0, 0]
    depth.plot(x, z, color="k", linewidth=1, label="depth")
    if "z_untied" in group:
        depth.plot(x, group["z_untied"][:], "k:", linewidth=1, label="before the tie")
    if len(markers):
        depth.plot(markers[:, 0], markers[:, 2], "v", color=ALERT, markersize=5, label="markers")
    if "z_std" in group:
        bar = group["z_bar_total"][:]
        depth.fill_between(x, z - bar, z + bar, color=AFTER, alpha=0.2, linewidth=0, label="total bar")
        depth.fill_between(x, group["z_p90"], group["z_p10"], color=AFTER, alpha=0.5, linewidth=0, label="P90 to P10")
        for layer in (each for each in [*LAYERS[1:], TIE[0]] if each.name in group):
            grid[0, 1].plot(x, group[layer.name][:], label=layer.title, linewidth=1.2)
        grid[0, 1].set(xlabel="x (m)", ylabel="error (m)", ylim=(0, None))
        grid[0, 1].legend(fontsize=8)
    label_axes(depth, "x", "z")
    depth.legend(fontsize=8)
    return figure


def _maps(group: Any, layers: list[Layer], markers: Any) -> Panels:
    figure = map_figure(group, layers)
    if layers[0] is LAYERS[0] and min(group["z"].shape) > 1 and np.isfinite(depth := group["z"][:]).any():
        figure.panels[0].contour(group["x"][:], group["y"][:], depth.T, 10, colors="k", linewidths=0.3)
    for axes in figure.panels:
        axes.plot(*markers.T[:2], "o", color="w", markeredgecolor="k", markersize=4, scalex=False, scaley=False)
    return figure


def _plots(group: Any, what: str, markers: Any) -> Iterator[Plot]:
    if "y" not in group:
        yield Plot(f"The {what}.", _profile, group, markers)
        return
    layers = [layer for layer in LAYERS + TIE * ("z_untied" in group) if layer.name in group]
    for first in range(0, len(layers), MOST_COLUMNS):
        row = layers[first : first + MOST_COLUMNS]
        caption = f"The {what}: {', '.join(layer.title for layer in row)}."
        yield Plot(caption + (" Dots are its markers." if len(markers) else ""), _maps, group, row, markers)


def _typical(group: Any, name: str) -> str:
    values = group[name][:] if name in group else np.array([])
    return f"{np.nanmedian(values):,.1f}" if np.isfinite(values).any() else "–"


def build(run: Run) -> Iterator[Section]:
    surfaces = [(kind, name, group) for kind in ("interface", "horizon") for name, group in run.groups(f"{kind}s")]
    if not surfaces:
        return
    section = Section("Horizons and interfaces")
    shown = [layer for layer in LAYERS if any(layer.name in group for _, _, group in surfaces)]
    rows = [[name, *(_typical(group, layer.name) for layer in shown)] for _, name, group in surfaces]
    section.items.append(Listing(["median over the map (m)", *(layer.title for layer in shown)], rows))
    for kind, name, group in surfaces:
        section.items.extend(_plots(group, f"{kind} '{name}'", _markers_on(run, name, group)))
    if len(shown) > 1:
        section.items.append(
            "Depth bars are changes of depth at a fixed place, so they include what a lateral move does to a dipping "
            "surface. Lateral bars are the moves of the ends of normal-incidence rays. A bar is the largest change "
            "over the contour samples, and grows slowly with their number; the standard deviation does not."
        )
    yield section
