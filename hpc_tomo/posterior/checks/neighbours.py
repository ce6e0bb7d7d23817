"""Whether neighbouring picks share their noise, judged by their residuals. All collective."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.digits import significant
from hpc_tomo.inversion.state import State
from hpc_tomo.job.noise import SharedNoiseSpec
from hpc_tomo.model.layout import Parameter
from hpc_tomo.observations.sharing import positions_and_times
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import FITTED
from hpc_tomo.results.summary import Multiplicity
from hpc_tomo.results.tree import Results, Variable

NEIGHBOURS = 32
FEWEST_PICKS, MOST_ANCHORS = 200, 2000
JITTER = 1e-3  # metres: on a regular survey it settles ties in the same way on any number of ranks
LEAST_VARIANCE = 0.1  # of the stated noise's: smaller residuals, as those of noise-free picks, say nothing about it
BISECTIONS = 20
NOTABLE_FACTOR, NOTABLE_ERRORS = 1.3, 3.0


@dataclass(frozen=True)
class Neighbourhood:
    """Shaped (anchor, neighbour), the nearest first: the anchor itself."""

    gaps: Floats  # (..., coordinate), in metres
    products: Floats  # of the two picks' residuals

    @property
    def correlation(self) -> Floats:
        return np.asarray(self.products.mean(axis=0) / self.products[:, 0].mean())

    def window(self, wanted: float) -> float:
        """The size of the windows whose overlaps sum to `wanted`."""
        low, high = 0.0, 4 * float(self.gaps.max())
        for _ in range(BISECTIONS):
            size = (low + high) / 2
            overlaps = np.prod((1 - self.gaps / size).clip(0), axis=2).sum(axis=1).mean()
            low, high = (size, high) if overlaps < wanted else (low, size)
        return high


def neighbourhood(points: Floats, residual: Floats, rows: Integers, ranks: Ranks) -> Neighbourhood:
    """Of picks chosen at random by their rows."""
    chance = gaussian(0, "neighbours", rows, range(1 + points.shape[1]))
    points = points + JITTER * chance[:, 1:]
    chosen = chance[:, 0] <= ranks.quantiles(chance[:, 0], [min(1.0, MOST_ANCHORS / ranks.sum(len(rows)))])[0]
    anchors, their_residual = ranks.join(points[chosen]), ranks.join(residual[chosen])
    distance, near = KDTree(points).query(anchors, NEIGHBOURS + 1, p=np.inf)
    # No rank's last neighbour is nearer than the last of all.
    anchor, place = np.nonzero(np.isfinite(distance) & (distance <= ranks.min(distance[:, -1])[:, None]))
    near = near[anchor, place]
    gaps = ranks.join(np.abs(points[near] - anchors[anchor]))
    products, anchor = ranks.join(np.mean(residual[near] * their_residual[anchor], axis=1)), ranks.join(anchor)
    order = np.lexsort((gaps.max(axis=1), anchor))
    nearest = order[np.searchsorted(anchor[order], np.arange(len(anchors)))[:, None] + np.arange(NEIGHBOURS + 1)]
    return Neighbourhood(gaps[nearest], products[nearest])


@dataclass(frozen=True)
class SharedResiduals:
    """How far one data set's residuals are shared."""

    found: Neighbourhood
    speed: float  # m/s, which turns times into distances
    multiplicity: Multiplicity

    @classmethod
    def of(cls, state: State, index: int) -> "SharedResiduals | None":
        """For the data set with this index; None if it has too few picks, or too little noise, to tell."""
        ranks, model, (data, fit, noise) = state.ranks, state.model, state.sets()[index]
        fitted = noise.statuses(fit) == FITTED
        count = ranks.sum(int(fitted.sum()))
        if count < FEWEST_PICKS or ranks.sum(float(np.sum(fit.size[fitted] ** 2))) < LEAST_VARIANCE * count:
            return None
        # Half the velocity, so that a window is about as deep as it is wide.
        speed = float(np.mean([model.mean(Parameter(layer, "vp")) for layer in range(model.layers)])) / 2
        positions, times = positions_and_times(data.table, model.grid)
        points = np.column_stack([positions, speed * times])[fitted]
        found = neighbourhood(points, fit.residual[fitted], data.table.rows[fitted], ranks)
        error = (2 * NEIGHBOURS / (len(found.gaps) * data.components)) ** 0.5
        allowed = ranks.sum(float(noise.multiplicity[fitted].sum())) / count
        return cls(found, speed, Multiplicity(float(found.correlation.sum()), error, allowed))

    def exceeds(self, multiplicity: float) -> bool:
        """Whether clearly more picks than this are worth one."""
        least = self.multiplicity.measured_multiplicity - NOTABLE_ERRORS * self.multiplicity.standard_error
        return least > NOTABLE_FACTOR * multiplicity

    @property
    def window(self) -> SharedNoiseSpec:
        """The `shared_noise` that would allow for it, in round numbers."""
        size = self.found.window(self.multiplicity.measured_multiplicity)
        return SharedNoiseSpec(distance=float(f"{size:.2g}"), time=float(f"{size / self.speed:.2g}"))


def record_shared_noise(state: State, results: Results) -> None:
    """Warn where residuals are shared more widely than the run has allowed for, and say what would allow for it."""
    for index, data in enumerate(state.data):
        if (shared := SharedResiduals.of(state, index)) is None:
            continue
        found, facts, dims = shared.found, shared.multiplicity, ("neighbour",)
        variables = {
            "correlation": Variable(found.correlation, dims, "1", "of a pick's residual with its nth neighbour's"),
            "distance": Variable(np.median(found.gaps.max(axis=2), axis=0), dims, "m", "median, to that neighbour"),
        }
        results.add(f"shared_noise/{data.name}", variables, **vars(facts))
        results.summary.shared_noise[data.name] = facts
        measured, allowed = facts.measured_multiplicity, facts.allowed_multiplicity
        if shared.exceeds(allowed):
            window = shared.window
            results.warnings.append(
                f"Neighbouring picks in '{data.name}' share their residuals: {measured:.1f} picks are worth one, where "
                f"the job allows for {allowed:.1f}. The bars may be {(measured / allowed) ** 0.5:.1f} times too "
                f"narrow. To allow for it, set shared_noise = {{ distance = {significant(window.distance, 2)}, "
                f"time = {significant(window.time or 0, 2)} }} in its [[data]] table."
            )
