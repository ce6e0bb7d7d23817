"""The picker's page: picks on their gathers, where they lie, and how good they are."""

from collections import Counter

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from hpc_tomo.base.arrays import Array, Integers, Mask
from hpc_tomo.base.pick_columns import MANY_MULTIPLES
from hpc_tomo.report.figures import AFTER, BEFORE, MOST_POINTS, STYLE, VALUES, panels
from hpc_tomo.report.page import render
from hpc_tomo.report.parts import Listing, Picture, Section
from hpc_tomo.traces.picking.coherence import PICKED
from hpc_tomo.traces.picking.multiples import KINDS
from hpc_tomo.traces.picking.picker import OUTCOMES, SPARSE, Picker
from hpc_tomo.traces.preprocessing.geometry import LINE

GATHERS = 3  # of each kind
TRIED = 300  # patches, from which the gathers are chosen
MOST_DRAWN = 400  # traces in a gather
FEW_PICKS = 1.0  # for each usable patch
CLEAR_MOVE_OUT = 5.0  # sigmas: less gives no velocity worth drawing
MULTIPLE = "#00b8d4"
DRAWN_SPEEDS = (1000, 6000)  # m/s


class PicksToDraw:
    """What the page shows: all the picks of a few gathers, and an even share of the rest. So too for the multiples."""

    def __init__(self, picker: Picker, centres: Integers, records: Array, primary: Mask) -> None:
        self.picker, self.patches, self.live = picker, len(centres), len(picker.data)
        kinds = records[primary], records[~primary]
        self.sample, self.multiples = (each[:: len(each) // MOST_POINTS + 1] for each in kinds)
        tried = centres[:: len(centres) // TRIED + 1]
        usable = np.array([centre for centre in tried if picker.patches.is_usable(centre)] or tried)
        self.gathers = [(end, self._gather(end, centre)) for end in range(2) for centre in self._choose(end, usable)]
        drawn = np.isin(records["trace"], np.concatenate([traces for _, traces in self.gathers]))
        self.on_gathers, self.primary = records[drawn], primary[drawn]

    def _choose(self, end: int, centres: Integers) -> Integers:
        """In each part of the survey, a centre in the midst of the others that share its station."""
        ends = self.picker.patches.coordinates[centres].reshape(len(centres), 2, -1)
        _, station, counts = np.unique(ends[:, end], axis=0, return_inverse=True, return_counts=True)
        chosen = []
        for part in np.array_split(np.arange(len(counts)), min(GATHERS, len(counts))):
            fullest = part[np.argmax(counts[part] - np.abs(part - part.mean()) / len(part))]
            sharing = np.flatnonzero(station.ravel() == fullest)
            others = ends[sharing, 1 - end]
            chosen.append(sharing[np.argmin(np.linalg.norm(others - others.mean(axis=0), axis=1))])
        return np.asarray(centres[chosen])

    def _gather(self, end: int, centre: int) -> Integers:
        """The traces whose `end` is at the centre's, or nearly, and whose other end is on one line along the survey."""
        patches = self.picker.patches
        along, near = (1 - end) * patches.axes // 2, np.arange(len(patches.coordinates))
        for axis in set(range(patches.axes)) - {along}:
            near = near[
                np.abs(patches.coordinates[near, axis] - patches.coordinates[centre, axis]) < patches.aperture / 12
            ]
        moved = patches.coordinates[near, along] - patches.coordinates[centre, along]
        nearest = np.argsort(np.abs(moved), kind="stable")[:MOST_DRAWN]
        return np.asarray(near[nearest[np.unique(moved[nearest], return_index=True)[1]]])


def _draw_gather(axes: Axes, shown: PicksToDraw, end: int, traces: Integers) -> LineCollection:
    picker, conditioner = shown.picker, shown.picker.conditioner
    coordinates, half = picker.patches.coordinates, picker.patches.axes // 2
    along, fixed = (1 - end) * half, end * half
    offsets, values = coordinates[traces, along] - coordinates[traces[0], fixed], conditioner.analytic(traces).real
    mutes = conditioner.settings.mute(picker.data.offsets(traces))
    clip = np.percentile(np.abs(values[conditioner.times > np.minimum(mutes, conditioner.times[-2])[:, None]]), 99)
    axes.pcolormesh(offsets, conditioner.times, values.T, cmap="gray_r", vmin=-clip, vmax=clip, shading="nearest")
    axes.plot(offsets, mutes, color="#d93025", linewidth=1, scaley=False)
    here = np.isin(shown.on_gathers["trace"], traces)
    picks, primary = shown.on_gathers[here], shown.primary[here]
    reach = np.array([-0.4, 0.4]) * min(picker.spacing, picker.patches.aperture)
    across = (coordinates[picks["trace"], along] - coordinates[traces[0], fixed])[:, None] + reach
    segments = np.stack([across, picks["t"][:, None] + picks["slopes"][:, along, None] * reach], axis=-1)
    lines = LineCollection(list(segments[primary]), array=picks["semblance"][primary], cmap="autumn", linewidths=1.6)
    lines.set_clim(picker.settings.semblance, 1)
    axes.add_collection(lines, autolim=False)
    axes.add_collection(LineCollection(list(segments[~primary]), colors=MULTIPLE, linewidths=1.6), autolim=False)
    x, y, _ = (picker.data.sources, picker.data.receivers)[end][traces[0]]
    name = ("source", "receiver")[end]
    axes.set(title=f"{name} at {x:.0f}, {y:.0f}", xlabel=f"distance from the {name} (m)", ylabel="time (s)")
    axes.set_ylim(conditioner.times[-1], conditioner.times[0])
    return lines


def _gathers(shown: PicksToDraw, end: int) -> Picture:
    gathers = [traces for shared, traces in shown.gathers if shared == end]
    figure, grid = panels(1, len(gathers), 7.5)
    lines = [_draw_gather(axes, shown, end, traces) for axes, traces in zip(grid[0], gathers, strict=True)]
    figure.colour_bar(lines[0], grid[0, -1], "semblance")
    kind, other = ("Shot", "receiver") if end == 0 else ("Receiver", "source")
    return Picture.of(
        figure,
        f"{kind} gathers, filtered and gained. Each dash is a pick, drawn with its {other} slope: it should lie along "
        "an event. Blue dashes were left out as multiples. Nothing is picked above the red line, the mute.",
    )


def _draw_places(axes: Axes, picker: Picker, picks: Array) -> None:
    data, traces = picker.data, picks["trace"]
    if picker.geometry.layout == LINE:
        along = picker.patches.coordinates[traces].mean(axis=1) + (
            0 if picker.geometry.needs_y else picker.geometry.origin[0]
        )
        axes.scatter(along, picks["t"], 2, AFTER, linewidths=0)
        axes.set(xlabel="midpoint along the line (m)", ylabel="time (s)")
        axes.invert_yaxis()
    else:
        receivers = data.receivers[data.some(MOST_POINTS)]
        midpoints = (data.sources[traces] + data.receivers[traces]) / 2
        axes.scatter(receivers[:, 0], receivers[:, 1], 1, BEFORE, linewidths=0)
        axes.scatter(midpoints[:, 0], midpoints[:, 1], 2, AFTER)
        axes.set(xlabel="x (m)", ylabel="y (m)", title="midpoints, over the receivers", aspect="equal")
        axes.locator_params(nbins=3)


def _draw_velocities(axes: Axes, picker: Picker, picks: Array, colour: str) -> None:
    """On a hyperbola, offset × dt/d(offset) = offset² / (v² t)."""
    sources, receivers = np.hsplit(picker.patches.coordinates[picks["trace"]], 2)
    by_source, by_receiver = np.hsplit(picks["slopes"], 2)
    move_out = np.sum((receivers - sources) * (by_receiver - by_source), axis=1) / 2
    offsets = picker.data.offsets(picks["trace"])
    clear = move_out > CLEAR_MOVE_OUT * picks["sigma_p"] * offsets
    times, offsets = picks["t"][clear], offsets[clear]
    speeds = offsets / np.sqrt(move_out[clear] * times)
    axes.scatter(speeds, np.sqrt(np.maximum(times**2 - (offsets / speeds) ** 2, 0)), 2, colour, linewidths=0)
    axes.set(xlabel="move-out velocity (m/s)", ylabel="zero-offset time (s)", xlim=DRAWN_SPEEDS)
    axes.yaxis.set_inverted(True)


def _statistics(shown: PicksToDraw) -> Picture:
    picker, picks = shown.picker, shown.sample
    figure, ((places, offsets, velocities), histograms) = panels(2, 3, 3.0)
    _draw_places(places, picker, picks)
    _draw_velocities(velocities, picker, shown.multiples, MULTIPLE)
    _draw_velocities(velocities, picker, picks, AFTER)
    dots = offsets.scatter(picker.data.offsets(picks["trace"]), picks["t"], 3, picks["semblance"], cmap=VALUES, lw=0)
    figure.colour_bar(dots, offsets, "semblance")
    offsets.set(xlabel="offset (m)", ylabel="time (s)")
    offsets.invert_yaxis()
    qualities = {
        "semblance": picks["semblance"],
        "sigma_t (ms)": 1e3 * picks["sigma_t"],
        "sigma_p (µs/m)": 1e6 * picks["sigma_p"],
    }
    for axes, (label, values) in zip(histograms, qualities.items(), strict=True):
        axes.hist(values[values <= np.percentile(values, 99)], 40, color=AFTER)
        axes.set(xlabel=label, ylabel="picks")
    return Picture.of(
        figure,
        "Where the picks lie, the velocities that their move-out implies, and their quality. Pale blue velocities "
        "were left out as multiples. A second, slower trend among the others is a sign of more.",
    )


def _has_many_multiples(tally: Counter[int]) -> bool:
    count = sum(tally[kind] for kind in KINDS)
    return count > MANY_MULTIPLES * (count + tally[PICKED])


def about_multiples(tally: Counter[int]) -> list[str]:
    """What to tell the user of the events that were left out as multiples; nothing if there are none."""
    counts = [f"{tally[kind]:,} as {name}" for kind, name in KINDS.items() if tally[kind]]
    if not counts:
        return []
    total = tally[PICKED] + sum(tally[kind] for kind in KINDS)
    sentence = f"Of {total:,} events, some were left out: {'; '.join(counts)}."
    if _has_many_multiples(tally):
        sentence += (
            " So many multiples hide primaries, and those that remain make the model too slow. Remove the multiples "
            "from the traces, and pick again."
        )
    return [sentence]


def picks_page(shown: PicksToDraw, tally: Counter[int]) -> str:
    picker, data = shown.picker, shown.picker.data
    usable, warnings = shown.patches - tally[SPARSE], [*data.warnings, *picker.warnings]
    if tally[PICKED] < FEW_PICKS * usable:
        warnings.append("Most patches gave no pick. Try another --band or --mute, or a lower --semblance.")
    sentences = [
        f"The survey has {data.file.count:,} traces, {shown.live:,} of them marked live, taken as "
        f"{picker.geometry.describe()}. Settings: {picker.conditioner.settings.describe()}, aperture "
        f"{picker.patches.aperture:.0f} m, spacing {picker.spacing:.0f} m.",
        f"{usable:,} of {shown.patches:,} patches had enough live traces about their centre to measure slopes.",
        f"The median pick has sigmas of {1e3 * np.median(shown.sample['sigma_t']):.2g} ms and "
        f"{1e6 * np.median(shown.sample['sigma_p']):.2g} µs/m.",
    ]
    (warnings if _has_many_multiples(tally) else sentences).extend(about_multiples(tally))
    fates = Listing(["candidate events", "count"], [[fate, f"{tally[key]:,}"] for key, fate in OUTCOMES.items()])
    with matplotlib.rc_context(STYLE):
        body = [
            Section("Picks on the gathers", [_gathers(shown, 0), _gathers(shown, 1)]),
            Section("All the picks", [_statistics(shown), fates]),
        ]
    return render(data.file.path.name, f"{tally[PICKED]:,} picks", sentences, warnings, body)
