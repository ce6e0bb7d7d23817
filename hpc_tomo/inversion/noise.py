"""The noise model of one data set: the scale of its sigmas, its robust loss, and the noise that its picks share.

The inversion, the samplers and the calibration all go through it, so they agree on what the likelihood is. The loss is
quadratic in a pick's residual up to KNEE noise scales, and logarithmic beyond.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.observations.base import Observations, Prediction
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import OUTLIER

KNEE = 2.5
OUTLIER_SCALES = 4.0
STATED_WORTH = 10  # picks: the weight of a trusted set's own sigmas against its measured scatter


def robust_size(sizes: Floats, components: int, ranks: Ranks) -> float:
    """The standard deviation of Gaussian noise whose picks have this median rms over their components. Collective."""
    return ranks.median(sizes) / math.sqrt(chdtri(components, 0.5) / components)


def _scatter(data: Observations, prediction: Prediction, ranks: Ranks) -> float:
    """The noise of a small set, from the differences between neighbouring picks' residuals. Collective."""
    ends = [name for name in ("sx", "sy", "sz", "rx", "ry", "rz") if name in data.table.columns]
    own = np.column_stack([data.table.rows, prediction.residual[:, 0], np.nan_to_num(data.table.numbers(*ends))])
    whole = ranks.join(own[prediction.traced])
    whole = whole[np.argsort(whole[:, 0])]  # so that ties are settled in the same way on any number of ranks
    if len(whole) < 2:
        return 1.0
    pairs = KDTree(whole[:, 2:]).query(whole[:, 2:], 2)[1]
    measured = np.median(np.diff(whole[pairs, 1]) ** 2) / (2 * chdtri(1, 0.5))
    return math.sqrt((STATED_WORTH + len(whole) * measured) / (STATED_WORTH + len(whole)))


def _loss(size: Floats) -> Floats:
    return np.asarray(np.minimum(size, KNEE) ** 2 / 2 + KNEE**2 * np.log(np.maximum(size / KNEE, 1.0)))


@dataclass(frozen=True)
class NoiseModel:
    """For this rank's picks of `data`, whose noise is `scale` times the job's sigmas."""

    data: Observations
    scale: float = 1.0
    absorbed: float = 0.0  # the share of the noise's variance that the fit has taken out of the residuals, if known
    slack: float = 1.0  # the loss bends, and outliers begin, so many times further out than the scale says

    def updated(self, prediction: Prediction, ranks: Ranks) -> "NoiseModel":
        """With the robust size of these residuals as its scale, but at least 1. Collective.

        That is a continuation while the fit is poor, and widens the bars if the residuals end above the sigmas. A
        trusted set is not discounted for a misfit that its picks have in common: only their scatter sets its scale.
        """
        data = self.data
        size = robust_size(prediction.size, data.components, ranks) / math.sqrt(1 - self.absorbed)
        if not (data.robust and size > 1.0):
            return replace(self, scale=1.0, slack=1.0)
        scale = min(max(_scatter(data, prediction, ranks), 1.0), size) if data.trusted else size
        return replace(self, scale=scale, slack=size / scale)

    def unwhitened(self, prediction: Prediction, rows: Floats) -> Prediction:
        """The prediction with other weighted residuals, given in the order of the Jacobian's rows."""
        weights = self.weights(prediction)[:, None]
        residual = rows.reshape(self.data.components, -1).T / np.where(weights > 0, weights, np.nan)
        return replace(prediction, residual=residual)

    @property
    def multiplicity(self) -> Floats:
        """How many picks share each pick's noise, itself included. It counts as one over that many."""
        return self.data.sharing.multiplicity if self.data.sharing else np.ones(len(self.data.screen))

    def costs(self, prediction: Prediction, before: Prediction | None = None) -> Floats:
        """Each pick's negative log-likelihood, less the term that `log_normaliser` gives.

        A lost pick pays as an outlier. Against `before`, losing a pick never pays, nor does finding one cost.
        """
        reach = self.scale * self.slack
        size = prediction.size / reach
        if before is None:
            size = np.where(prediction.traced, size, OUTLIER_SCALES)
        else:
            size = np.where(before.traced, size, np.fmin(size, OUTLIER_SCALES))
            size = np.where(prediction.traced, size, np.fmax(before.size / reach, OUTLIER_SCALES))
        loss = _loss(size) if self.data.robust else size**2 / 2
        return self.data.components * self.slack**2 * loss / self.multiplicity

    def degrees_of_freedom(self, prediction: Prediction) -> Floats:
        """How many independent residuals each pick stands for; 0 where it was not traced."""
        return np.asarray(self.data.components * prediction.traced / self.multiplicity)

    def log_normaliser(self, prediction: Prediction) -> Floats:
        """Each pick's part of the negative log-likelihood that depends on the scale alone: needed to compare scales."""
        return self.degrees_of_freedom(prediction) * math.log(self.scale)

    def weights(self, prediction: Prediction) -> Floats:
        """What multiplies each pick's residuals and rows, so that least squares has the gradient of `costs`."""
        beyond = np.maximum(prediction.size / (KNEE * self.scale * self.slack), 1.0) if self.data.robust else 1.0
        return np.where(prediction.traced, 1 / (self.scale * beyond * np.sqrt(self.multiplicity)), 0.0)

    def whiten(self, prediction: Prediction) -> Floats:
        """The weighted residuals (pick, component), which have unit variance; 0 where a pick was not traced."""
        return np.where(prediction.traced[:, None], self.weights(prediction)[:, None] * prediction.residual, 0.0)

    def statuses(self, prediction: Prediction) -> Integers:
        """The status that users see: the prediction's, or OUTLIER beyond OUTLIER_SCALES."""
        far = prediction.size > OUTLIER_SCALES * self.scale * self.slack
        return np.where(far, OUTLIER, prediction.status).astype(np.int8)

    def draw(self, seed: int, purpose: str, components: int | None = None) -> Floats:
        """Noise (pick, component) in the job's sigmas, the same on any number of ranks."""
        data = self.data
        rows, components = data.table.rows, components or data.components
        if data.sharing:
            return self.scale * data.sharing.noise(seed, purpose, rows, components)
        return self.scale * gaussian(seed, purpose, rows, range(components))
