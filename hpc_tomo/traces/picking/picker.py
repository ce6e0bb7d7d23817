"""Picks on blocks of patches, in SI units and on the map."""

import functools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers.prestack import Prestack
from hpc_tomo.traces.picking import coherence
from hpc_tomo.traces.picking.patches import RADIUS, USUAL_SPEED, WAVELENGTHS, Patches, PatchFit
from hpc_tomo.traces.preprocessing.conditioning import Conditioner, Conditioning
from hpc_tomo.traces.preprocessing.geometry import LINE, SurveyGeometry

SCAN_STEP = 0.09  # periods at the traces' rms distance: half a step off the peak then loses a tenth of the power
MOST_STEPS = 60  # either side of zero, along one axis
SLOWEST_MOVE_OUT = 1300.0  # m/s: a little under water's speed
MOVE_OUT_SLACK = 3e-5  # s/m: what statics and lateral changes may add or take
LEAST_SIGMA_T = 0.01  # periods: gain and neighbouring events move an envelope's peak so much
LEAST_SIGMA_P = 0.001  # periods per aperture: interpolation's share
WIDE = 2.5  # times the usual aperture: a wider one earns a warning
BLOCK_BYTES = 1 << 27  # of traces in memory

OUTCOMES = {
    coherence.PICKED: "picked",
    coherence.INCOHERENT: "below the least semblance",
    coherence.UNSETTLED: "with no clear peak",
    coherence.IMPLAUSIBLE: "too steep, or with no reflection's move-out",
    coherence.REPEATED: "beside a stronger pick",
}
SPARSE = -1  # in a tally: patches that could not measure slopes


@dataclass(frozen=True)
class PickerSettings:
    """What a user may set; None is chosen from the data. Metres, and s/m."""

    layout: str | None = None
    aperture: float | None = None
    spacing: float | None = None
    semblance: float = 0.4
    max_slope: float = 5e-4


@functools.cache
def _trial_slopes(steps: tuple[int, ...], end: int) -> Floats:
    """A lattice in the unit disc, for the slopes at one end; zeros for those at the other."""
    axes = [np.arange(-count, count + 1) / max(count, 1) for count in steps]
    lattice = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(steps))
    return np.kron(np.eye(2)[end], lattice[np.sum(lattice**2, axis=1) <= 1 + 1e-9])


class Picker:
    """Measures the times and slopes of locally coherent events, one patch of traces at a time."""

    def __init__(self, data: Prestack, conditioning: Conditioning, settings: PickerSettings) -> None:
        self.data, self.settings, self.conditioner = data, settings, Conditioner(data, conditioning)
        if self.conditioner.samples < 3 * coherence.WINDOW:
            raise InputError(f"{data.file.path}: its traces are too short to pick in the {conditioning.describe()}")
        self.geometry = SurveyGeometry.of(data, settings.layout)
        self.patches = Patches(data, self.geometry, conditioning.period, settings.aperture)
        self.spacing = settings.spacing or self.patches.aperture / (3 if self.geometry.layout == LINE else 1)
        self._per_slope = self.patches.aperture / self.conditioner.interval  # s/m to the kernels' units
        self._bend = self.patches.bend / self.conditioner.interval**2
        self._qualities = ("sigma_t", *self.geometry.sigmas, "semblance")
        numbers = [(name, float) for name in ("t", *self._qualities)]
        self.record = np.dtype([("trace", np.int64), ("slopes", float, (self.patches.axes,)), *numbers])

    @property
    def warnings(self) -> list[str]:
        aperture, usual = self.patches.aperture, WAVELENGTHS * USUAL_SPEED * self.conditioner.settings.period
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

    def _slopes_to_scan(self, positions: Floats, end: int) -> Floats:
        lever = np.sqrt(np.mean(positions.reshape(len(positions), 2, -1)[:, end] ** 2, axis=0)) * self.patches.aperture
        steps = self.settings.max_slope * lever / (SCAN_STEP * self.conditioner.settings.period)
        counts = tuple(min(round(each), MOST_STEPS) for each in steps)
        return np.asarray(_trial_slopes(counts, end) * (self.settings.max_slope * self._per_slope))

    def _patch(self, centre: int, rows: Integers, gather: int, end: int, fit: PatchFit) -> coherence.Patch:
        conditioner, (move_out, offset) = self.conditioner, self.patches.move_out(centre)
        positions, interval = fit.design[:, 1 : 1 + self.patches.axes], conditioner.interval
        earliest = max(float(conditioner.settings.mute(np.array(offset))), 2 * conditioner.settings.period)
        return coherence.Patch(
            rows=rows,
            gather=gather,
            design=fit.design,
            fit=fit.operator,
            bend=self._bend,
            near_slopes=self._slopes_to_scan(positions[:gather], 1 - end),
            far_slopes=self._slopes_to_scan(positions, end),
            move_out=move_out,
            most_move_out=offset / SLOWEST_MOVE_OUT**2 * self._per_slope / interval,
            slack=MOVE_OUT_SLACK * self._per_slope,
            steepest=self.settings.max_slope * self._per_slope,
            first=math.ceil(min((earliest - conditioner.start) / interval, conditioner.samples)),
            zero=conditioner.start / interval,
        )

    def _records(self, centre: int, events: coherence.Events, fit: PatchFit) -> Array:
        """The traces' scatter about the fit, through the curvature of the semblance peak, gives the sigmas."""
        kept, interval = events.status == coherence.PICKED, self.conditioner.interval
        period, variance = self.conditioner.settings.period, events.scatter[kept] * interval**2 / fit.freedom
        found: Array = np.empty(kept.sum(), self.record)
        found["trace"], found["semblance"] = centre, events.semblance[kept]
        found["t"] = self.conditioner.start + interval * events.time[kept]
        slopes = events.parameters[kept, 1 : 1 + self.patches.axes] / self._per_slope
        found["slopes"] = self.patches.with_dip_move_out(centre, fit, found["t"], slopes)
        of_time = events.time_variance[kept] * interval**2 + variance * fit.time_gain + (LEAST_SIGMA_T * period) ** 2
        found["sigma_t"] = np.sqrt(of_time)
        of_slopes = np.outer(variance, fit.slope_gain) + fit.slope_guessed + (LEAST_SIGMA_P * period) ** 2
        for name, which in self.geometry.sigmas.items():
            found[name] = np.sqrt(of_slopes[:, which].mean(axis=1)) / self.patches.aperture
        return found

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
            members, fit = group[alive[np.searchsorted(needed, group)]], None
            if len(members):
                members, gather, end = self._gather_first(centre, members)
                fit = self.patches.fit(centre, members)
            if fit is None:
                tally[SPARSE] += 1
                continue
            patch = self._patch(centre, np.searchsorted(needed, members), gather, end, fit)
            events = coherence.find_events(traces, patch, float(self.settings.semblance))
            tally.update(events.status.tolist())
            found.append(self._records(centre, events, fit))
        return np.concatenate(found)

    def columns(self, records: Array) -> dict[str, Floats]:
        """Records as the columns of a table of slope picks."""
        ends = {"s": self.data.sources[records["trace"]], "r": self.data.receivers[records["trace"]]}
        axes = "xyz" if self.geometry.needs_y else "xz"
        columns = {end + axis: points[:, "xyz".index(axis)] for end, points in ends.items() for axis in axes}
        columns["t"] = records["t"]
        columns |= {name: records["slopes"] @ row for name, row in self.geometry.slopes.items()}
        columns |= {name: records[name] for name in self._qualities}
        return columns | {RADIUS: np.full(len(records), float(self.patches.aperture))}
