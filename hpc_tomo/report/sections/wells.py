"""Misties at the markers, and the prognosis for planned wells."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.report.figures import (
    AFTER,
    BEFORE,
    panels,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Item, Listing, Part, Plot, Run, Section

ORDER = 6
MOST_ROWS = 30
MOST_NAMED = 12  # markers on the picture's axis
COLUMNS = {
    "z": "depth (m)",
    "mistie": "mistie (m)",
    "mistie_tied": "tied (m)",
    "mistie_left_out": "left out (m)",
    "mistie_left_out_std": "its predicted std (m)",
}


def _metres(value: float) -> str:
    return f"{value:z,.1f}" if np.isfinite(value) else "–"


def _figure(left_out: Floats, std: Floats, wells: Sequence[str]) -> Panels:
    figure, ((axes,),) = panels(1, 1, 3.0)
    rows = 1 + np.arange(len(std))
    axes.vlines(rows, -1.96 * std, 1.96 * std, color=BEFORE, linewidth=5, label="±1.96 predicted std")
    axes.plot(rows, left_out, "o", color=AFTER, markersize=4, label="left-out mistie")
    axes.set(xlabel="marker, in the order of the files", ylabel="mistie (m)", xlim=(0.5, len(std) + 0.5))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    if len(wells) <= MOST_NAMED:
        axes.set(xticks=rows, xticklabels=[well[: 100 // len(wells)] for well in wells], xlabel="the marker's well")
    figure.legend(loc="lower center", ncols=2, frameon=False)
    return figure


def _markers(group: Any, summary: dict[str, Any]) -> Iterator[Item]:
    left_out, std = group["mistie_left_out"][:], group["mistie_left_out_std"][:]
    yield "A mistie is the surface's depth less the marker's."
    if np.isfinite(left_out).any():
        yield (
            f"When each well is left out in turn, it is missed by {summary['left_out_rms']:.2f} predicted standard "
            f"deviations (rms), and {summary['left_out_within_95']:.0%} of the markers are within 1.96 of them. "
            "Sound bars give about 1 and 95%."
        )
        caption = "Misties with the marker's own well left out, against their predicted range."
        yield Plot(caption, _figure, left_out, std, group["well"].asstr()[:])
    if summary["bar_scale"] > 1:
        yield (
            f"The resolved bars hold all the horizons' markers when widened {summary['bar_scale']:.2f} times. "
            + ("They were widened so." if summary["rescaled"] else "Set realisations.rescale = true to widen them.")
        )
    shown = np.sort(np.argsort(-np.nan_to_num(np.abs(left_out / std)), kind="stable")[:MOST_ROWS])
    columns = [group[key].asstr()[:] for key in ("well", "surface")] + [
        [*map(_metres, group[key][:])] for key in COLUMNS
    ]
    if len(shown) < len(std):
        yield f"The {len(shown)} most surprising of the {len(std)} markers:"
    yield Listing(["well", "surface", *COLUMNS.values()], [[column[row] for column in columns] for row in shown])


def build(run: Run) -> Iterator[Section]:
    if "markers" in run.file:
        yield Section("Ties at the wells", [*_markers(run.file["markers"], run.summary["markers"])], Part.TRUST)
    section = Section("Planned wells", part=Part.ANSWER)
    for name, surfaces in run.summary.get("wells", {}).items():
        rows = [
            [surface, *(_metres(row[key]) for key in ("z", "z_p90", "z_p50", "z_p10", "z_std")), f"{row['chance']:.0%}"]
            for surface, row in surfaces.items()
        ]
        header = ["surface", "central (m)", "P90, shallow (m)", "P50 (m)", "P10, deep (m)", "std (m)", "met in"]
        section.items.extend([f"Depth prognosis for the planned well '{name}':", Listing(header, rows)])
    if section.items:
        yield section
