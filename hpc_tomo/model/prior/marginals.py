"""A field's values from its Gaussian departure g: the smooth, rising maps behind the key `distribution`."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr, ndtri

from hpc_tomo.base.arrays import Floats
from hpc_tomo.job.earth import FieldSpec
from hpc_tomo.model import splines

FARTHEST = 25.0  # of a logarithm: beyond it the maps are flat, so that nothing overflows or reaches a bound
FARTHEST_NORMAL = 6.5  # likewise, in standard deviations


def beside_nodes(at_nodes: Floats) -> Floats:
    """Values at the nodes, repeated at the coefficients one cell beyond the grid."""
    return np.pad(at_nodes, [(int(count > 1),) * 2 for count in at_nodes.shape], "edge")


@dataclass(frozen=True)
class Marginal:
    """The limits are in the units of the coefficients, so an interface's are local depths."""

    is_uniform: bool
    lower: float
    upper: float  # may be infinite, unless it is uniform
    is_logarithmic: bool  # whether g is itself the change of the logarithm or logit

    @classmethod
    def of(cls, spec: FieldSpec, origin: float) -> "Marginal":
        """`origin` is the value, in the job's terms, of a coefficient of zero."""
        upper = math.inf if spec.max is None else spec.max
        return cls(spec.distribution == "uniform", (spec.min or 0.0) - origin, upper - origin, bool(spec.log_sigma))

    def _slope_at(self, values: Floats) -> Floats:
        """Of the value by its logarithm or logit."""
        above = values - self.lower
        return np.asarray(above * (1 - above / (self.upper - self.lower)))

    def scales(self, start: Floats) -> Floats:
        """The g that moves each coefficient's logarithm, logit or normal score by 1."""
        if self.is_uniform:
            return np.full((1, 1, 1), (self.upper - self.lower) / math.sqrt(12))
        return np.ones((1, 1, 1)) if self.is_logarithmic else self._slope_at(beside_nodes(splines.at_nodes(start)))

    def scores(self, values: Floats) -> Floats:
        """The logarithm, logit or normal score of each value."""
        above, width = values - self.lower, self.upper - self.lower
        return np.asarray(ndtri(above / width) if self.is_uniform else np.log(above) - np.log1p(-above / width))

    def values(self, scores: Floats) -> tuple[Floats, Floats]:
        """The inverse of `scores`, and its derivative."""
        width = self.upper - self.lower
        if self.is_uniform:
            scores = scores.clip(-FARTHEST_NORMAL, FARTHEST_NORMAL)
            return self.lower + width * ndtr(scores), width * np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        if math.isinf(width):
            above = np.exp(scores.clip(-FARTHEST, FARTHEST))
        else:
            above = width * expit((scores - math.log(width)).clip(-FARTHEST, FARTHEST))
        return self.lower + above, self._slope_at(self.lower + above)
