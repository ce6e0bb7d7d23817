"""Doubt that is added to the posterior where rays in a smooth model fit the picks badly, as they do among faults.

The fit there is biased in ways that its own linearisation cannot see. So each sample's velocity gets one more random
change, which no pick constrains: as large as the excess of the misfit nearby, and the same all the way down.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.state import State
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.prior.dips import average_at_knots
from hpc_tomo.model.prior.matern import matern_modes
from hpc_tomo.model.prior.modes import Modes
from hpc_tomo.observations.shared_errors import spread_of
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.conditioned import ConditionedPrior

WIDTH = 1.5  # cells over which the picks' excess is averaged
LEAST = 0.002  # of the velocity: an excess that is nowhere larger is left out


@dataclass(frozen=True)
class HardPlaces:
    """The change is `sizes` times a unit random field over the map, correlated over a spread. All collective."""

    state: State
    sizes: Floats  # (x, y, z) at the knots of this rank's pencils, as shares of vp
    modes: Modes

    @classmethod
    def of(cls, state: State) -> "HardPlaces | None":
        """None if rays fit evenly. Constraints, and priors that follow the structure, leave no room for it."""
        ranks, grid, prior = state.ranks, state.model.grid, state.prior
        sets = [(data, fit) for data, fit, _ in state.sets() if isinstance(data, Slopes) and data.excess is not None]
        if not sets or prior.dips or isinstance(prior, ConditionedPrior):
            return None
        points = np.concatenate([fit.rays.points[fit.traced] for _, fit in sets])
        excess = np.concatenate([np.asarray(data.excess)[fit.traced] for data, fit in sets])
        squares = average_at_knots(grid, points, excess[:, None] ** 2, WIDTH, ranks, flat=False)[..., 0]
        sizes = np.sqrt(prior.pencils.cut(squares))
        spread = max(spread_of(data, ranks) for data, _ in sets)
        cells = [spread / grid.spacing[0], spread / grid.spacing[1], math.inf]
        modes = ranks.broadcast(matern_modes([*grid.shape[:2], 1], cells) if ranks.is_root else None)
        return cls(state, sizes, modes) if modes and squares.max() > LEAST**2 else None

    def steps(self, seed: int, numbers: range) -> Floats:
        """This rank's share of the change of w, for each of these samples."""
        model, prior, bases = self.state.model, self.state.prior, self.modes.bases
        amplitudes, pencils = self.modes.amplitudes(slice(0, self.modes.shape[1])), prior.pencils
        along_x, along_y, indices = bases[0][pencils.planes], bases[1][pencils.lines], np.arange(amplitudes.size)
        draws = (gaussian(seed, "hard places", indices, range(k, k + 1)).reshape(amplitudes.shape) for k in numbers)
        fields = np.array([along_x @ (amplitudes * each) @ along_y.T for each in draws])
        changes = np.zeros((math.prod(pencils.shape), len(numbers)))
        for parameter in (Parameter(layer, "vp") for layer in range(model.layers)):
            if parameter in model.layout.free and prior.varies(parameter):
                sizes = self.sizes * pencils.across(model.coefficients(parameter, pencils.planes))
                pencils.part(changes, parameter)[:] = sizes[..., None] * np.moveaxis(fields, 0, -1)[:, :, None]
        return prior.whiten(prior.unknowns.padded(changes))
