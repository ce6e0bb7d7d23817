"""Samples of the posterior, made by all ranks together in blocks."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property

from hpc_tomo.base.arrays import Floats
from hpc_tomo.job.uncertainty import SamplerName
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.posterior.batch import SAMPLES, Batch
from hpc_tomo.posterior.checkpointed import CheckpointedSampler
from hpc_tomo.posterior.hard_places import HardPlaces
from hpc_tomo.posterior.samplers.base import LinearisedProblem, Sampler
from hpc_tomo.posterior.samplers.bounded import Bounded
from hpc_tomo.posterior.samplers.cholesky import Cholesky
from hpc_tomo.posterior.samplers.columns import ColumnSampler
from hpc_tomo.posterior.samplers.mcmc import Mcmc
from hpc_tomo.posterior.samplers.null_space import NullSpace
from hpc_tomo.posterior.samplers.perturbed import Perturbed
from hpc_tomo.posterior.samplers.spectral import Spectral
from hpc_tomo.posterior.samplers.tree import Tree
from hpc_tomo.posterior.samplers.truncated import Truncated
from hpc_tomo.posterior.unfitted import with_unfitted
from hpc_tomo.rays.lanes.bundles import AnyBundle
from hpc_tomo.results.checkpoints import Checkpoints

SAMPLERS: dict[SamplerName, type[Sampler]] = {
    "spectral": Spectral,
    "columns": ColumnSampler,
    "cholesky": Cholesky,
    "truncated": Truncated,
    "null_space": NullSpace,
    "perturbed": Perturbed,
    "tree": Tree,
    "mcmc": Mcmc,
}
WHOLE = ("spectral", "cholesky", "perturbed", "mcmc")  # the samplers that stand for the whole posterior


@dataclass(frozen=True)
class Sample:
    """A draw from the posterior pdf. Scaling its departure from the final model by `to_contour` puts it on the
    equi-probable contour; that is NaN if the samples are not centred on the final model, as a chain's are not."""

    number: int
    step: Floats  # this rank's share of the change of w, without the doubt that is added to the posterior's own
    total: EarthModel
    resolved: EarthModel
    to_contour: float
    batch: Batch | None = None
    place: int = 0  # in the batch

    def models(self, key: Hashable, trace: Callable[[AnyBundle], Floats]) -> Iterator[tuple[EarthModel, Floats | None]]:
        """The total model and the resolved one, each with what `Batch.ahead` knows of it. Collective."""
        known = self.batch.ahead(self.place, key, trace) if self.batch else (None, None)
        return zip((self.total, self.resolved), known, strict=True)


@dataclass(frozen=True)
class Posterior(LinearisedProblem):
    """The posterior about a final model, with the sampler that the job names."""

    @cached_property
    def sampler(self) -> Sampler:
        """The job's sampler, made when first asked for. Collective."""
        # It gets a plain copy: a cycle of references would keep its arrays until the next garbage collection.
        problem = LinearisedProblem(self.state, self.hessian, self.spectrum, self.seed, self.spec, self.solver)
        if self.spec.sampler == "spectral" and self.inequalities:
            return Bounded(problem, self.inequalities)
        return SAMPLERS[self.spec.sampler](problem)

    def samples(self, numbers: range, checkpoints: Checkpoints | None = None) -> Iterator[Sample]:
        """The samples with these numbers, as models. Only a chain's depend on those before them. Collective."""
        state, sampler = self.state, self.sampler
        source = CheckpointedSampler(sampler, checkpoints or Checkpoints(state.ranks))
        source.warm_up()
        hard_places = HardPlaces.of(state) if self.spec.sampler == "spectral" else None
        of_fit = self.solver if self.spec.sampler == "mcmc" else self.solver.holding(state.held)
        for first in range(0, len(numbers), sampler.at_once):
            block = numbers[first : first + sampler.at_once]
            total, resolved, to_contour = source.steps(block)
            steps = state.prior.project(total)
            total = steps + hard_places.steps(self.seed, block) if hard_places else steps
            if self.spec.sampler in WHOLE:
                total = with_unfitted(total, state, self.solver, of_fit, self.seed, block)
            for column, number in enumerate(block):
                if (place := column % SAMPLES) == 0:
                    together = slice(column, column + SAMPLES)
                    batch = Batch(state, total[:, together], resolved[:, together])
                models = state.model_after(total[:, column]), state.model_after(resolved[:, column])
                yield Sample(number, steps[:, column], *models, float(to_contour[column]), batch, place)
