"""Convergence, residuals before and after, and what became of every pick."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from hpc_tomo.rays.status import MEANINGS
from hpc_tomo.report.figures import (
    AFTER,
    BEFORE,
    panel_each,
    panels,
    thinned,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Listing, Part, Plot, Run, Section

ORDER = 10


def _convergence(history: Any) -> Panels:
    figure, ((misfit, traced, work),) = panels(1, 3, 2.6)
    misfit.plot(history["rms"][:], "o-", color=AFTER)
    misfit.axhline(1, color=BEFORE, linestyle="--")
    misfit.set(ylabel="rms residual (sigmas)", ylim=(0, None))
    traced.plot(history["traced"][:], "o-", color=AFTER)
    traced.set(ylabel="picks traced", ylim=(0, 1.05 * history["traced"][:].max()))
    work.bar(np.arange(len(history["rms"])), history["krylov_iterations"][:], color=AFTER)
    work.set(ylabel="LSQR iterations")
    for axes in (misfit, traced, work):
        axes.set(xlabel="iteration")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def _residuals(sets: list[tuple[str, Any]]) -> Panels:
    figure = panel_each(len(sets), 2.6)
    for axes, (name, group) in zip(figure.panels, sets, strict=True):
        before, after = thinned(group["residual_start"]), thinned(group["residual"])
        top = max(5.0, np.nanpercentile(np.concatenate([before, after, [0.0]]), 95))
        for values, label, colour in ((before, "start", BEFORE), (after, "final", AFTER)):
            counts, edges = np.histogram(np.minimum(values[np.isfinite(values)], top), 60, (0, top))
            axes.stairs(100 * counts / len(values), edges, fill=True, alpha=0.7, color=colour, label=label)
        axes.set(title=name, xlabel="residual (sigmas)", ylabel="picks (%)", xlim=(0, top))
    figure.panels[0].legend(loc="upper center")
    return figure


def _outcomes(run: Run) -> Listing:
    sets = run.summary["data"]
    rows = [
        [phrase, *(f"{each['status'].get(word, 0):,}" for each in sets.values())]
        for word, phrase in MEANINGS.values()
        if any(word in each["status"] for each in sets.values())
    ]
    rows.append(["all rows", *(f"{sum(each['status'].values()):,}" for each in sets.values())])
    rows.append(["noise scale, in the job's sigmas", *(f"{each['noise_scale']:.2f}" for each in sets.values())])
    return Listing(["outcome", *sets], rows)


def build(run: Run) -> Iterator[Section]:
    if run.summary["iterations"]:
        history = run.file["inversion"]
        caption = f"The iteration stopped because {history.attrs['stopped_because']}. The rms includes the outliers."
        yield Section("Convergence", [Plot(caption, _convergence, history)])
    # Markers that only tie horizons have no residuals.
    sets = [(name, group) for name, group in run.groups("data") if np.isfinite(thinned(group["residual"])).any()]
    caption = "Residuals before and after, in the sigmas that the job states. The last bin holds all larger ones."
    plots = [Plot(caption, _residuals, sets)] if sets else []
    note = "Every input row is counted here, and has its own status in results.h5."
    yield Section("Residuals and lost picks", [*plots, _outcomes(run), note], Part.TRUST)
