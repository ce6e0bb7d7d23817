"""The second half of an inversion: find the errors that slope picks share, and invert again with them.

Picks whose residuals look independent skip it, unless `pick` made them. All functions are collective.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtri

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.pick_columns import MANY_MULTIPLES
from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.inversion.gauss_newton import Fit, invert
from hpc_tomo.inversion.noise import NoiseModel
from hpc_tomo.inversion.state import State
from hpc_tomo.inversion.variances import likeliest_variances
from hpc_tomo.job.inversion import InversionSpec
from hpc_tomo.job.noise import SharedNoiseSpec
from hpc_tomo.observations import shared_errors, statics
from hpc_tomo.observations.base import Observations, Prediction, blocks_of
from hpc_tomo.observations.corrections import Correction
from hpc_tomo.observations.multiples import bias_by_multiples, share_of_multiples
from hpc_tomo.observations.near_surface import GROUP as NEAR_SURFACE
from hpc_tomo.observations.near_surface import near_surface
from hpc_tomo.observations.shared_errors import spread_of
from hpc_tomo.observations.sharing import Sharing
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.observations.statics import is_from_gathers, is_station_delay
from hpc_tomo.observations.times import Times
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.posterior.checks.neighbours import FEWEST_PICKS, SharedResiduals
from hpc_tomo.rays.status import FITTED
from hpc_tomo.results.checkpoints import Checkpoints, Scattered
from hpc_tomo.results.summary import SharedErrors
from hpc_tomo.results.tree import Results

NAME = "shared"
FIRST_GUESS = 0.15  # of a pick's own error in slope: patterns that are no larger than this are left out
# Nor is a pattern larger than that error, with the first inversion's misfit in it: one that could be would stand in
# for sharp changes of velocity.
LARGEST = 1.0
BY_CHANCE = 1e-4  # the chance that independent noise passes for a pattern
QUICK_FIT = InversionSpec(iterations=4, tolerance=0.02)


@dataclass(frozen=True)
class Plan:
    """The noise that the second inversion allows for, by the names of data sets and of blocks. It is checkpointed."""

    windows: dict[str, dict[str, float]] = field(default_factory=dict)  # for sets whose job states no shared_noise
    guesses: dict[str, float] = field(default_factory=dict)  # the sets that get patterns, with a first sigma in s/m
    events: dict[str, Floats] = field(default_factory=dict)  # of this rank's picks of those sets
    sigmas: dict[str, float] = field(default_factory=dict)
    factors: dict[str, list[float]] = field(default_factory=dict)  # on the sigma of each unknown, in some blocks
    scales: dict[str, float] = field(default_factory=dict)
    absorbed: dict[str, float] = field(default_factory=dict)

    @classmethod
    def load(cls, state: State, checkpoints: Checkpoints) -> "Plan | None":
        if (stored := checkpoints.load(NAME)) is None:
            return None
        rows = {data.name: data.table.rows for data in state.data}
        events = {name: stored.rows(f"events{k}", rows[name]) for k, name in enumerate(stored.facts["guesses"])}
        return cls(**stored.facts, events=events)

    def save(self, state: State, checkpoints: Checkpoints) -> None:
        rows = {data.name: data.table.rows for data in state.data}
        events = {f"events{k}": Scattered(self.events[name], rows[name]) for k, name in enumerate(self.guesses)}
        checkpoints.save(NAME, {key: each for key, each in vars(self).items() if key != "events"}, events)

    def _sized(self, correction: Correction) -> Correction:
        block, weights = correction.block, correction.weights
        if block.name in self.factors:
            weights = weights * np.array(self.factors[block.name])[correction.columns]
        return replace(
            correction, block=replace(block, sigma=self.sigmas.get(block.name, block.sigma)), weights=weights
        )

    def _data(self, data: Observations, state: State) -> Observations:
        data, grid, ranks = copy.copy(data), state.model.grid, state.ranks
        if window := self.windows.get(data.name):
            data.sharing = Sharing.of(SharedNoiseSpec(**window), data.table, data.screen == FITTED, grid, ranks)
        if isinstance(data, Slopes) and data.name in self.guesses:
            axes, delays = len(grid.axes) - 1, [each.sigma for each in blocks_of([data]) if is_station_delay(each)]
            data.corrections += shared_errors.patterns(
                data, self.events[data.name], axes, self.guesses[data.name], ranks
            )
            data.excess = self.events[data.name][:, -1]
            if delays:
                data.corrections += tuple(near_surface(data, axes, spread_of(data, ranks), max(delays), ranks))
        data.corrections = tuple(map(self._sized, data.corrections))
        data.unfitted = tuple(each for each in data.corrections if shared_errors.is_velocity_like(each.block))
        data.corrections = tuple(each for each in data.corrections if not shared_errors.is_velocity_like(each.block))
        if isinstance(data, Slopes) and (bias := bias_by_multiples(data, ranks)).block.name in self.sigmas:
            data.unfitted += (bias,)
        return data

    def applied(self, state: State) -> State:
        """The same model, with this noise."""
        return state.with_noises(
            [
                replace(
                    noise,
                    data=self._data(data, state),
                    scale=self.scales.get(data.name, noise.scale),
                    absorbed=self.absorbed.get(data.name, 0.0),
                )
                for data, _, noise in state.sets()
            ]
        )


def _shows_a_pattern(data: Slopes, prediction: Prediction, noise: NoiseModel, state: State) -> bool:
    """Whether the residuals project more on some pattern than independent noise would: a score test, with no solve."""
    ranks, weights = state.ranks, noise.weights(prediction)
    sensitivity = np.where(prediction.traced[:, None, None], data.sensitivity(prediction), 0) * weights[:, None, None]
    events = shared_errors.events_of(data, prediction, state.ranks)
    for each in shared_errors.patterns(data, events, len(state.model.grid.axes) - 1, 1.0, ranks):
        rows, columns = np.einsum("ncm,nm->nc", sensitivity, each.direction), each.columns.ravel()
        sums, variances = (
            ranks.sum(np.bincount(columns, (each.weights**power * values[:, None]).ravel(), each.block.size))
            for power, values in ((1, np.sum(rows * noise.whiten(prediction), axis=1)), (2, np.sum(rows**2, axis=1)))
        )
        seen = variances > 0
        if np.sum(sums[seen] ** 2 / variances[seen]) > chdtri(seen.sum(), BY_CHANCE):
            return True
    return False


def _suspected(state: State) -> Plan:
    """Picks from gathers always share some errors. Others do if their residuals say so.

    Beside such picks, a large set of times gets the window that it asks for too, or it would outvote them.
    """
    plan = Plan()
    for index, (data, prediction, noise) in enumerate(state.sets()):
        if not isinstance(data, Slopes) or state.ranks.sum(int(prediction.traced.sum())) < FEWEST_PICKS:
            continue
        shared = SharedResiduals.of(state, index)
        if shared and shared.exceeds(1.0):
            plan.windows.update({} if data.sharing else {data.name: shared.window.model_dump()})
        elif not (is_from_gathers(data) or _shows_a_pattern(data, prediction, noise, state)):
            continue
        plan.events[data.name] = shared_errors.events_of(data, prediction, state.ranks)
        sigma_p = state.ranks.median(data.picks.sigmas[prediction.traced, 1])
        plan.guesses[data.name] = FIRST_GUESS * noise.scale * sigma_p
    for index, data in enumerate(state.data):
        is_bare = isinstance(data, Times) and not (data.trusted or data.sharing)
        if plan.guesses and is_bare and (shared := SharedResiduals.of(state, index)) and shared.exceeds(1.0):
            plan.windows[data.name] = shared.window.model_dump()
    return plan


def _estimated(plan: Plan, state: State) -> Plan:
    """With the sizes that the data ask for. Statics of those sets may turn out larger than stated, but not smaller."""
    trial = plan.applied(state).widened()
    sets = [data for data in trial.data if data.name in plan.guesses]
    families: dict[str, list[str]] = {}
    for block in blocks_of(sets):
        if block.size > 1 or shared_errors.is_pattern(block):
            family = block.name if block.name.startswith(statics.GROUP) else shared_errors.family_of(block)
            families.setdefault(family, []).append(block.name)
    limits = {each.name: (each.sigma, math.inf) for each in blocks_of(sets) if each.name.startswith(statics.GROUP)}
    patterns = filter(shared_errors.is_pattern, blocks_of(sets))
    limits |= {each.name: (0.0, each.sigma * LARGEST / FIRST_GUESS) for each in patterns}
    tailed = [block.name for block in blocks_of(sets) if shared_errors.is_of_reflectors(block)]
    found = likeliest_variances(trial, list(families.values()), limits, tailed, any(map(is_from_gathers, sets)))
    if found is None:
        return replace(plan, guesses={})

    def by_name(values: Sequence[float]) -> dict[str, float]:
        return {data.name: each for data, each in zip(trial.data, values, strict=True) if data.name in plan.guesses}

    factors = {name: each.tolist() for name, each in found.factors.items()}
    biases = [bias_by_multiples(data, state.ranks).block for data in sets if isinstance(data, Slopes)]
    sigmas = found.sigmas | {each.name: each.sigma for each in biases if each.sigma}
    return replace(plan, sigmas=sigmas, factors=factors, scales=by_name(found.scales), absorbed=by_name(found.absorbed))


def _without_wells(state: State) -> State:
    """The fit of the other data alone. Were the wells to disagree with them, that would pass for an error of theirs."""
    kept = [(fit, noise) for data, fit, noise in state.sets() if not (data.trusted or data.kind == "markers")]
    if len(kept) == len(state.noises):
        return state
    alone = replace(state, predictions=[fit for fit, _ in kept]).with_noises([noise for _, noise in kept])
    return invert(alone, QUICK_FIT, Progress()).final


def _plan(state: State, checkpoints: Checkpoints) -> Plan | None:
    if stored := Plan.load(state, checkpoints):
        return stored
    if checkpoints.load("spectrum"):  # the run that is resumed went on to its bars without
        return None
    plan = _suspected(state)
    if not plan.guesses:
        return None
    if (alone := _without_wells(state)) is not state:
        plan = _suspected(alone)
    plan = _estimated(plan, alone) if plan.guesses else plan
    plan.save(state, checkpoints)
    return plan


def _record(plan: Plan, results: Results) -> None:
    for name in plan.windows | plan.guesses:
        prefix, window = f"{shared_errors.GROUP}/{name}/", plan.windows.get(name, dict[str, float]())
        sizes = {key.removeprefix(prefix): sigma for key, sigma in plan.sigmas.items() if key.startswith(prefix)}
        prefix = f"{NEAR_SURFACE}/{name}/"
        delays = {key.removeprefix(prefix): sigma for key, sigma in plan.sigmas.items() if key.startswith(prefix)}
        summary = SharedErrors(sizes, delays, plan.absorbed.get(name, 0.0), window.get("distance"), window.get("time"))
        results.summary.shared_errors[name] = summary


def _warn_of_multiples(state: State, results: Results) -> None:
    for data in state.data:
        if isinstance(data, Slopes) and (share := share_of_multiples(data, state.ranks)) > MANY_MULTIPLES:
            results.warnings.append(
                f"{share:.0%} of the events behind '{data.name}' were multiples. Weaker ones overlap the picks that "
                "were kept, so the model is probably too slow and its depths too shallow. The bars allow for that only "
                "roughly: remove the multiples from the traces, and pick again."
            )


def invert_with_shared_errors(
    fit: Fit, spec: InversionSpec, constraints: Sequence[Constraint], progress: Progress, results: Results,
    checkpoints: Checkpoints,
) -> Fit:  # fmt: skip
    """Go on from `fit` with the shared errors that its residuals show, if any. The history covers both inversions."""
    plan = _plan(fit.final, checkpoints) if spec.iterations and fit.final.prior.size else None
    if plan is None or not (plan.windows or plan.guesses):
        return fit
    progress.say(f"inverting again with the errors that picks share in: {', '.join(plan.windows | plan.guesses)}")
    _record(plan, results)
    _warn_of_multiples(fit.final, results)
    again = invert(plan.applied(fit.final), spec, progress, constraints, checkpoints.within(NAME))
    if stages := results.groups.get("inversion", {}).get("stage"):
        longer = np.pad(stages.values, (0, len(again.history) - 1), "edge")
        results.add("inversion", {"stage": replace(stages, values=longer)})
    return replace(again, start=fit.start, history=[*fit.history, *again.history[1:]])
