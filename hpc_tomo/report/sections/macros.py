"""Macro-parameters: their standard deviations, correlations and confidence ellipses."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import chdtri

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.digits import significant
from hpc_tomo.report.figures import (
    AFTER,
    BEFORE,
    MOST_COLUMNS,
    labelled,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Listing, Part, Plot, Run, Section

ORDER = 7
MOST_PAIRS = 6


def ellipse(stds: Floats, correlation: float, probability: float) -> Floats:
    """Points (2, n) about the mean, on the curve that encloses this much of a normal pair."""
    angle, radius = np.linspace(0, 2 * np.pi, 121), np.sqrt(chdtri(2, 1 - probability))
    return np.asarray(radius * stds[:, None] * np.cos([angle, angle - np.arccos(correlation)]))


def _ellipses(group: Any, names: list[str], pairs: list[tuple[int, int]]) -> Panels:
    figure = Panels(len(pairs), MOST_COLUMNS, 3.0)
    for axes, pair in zip(figure.panels, pairs, strict=True):
        both = [group["each"][names[k]] for k in pair]
        means, stds = (np.array([each[key][()] for each in both]) for key in ("value", "std"))
        if "sampled" in both[0]:
            axes.plot(*(each["sampled"][:] for each in both), "+", color=BEFORE, markersize=4)
        for probability, style in ((0.683, "-"), (0.95, "--")):
            axes.plot(*(means[:, None] + ellipse(stds, group["correlation"][pair], probability)), style, color=AFTER)
        across, up = (labelled(names[k], each["value"]) for k, each in zip(pair, both, strict=True))
        axes.set(xlabel=across, ylabel=up)
        axes.locator_params(nbins=4)
    return figure


def build(run: Run) -> Iterator[Section]:
    if "macros" not in run.file:
        return
    group = run.file["macros"]
    names, correlation = list(group["macro"].asstr()[:]), group["correlation"][:]
    rows = [
        [
            labelled(name, group["each"][name]["value"]),
            f"{each['value']:.6g}",
            significant(each["std"]),
            significant(each["prior_std"]),
        ]
        for name, each in run.summary["macros"].items()
    ]
    note = (
        "These standard deviations are those of the linearised posterior, whatever the sampler. They leave out "
        "inequalities, which may shift and narrow the samples."
    )
    section = Section("Macro-parameters", [note], Part.ANSWER)
    section.items.append(Listing(["macro-parameter", "value", "std", "prior std"], rows))
    pairs = [pair for pair in itertools.combinations(range(len(names)), 2) if np.isfinite(correlation[pair])]
    if pairs:
        cells = [[f"{each:z.2f}" if np.isfinite(each) else "–" for each in row] for row in correlation]
        table = Listing(["correlation", *names], [[name, *row] for name, row in zip(names, cells, strict=True)])
        pairs.sort(key=lambda pair: -abs(correlation[pair]))
        caption = "The 68.3% and 95% ellipses of the most correlated pairs. Crosses are the samples."
        section.items.extend([table, Plot(caption, _ellipses, group, names, pairs[:MOST_PAIRS])])
    yield section
