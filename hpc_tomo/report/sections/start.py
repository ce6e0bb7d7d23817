"""How well the splines fit the starts that came from files."""

from collections.abc import Iterator
from typing import Any

from hpc_tomo.base.digits import significant
from hpc_tomo.report.figures import (
    AFTER,
    BEFORE,
    CHANGES,
    DEPTHS,
    VALUES,
    Layer,
    cuts_of,
    label_axes,
    map_figure,
    panels,
    rows_of,
    volume_figure,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Listing, Plot, Run, Section

ORDER = 31


def _profile(group: Any) -> Panels:
    figure, ((axes,),) = panels(1, 1, 2.4)
    axes.plot(group["x"][:], group["given"][:], "o", color=BEFORE, label="file")
    axes.plot(group["x"][:], group["given"][:] + group["misfit"][:], color=AFTER, label="spline")
    label_axes(axes, "x", "z")
    axes.legend()
    return figure


def _plots(group: Any) -> list[Plot]:
    caption = f"The start of {group.attrs['quantity']}, at the nodes where the file is used."
    layers = [Layer("given", "file", VALUES if "z" in group else DEPTHS), Layer("misfit", "spline − file", CHANGES)]
    if "z" in group:
        return [Plot(caption, volume_figure, group, row, cuts_of(group)) for row in rows_of(group, layers)]
    return [Plot(caption, map_figure, group, layers) if "y" in group else Plot(caption, _profile, group)]


def _row(group: Any) -> list[str]:
    fit, units = group.attrs, group["given"].attrs["units"]
    sizes = (significant(fit[key].item()) + ("" if units == "1" else f" {units}") for key in ("rms", "largest"))
    return [fit["quantity"], fit["file"], *sizes, f"{fit['covered'].item():.0%}"]


def build(run: Run) -> Iterator[Section]:
    if groups := [group for _, group in run.groups("start")]:
        table = Listing(["start of", "file", "rms misfit", "largest misfit", "covered"], list(map(_row, groups)))
        note = "Where a file is finer than the grid, its misfit holds the detail between the nodes too."
        yield Section("Start from files", [table, note, *(plot for group in groups for plot in _plots(group))])
