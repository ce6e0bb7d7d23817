"""The first-break picker's page: picks on their gathers, the traveltime curves, and how good they are."""

from collections import Counter
from dataclasses import dataclass, field

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from hpc_tomo.base.arrays import Array, Floats
from hpc_tomo.files.gathers.prestack import Prestack, scattered
from hpc_tomo.files.gathers.survey import Survey
from hpc_tomo.report.figures import AFTER, ALERT, MOST_POINTS, STYLE, VALUES, panel_each, panels
from hpc_tomo.report.page import render
from hpc_tomo.report.parts import Listing, Picture, Section
from hpc_tomo.traces.picking.first_breaks_gathers import (
    OUTCOMES,
    PICKED,
    SILENT,
    BreakSettings,
    Gather,
    distances_in,
    gathers_of,
)
from hpc_tomo.traces.picking.first_breaks_reciprocity import Reciprocity

GATHERS = 12
PERIODS_SHOWN = 3.0  # after the last pick


@dataclass
class BreaksToDraw:
    """What the page keeps as the swaths go by: a few gathers, and an even share of the picks."""

    swaths: int
    tally: Counter[int] = field(default_factory=Counter)
    gathers: list[tuple[Prestack, Array]] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)  # distance, time, sigma
    checks: list[Reciprocity] = field(default_factory=list)

    def add(self, data: Prestack, records: Array, check: Reciprocity) -> None:
        """`records` has a row for each trace of `data`, in its order."""
        self.tally.update(dict(enumerate(np.bincount(records["status"]).tolist())))
        gathers, done = gathers_of(data), len(self.checks)
        wanted = GATHERS * (done + 1) // self.swaths - GATHERS * done // self.swaths
        for each in np.unique(np.linspace(0, len(gathers) - 1, wanted).round().astype(int)):
            self.gathers.append((data.take(gathers[each]), records[gathers[each]]))
        picks = records[records["status"] == PICKED]
        picks = picks[scattered(len(picks), MOST_POINTS // self.swaths + 1)]
        self.points.append(np.column_stack([distances_in(data, picks["trace"]), picks["t"], picks["sigma_t"]]))
        self.checks.append(check)


def _draw_gather(axes: Axes, data: Prestack, records: Array, settings: BreakSettings) -> None:
    """Traces by distance, which is negative on one side of the shared station."""
    spans, everything = data.receivers - data.sources, np.arange(len(data))
    across = distances_in(data, everything) * np.where(spans[:, np.argmax(np.ptp(spans, axis=0))] < 0, -1, 1)
    gather, order = Gather.of(data, everything, settings), np.unique(across, return_index=True)[1]
    good = records["status"] == PICKED
    last = records["t"][good].max() + PERIODS_SHOWN * settings.period if good.any() else np.inf
    times = gather.start + gather.interval * np.arange(gather.traces.shape[1])
    traces = gather.traces[order][:, : max(int(np.searchsorted(times, last)), 2)]
    times, width = times[: traces.shape[1]], round(3 * settings.period / gather.interval)
    level = np.sqrt(np.maximum(ndimage.uniform_filter1d(traces**2, width), 0)) + 0.02 * traces.std(axis=1)[:, None]
    shades = (traces / (level + 1e-30)).T
    axes.pcolormesh(across[order], 1e3 * times, shades, cmap="gray_r", vmin=-2, vmax=2, shading="nearest")
    picks, bad = records[good], ~good & (records["status"] != SILENT)
    size = 3.5 if len(data) < 100 else 1.5
    axes.errorbar(across[good], 1e3 * picks["t"], 2e3 * picks["sigma_t"], fmt="o", ms=size, color="#ffd400", lw=1)
    axes.plot(across[bad], 1e3 * records["t"][bad], "x", ms=1.5 * size, color=ALERT)
    name, shared = (
        ("receiver", data.receivers) if np.ptp(data.sources, axis=0).round(2).any() else ("shot", data.sources)
    )
    axes.set(title=f"{name} at {shared[0, 0]:.9g}, {shared[0, 1]:.9g}", xlabel="distance (m)", ylabel="time (ms)")
    axes.set_ylim(1e3 * times[-1], 1e3 * times[0])


def _gathers(shown: BreaksToDraw, settings: BreakSettings) -> Picture:
    figure = panel_each(len(shown.gathers), 3.4)
    for axes, (data, records) in zip(figure.panels, shown.gathers, strict=False):
        _draw_gather(axes, data, records, settings)
    caption = (
        "Gathers, filtered and gained. Yellow dots are picks, with two sigmas either side. Red ones were rejected."
    )
    return Picture.of(figure, caption)


def _statistics(points: Floats, mismatches: Floats) -> Picture:
    figure, ((curves, sigmas, pairs),) = panels(1, 3, 3.2)
    dots = curves.scatter(points[:, 0], 1e3 * points[:, 1], 5, 1e3 * points[:, 2], cmap=VALUES, lw=0)
    figure.colour_bar(dots, curves, "sigma_t (ms)")
    curves.set(xlabel="distance (m)", ylabel="time (ms)")
    curves.invert_yaxis()
    for axes, label, values in ((sigmas, "sigma_t", points[:, 2]), (pairs, "time less its reciprocal's", mismatches)):
        axes.hist(1e3 * values, 30, color=AFTER)
        axes.set(xlabel=f"{label} (ms)", ylabel="picks")
    return Picture.of(figure, "All the picks. A cloud one period off the main curve is a sign of skipped cycles.")


def breaks_page(survey: Survey, settings: BreakSettings, shown: BreaksToDraw, warnings: list[str]) -> str:
    """The page's HTML."""
    points, mismatches = np.concatenate(shown.points), np.concatenate([each.mismatches for each in shown.checks])
    sentences = [
        f"{survey.file.describe()}. It has {survey.extent}.",
        f"The picks are {settings.describe()}. Their median sigma is {1e3 * np.median(points[:, 2]):.2g} ms.",
        "No pick has a reciprocal, so nothing checks the sigmas.",
    ]
    if len(mismatches):
        sentences[-1] = (
            f"{len(mismatches):,} picks have a reciprocal, from which they differ by a median of "
            f"{1e3 * np.median(np.abs(mismatches)):.2g} ms."
        )
    if (widening := max(each.widening for each in shown.checks)) > 1.05:
        sentences.append(f"The sigmas were multiplied by up to {widening:.2g} to match.")
    fates = Listing(["traces", "count"], [[fate, f"{shown.tally[key]:,}"] for key, fate in OUTCOMES.items()])
    with matplotlib.rc_context(STYLE):
        body = [
            Section("Picks on the gathers", [_gathers(shown, settings)]),
            Section("All the picks", [_statistics(points, mismatches), fates]),
        ]
    headline = f"{shown.tally[PICKED]:,} first breaks"
    return render(survey.file.path.name, headline, sentences, [*survey.warnings, *warnings], body)
