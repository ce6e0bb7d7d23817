"""The start, the prior and the noise of a first job for first arrivals, and the lines that state them."""

from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.digits import significant
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.model.grid import Grid
from hpc_tomo.observations.slopes import end_points
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.proposal.curve import Binned, Curve, curve_of_arrivals, on_spline
from hpc_tomo.proposal.scatter import ONE_SIGMA, Scatter, scatter_of
from hpc_tomo.proposal.trend import MAD_TO_STD, Trend, gradient_times

GATHERED_ROWS, MOST_GATHERS = 20_000, 1000  # from which the noise is estimated
ALONG_THE_GROUND = 0.9  # the least share of picks that are further apart sideways than in depth, for a curve
ONE_SURFACE = 0.02  # of the longest distance: how far the sources' depths may lie outside the receivers'
CLEARLY_BETTER = 0.5  # of the curve's misfit: a gradient with less is kept, for the beds then lie level under the hills
DIVE = 0.25  # of its distance: how deep a ray may go, once the half-space has a gradient of its own
COVER_CELLS = 5  # at least, down to where the velocity has doubled
MOST_REFINED = 3.0  # the factor by which that may lower the cells
LOG_SIGMA, PER_SCATTER = (0.3, 0.6), 3.0  # local velocities vary more than their averages along rays
FASTEST_ROCK, HEADROOM = 7000.0, 1.5  # m/s, in the upper crust; and the least room above the start
SLOWEST = 0.25  # of the start's least velocity
LEAST_NOISE, UNSEEN_NOISE = 0.001, 0.01  # of the median time; the second, if the picks show none


@dataclass(frozen=True)
class Arrivals:
    """What first arrivals say of themselves. Without a `curve`, the trend's gradient is the start."""

    trend: Trend
    curve: Curve | None
    bins: Binned
    steepness: float  # vertical depth over depth normal to the ground
    scatter: Scatter
    has_sigmas: bool  # whether the file states its noise
    median_time: float
    ground: float  # the stations' median depth

    def cell_height(self, usual: float) -> float:
        """Low enough to hold a slow cover."""
        if self.curve is None or self.curve.speeds[-1] < 2 * self.curve.speeds[0]:
            return usual
        cover = self.steepness * np.interp(2 * self.curve.speeds[0], self.curve.speeds, self.curve.depths)
        return float(np.clip(cover / COVER_CELLS, usual / MOST_REFINED, usual))

    def _start(self, grid: Grid, top: float, has_relief: bool) -> tuple[list[str], float, float]:
        """Its lines, and its least and greatest velocity."""
        if self.curve is None or (len(self.curve.depths) == 2 and not has_relief):  # which is one gradient too
            top, gradient = float(significant(top)), float(significant(self.trend.gradient))
            lines = [
                "# m/s at the grid's top, and m/s per metre: fitted to the times, as level beds explain them best.",
                f"vp.start = {{ top = {significant(top)}, gradient = {significant(gradient)} }}",
            ]
            return lines, top, top + gradient * grid.extent[2]
        ground = 0.0 if has_relief else max(self.ground - grid.origin[2], 0.0)
        curve = on_spline(self.curve, self.bins, grid.spacing[2] / self.steepness, ground)
        depths = ", ".join(significant(each, 4) for each in self.steepness * curve.depths + ground)
        lines = [
            f"# m/s at depths below the {'ground' if has_relief else 'top of the grid'}, fitted to the curve of the "
            "times against distance.",
            "# It stays level below the last, for no ray has seen anything faster.",
            f"vp.start = {{ depths = [{depths}], values = [{', '.join(map(significant, curve.speeds))}] }}",
        ]
        return lines, curve.speeds[0], curve.speeds[-1]

    def layer_lines(self, grid: Grid, top: float, has_relief: bool, correlation: list[float]) -> list[str]:
        """The [[layer]]. `top` is the trend's velocity at the grid's top."""
        lines, least, most = self._start(grid, top, has_relief)
        width = float(np.clip(PER_SCATTER * self.trend.scatter, *LOG_SIGMA))
        return [
            "# The start model is also the prior's median.",
            "[[layer]]",
            *lines,
            'vp.distribution = "lognormal"  # so that a wide prior gives no impossible velocity',
            f"# The times scatter by {self.trend.scatter:.1%} about the start's. This is {PER_SCATTER:g} times that,",
            f"# but from {LOG_SIGMA[0]} to {LOG_SIGMA[1]}, so that the bars stay wide where no ray decides.",
            f"vp.log_sigma = {significant(width, 2)}",
            f"vp.correlation = [{', '.join(map(significant, correlation))}]  # m: a few cells; rays see no less",
            f"vp.min = {significant(SLOWEST * least, 2)}  # m/s: a quarter of the start's least",
            f"vp.max = {significant(max(FASTEST_ROCK, HEADROOM * most), 2)}  # m/s: the fastest rock of the upper "
            "crust, or half above the start",
        ]

    def noise_lines(self) -> list[str]:
        """`sigma_t`, unless the file has it, and any statics."""
        found, lines = self.scatter, []
        if not self.has_sigmas:
            measured = {"about their neighbours": found.along_gathers, "in reciprocal pairs": found.reciprocal}
            shown = " and ".join(f"{significant(1000 * s, 2)} ms {how}" for how, s in measured.items() if s)
            noise = max(*measured.values(), (LEAST_NOISE if shown else UNSEEN_NOISE) * self.median_time)
            lines += [
                f"# The file states no noise. The picks scatter by {shown}."
                if shown
                else f"# The file states no noise, and the picks show none: this is {UNSEEN_NOISE:.0%} of their time.",
                f"sigma_t = {significant(noise, 2)}  # s: at least {LEAST_NOISE:.1%} of the median time. "
                "The error bars depend on it: put yours",
            ]
        if found.source_delay:
            lines.append("# Reciprocal times differ by shot, as late triggers or buried charges make them.")
            lines.append(f"statics.source = {significant(found.source_delay, 2)}  # s")
        if found.receiver_delay:
            lines.append("# Receivers are early or late beside their neighbours, alike in every shot.")
            lines.append(f"statics.receiver = {significant(found.receiver_delay, 2)}  # s")
        return lines


