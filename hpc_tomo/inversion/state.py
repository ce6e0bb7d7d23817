"""A model with the fit of the data in it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.held_rows import RowSource, stack
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.jacobian import Jacobian
from hpc_tomo.inversion.noise import NoiseModel
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.unknowns import Unknowns
from hpc_tomo.observations.base import Observations, Prediction, blocks_of
from hpc_tomo.observations.corrections import beside
from hpc_tomo.parallel.petsc_log import logged
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.rows import Rows
from hpc_tomo.rays.status import NOT_CONVERGED


def _row_source(data: Observations, model: EarthModel, prediction: Prediction, unknowns: Unknowns) -> RowSource:
    def rows_of(picks: slice) -> Rows:
        status = np.full_like(prediction.status, NOT_CONVERGED)  # so that the other picks are skipped
        status[picks] = prediction.status[picks]
        of_splines = data.linearise(model, replace(prediction, status=status)).take(picks)
        of_blocks = data.linearise_blocks(prediction, picks)
        return beside(of_splines, [(unknowns.first_of(block), rows) for block, rows in of_blocks])

    return RowSource(len(prediction.status), data.components, rows_of)


@dataclass(frozen=True)
class State:
    """A model, which is the prior's mean plus D w, with each data set's prediction in it and its noise model.

    `w` is this rank's part. All methods are collective.
    """

    prior: Prior
    model: EarthModel
    w: Floats
    predictions: Sequence[Prediction]
    noises: Sequence[NoiseModel]
    held: tuple[Parameter, ...] = ()  # free parameters that the fit leaves as they are, and the bars do not

    def __post_init__(self) -> None:
        object.__setattr__(self, "prior", self.prior.about(self.model))  # a link's slope differs from model to model

    @classmethod
    def at(cls, prior: Prior, data: Sequence[Observations], mean: EarthModel, w: Floats | None = None) -> "State":
        """Trace the data through `mean` + D w, or through the mean itself, and estimate their noise there."""
        model = mean if w is None else prior.model_at(mean, w)
        return cls.of_model(prior, data, model, prior.w_of_start(mean) if w is None else w)

    @classmethod
    @logged("TomoTrace")
    def of_model(cls, prior: Prior, data: Sequence[Observations], model: EarthModel, w: Floats) -> "State":
        """As `at`, for a model whose w is known."""
        predictions = [each.predict(model) for each in data]
        return cls(prior, model, w, predictions, [NoiseModel(each) for each in data]).rescaled()

    @property
    def ranks(self) -> Ranks:
        return self.prior.ranks

    @property
    def data(self) -> list[Observations]:
        return [noise.data for noise in self.noises]

    @property
    def scales(self) -> list[float]:
        """Of each data set's noise, in the job's sigmas."""
        return [noise.scale for noise in self.noises]

    def sets(self) -> list[tuple[Observations, Prediction, NoiseModel]]:
        """Each data set with its prediction and its noise model. Not collective."""
        return list(zip(self.data, self.predictions, self.noises, strict=True))

    def rescaled(self) -> "State":
        """With the noise models that its own residuals give."""
        return replace(self, noises=[noise.updated(prediction, self.ranks) for _, prediction, noise in self.sets()])

    def with_data(self, data: Sequence[Observations]) -> "State":
        """The same model and noise, for other versions of its data sets."""
        pairs = list(zip(data, self.sets(), strict=True))
        predictions = [each.predict(self.model, before) for each, (_, before, _) in pairs]
        return replace(self, predictions=predictions, noises=[replace(old[2], data=each) for each, old in pairs])

    def with_noises(self, noises: Sequence[NoiseModel]) -> "State":
        """The same model and predictions, for data sets whose blocks of unknowns may be new or have other sigmas."""
        prior = self.prior.with_blocks(blocks_of(noise.data for noise in noises))
        w = np.zeros(len(prior.indices))
        prior.w_of_splines(w)[:] = self.prior.w_of_splines(self.w)
        for block in prior.unknowns.blocks:
            if block.name in self.model.blocks:
                own = self.model.blocks[block.name][self.ranks.share(block.size)]
                prior.w_by_block(w)[block.name][:] = own / block.sigma
        return replace(self, prior=prior, w=w, noises=noises)

    def widened(self) -> "State":
        """With the data's `unfitted` blocks among the unknowns, at zero."""
        if not any(data.unfitted for data in self.data):
            return self
        noises = [replace(noise, data=copy.copy(noise.data)) for noise in self.noises]
        for data in (noise.data for noise in noises):
            data.corrections, data.unfitted = data.corrections + data.unfitted, ()
        return self.with_noises(noises)

    def model_after(self, step: Floats) -> EarthModel:
        """The model at w + step. No ray is traced."""
        return self.prior.moved(self.model, step)

    @logged("TomoTrace")
    def moved(self, step: Floats, model: EarthModel | None = None) -> "State":
        """At w + step, with the same noise models. `model` is `model_after(step)`, if that is at hand."""
        model = model or self.model_after(step)
        predictions = [data.predict(model, before) for data, before, _ in self.sets()]
        return replace(self, model=model, w=self.w + step, predictions=predictions)

    def cost(self, before: "State | None" = None) -> float:
        """The negative log-posterior: the robust misfit plus ½|w|². See `NoiseModel.costs` for `before`."""
        total = float(self.w @ self.w) / 2
        for index, (_, prediction, noise) in enumerate(self.sets()):
            total += float(noise.costs(prediction, before.predictions[index] if before else None).sum())
        return self.ranks.sum(total)

    def traced(self) -> int:
        """How many picks, of all data sets and ranks, have a residual."""
        return self.ranks.sum(sum(int(prediction.traced.sum()) for prediction in self.predictions))

    def rms(self) -> float:
        """The rms residual over the traced picks, in the job's sigmas."""
        squares, count = self.ranks.sum(sum(float(np.nansum(each.size**2)) for each in self.predictions)), self.traced()
        return float(np.sqrt(squares / count)) if count else float("nan")

    @logged("TomoJacobian")
    def linearise(self) -> tuple[Hessian, Floats]:
        """The Hessian here, and this rank's weighted residuals. Close its Jacobian after use."""
        unknowns, sets = self.prior.unknowns, self.sets()
        rows = [_row_source(data, self.model, prediction, unknowns) for data, prediction, _ in sets]
        jacobian = Jacobian(unknowns, rows, [noise.weights(prediction) for _, prediction, noise in sets])
        return Hessian(self.prior, jacobian), stack([noise.whiten(prediction) for _, prediction, noise in sets])
