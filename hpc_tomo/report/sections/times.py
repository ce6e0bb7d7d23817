"""Traveltime residuals against offset, before and after."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hpc_tomo.base.arrays import Floats
from hpc_tomo.rays.status import OUTLIER
from hpc_tomo.report.figures import (
    AFTER,
    ALERT,
    BEFORE,
    panels,
    thinned,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Listing, Part, Plot, Run, Section

ORDER = 12
MILLISECONDS = 1000.0
FILES_PER_PICTURE = 3
_STAGES = (("residual_t_start", "start", BEFORE), ("residual_t", "final", AFTER))


def _abscissa(group: Any) -> tuple[Floats, str]:
    """The offset; but depth for a checkshot, and for any other file whose receivers spread more in depth."""
    offsets, depths = thinned(group["horizontal_offset"]), thinned(group["rz"])
    traced = np.isfinite(thinned(group["residual_t"]))
    if traced.any() and np.ptp(depths[traced]) > np.ptp(offsets[traced]):
        return depths, "receiver depth (m)"
    return offsets, "offset (m)"


def _draw(row: list[Axes], name: str, group: Any) -> None:
    (x, label), outlying = _abscissa(group), thinned(group["status"]) == OUTLIER
    for axes, (variable, stage, colour) in zip(row, _STAGES, strict=True):
        residuals = MILLISECONDS * thinned(group[variable])
        axes.axhline(0, color="k", linewidth=0.6)
        axes.plot(x, residuals, ".", color=colour, markersize=4 if len(x) < 2000 else 1.5, markeredgewidth=0)
        axes.set(title=f"{name}: {stage}", xlabel=label, ylabel="residual (ms)")
    row[-1].plot(x[outlying], residuals[outlying], "x", color=ALERT, markersize=4, markeredgewidth=0.7)


def _figure(sets: list[tuple[str, Any]]) -> Panels:
    figure, grid = panels(len(sets), 2, 2.1)
    for row, (name, group) in zip(grid, sets, strict=True):
        _draw(row, name, group)
    return figure


def _moments(variable: Any) -> list[str]:
    residuals = MILLISECONDS * thinned(variable)
    residuals = residuals[np.isfinite(residuals)]
    return [f"{residuals.mean():+.3g}", f"{np.sqrt(np.mean(residuals**2)):.3g}"] if len(residuals) else ["", ""]


def build(run: Run) -> Iterator[Section]:
    sets = [(name, group) for name, group in run.groups("data") if "residual_t" in group]
    if not sets:
        return
    header = ["file", "kind", *(f"{stage} {moment} (ms)" for _, stage, _ in _STAGES for moment in ("mean", "rms"))]
    rows = [
        [name, group.attrs["kind"], *(cell for variable, *_ in _STAGES for cell in _moments(group[variable]))]
        for name, group in sets
    ]
    section = Section("Traveltimes", [Listing(header, rows)], Part.TRUST)
    for first in range(0, len(sets), FILES_PER_PICTURE):
        caption = "Modelled less picked times; crosses are outliers. A trend that remains is one the model cannot fit."
        section.items.append(Plot(caption, _figure, sets[first : first + FILES_PER_PICTURE]))
    yield section
