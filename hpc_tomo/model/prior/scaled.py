"""A prior with each entry of w scaled: for stages, and for damped steps."""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.model.prior.gaussian import Prior


def _times(factors: Floats, w: Floats) -> Floats:
    return np.asarray(factors.astype(w.dtype).reshape(-1, *[1] * (w.ndim - 1)) * w)


class ScaledPrior(Prior):
    """D M in place of D, for a diagonal M. Where a factor is zero, that entry of w moves nothing."""

    def __init__(self, prior: Prior, factors: Floats) -> None:
        vars(self).update(vars(prior))
        self._whole, self.factors = prior, factors
        self.inverse_factors = np.divide(1, factors, out=np.zeros_like(factors), where=factors > 0)

    def project(self, w: Floats) -> Floats:
        return _times(np.sign(self.factors), w)

    def gaussian_root(self, w: Floats) -> Floats:
        return self._whole.gaussian_root(_times(self.factors, w))

    def gaussian_root_transpose(self, unknowns: Floats) -> Floats:
        return _times(self.factors, self._whole.gaussian_root_transpose(unknowns))

    def gaussian_whiten(self, unknowns: Floats) -> Floats:
        return _times(self.inverse_factors, self._whole.gaussian_whiten(unknowns))

    def gaussian_whiten_transpose(self, w: Floats) -> Floats:
        return self._whole.gaussian_whiten_transpose(_times(self.inverse_factors, w))
