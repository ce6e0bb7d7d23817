"""The spectrum and the linearity check."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_tomo.report.figures import AFTER, BEFORE, panels
from hpc_tomo.report.parts import Picture, Run, Section

ORDER = 60


def _spectrum(group: Any, unknowns: int) -> Section:
    values = group["eigenvalue"][:]
    count = "more than " * group.attrs["capped"].item() + f"{len(values):,}"
    text = f"The data outweigh the prior in {count} of {unknowns:,} directions."
    if not len(values):
        return Section("Spectrum", [text])
    figure, ((axes,),) = panels(1, 1, 2.6)
    axes.semilogy(np.arange(1, len(values) + 1), values, ".-", color=AFTER)
    axes.axhline(1, color=BEFORE, linestyle="--")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.set(xlabel="eigenpair", ylabel="eigenvalue (data over prior)")
    return Section("Spectrum", [text, Picture.of(figure, "The eigenvalues of the resolved space.")])


def _linearity(group: Any) -> Section:
    figure, ((cost, curvature),) = panels(1, 2, 2.6)
    samples, ratios = np.arange(len(group["true_rise"])), group["curvature_ratio"][:]
    cost.bar(samples - 0.2, group["predicted_rise"][:], 0.4, color=BEFORE, label="predicted")
    cost.bar(samples + 0.2, group["true_rise"][:], 0.4, color=AFTER, label="true")
    cost.set(xlabel="contour sample", ylabel="rise of the cost")
    cost.legend(loc="lower right")
    curvature.axhspan(*group.attrs["sound_curvature"], color="#dcefe0")
    curvature.plot(samples, ratios, "o", color=AFTER)
    curvature.set(xlabel="contour sample", ylabel="data's misfit: true / predicted")
    curvature.set_ylim(min(0, np.nanmin(ratios)), max(2, 1.1 * np.nanmax(ratios)))
    caption = (
        "The picks are traced in full through samples on the contour. If the problem is linear across the error bars, "
        "the cost rises as predicted (left), and so does the data's part of it alone (right, in the green band)."
    )
    return Section("Linearity check", [Picture.of(figure, caption)])


def build(run: Run) -> Iterator[Section]:
    if "spectrum" in run.file:
        yield _spectrum(run.file["spectrum"], run.summary["unknowns"])
    if "linearity" in run.file:
        yield _linearity(run.file["linearity"])