def _whole_gathers(table: Table, axes: Grid, ranks: Ranks) -> tuple[Floats, Floats, Floats]:
    """The sources, receivers and times of some shots, taken at random: the same on every rank. Collective."""
    sources, receivers = end_points(table, axes)
    own, numbers = np.unique(sources, axis=0, return_inverse=True)
    shots, places = np.unique(ranks.join(own), axis=0, return_inverse=True)
    first = sum(ranks.everyone(len(own))[: ranks.rank])
    wanted = min(np.ceil(GATHERED_ROWS * len(shots) / ranks.sum(len(table))), MOST_GATHERS)
    turns = np.argsort(np.argsort(gaussian(0, "gathers", np.arange(len(shots)), range(1))[:, 0]))
    chosen = turns[places.ravel()[first + numbers.ravel()]] < wanted
    order = np.argsort(ranks.join(table.rows[chosen]))
    sources, receivers, times = (ranks.join(each[chosen])[order] for each in (sources, receivers, table.columns["t"]))
    return sources, receivers, times


def _along_the_ground(sources: Floats, receivers: Floats) -> bool:
    """Whether the stations share one surface, unlike those in wells or on a sea bed."""
    offsets = np.hypot(*(receivers - sources)[:, :2].T)
    shallow, deep = np.quantile([sources[:, 2], receivers[:, 2]], [0.1, 0.9], axis=1)
    sideways = np.mean(offsets > np.abs(receivers - sources)[:, 2])
    return bool(sideways >= ALONG_THE_GROUND and shallow.max() - deep.min() <= ONE_SURFACE * offsets.max())


def arrivals_of(table: Table, sample: Table, axes: Grid, trend: Trend, ranks: Ranks) -> Arrivals:
    """From this rank's usable rows, a `sample` of all ranks' rows, and the gradient that fits that. Collective."""
    sources, receivers = end_points(sample, axes)
    apart = np.linalg.norm(receivers - sources, axis=1) > 0
    sources, receivers, times = sources[apart], receivers[apart], sample.columns["t"][apart]
    distances, shallowest = np.linalg.norm(receivers - sources, axis=1), min(sources[:, 2].min(), receivers[:, 2].min())
    bins, steepness = Binned.of(distances, times, np.unique(sources, axis=0, return_inverse=True)[1].ravel()), 1.0
    curve = ranks.broadcast(
        curve_of_arrivals(bins) if ranks.is_root and _along_the_ground(sources, receivers) else None
    )

    def smooth(sources: Floats, receivers: Floats) -> Floats:
        if curve is None:
            return gradient_times(sources, receivers, trend.top, trend.gradient, shallowest)
        return curve.arrivals(np.linalg.norm(receivers - sources, axis=1))[0]

    if curve is not None:
        on_curve, depths = curve.arrivals(distances)
        on_gradient = gradient_times(sources, receivers, trend.top, trend.gradient, shallowest)
        curved, straight = (np.quantile(np.abs(each / times - 1), ONE_SIGMA) for each in (on_curve, on_gradient))
        if straight < CLEARLY_BETTER * curved:
            curve = None
        else:
            steepness = float(np.median(distances / np.hypot(*(receivers - sources)[:, :2].T).clip(1e-9)))
            reached = (sources + receivers) / 2 + np.outer(np.maximum(steepness * depths, DIVE * distances), (0, 0, 1))
            trend = replace(trend, scatter=float(MAD_TO_STD * np.median(np.abs(on_curve / times - 1))), reached=reached)
    shots, stations, picked = _whole_gathers(table, axes, ranks)
    scatter = scatter_of(shots, stations, picked, smooth(shots, stations))
    time, ground = float(np.median(times)), float(np.median(receivers[:, 2]))
    return Arrivals(trend, curve, bins, steepness, scatter, "sigma_t" in table.columns, time, ground)
