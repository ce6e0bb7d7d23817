"""What a sampler is given, and what it gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.job.uncertainty import UncertaintySpec
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.spectrum import Spectrum

CONTOUR = 0.683


def contour_radius(unknowns: int) -> float:
    """The length of a whitened draw on the contour: the root of a χ² quantile."""
    return float(np.sqrt(chdtri(unknowns, 1 - CONTOUR)))


@dataclass(frozen=True)
class LinearisedProblem:
    """The final model, with the problem linearised about it."""

    state: State
    hessian: Hessian
    spectrum: Spectrum
    seed: int
    spec: UncertaintySpec = field(default_factory=UncertaintySpec)


@dataclass(frozen=True)
class Steps:
    """This rank's share of changes of w, a sample to each column."""

    total: Floats
    resolved: Floats
    to_contour: Floats


class Sampler(ABC):
    """Making one, and all its methods, are collective."""

    at_once = BLOCK  # samples

    def __init__(self, problem: LinearisedProblem) -> None:
        self.problem, self.prior, self.ranks = problem, problem.state.prior, problem.state.ranks

    @abstractmethod
    def steps(self, numbers: range) -> Steps:
        """A sample depends on the seed and its number alone."""

    @abstractmethod
    def description(self) -> str:
        """A sentence for the report."""

    def caveats(self) -> list[str]:
        """Why its bars are not those of the posterior."""
        return []

    def draws(self, numbers: range) -> Floats:
        """Standard normal vectors like w."""
        return gaussian(self.problem.seed, "posterior", self.prior.indices, numbers)

    def squares(self, block: Floats) -> Floats:
        return np.asarray(self.ranks.sum(np.sum(block**2, axis=0)))

    def to_contour(self, draws: Floats) -> Floats:
        return np.asarray(contour_radius(self.prior.size) / np.sqrt(self.squares(draws)))

    def resolved_part(self, block: Floats) -> Floats:
        vectors = self.problem.spectrum.vectors
        return vectors @ self.ranks.sum(vectors.T @ block)
