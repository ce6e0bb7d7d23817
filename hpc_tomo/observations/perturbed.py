"""Any kind of data with something added to its residuals, which is to first order the same as other picks."""

from dataclasses import replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.observations.base import Observations, Prediction
from hpc_tomo.rays.rows import Rows
from hpc_tomo.rays.status import NOT_CONVERGED
from hpc_tomo.results.tree import Variable


class PerturbedObservations(Observations):
    """residual + offsets; a pick whose offset is NaN is not used.

    With `weights` it is weights · residual + offsets, and no further weights are applied, robust or for shared noise.
    """

    def __init__(self, data: Observations, offsets: Floats, weights: Floats | None = None) -> None:
        super().__init__(data.table, data.screen, data.places)
        self.kind, self.components, self.corrections = data.kind, data.components, data.corrections
        self.robust, self.sharing = (data.robust, data.sharing) if weights is None else (False, None)
        self.trusted = data.trusted
        self._data, self._weights = data, np.ones(len(offsets)) if weights is None else weights
        self._offsets = np.where(self._weights[:, None] > 0, offsets, np.nan)

    def predict(self, model: EarthModel, previous: Prediction | None = None) -> Prediction:
        plain = self._data.predict(model, previous)
        status = plain.status.copy()
        status[plain.traced & np.isnan(self._offsets[:, 0])] = NOT_CONVERGED
        return replace(plain, status=status, residual=self._weights[:, None] * plain.residual + self._offsets)

    def linearise(self, model: EarthModel, prediction: Prediction) -> Rows:
        rows = self._data.linearise(model, prediction)
        weights = np.repeat(self._weights, np.diff(rows.starts)).astype(rows.values.dtype)
        return rows._replace(values=weights[:, None] * rows.values)

    def sensitivity(self, prediction: Prediction) -> Floats:
        return self._weights[:, None, None] * self._data.sensitivity(prediction)

    def describe(self, model: EarthModel, prediction: Prediction) -> dict[str, Variable]:
        return self._data.describe(model, prediction)
