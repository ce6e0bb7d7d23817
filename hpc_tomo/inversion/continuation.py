"""The smoothest model that fits: the weight of the curvature penalty is lowered step by step (Duffet and Sinoquet).

The penalty is the `laplacian` term of a field's prior. Its `damping` stays, and bounds what has no curvature.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.inversion.gauss_newton import Fit, invert
from hpc_tomo.inversion.state import State
from hpc_tomo.job.stages import StageKeys
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.rays.status import FITTED
from hpc_tomo.results.checkpoints import Checkpoints

LOWERING = 4.0  # divides the weight at each step, and so the lengths by √2
SHORTEST = 0.5  # cells: once every length is so short, the damping outweighs the penalty


def rms_without_outliers(state: State) -> float:
    """In the job's sigmas. No weight would bring a mispick within the target. Collective."""
    kept = np.concatenate([fit.size[noise.statuses(fit) == FITTED] for _, fit, noise in state.sets()])
    return float(np.sqrt(state.ranks.sum(float(kept @ kept)) / max(state.ranks.sum(len(kept)), 1)))


def lowered_fits(
    fit: Fit, job: StageKeys, progress: Progress, constraints: Sequence[Constraint], checkpoints: Checkpoints
) -> Iterator[tuple[float, Fit]]:
    """Each lower weight with its fit, from the job's own `fit` until one meets the target. Collective."""
    target, step = job.inversion.target_rms, 0
    while target and rms_without_outliers(fit.final) > target:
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
        f"The model is the smoothest tried that fits the picks to target_rms = {target:g}, with {lengths}. Its bars "
        "take the earth to be as smooth, so they are too narrow if it is rougher than the picks can show."
    )
