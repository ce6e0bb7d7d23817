"""The diagonal of the resolution matrix, and the checkerboard test."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_tomo.report.figures import (
    AFTER,
    BEFORE,
    CHANGES,
    COUNTS,
    MAP,
    Cut,
    colour_limits,
    cuts_of,
    draw_plane,
    panels,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Plot, Run, Section

ORDER = 76
_SHOWN = {"diagonal": "diagonal", "checkerboard": "checkerboard", "recovered": "recovered"}


def _planes(group: Any, name: str, cuts: list[Cut]) -> Panels:
    """The two checkerboards share one scale, so that a loss of amplitude shows."""
    figure, grid = panels(len(cuts), len(_SHOWN), 2.6)
    diagonal = colour_limits(np.concatenate([group[f"{name}_diagonal"][cut.index].ravel() for cut in cuts]), COUNTS)
    for row, cut in zip(grid, cuts, strict=True):
        for axes, (key, title) in zip(row, _SHOWN.items(), strict=True):
            colours, limits = (COUNTS, diagonal) if key == "diagonal" else (CHANGES, (-1.0, 1.0))
            image = draw_plane(axes, group, cut, group[f"{name}_{key}"][cut.index], colours, limits)
            axes.set_title(cut.titled(title))
            if key != "checkerboard":
                figure.colour_bar(image, axes)
    return figure


def _profile(group: Any) -> Panels:
    figure, ((diagonal, board),) = panels(1, 2, 2.4)
    diagonal.plot(group["x"][:], group["z_diagonal"][:], color=AFTER)
    diagonal.set(xlabel="x (m)", title=_SHOWN["diagonal"])
    for key, colour in (("checkerboard", BEFORE), ("recovered", AFTER)):
        board.plot(group["x"][:], group[f"z_{key}"][:], color=colour, label=_SHOWN[key])
    board.set(xlabel="x (m)")
    board.legend(loc="lower right")
    return figure


def build(run: Run) -> Iterator[Section]:
    if "resolution" not in run.file:
        return
    text = (
        f"The data determine the equivalent of {run.summary['resolution_trace']:,.0f} of the "
        f"{run.summary['unknowns']:,} unknowns. The diagonal is the share of a change of one spline coefficient that "
        "is recovered in that coefficient, so it falls as nodes get closer. Its rms error here is "
        f"{run.summary['resolution_error']:.1g}. Each checkerboard is inverted alone, linearly and without noise."
    )
    section, model = Section("Resolution", [text]), run.file["resolution/model"]
    for name in [each.removesuffix("_diagonal") for each in model if each.endswith("_diagonal")]:
        section.items.append(Plot(f"Resolution of {name}.", _planes, model, name, cuts_of(model)))
    for name, group in run.groups("resolution/interfaces"):
        caption = f"Resolution of the interface {name}."
        section.items.append(
            Plot(caption, _planes, group, "z", [MAP]) if "y" in group else Plot(caption, _profile, group)
        )
    yield section
