"""Maps of the horizons and interfaces, with their bars."""

from collections.abc import Iterator
from typing import Any

import numpy as np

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
from hpc_tomo.report.overlays import markers_of, well_mark
from hpc_tomo.report.parts import Listing, Part, Plot, Run, Section
from hpc_tomo.report.viewer import Sheet, Viewer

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
QUANTILES = [
    Layer("z_p90", "P90, shallow", DEPTHS, caption="the depth that 90% of the realisations exceed"),
    Layer("z_p10", "P10, deep", DEPTHS, caption="the depth that 10% of the realisations exceed"),
]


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
    if min(group["z"].shape) > 1 and np.isfinite(depth := group["z"][:]).any():
        figure.panels[0].contour(group["x"][:], group["y"][:], depth.T, 10, colors="k", linewidths=0.3)
    for axes in figure.panels:
        axes.plot(*markers.T[:2], "o", color="w", markeredgecolor="k", markersize=4, scalex=False, scaley=False)
    return figure


def _plot(group: Any, what: str, markers: Any) -> Plot:
    if "y" not in group:
        return Plot(f"The {what}.", _profile, group, markers, stands_in=True)
    layers = [layer for layer in LAYERS[:MOST_COLUMNS] if layer.name in group]
    caption = f"The {what}: {', '.join(layer.title for layer in layers)}."
    caption += " Dots are its markers." if len(markers) else ""
    return Plot(caption, _maps, group, layers, markers, stands_in=True)


def _sheet(run: Run, name: str, group: Any) -> Sheet:
    layers = [*LAYERS[:2], *QUANTILES, *LAYERS[2:], *TIE * ("z_untied" in group)]
    wells = well_mark(run, group, "xy" if "y" in group else "xz", name)
    return Sheet(name, group, [layer for layer in layers if layer.name in group], [wells])


def _median(group: Any, name: str) -> float | None:
    values = group[name][:] if name in group else np.array([])
    return float(np.nanmedian(values)) if np.isfinite(values).any() else None


def _typical(group: Any, name: str) -> str:
    return "–" if (median := _median(group, name)) is None else f"{median:,.1f}"


def build(run: Run) -> Iterator[Section]:
    surfaces = [(kind, name, group) for kind in ("interface", "horizon") for name, group in run.groups(f"{kind}s")]
    if not surfaces:
        return
    section = Section("Horizons and interfaces", part=Part.ANSWER)
    surfaces.sort(key=lambda surface: _median(surface[2], "z") or 0.0)  # from the top down
    shown = [layer for layer in LAYERS if any(layer.name in group for _, _, group in surfaces)]
    rows = [[name, *(_typical(group, layer.name) for layer in shown)] for _, name, group in surfaces]
    section.items.append(Listing(["median over the map (m)", *(layer.title for layer in shown)], rows))
    caption = "The surfaces, from the top down." if len(surfaces) > 1 else "The {} '{}'.".format(*surfaces[0][:2])
    if "y" not in surfaces[0][2] and len(shown) > 1:
        caption += " The pale lines beside a depth are its P90 and P10."
    section.items.append(Viewer(caption, [_sheet(run, name, group) for _, name, group in surfaces], ("z", "z_std")))
    for kind, name, group in surfaces:
        section.items.append(_plot(group, f"{kind} '{name}'", markers_of(run, group, name)[0].T))
    if len(shown) > 1:
        section.items.append(
            "Depth bars are changes of depth at a fixed place, so they include what a lateral move does to a dipping "
            "surface. Lateral bars are the moves of the ends of normal-incidence rays. A bar is the largest change "
            "over the contour samples, and grows slowly with their number; the standard deviation does not."
        )
    yield section
