"""The exact non-linear posterior, by Hamiltonian Monte Carlo about the Gaussian approximation.

With Δw = (I + H)^(−1/2) ξ the cost is ½|ξ|² + Φ(ξ). The first term turns ξ and its momentum exactly, and only Φ, which
is what the approximation misses, kicks them (Beskos et al. 2011). So the step is limited by the non-linearity and not
by the number of unknowns, and on a linear problem one step gives an independent sample. The warm-up stretches ξ
along the resolved directions in which the chains spread much further than that approximation.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.batch import SAMPLES
from hpc_tomo.posterior.mixing import SHORTEST, mixing
from hpc_tomo.posterior.samplers.base import LinearisedProblem, Sampler, SamplerState, Steps
from hpc_tomo.posterior.samplers.bounded import Bounded
from hpc_tomo.posterior.samplers.widening import Widening

QUARTER_TURN = math.pi / 2  # the length of a trajectory
MOST_LEAPS, JITTER = 24, 0.3  # in a trajectory; and the share by which chance may shorten them
CAREFUL, FINER = 0.25, 3.0  # this share of trajectories has leaps so much shorter, or chains would stick in stiff tails
ACCEPTANCE = 0.8  # at which the warm-up aims
WARM_UP, ROUND = (16, 200), 4  # trajectories of each chain: the fewest and the most, and those between checkpoints
WIDENING = 0.75  # the share of the warm-up in which ξ is stretched; in the rest the leaps settle
DIVERGED = 1000.0  # a rise of Φ from which a trajectory does not come back
START_SHARES = (1.0, 0.7, 0.5, 0.25, 0.1, 0.0)  # of a Gaussian sample: the first that is possible starts a chain
WATCHED_MODES, WATCHED_COEFFICIENTS = 3, 16
SOUND_R_HAT, ENOUGH_SAMPLES = 1.1, 50  # so many effective samples give a standard deviation to 10%


class Points(NamedTuple):
    """A column for each chain."""

    xi: Floats
    steps: Floats  # Δw
    forces: Floats  # the gradient of Φ
    excess: Floats  # Φ; infinite where the model is unphysical


class Mcmc(Sampler):
    """Sample s belongs to the chain s mod `chains`. All ranks work together on each chain in turn."""

    def __init__(self, problem: LinearisedProblem) -> None:
        super().__init__(problem)
        spec = problem.spec
        self.at_once = spec.chains * math.ceil(SAMPLES / spec.chains)
        self.warm_ups = math.ceil(np.clip(spec.samples * spec.thinning / spec.chains / 2, *WARM_UP) / ROUND)
        self._points: Points | None = None
        self._leaps: Floats = np.full(spec.chains, QUARTER_TURN / 2)  # the angle of each chain's
        self._trajectories = self._solves = 0
        self._chances: list[float] = []  # the mean one of acceptance, in each row of samples
        self._watched: list[Floats] = []  # (chain, quantity), likewise
        self._saved = 0  # rows that earlier states have held
        self._visited: list[Floats] = []  # in the warm-up: (chain, resolved direction), without the stretch
        self._widening = Widening.of(np.empty((0, len(problem.spectrum.values))))

    def _resolved(self, xi: Floats) -> Floats:
        return np.asarray(self.ranks.sum(self.problem.spectrum.vectors.T @ xi))

    def _stretched(self, xi: Floats, power: int = 1) -> Floats:
        if not len(self._widening.spreads):
            return xi
        return np.asarray(xi + self.problem.spectrum.vectors @ self._widening.change(self._resolved(xi), power))

    def _widen(self) -> bool:
        """By the later half of the warm-up so far. Whether there is, or was, any stretch."""
        before, later = self._widening, self._visited[len(self._visited) // 2 :]
        self._widening = self.ranks.broadcast(Widening.of(np.vstack(later)))
        return bool(len(before.spreads) or len(self._widening.spreads))

    def _at(self, xi: Floats, wanted: Mask) -> Points:
        """Only the `wanted` chains are traced."""
        steps = self.prior.project(self.problem.root.apply(self._stretched(xi))[0])
        gradients, costs = np.zeros_like(xi), np.full(xi.shape[1], np.inf)
        for chain in np.flatnonzero(wanted):
            costs[chain], gradients[:, chain] = self.problem.cost_and_gradient(np.ascontiguousarray(steps[:, chain]))
            self._solves += 1
        forces = self._stretched(self.problem.root.apply(gradients)[0]) - xi
        return Points(xi, steps, forces, costs - self.squares(xi) / 2)

    def _within_limits(self, points: Points) -> Mask:
        limits, finite = self.problem.inequalities, np.isfinite(points.excess)
        return np.asarray(finite & ~limits.broken(self.prior, points.steps)[0] if limits else finite)

    def _started(self) -> Points:
        problem, chains = self.problem, range(self.problem.spec.chains)
        xi = self.prior.project(self.draws(chains))
        if problem.inequalities:
            halfway = problem.root.apply(Bounded(problem, problem.inequalities).steps(chains).total)[0]
            xi = halfway + np.column_stack([problem.hessian.apply(np.ascontiguousarray(each)) for each in halfway.T])
        points = self._at(xi, np.ones(len(chains), bool))
        for share in START_SHARES[1:]:
            if (lacking := np.logical_not(self._within_limits(points))).any():
                points = _chosen(lacking, self._at(share * xi, lacking), points)
        return points

    def _trajectory(self) -> Floats:
        """Move every chain, or leave it where it is. Gives each one's chance of a move."""
        first = points = self._points or self._started()
        seed, chains, number = self.problem.seed, range(self.problem.spec.chains), self._trajectories
        momenta = self.prior.project(gaussian(seed, f"momentum {number}", self.prior.indices, chains))
        luck, jitter, care = ndtr(gaussian(seed, f"trajectory {number}", np.arange(3), chains))
        longest = self._leaps / np.where(care < CAREFUL, FINER, 1.0)
        leaps = np.minimum(np.ceil(QUARTER_TURN / longest), MOST_LEAPS)
        angles = np.minimum(longest, QUARTER_TURN / leaps) * (1 - JITTER * jitter * (leaps > 1))
        energy, alive = first.excess + (self.squares(first.xi) + self.squares(momenta)) / 2, np.ones(len(chains), bool)
        for leap in range(int(leaps.max())):
            going = alive & (leap < leaps)
            turn = angles * going
            momenta = momenta - turn / 2 * points.forces
            xi = np.cos(turn) * points.xi + np.sin(turn) * momenta
            momenta = np.cos(turn) * momenta - np.sin(turn) * points.xi
            reached = self._at(xi, going)
            alive &= ~going | (reached.excess < first.excess + DIVERGED)
            points = _chosen(going & alive, reached, points)
            momenta = momenta - turn / 2 * points.forces
        gain = energy - points.excess - (self.squares(points.xi) + self.squares(momenta)) / 2
        chances = self.ranks.broadcast(np.exp(np.minimum(gain, 0.0)) * alive * self._within_limits(points))
        self._points, self._trajectories = _chosen(luck < chances, points, first), number + 1
        return np.asarray(chances)

    def warm_up(self) -> None:
        """Each chain's leap is tuned by stochastic approximation, and ξ is stretched. Then both stay fixed."""
        widens = self._trajectories + ROUND <= WIDENING * ROUND * self.warm_ups
        for _ in range(ROUND):
            errors = self._trajectory() - ACCEPTANCE
            self._leaps = np.minimum(self._leaps * np.exp(1.5 * errors / self._trajectories**0.7), QUARTER_TURN)
            assert self._points is not None
            plain = self._stretched(self._points.xi)
            if widens:
                self._visited.append(self._resolved(plain).T)
        if widens and self._widen():
            self._points = self._at(self._stretched(plain, -1), np.ones(len(self._leaps), bool))

    def _watch(self, points: Points) -> Floats:
        """The cost, the best resolved directions, and unknowns spread through the model."""
        unknowns = self.prior.unknowns
        places = (np.arange(WATCHED_COEFFICIENTS) * (math.sqrt(5) - 1) / 2 + 0.5) % 1 * unknowns.size
        own = (places.astype(int)[:, None] == unknowns.numbers) @ self.prior.gaussian_root(points.steps)
        modes = self.problem.spectrum.vectors[:, :WATCHED_MODES].T @ points.steps
        return np.vstack([points.excess + self.squares(points.xi) / 2, self.ranks.sum(np.vstack([modes, own]))]).T

    def steps(self, numbers: range) -> Steps:
        spec, rows, self._saved = self.problem.spec, [], len(self._watched)
        while self._trajectories < ROUND * self.warm_ups:
            self.warm_up()
        for _ in range(math.ceil(len(numbers) / spec.chains)):
            self._chances.append(float(np.mean([self._trajectory() for _ in range(spec.thinning)])))
            assert self._points is not None
            rows.append(self._points.steps)
            self._watched.append(self._watch(self._points))
        return Steps(np.hstack(rows)[:, : len(numbers)])

    def state(self) -> SamplerState:
        assert self._points is not None
        arrays = self._points._asdict()
        facts = {"leaps": self._leaps.tolist(), "trajectories": self._trajectories, "solves": self._solves}
        latest = {"chances": self._chances[self._saved :], "watched": np.array(self._watched[self._saved :]).tolist()}
        if len(self._visited) == self._trajectories:
            latest["visited"] = np.array(self._visited[-ROUND:]).tolist()
        return SamplerState(facts | latest | {"excess": arrays.pop("excess").tolist()}, arrays)

    def restore(self, state: SamplerState) -> None:
        """Every earlier state must have been restored too, in order, for the stretch and the diagnostics."""
        facts = state.facts
        self._points = Points(**state.arrays, excess=np.array(facts["excess"], float))
        self._leaps, self._trajectories, self._solves = np.array(facts["leaps"]), facts["trajectories"], facts["solves"]
        self._chances += facts["chances"]
        self._watched += list(np.array(facts["watched"], float))
        if "visited" in facts:
            self._visited += list(np.array(facts["visited"], float))
            self._widen()

    def diagnostics(self) -> dict[str, float]:
        r_hat, effective = math.nan, math.nan
        if len(self._watched) >= SHORTEST:
            r_hats, sizes = mixing(np.array(self._watched))
            r_hat, effective = float(np.fmax.reduce(r_hats)), float(np.fmin.reduce(sizes))
        acceptance = float(np.mean(self._chances))
        found = {"r_hat": r_hat, "effective_samples": effective, "acceptance": acceptance, "solves": self._solves}
        return found | {"widening": float(self._widening.spreads.max(initial=1.0))}

    def description(self) -> str:
        found = self.diagnostics()
        return (
            f"The samples come from the non-linear posterior, by {self.problem.spec.chains} Hamiltonian chains that "
            f"traced the picks {found['solves']:,} times. At worst, their split R-hat is {found['r_hat']:.2f}, and "
            f"they are worth {found['effective_samples']:.0f} independent samples."
        )

    def caveats(self) -> list[str]:
        found = self.diagnostics()
        if found["r_hat"] <= SOUND_R_HAT and found["effective_samples"] >= ENOUGH_SAMPLES:
            return []
        return [
            f"The chains have not converged: their split R-hat is up to {found['r_hat']:.2f} and they are worth "
            f"{found['effective_samples']:.0f} independent samples, where {SOUND_R_HAT} and {ENOUGH_SAMPLES} are "
            "needed. The bars may be too narrow. Raise uncertainty.thinning or samples."
        ]


def _chosen(which: Mask, these: Points, others: Points) -> Points:
    return Points(*(np.where(which, new, old) for new, old in zip(these, others, strict=True)))
