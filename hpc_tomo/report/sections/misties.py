"""Well misties, before and after."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.rays.status import MEANINGS, ON_HORIZON
from hpc_tomo.report.figures import (
    AFTER,
    BEFORE,
    panels,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Item, Listing, Part, Plot, Run, Section

ORDER = 16
MOST_ROWS = 40  # of the table and the picture: the worst ties


def _texts(variable: Any) -> list[str]:
    return [each.decode() if isinstance(each, bytes) else f"{each:.15g}" for each in variable[:]]


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _picture(labels: list[str], before: Floats, after: Floats, sigmas: Floats) -> Panels:
    figure, ((axes,),) = panels(1, 1, 1.4 + 0.2 * len(labels))
    rows = np.arange(len(labels))
    axes.axvline(0, color="k", linewidth=0.6)
    axes.hlines(rows, before, after, color=BEFORE, linewidth=0.8)
    axes.plot(before, rows, "o", color=BEFORE, label="start")
    axes.errorbar(after, rows, xerr=sigmas, fmt="o", color=AFTER, label="final, ± the marker's sigma")
    axes.set(yticks=rows, yticklabels=[label[:40] for label in labels], ylim=(len(rows) - 0.5, -0.5))
    axes.set(xlabel="mistie (m)")
    figure.legend(loc="lower center", ncols=2, frameon=False)
    return figure


def _items(name: str, group: Any) -> Iterator[Item]:
    before, after, sigmas, codes = (group[key][:] for key in ("residual_z_start", "residual_z", "sigma_z", "status"))
    surfaces, used = _texts(group["name"]), np.isfinite(after)
    wells = _texts(group["well"]) if "well" in group else [f"row {row + 1}" for row in range(len(codes))]
    if used.any():
        yield (
            f"The {used.sum():,} marker(s) of interfaces in '{name}' have an rms mistie of {_rms(before[used]):.1f} m "
            f"in the start model and {_rms(after[used]):.1f} m in the final one."
        )
    listed = np.flatnonzero(codes != ON_HORIZON)
    worst = np.sort(listed[np.argsort(-np.abs(after / sigmas)[listed], kind="stable")[:MOST_ROWS]])
    if len(worst) < len(listed):
        yield f"The {len(worst)} that tie worst are shown."
    if len(drawn := worst[used[worst]]):
        labels = [f"{wells[row]}, {surfaces[row]}" for row in drawn]
        caption = "A mistie is positive where the interface is deeper than the marker."
        yield Plot(caption, _picture, labels, before[drawn], after[drawn], sigmas[drawn])
    rows = [
        [wells[row], surfaces[row], f"{before[row]:+z.1f}", f"{after[row]:+z.1f}", f"{sigmas[row]:g}", ""]
        if used[row]
        else [wells[row], surfaces[row], "", "", "", MEANINGS[codes[row]][1]]
        for row in worst
    ]
    if rows:
        yield Listing(
            ["well", "interface", "start mistie (m)", "final mistie (m)", "sigma (m)", "not used because"], rows
        )


def build(run: Run) -> Iterator[Section]:
    items = [item for name, group in run.groups("data") if "residual_z" in group for item in _items(name, group)]
    if items:
        yield Section("Well misties", items, Part.TRUST)
