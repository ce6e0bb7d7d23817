"""The robust cost: quadratic in a pick's residual up to KNEE noise scales, and logarithmic beyond."""

import math

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.observations.base import Observations, Prediction
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import OUTLIER

KNEE = 2.5
OUTLIER_SCALES = 4.0
# The median of a pick's rms residual under unit noise, by its number of components.
_MEDIAN_SIZE = {1: 0.6745, 2: math.sqrt(math.log(2))}


def noise_scale(data: Observations, prediction: Prediction, ranks: Ranks) -> float:
    """The robust size of the residuals in the job's sigmas, and at least 1. Collective.

    Dividing by it is a continuation while the fit is poor, and widens the bars if the residuals end above the sigmas.
    """
    scale = ranks.median(prediction.size) / _MEDIAN_SIZE[data.components]
    return scale if data.robust and scale > 1.0 else 1.0


def multiplicity(data: Observations) -> Floats:
    """How many picks share each pick's noise, itself included. It counts as one over that many."""
    return data.sharing.multiplicity if data.sharing else np.ones(len(data.screen))


def _loss(size: Floats) -> Floats:
    return np.asarray(np.minimum(size, KNEE) ** 2 / 2 + KNEE**2 * np.log(np.maximum(size / KNEE, 1.0)))


def pick_costs(data: Observations, prediction: Prediction, scale: float, before: Prediction | None = None) -> Floats:
    """A lost pick pays as an outlier. Against `before`, losing a pick never pays, nor finding one costs."""
    size = prediction.size / scale
    if before is None:
        size = np.where(prediction.traced, size, OUTLIER_SCALES)
    else:
        size = np.where(before.traced, size, np.fmin(size, OUTLIER_SCALES))
        size = np.where(prediction.traced, size, np.fmax(before.size / scale, OUTLIER_SCALES))
    return data.components * (_loss(size) if data.robust else size**2 / 2) / multiplicity(data)


def pick_weights(data: Observations, prediction: Prediction, scale: float) -> Floats:
    """What multiplies each pick's residuals and rows, so that least squares has the robust cost's gradient."""
    beyond = np.maximum(prediction.size / (KNEE * scale), 1.0) if data.robust else 1.0
    return np.where(prediction.traced, 1 / (scale * beyond * np.sqrt(multiplicity(data))), 0.0)


def with_outliers(prediction: Prediction, scale: float) -> Integers:
    """The status that users see."""
    return np.where(prediction.size > OUTLIER_SCALES * scale, OUTLIER, prediction.status).astype(np.int8)
