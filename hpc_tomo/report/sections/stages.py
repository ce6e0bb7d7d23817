"""The stages of a schedule."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import MaxNLocator

from hpc_tomo.report.figures import (
    BEFORE,
    panels,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Listing, Plot, Run, Section

ORDER = 18


def _figure(run: Run) -> Panels:
    history, stages = run.file["inversion"], run.file["stages"]
    figure, ((axes,),) = panels(1, 1, 2.8)
    job_number = list(stages["description"].asstr()[:]).index("the job's own inversion") + 1
    for number, first in enumerate(stages["rms_start"][:], 1):
        own = np.flatnonzero(history["stage"][:] == number)
        if len(own):
            label = "the job's own" if number == job_number else f"stage {number}"
            axes.plot([own[0] - 1, *own], [first, *history["rms"][:][own]], "o-", label=label)
    axes.axhline(1, color=BEFORE, linestyle="--")
    axes.set(xlabel="iteration", ylabel="rms residual (sigmas)", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return figure


def build(run: Run) -> Iterator[Section]:
    if "stages" not in run.file:
        return
    stages = run.file["stages"]
    rows = [
        [
            str(index + 1),
            description,
            *(f"{stages[name][index]:,}" for name in ("unknowns", "picks", "iterations")),
            *(f"{stages[name][index]:.2f}" for name in ("rms_start", "rms_final")),
        ]
        for index, description in enumerate(stages["description"].asstr()[:])
    ]
    table = Listing(["stage", "what", "unknowns", "picks", "iterations", "rms before", "rms after"], rows)
    note = "Stages only lead the way. The final model and its bars are those of the job's own prior and data."
    if "curvature_weight" in stages.attrs:
        weight = np.ravel(stages.attrs["curvature_weight"])[0]
        note = f"The final model and its bars have a curvature weight of {weight:.3g}."
    yield Section("Stages", [table, Plot("Each stage's residuals, on the picks that it uses.", _figure, run), note])
