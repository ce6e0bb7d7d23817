"""How the samples were made, and how those that were traced in full fit the data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_tomo.report.figures import (
    AFTER,
    ALERT,
    BEFORE,
    panel_each,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Listing, Plot, Run, Section

ORDER = 70
MOST_ROWS = 30


def _misfits(group: Any) -> Panels:
    names, numbers, admissible = group["data"].asstr()[:], group["sample"][:], group["admissible"][:] > 0
    shown = np.flatnonzero(np.isfinite(group["rms_final"][:]))  # markers that only tie horizons have no misfit
    figure = panel_each(len(shown), 2.6)
    for axes, index in zip(figure.panels, shown, strict=True):
        axes.axhline(group["rms_final"][index], color=BEFORE)
        axes.axhline(group["rms_limit"][index], color=ALERT, linestyle="--")
        for which, style, colour in ((admissible, "o", AFTER), (~admissible, "x", ALERT)):
            axes.plot(numbers[which], group["rms"][:, index][which], style, color=colour, markersize=4)
        axes.set(title=names[index], xlabel="sample", ylabel="rms residual (sigmas)")
        axes.locator_params(axis="x", integer=True)
    return figure


def _refused(group: Any) -> Listing:
    rms, lost = group["rms"][:], group["lost"][:]
    rows = [
        [
            str(group["sample"][k]),
            *(f"{size:.2f}; {share:.1%} lost" for size, share in zip(rms[k], lost[k], strict=True)),
        ]
        for k in np.flatnonzero(group["admissible"][:] == 0)[:MOST_ROWS]
    ]
    return Listing(["inadmissible sample", *group["data"].asstr()[:]], rows)


def build(run: Run) -> Iterator[Section]:
    if "sampler" not in run.file:
        return
    summary = run.summary
    section = Section("Samples", [f"{run.file['sampler'].attrs['description']} There are {summary['samples']:,}."])
    if saved := summary.get("saved_samples"):
        section.items.append(f"The first {saved:,} are saved as models in the results.")
    if "retraced" in run.file:
        group, refused = run.file["retraced"], len(summary["inadmissible_samples"])
        section.items.append(
            f"Of the {summary['retraced_samples']:,} that were traced in full, {refused or 'none'} "
            f"{'is' if refused < 2 else 'are'} inadmissible: unphysical, above a data set's limit, or losing more than "
            f"{group.attrs['most_lost'].item():.0%} of its picks."
        )
        caption = "Each set's misfit: in the final model (grey), at the limit (dashed), and in the samples."
        section.items.append(Plot(caption, _misfits, group))
        if refused:
            section.items.append(_refused(group))
    yield section
