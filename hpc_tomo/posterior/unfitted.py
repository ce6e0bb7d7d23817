"""The doubt from what the fit has held: errors of the picks, at zero, and parameters, at their start.

Were the picks to err by Z u, the final w would be off by (I + H)⁻¹ (W J D)ᵀ W Z u. Each sample gets that for its own
draw of u, so the bars are those of the model that was fitted, rather than of a better one that was not.

Were a held parameter off by u, the free ones would be off by −(I + H)⁻¹ H u, with the inverse among them alone. A
sample of the posterior already follows its own u so, and only needs that u exchanged for a draw from the prior.
"""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.block_solve import BlockSolver
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.parallel.noise import gaussian

TOLERANCE = 3e-3


def through_held(state: State, hessian: Hessian, gradients: Floats, solved: Floats) -> Floats:
    """Some quantities' gradients (entry of w, quantity) by the held parameters, with the free ones following.

    `solved` are the gradients by the free ones, times the fit's (I + H)⁻¹. The squares sum to a variance. Collective.
    """
    if not state.held:
        return np.zeros_like(gradients)
    followed = gradients - np.column_stack([hessian.apply(np.ascontiguousarray(each)) for each in solved.T])
    return np.asarray(followed * ~state.prior.modes_apart_from(state.held)[:, None])


def unfitted_pull(state: State, hessian: Hessian, seed: int, numbers: range) -> Floats | None:
    """(W J D)ᵀ W Z u for each of these samples, (entry of w, sample); None if all was fitted. Collective."""
    if not any(data.unfitted for data in state.data):
        return None

    def errors(index: int) -> Floats:
        data, prediction, noise = state.sets()[index]
        found = np.zeros((*prediction.residual.shape, len(numbers)))
        for each in data.unfitted:
            draws = each.block.sigma * gaussian(seed, each.block.name, np.arange(each.block.size), numbers)
            amounts = sum(
                w[:, None] * draws[columns] for w, columns in zip(each.weights.T, each.columns.T, strict=True)
            )
            per_amount = np.nan_to_num(np.einsum("ncm,nm->nc", data.sensitivity(prediction), each.direction))
            found += (noise.weights(prediction)[:, None] * per_amount)[..., None] * np.asarray(amounts)[:, None]
        return found

    return hessian.backward_block(len(numbers), errors).astype(float)


def with_unfitted(
    steps: Floats, state: State, solver: BlockSolver, of_fit: BlockSolver, seed: int, numbers: range
) -> Floats:
    """Samples of w (entry, sample), with all of that doubt. `of_fit` is `solver.holding` what was held. Collective."""
    pull = unfitted_pull(state, of_fit.hessian, seed, numbers)
    if of_fit is not solver:
        free = state.prior.modes_apart_from(state.held)[:, None]
        exchange = ~free * (gaussian(seed, "held", state.prior.indices, numbers) - steps)
        steps = steps + exchange
        pull = (0.0 if pull is None else pull) - free * solver.hessian.apply_block(exchange.astype(np.float32))
    return steps if pull is None else steps + of_fit.solve(pull, TOLERANCE)
