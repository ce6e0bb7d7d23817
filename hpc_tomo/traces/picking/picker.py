"""Picks on blocks of patches, in SI units and on the map."""

import copy
import functools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.pick_columns import RADIUS
from hpc_tomo.files.gathers.prestack import Prestack
from hpc_tomo.traces.picking import coherence, multiples
from hpc_tomo.traces.picking.beams import HALF, WINDOW
from hpc_tomo.traces.picking.patches import USUAL_SPEED, WAVELENGTHS, Patches, PatchFit
from hpc_tomo.traces.preprocessing.conditioning import MUTE_SPEED, Conditioner, Conditioning
from hpc_tomo.traces.preprocessing.geometry import LINE, SurveyGeometry

SCAN_STEP = 0.09  # periods at the traces' rms distance: half a step off the peak then loses a tenth of the power
MOST_STEPS = 60  # either side of zero, along one axis
SLOWEST_MOVE_OUT = 1300.0  # m/s: a little under water's speed
STEEPEST = 5e-4  # s/m: 49° in water
MOVE_OUT_SLACK = 3e-5  # s/m: what statics and lateral changes may add or take
LEAST_SIGMA_T = 0.008  # periods: the gain moves a wavelet's centre of power so much
LEAST_SIGMA_P = 0.001  # periods per aperture: interpolation's share
NARROW = 0.5  # of the aperture, for early events at near offsets: on a whole patch they run into the direct wave
NARROW_OFFSETS = 1.5  # apertures
BY_CHANCE = 2.0  # times its mean: noise alone seldom gives a greater drift
IN_PHASE = 0.5  # at most: the share of a disturbance that turns the beam's phase, and does not scale it
WIDE = 2.5  # times the usual aperture: a wider one earns a warning
BLOCK_BYTES = 1 << 27  # of traces in memory

OUTCOMES = {
    coherence.PICKED: "picked",
    coherence.INCOHERENT: "below the least semblance",
    coherence.UNSETTLED: "with no clear peak",
    coherence.IMPLAUSIBLE: "too steep, or with no reflection's move-out",
    coherence.REPEATED: "beside a stronger pick",
    coherence.REFRACTED: "straight at a wide angle, like a refraction",
    coherence.CUT: "cut by the mute or the record's end",
    **multiples.KINDS,
}
SPARSE = -1  # in a tally: patches that could not measure slopes


@dataclass(frozen=True)
class PickerSettings:
    """What a user may set; None is chosen from the data. Metres, and s/m."""

    layout: str | None = None
    aperture: float | None = None
    spacing: float | None = None
    semblance: float = 0.4
    max_slope: float = STEEPEST
    keep_multiples: bool = False


@dataclass(frozen=True)
class _Chosen:
    """A patch's live traces. The first `gather` of them share the centre's source (`end` 0) or receiver (1)."""

    patches: Patches
    centre: int
    members: Integers
    gather: int
    end: int
    fit: PatchFit


@functools.cache
def _trial_slopes(steps: tuple[int, ...], end: int) -> Floats:
    """A lattice in the unit disc, for the slopes at one end; zeros for those at the other."""
    axes = [np.arange(-count, count + 1) / max(count, 1) for count in steps]
    lattice = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(steps))
    return np.kron(np.eye(2)[end], lattice[np.sum(lattice**2, axis=1) <= 1 + 1e-9])


