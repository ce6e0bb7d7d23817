"""A job's own picks as they would have been in another earth."""

import copy
from dataclasses import replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.compiled.jit import kernel
from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.inversion.noise import NoiseModel
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.observations.base import Observations, Prediction
from hpc_tomo.observations.perturbed import PerturbedObservations
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.rays.shooting.pair import MEASURED, Picks, Work, new_work, set_directions, set_launch

_ACROSS = slice(3, MEASURED)  # the moves of the slopes across a 2D line, which are not measured


@kernel
def _move_launches(picks: Picks, moves: Floats, work: Work, out: Floats) -> None:
    for pick in range(len(out)):
        set_directions(picks, pick, work)
        set_launch(picks, pick, moves, work)
        for k in range(6):
            out[pick, k] = work.launch[k]


def _slopes_in(truth: EarthModel, data: Slopes, fit: Prediction, noise: Floats) -> Slopes:
    """Migration moves each pick to the nearest that the truth can produce. Noise is added to its time and slopes."""
    moves, launch = np.zeros_like(fit.rays.moves), np.empty_like(data.picks.launch)
    moves[fit.traced, :MEASURED] = (fit.rays.moves[:, :MEASURED] + noise)[fit.traced]
    if len(truth.grid.axes) == 2:
        moves[:, _ACROSS] = 0.0
    _move_launches(data.picks, moves, new_work(truth.medium), launch)
    simulated = copy.copy(data)
    simulated.picks, simulated.screen = data.picks._replace(launch=launch), fit.status
    return simulated


def simulate(truth: EarthModel, data: Observations, seed: int, purpose: str) -> tuple[Observations, Observations]:
    """The picks in a truth: without noise, and with the job's. Those that it cannot produce are left out."""
    fit = data.predict(truth)
    if isinstance(data, Slopes):
        noise = NoiseModel(data).draw(seed, purpose, MEASURED)
        return _slopes_in(truth, data, fit, 0 * noise), _slopes_in(truth, data, fit, noise)
    noise = NoiseModel(data).draw(seed, purpose)
    return PerturbedObservations(data, -fit.residual), PerturbedObservations(data, noise - fit.residual)


def equalities_in(truth: EarthModel, constraint: Constraint) -> Constraint:
    """Its equalities hold the truth's values. Its inequalities are lifted, for draws from the prior ignore them."""
    values, equal = constraint.quantity.values(truth, constraint.points), constraint.lower == constraint.upper
    return replace(constraint, lower=np.where(equal, values, -np.inf), upper=np.where(equal, values, np.inf))
