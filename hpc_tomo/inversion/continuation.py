"""The smoothest model that fits: the weight of the curvature penalty is lowered step by step (Duffet and Sinoquet).

The penalty is the `laplacian` term of a field's prior. Its `damping` stays, and bounds what has no curvature.
The first weight that fits may still be far too high. The penalty then drags the model along whatever the picks leave
free, such as depth against delta, to many of its bars from the truth. So the weight also falls until it is plausible.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.inversion.gauss_newton import Fit, invert
from hpc_tomo.inversion.held_rows import stack
from hpc_tomo.inversion.linearised import Linearised
from hpc_tomo.inversion.state import State
from hpc_tomo.job.stages import StageKeys
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.rays.status import FITTED
from hpc_tomo.results.checkpoints import Checkpoints

LOWERING = 4.0  # divides the weight at each step, and so the lengths by √2
SHORTEST = 0.5  # cells: once every length is so short, the damping outweighs the penalty
PROBES, PROBE_TOLERANCE = 4, 0.03
PLAUSIBLE = 2.0  # standard deviations


def rms_without_outliers(state: State) -> float:
    """In the job's sigmas. No weight would bring a mispick within the target. Collective."""
    kept = np.concatenate([fit.size[noise.statuses(fit) == FITTED] for _, fit, noise in state.sets()])
    return float(np.sqrt(state.ranks.sum(float(kept @ kept)) / max(state.ranks.sum(len(kept)), 1)))


def _resolved_count(state: State) -> float:
    """The trace of H (I + H)⁻¹, from how much of pure noise a step would fit."""
    hessian, residual = state.linearise()
    with contextlib.closing(hessian.jacobian):
        system, falls = Linearised(state, hessian, residual).system, []
        for probe in range(PROBES):
            noise = stack([gaussian(probe, each.name, each.table.rows, range(each.components)) for each in state.data])
            falls.append(system.solve(noise, 0 * state.w, PROBE_TOLERANCE).predicted_fall)
    return 2 * float(np.mean(falls))


def _is_plausible(state: State) -> bool:
    """Were the prior right, |w|² would be about a χ² with one degree of freedom for each resolved direction."""
    damped, count = state.prior.with_curvature_weight(0.0, state.w)[1], _resolved_count(state)
    return bool(state.ranks.sum(float(state.w @ state.w - damped @ damped)) <= count + PLAUSIBLE * np.sqrt(2 * count))


def lowered_fits(
    fit: Fit, job: StageKeys, progress: Progress, constraints: Sequence[Constraint], checkpoints: Checkpoints
) -> Iterator[tuple[float, Fit]]:
    """Each lower weight with its fit, from the job's own `fit` until one fits and is plausible. Collective."""
    target, step = job.inversion.target_rms, 0
    while target and (rms_without_outliers(fit.final) > target or not _is_plausible(fit.final)):
        if job.longest_laplacian() * LOWERING ** (-step / 4) <= SHORTEST:
            return
        step += 1
        progress.say(f"curvature weight {LOWERING**-step:.3g}")
        prior, w = fit.final.prior.with_curvature_weight(1 / LOWERING, fit.final.w)
        first = replace(fit.final, prior=prior, w=w)
        fit = invert(first, job.inversion, progress, constraints, checkpoints.within(f"weight{step}"))
        yield LOWERING**-step, fit


def caveat(final: State, weight: float, target: float) -> str:
    """What the weight that was reached means for the bars. Collective."""
    rms, lengths = rms_without_outliers(final), f"{weight**0.25:.3g} times the job's laplacian"
    if rms > target:
        return (
            f"The picks were not fitted to target_rms = {target:g}: their rms is {rms:.3g} with next to no curvature "
            f"penalty ({lengths}), so the model may be rough. Raise target_rms, the picks' sigmas or damping."
        )
    return (
        f"The curvature penalty was lowered only as far as the picks demand, to {lengths}. The bars take the earth "
        "to be as smooth, so they are too narrow if it is rougher than the picks can show."
    )