class Picker:
    """Measures the times and slopes of locally coherent events, one patch of traces at a time."""

    def __init__(
        self,
        data: Prestack,
        conditioning: Conditioning,
        settings: PickerSettings,
        geometry: SurveyGeometry | None = None,
    ) -> None:
        self.data, self.settings, self.conditioner = data, settings, Conditioner(data, conditioning).whitened()
        if self.conditioner.samples < 3 * WINDOW:
            raise InputError(f"{data.file.path}: its traces are too short to pick in the {conditioning.describe()}")
        self.geometry = geometry or SurveyGeometry.of(data, settings.layout)
        # A slower mute or steeper slopes allow slower move-out. Together they say that all of the ground is slow.
        slowing = min(conditioning.mute_speed / MUTE_SPEED, 1.0), min(STEEPEST / settings.max_slope, 1.0)
        self._slowest = SLOWEST_MOVE_OUT * min(slowing)
        self.patches = Patches(data, self.geometry, conditioning.period, settings.aperture, USUAL_SPEED * max(slowing))
        self._narrow, self._measured = self.patches.narrowed(NARROW), self.geometry.measured
        self.spacing = settings.spacing or self.patches.aperture / (3 if self.geometry.layout == LINE else 1)
        self._qualities = ("sigma_t", *self.geometry.sigmas, "semblance", RADIUS)
        numbers = [(name, float) for name in ("t", *self._qualities)]
        self.record = np.dtype([("trace", np.int64), ("slopes", float, (self.patches.axes,)), *numbers])

    def on(self, data: Prestack) -> "Picker":
        """The same picker on another swath of the survey."""
        other = copy.copy(self)
        other.conditioner, other.patches = copy.copy(self.conditioner), self.patches.on(data)
        other.data, other.conditioner.data, other._narrow = data, data, other.patches.narrowed(NARROW)
        return other

    @property
    def warnings(self) -> list[str]:
        aperture, usual = self.patches.aperture, WAVELENGTHS * self.patches.speed * self.conditioner.settings.period
        if aperture <= WIDE * usual:
            return []
        return [
            f"The aperture is {aperture:.0f} m, about {WAVELENGTHS * aperture / usual:.0f} wavelengths. Events are "
            "seldom smooth so far, and between sparse stations a slope may be an alias. Look at the gathers; a lower "
            "--band helps."
        ]

    def _gather_first(self, centre: int, members: Integers) -> tuple[Integers, int, int]:
        """The members, led by the fuller of the centre's two gathers; its size; and the end that it shares."""
        coordinates = self.patches.coordinates
        distances = np.linalg.norm((coordinates[members] - coordinates[centre]).reshape(len(members), 2, -1), axis=2)
        # Where no traces share a station, as after regularisation, the nearest ones stand in.
        reach = np.sort(distances, axis=0)[min(self.patches.axes + 1, len(members) - 1)]
        inside = distances <= np.maximum(reach * 1.001, 0.02 * self.patches.aperture)
        end = int(np.argmax(inside.sum(axis=0) / (reach + 0.02 * self.patches.aperture)))
        return members[np.argsort(~inside[:, end], kind="stable")], int(inside[:, end].sum()), end

    def _slopes_to_scan(self, positions: Floats, end: int, aperture: float) -> Floats:
        lever = np.sqrt(np.mean(positions.reshape(len(positions), 2, -1)[:, end] ** 2, axis=0)) * aperture
        steps = self.settings.max_slope * lever / (SCAN_STEP * self.conditioner.settings.period)
        counts = tuple(min(round(each), MOST_STEPS) for each in steps)
        return np.asarray(_trial_slopes(counts, end) * (self.settings.max_slope * aperture / self.conditioner.interval))

    def _mutes(self, traces: Integers) -> Floats:
        """In samples."""
        conditioner, offsets = self.conditioner, self.data.offsets(traces)
        times = np.maximum(conditioner.settings.mute(offsets), 2 * conditioner.settings.period)
        return np.asarray(np.minimum((times - conditioner.start) / conditioner.interval, conditioner.samples))

    def _patch(self, chosen: _Chosen, rows: Integers, first: int, last: int) -> coherence.Patch:
        patches, fit, interval = chosen.patches, chosen.fit, self.conditioner.interval
        (move_out, offset), positions = patches.move_out(chosen.centre), fit.design[:, 1 : 1 + patches.axes]
        per_slope = patches.aperture / interval  # s/m to the kernels' units
        return coherence.Patch(
            rows=rows,
            gather=chosen.gather,
            design=fit.design,
            fit=fit.operator,
            bend=patches.bend / interval**2,
            usual=(per_slope / patches.speed) ** 2,
            offset=offset / patches.aperture,
            near_slopes=self._slopes_to_scan(positions[: chosen.gather], 1 - chosen.end, patches.aperture),
            far_slopes=self._slopes_to_scan(positions, chosen.end, patches.aperture),
            move_out=move_out,
            curving=patches.curving(move_out),
            most_move_out=offset / self._slowest**2 * per_slope / interval,
            slack=MOVE_OUT_SLACK * per_slope,
            steepest=self.settings.max_slope * per_slope,
            first=first,
            last=last,
            mutes=self._mutes(chosen.members),
            zero=self.conditioner.start / interval,
        )

    def _interference(self, chosen: _Chosen, events: coherence.Events) -> Floats:
        """The variance that other events add to each measured slope: (event, slope), in samples per aperture.

        They change the beam's shape across the patch, and turn its phase as noise of that size would.
        """
        fit, move_out = chosen.fit, chosen.patches.move_out(chosen.centre)[0]
        directions = np.vstack([self._measured, math.sqrt(2) * move_out])
        gains = np.sum((directions @ fit.operator[1 : 1 + len(move_out)]) ** 2, axis=1)
        drift = np.einsum("sa,eab,sb->es", directions, events.drift, directions)
        excess = np.maximum(drift - BY_CHANCE * np.outer(events.misfit, gains), 0)
        # Most of it is in the move-out, which one sigma for both ends must then cover.
        along_offset = np.abs(directions[:-1] @ directions[-1]) * math.sqrt(2)
        excess = np.maximum(excess[:, :-1], np.outer(excess[:, -1], along_offset**2))
        # A window holds few independent samples, so the patch's other events have half of the say.
        excess = (excess + np.sort(excess, axis=0)[len(excess) // 2]) / 2
        in_phase = np.minimum(events.scatter / fit.freedom / np.maximum(events.misfit, 1e-30), IN_PHASE)
        return np.asarray(in_phase[:, None] * excess)

    def _records(self, chosen: _Chosen, events: coherence.Events) -> Array:
        """The sigmas hold the traces' scatter about the fit, the fit's assumptions, and other events' interference."""
        patches, fit, interval = chosen.patches, chosen.fit, self.conditioner.interval
        period, variance = self.conditioner.settings.period, events.scatter * interval**2 / fit.freedom
        found: Array = np.empty(len(events.time), self.record)
        if not len(found):
            return found
        found["trace"], found["semblance"], found[RADIUS] = chosen.centre, events.semblance, patches.aperture
        found["t"] = self.conditioner.start + interval * events.time
        slopes = events.parameters[:, 1 : 1 + patches.axes] * interval / patches.aperture
        found["slopes"] = patches.with_dip_move_out(chosen.centre, fit, found["t"], slopes)
        of_time = events.time_variance * interval**2 + variance * fit.time_gain + (LEAST_SIGMA_T * period) ** 2
        interference = self._interference(chosen, events) * interval**2
        found["sigma_t"] = np.sqrt(of_time + interference.mean(axis=1))
        of_slopes = np.outer(variance, fit.slope_gain) + fit.slope_guessed + (LEAST_SIGMA_P * period) ** 2
        of_slopes += interference
        for name, which in self.geometry.sigmas.items():
            found[name] = np.sqrt(of_slopes[:, which].mean(axis=1)) / patches.aperture
        return found

    def _choose(self, patches: Patches, centre: int, members: Integers) -> _Chosen | None:
        if not len(members):
            return None
        members, gather, end = self._gather_first(centre, members)
        fit = patches.fit(centre, members)
        return None if fit is None else _Chosen(patches, centre, members, gather, end, fit)

    def _pick_patch(self, traces: Array, needed: Integers, whole: _Chosen, tally: Counter[int]) -> list[Array]:
        """`traces` are those numbered `needed`. At near offsets, early events are picked on a narrower patch."""
        centre, coordinates, samples = whole.centre, self.patches.coordinates, self.conditioner.samples
        first = math.ceil(self._mutes(np.array([centre]))[0])
        parts, found, taken = [(whole, first, samples)], [], np.empty(0)
        if self.patches.move_out(centre)[1] < NARROW_OFFSETS * self.patches.aperture:
            inside = np.linalg.norm(coordinates[whole.members] - coordinates[centre], axis=1) <= self._narrow.aperture
            if narrow := self._choose(self._narrow, centre, whole.members[inside]):
                clear = math.ceil(self._mutes(whole.members).max())
                parts = [(whole, clear, samples), (narrow, first, clear + HALF)]
        for chosen, start, stop in parts:
            patch = self._patch(chosen, np.searchsorted(needed, chosen.members), start, stop)
            events = coherence.find_events(traces, patch, float(self.settings.semblance), taken)
            tally.update(events.status.tolist())
            picked = events.take(np.flatnonzero(events.status == coherence.PICKED))
            found.append(self._records(chosen, picked))
            taken = picked.time
        return found[::-1]

    def pick(self, centres: Integers, tally: Counter[int]) -> Array:
        """Records of the picks on these traces. Adds what became of every candidate to the tally."""
        found = [np.empty(0, self.record)]
        if not len(centres):
            return found[0]
        groups = [self.patches.members(centre) for centre in centres]
        needed = np.unique(np.concatenate(groups))
        if 8 * len(needed) * self.conditioner.samples > BLOCK_BYTES and len(centres) > 1:
            return np.concatenate([self.pick(half, tally) for half in np.array_split(centres, 2)])
        traces = self.conditioner.analytic(needed)
        alive = traces.any(axis=1)
        for centre, group in zip(centres, groups, strict=True):
            if whole := self._choose(self.patches, centre, group[alive[np.searchsorted(needed, group)]]):
                found += self._pick_patch(traces, needed, whole, tally)
            else:
                tally[SPARSE] += 1
        return np.concatenate(found)

    def recognise(self, records: Array) -> Integers:
        """For all of a survey's picks: PICKED, or the kind of multiple that each is."""
        if self.settings.keep_multiples or not len(records):
            return np.full(len(records), coherence.PICKED)
        ends, period = self.patches.coordinates[records["trace"]], self.conditioner.settings.period
        picks = multiples.Reflections(ends, records["t"], records["slopes"], records["sigma_p"])
        return multiples.recognise(picks, max(self.patches.aperture, self.spacing), period, self._slowest)

    def columns(self, records: Array) -> dict[str, Floats]:
        """Records as the columns of a table of slope picks."""
        ends = {"s": self.data.sources[records["trace"]], "r": self.data.receivers[records["trace"]]}
        axes = "xyz" if self.geometry.needs_y else "xz"
        columns = {end + axis: points[:, "xyz".index(axis)] for end, points in ends.items() for axis in axes}
        columns["t"] = records["t"]
        columns |= {name: records["slopes"] @ row for name, row in self.geometry.slopes.items()}
        return columns | {name: records[name] for name in self._qualities}
