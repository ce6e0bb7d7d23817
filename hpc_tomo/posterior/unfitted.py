"""The doubt from errors of the picks that the fit has held at zero.

Were the picks to err by Z u, the final w would be off by (I + H)⁻¹ (W J D)ᵀ W Z u. Each sample gets that for its own
draw of u, so the bars are those of the model that was fitted, rather than of a better one that was not.
"""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.parallel.noise import gaussian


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
