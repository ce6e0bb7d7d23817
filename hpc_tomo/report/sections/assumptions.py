"""What the data say of the two things that the bars assume: the noise and the prior."""

import math
from collections.abc import Iterator

import numpy as np

from hpc_tomo.base.digits import significant
from hpc_tomo.report.figures import (
    BEFORE,
    panels,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Listing, Plot, Run, Section

ORDER = 74


def _correlations(run: Run) -> Panels:
    figure, ((axes,),) = panels(1, 1, 2.4)
    axes.axhline(0, color=BEFORE)
    curves = {name: group["correlation"][1:] for name, group in run.groups("shared_noise")}
    axes.legend([axes.plot(1 + np.arange(len(each)), each, ".-")[0] for each in curves.values()], list(curves))
    axes.set(xlabel="neighbour, from the nearest", ylabel="correlation", ylim=(min(-0.2, axes.get_ylim()[0]), 1))
    return figure


def _shared_noise(run: Run) -> Section:
    rows, shared = [], False
    for name, facts in run.summary["shared_noise"].items():
        measured, error = facts["measured_multiplicity"], facts["standard_error"]
        rows.append([name, f"{measured:.1f} ± {error:.1f}", f"{facts['allowed_multiplicity']:.1f}"])
        shared |= measured > 1 + 2 * error
    text = (
        "Picks that share their noise are worth fewer than their number. The measure is the sum of the correlations of "
        "a pick's residual with its own and its neighbours'. The fit absorbs some shared noise, so independent picks "
        "give 1 or less. The bars allow for the last column."
    )
    table = Listing(["data", "picks that are worth one, as measured", "as the run allows"], rows)
    plot = Plot("Correlation of neighbouring picks' residuals.", _correlations, run)
    return Section("Shared noise", [text, table, plot] if shared else [text, table])


def _shared_errors(run: Run) -> Section:
    rows = []
    for name, found in run.summary["shared_errors"].items():
        if "distance" in found:
            rows.append([name, "window", f"{found['distance']:g} m by {found['time']:g} s"])
        rows += [[name, key.replace("_", " "), f"{1e6 * each:.2g} ms/km"] for key, each in found["patterns"].items()]
        rows += [[name, f"near surface, {k}", f"{1e3 * each:.2g} ms"] for k, each in found["near_surface"].items()]
    text = (
        "These errors are common to many picks, so they do not average out. Their sizes were estimated in this run, "
        "allowing for what the fit absorbs, and the model and the bars take them into account. A pattern's size is "
        "its rms error in the slope of time against offset. That of multiples follows from how many were picked."
    )
    return Section("Shared errors", [text, Listing(["data", "error", "size"], rows)])


def _evidence(run: Run) -> Section:
    group, rows = run.file["evidence"], []
    for (key, found), factor, error in zip(
        run.summary["evidence"].items(), group["factor"], group["log_error"], strict=True
    ):
        stated, units = found["stated"], "" if found["units"] == "1" else f" ({found['units']})"
        scale, sign = (stated, "") if stated and math.isfinite(stated) else (1.0, "× ")
        low, best, high = (f"{sign}{significant(scale * factor * math.exp(k * error))}" for k in (-1, 0, 1))
        rows.append([key + units, f"{sign}{scale:g}", best, f"{low} to {high}"])
    text = (
        f"These values make the data most probable, judged on {group.attrs['eigenpairs'].item():,} eigenpairs. "
        f"They raise the log evidence by {group.attrs['log_gain'].item():.1f}; chance alone gives about "
        f"{len(rows) / 2:g}. The run used the job's values: to use these, put them in the job."
    )
    return Section("The prior's evidence", [text, Listing(["prior", "in the job", "likeliest", "68.3% range"], rows)])


def build(run: Run) -> Iterator[Section]:
    if "shared_noise" in run.file:
        yield _shared_noise(run)
    if run.summary.get("shared_errors"):
        yield _shared_errors(run)
    if "evidence" in run.file:
        yield _evidence(run)
