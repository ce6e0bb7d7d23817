"""The spectrum and the linearity check."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.model.outputs import OUTPUTS
from hpc_tomo.report.figures import (
    AFTER,
    BEFORE,
    CHANGES,
    Layer,
    cuts_of,
    panels,
    rows_of,
    volume_figure,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Plot, Run, Section

ORDER = 68
MOST_MODES = 6  # that are drawn


def _spectrum(values: Floats) -> Panels:
    figure, ((axes,),) = panels(1, 1, 2.6)
    axes.semilogy(np.arange(1, len(values) + 1), values, ".-", color=AFTER)
    axes.axhline(1, color=BEFORE, linestyle="--")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.set(xlabel="eigenpair", ylabel="eigenvalue (data over prior)")
    return figure


def _linearity(group: Any) -> Panels:
    figure, ((cost, curvature),) = panels(1, 2, 2.6)
    samples, ratios = np.arange(len(group["true_rise"])), group["curvature_ratio"][:]
    cost.bar(samples - 0.2, group["predicted_rise"][:], 0.4, color=BEFORE, label="predicted")
    cost.bar(samples + 0.2, group["true_rise"][:], 0.4, color=AFTER, label="true")
    cost.set(xlabel="contour sample", ylabel="rise of the cost")
    cost.margins(y=0.25)  # room for the legend
    cost.legend(loc="upper right", ncols=2)
    curvature.axhspan(*group.attrs["sound_curvature"], color="#dcefe0")
    curvature.plot(samples, ratios, "o", color=AFTER)
    curvature.set(xlabel="contour sample", ylabel="misfit: true / predicted")
    curvature.set_ylim(np.nanmin([0, *ratios]), np.nanmax([2, *(1.1 * ratios)]))
    for axes in (cost, curvature):
        axes.locator_params(axis="x", integer=True)
    return figure


def _combinations(group: Any) -> Panels:
    figure, ((weights, left),) = panels(1, 2, 3.2)
    weights.legend(weights.plot(group["weight"][:, 0], group["z"][:]), group["field"].asstr()[:])
    weights.set(xlabel="weight in the best resolved combination", xlim=(-1.05, 1.05))
    left.plot(group["left"][:], group["z"][:], color=AFTER)
    left.set(xlabel="posterior std over prior std", xlim=(0, 1.05))
    for axes in (weights, left):
        axes.set(ylabel="depth (m)")
        axes.invert_yaxis()
    return figure


def _modes(run: Run) -> Iterator[Plot]:
    if (group := run.file.get("spectrum/modes")) is None:
        return
    for mode in range(1, min(group.attrs["count"].item(), MOST_MODES) + 1):
        if layers := [Layer(f"{name}_{mode}", name, CHANGES) for name in OUTPUTS if f"{name}_{mode}" in group]:
            caption = f"Mode {mode}: the change of the fields for one prior standard deviation along it."
            yield from (Plot(caption, volume_figure, group, row, cuts_of(group)) for row in rows_of(group, layers))
    if "spectrum/combinations" in run.file:
        caption = (
            "At each depth, the combination of fields that the picks fix best, with each field in its prior standard "
            "deviation (left); and how much doubt is left in it and in the others (right)."
        )
        yield Plot(caption, _combinations, run.file["spectrum/combinations"])


def build(run: Run) -> Iterator[Section]:
    if "spectrum" in run.file:
        values = run.file["spectrum/eigenvalue"][:]
        count = "more than " * run.file["spectrum"].attrs["capped"].item() + f"{len(values):,}"
        cutoff = float(np.ravel(run.file["spectrum"].attrs.get("cutoff", 1.0))[0])
        outweigh = "outweigh the prior" if cutoff == 1 else f"weigh over {cutoff:g} times as much as the prior"
        text = f"The picks {outweigh} in {count} of the model's {run.summary['unknowns']:,} directions."
        caption = "The eigenvalues of those directions, which make up the resolved space."
        yield Section("Spectrum", [text, Plot(caption, _spectrum, values), *_modes(run)] if len(values) else [text])
    if "linearity" in run.file:
        caption = (
            "The picks are traced in full through samples on the contour. If the problem is linear across the error "
            "bars, the cost rises as predicted (left), and so does the data's part of it alone (right, in the green "
            "band)."
        )
        yield Section("Linearity check", [Plot(caption, _linearity, run.file["linearity"])])
