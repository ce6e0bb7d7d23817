"""Convergence, residuals before and after, and what became of every pick."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from hpc_tomo.rays.status import MEANINGS
from hpc_tomo.report.figures import AFTER, BEFORE, panels, thinned
from hpc_tomo.report.parts import Listing, Picture, Run, Section

ORDER = 10


def _convergence(history: Any) -> Section:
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
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    caption = f"The iteration stopped because {history.attrs['stopped_because']}. The rms includes the outliers."
    return Section("Convergence", [Picture.of(figure, caption)])


def _residuals(run: Run) -> Picture:
    sets = list(run.groups("data"))
    columns = min(len(sets), 3)
    figure, grid = panels(-(-len(sets) // columns), columns, 2.6)
    for axes, (name, group) in zip(grid.flat, sets, strict=False):
        before, after = thinned(group["residual_start"]), thinned(group["residual"])
        top = max(5.0, np.nanpercentile(np.concatenate([before, after, [0.0]]), 95))
        for values, label, colour in ((before, "start", BEFORE), (after, "final", AFTER)):
            counts, edges = np.histogram(np.minimum(values[np.isfinite(values)], top), 60, (0, top))
            axes.stairs(100 * counts / len(values), edges, fill=True, alpha=0.7, color=colour, label=label)
        axes.set(title=name, xlabel="residual (sigmas)", ylabel="picks (%)", xlim=(0, top))
    grid[0, 0].legend()
    for axes in grid.flat[len(sets) :]:
        axes.remove()
    return Picture.of(figure, "Residuals before and after. The last bin holds all larger ones.")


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
        yield _convergence(run.file["inversion"])
    note = "Every input row is counted here, and has its own status in results.h5."
    yield Section("Residuals and lost picks", [_residuals(run), _outcomes(run), note])
