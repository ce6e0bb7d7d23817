"""What a sampler is given, and what it gives."""

import contextlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtri

from hpc_tomo.base.arrays import Floats
from hpc_tomo.constraints.inequalities import Inequalities
from hpc_tomo.inversion.block_solve import BlockSolver
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.job.uncertainty import UncertaintySpec
from hpc_tomo.model.physical import unphysical
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.conditioned import ConditionedPrior
from hpc_tomo.posterior.root import PosteriorRoot
from hpc_tomo.posterior.spectrum import Spectrum

CONTOUR = 0.683


def contour_radius(unknowns: int) -> float:
    """The length of a whitened draw on the contour: the root of a χ² quantile."""
    return float(np.sqrt(chdtri(unknowns, 1 - CONTOUR)))


@dataclass(frozen=True)
class LinearisedProblem:
    """What a sampler may use: the true cost about the final model, and its Gaussian approximation there.

    A step is this rank's share of a change of w from the final model. All methods are collective.
    """

    state: State
    hessian: Hessian
    spectrum: Spectrum  # the resolved space; it may be empty
    seed: int
    spec: UncertaintySpec = field(default_factory=UncertaintySpec)
    shared: BlockSolver | None = None  # of this `hessian`, if the run has one already

    @cached_property
    def solver(self) -> BlockSolver:
        """(I + H)⁻¹: the Gaussian approximation's covariance."""
        return self.shared or BlockSolver(self.hessian, [data.table.rows for data in self.state.data])

    @property
    def inequalities(self) -> Inequalities | None:
        """The limits that samples should keep, if the job has any."""
        prior = self.state.prior
        return prior.inequalities if isinstance(prior, ConditionedPrior) else None

    def cost(self, step: Floats) -> float:
        """The negative log-posterior at a step, by tracing; infinite where the model is unphysical."""
        model = self.state.model_after(step)
        return math.inf if unphysical(model, self.state.ranks) else self.state.moved(step, model).cost(self.state)

    def gradient(self, step: Floats) -> Floats:
        """The derivative of `cost` by w. It takes a new Jacobian."""
        return self._gradient_at(self.state.moved(step))

    def cost_and_gradient(self, step: Floats) -> tuple[float, Floats]:
        """Both from one tracing. Where the cost is infinite, the gradient is zero."""
        if unphysical(model := self.state.model_after(step), self.state.ranks):
            return math.inf, np.zeros_like(step)
        moved = self.state.moved(step, model)
        return moved.cost(self.state), self._gradient_at(moved)

    def _gradient_at(self, moved: State) -> Floats:
        hessian, residual = moved.linearise()
        with contextlib.closing(hessian.jacobian):
            return hessian.backward(residual) + self.state.prior.project(moved.w)

    @cached_property
    def root(self) -> PosteriorRoot:
        """(I + H)^(−1/2): the square root of the Gaussian approximation's covariance, made when first asked for."""
        return PosteriorRoot(self.hessian, self.spectrum)


@dataclass(frozen=True)
class Steps:
    """This rank's share of changes of w, a sample to each column.

    Without `resolved`, it is their projection on the resolved space. `to_contour` scales each onto the equi-probable
    contour. Without it the samples are not centred on the final model, and statistics are taken about their mean.
    """

    total: Floats
    resolved: Floats | None = None
    to_contour: Floats | None = None


@dataclass(frozen=True)
class SamplerState:
    """What a sampler needs to go on after a restart: plain values, and arrays whose rows are entries of w."""

    facts: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Floats] = field(default_factory=dict)


class Sampler(ABC):
    """Gives the samples in batches, in order. Making one, and all its methods, are collective."""

    at_once = BLOCK  # samples in a batch
    warm_ups = 0  # calls of `warm_up` before the first batch, each followed by a checkpoint

    def __init__(self, problem: LinearisedProblem) -> None:
        self.problem, self.prior, self.ranks = problem, problem.state.prior, problem.state.ranks

    @abstractmethod
    def steps(self, numbers: range) -> Steps:
        """The next batch. It depends on the seed, the numbers and the sampler's `state` alone, never on the ranks."""

    @abstractmethod
    def description(self) -> str:
        """A sentence for the report on how the samples were made."""

    def warm_up(self) -> None:  # noqa: B027 (most samplers need none)
        """Bring a chain some way toward its distribution."""

    def state(self) -> SamplerState:
        """What `restore` needs after the latest batch. Independent draws need nothing."""
        return SamplerState()

    def restore(self, state: SamplerState) -> None:  # noqa: B027 (most samplers have no state)
        """Go on from a `state` that was saved, perhaps on another number of ranks."""

    def diagnostics(self) -> dict[str, float]:
        """Figures on the sampling itself, such as a chain's rate of acceptance. They go into the results."""
        return {}

    def caveats(self) -> list[str]:
        """Why its bars are not those of the posterior, as warnings."""
        return []

    def draws(self, numbers: range) -> Floats:
        """Standard normal vectors like w, one for each sample's number."""
        return gaussian(self.problem.seed, "posterior", self.prior.indices, numbers)

    def squares(self, block: Floats) -> Floats:
        return np.asarray(self.ranks.sum(np.sum(block**2, axis=0)))

    def to_contour(self, draws: Floats) -> Floats:
        return np.asarray(contour_radius(self.prior.size) / np.sqrt(self.squares(draws)))

    def resolved_part(self, block: Floats) -> Floats:
        vectors = self.problem.spectrum.vectors
        return vectors @ self.ranks.sum(vectors.T @ block)
