"""Samples of the posterior, made by all ranks together in blocks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from hpc_tomo.arrays import Floats
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.model.earth import Model
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.root import PosteriorRoot
from hpc_tomo.posterior.spectrum import Spectrum

CONTOUR = 0.683


@dataclass(frozen=True)
class Sample:
    """A draw from the posterior pdf. Scaling its departure from the final model by `to_contour` puts it on the
    equi-probable contour."""

    number: int
    step: Floats  # this rank's share of the change of w
    total: Model
    resolved: Model
    to_contour: float


def contour_radius(unknowns: int) -> float:
    """The length of a whitened draw on the contour: the root of a χ² quantile."""
    return float(np.sqrt(chdtri(unknowns, 1 - CONTOUR)))


@dataclass(frozen=True)
class Posterior:
    state: State
    hessian: Hessian
    spectrum: Spectrum
    seed: int

    def samples(self, numbers: range) -> Iterator[Sample]:
        """A sample depends on the seed and its number alone. Collective."""
        prior, root = self.state.prior, PosteriorRoot(self.hessian, self.spectrum)
        for first in range(0, len(numbers), BLOCK):
            draws = gaussian(self.seed, "posterior", prior.indices, numbers[first : first + BLOCK])
            to_contour = contour_radius(prior.size) / np.sqrt(prior.ranks.sum(np.sum(draws**2, axis=0)))
            total, resolved = root.apply(draws)
            for column, number in enumerate(numbers[first : first + BLOCK]):
                models = self.state.model_after(total[:, column]), self.state.model_after(resolved[:, column])
                yield Sample(number, total[:, column], *models, float(to_contour[column]))
