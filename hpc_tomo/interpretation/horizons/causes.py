"""What a horizon's depth is uncertain by: its variance, split among the causes.

With g the gradient of a depth by w, and x = (I + H)⁻¹ g, the depth's error is x·w for the true w, plus what the picks'
noise sends back. So its variance g·x is the sum of |x|² over each group of unknowns, and xᵀ H x for the noise.
"""

from collections.abc import Sequence

import numpy as np

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.interpretation.horizons.horizon_bars import HorizonBars
from hpc_tomo.interpretation.horizons.picking_error import PickingError
from hpc_tomo.inversion.hessian import BLOCK
from hpc_tomo.inversion.linearised import Linearised
from hpc_tomo.inversion.state import State
from hpc_tomo.model.earth import ANISOTROPY, EarthModel
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.observations.shared_errors import is_pattern
from hpc_tomo.posterior.hard_places import HardPlaces
from hpc_tomo.posterior.unfitted import through_held, unfitted_pull
from hpc_tomo.rays.status import FITTED
from hpc_tomo.results.summary import HorizonSummary

POINTS = 16  # of each horizon, evenly through its file
TOLERANCE = 0.01
USUAL_DELTA = 0.05
FASTEST_WATER = 1600.0  # m/s
LEVELS = 64  # at which the layers above a point are looked up


def _groups(prior: Prior) -> dict[str, Mask]:
    """Of this rank's entries of w. What is in none of these is velocity, as is the picks' own noise."""
    anisotropic = [each for each in prior.layout.free if each.field in ANISOTROPY]
    groups = {name: np.zeros(len(prior.indices), bool) for name in ("anisotropy", "statics", "shared_error")}
    prior.w_of_splines(groups["anisotropy"])[:] = prior.w_of_splines(prior.modes_of(anisotropic, [1e-9] * 3))
    for block in prior.unknowns.blocks:
        prior.w_by_block(groups["shared_error" if is_pattern(block) else "statics"])[block.name][:] = True
    return groups


def _gradients(horizon: HorizonBars, state: State) -> tuple[Floats, Floats]:
    """Some points of a horizon (point, 3), and their depths' gradients by w (this rank's entry, point). Collective."""
    ranks, rays = state.ranks, horizon.horizon.rays
    arrivals = rays.migrate(state.model.medium)
    own = np.flatnonzero(arrivals.status == FITTED)
    counts = ranks.everyone(len(own))
    numbers = np.unique((sum(counts) * (np.arange(POINTS) + 0.5) / POINTS).astype(int)) - sum(counts[: ranks.rank])
    chosen = own[numbers[(numbers >= 0) & (numbers < len(own))]]
    rays = rays.take(chosen).joined(ranks)
    rows = state.prior.pencils.columns(rays.depth_gradients(state.model))
    return ranks.join(arrivals.points[chosen]), state.prior.spline_root_transpose(rows.T.toarray(order="C"))


def _hidden_by_delta(points: Floats, top: float, model: EarthModel) -> float | None:
    """The median rise of points, were delta greater by USUAL_DELTA in the rock above them where it is fixed.

    Surface picks would be fitted as well as before, by a vertical velocity that is less by √(1 + 2 delta).
    """
    above = np.repeat(points[:, None], LEVELS, axis=1)
    above[..., 2] = top + (points[:, 2:] - top) * (np.arange(LEVELS) + 0.5) / LEVELS
    is_fixed = np.array([Parameter(layer, "delta") not in model.layout.free for layer in range(model.layers)])
    is_fixed[0] &= model.layers == 1 or model.mean(Parameter(0, "vp")) > FASTEST_WATER
    share = is_fixed[model.layer_of(above.reshape(-1, 3))].reshape(-1, LEVELS).mean(axis=1)
    return float(np.median(share * (points[:, 2] - top))) * (1 - (1 + 2 * USUAL_DELTA) ** -0.5) or None


def variance_causes(horizons: Sequence[HorizonBars], problem: Linearised) -> dict[str, HorizonSummary]:
    """By horizon, before any tie to wells by kriging. Collective."""
    state, ranks, found = problem.state, problem.state.ranks, {}
    horizons = [each for each in horizons if np.isfinite(each.depth).any()]
    if not (horizons and state.prior.size):
        return {}
    points, gradients = zip(*(_gradients(each, state) for each in horizons), strict=True)
    solver, is_free = problem.solver.holding(state.held), state.prior.modes_apart_from(state.held)[:, None]
    solved = solver.solve(is_free * np.hstack(gradients), TOLERANCE)
    parts = np.split(solved, np.cumsum([len(each) for each in points])[:-1], axis=1)
    groups, from_surface = _groups(state.prior), all(data.kind in ("slopes", "reflection") for data in state.data)
    hard_places = HardPlaces.of(state)
    added = hard_places.steps(0, range(BLOCK)) if hard_places else np.zeros((len(state.w), 1))
    pull = unfitted_pull(state, solver.hessian, 0, range(BLOCK))
    for horizon, places, gradient, x in zip(horizons, points, gradients, parts, strict=True):
        causes = {name: ranks.sum(float(np.sum(x[mask] ** 2))) / len(places) for name, mask in groups.items()}
        velocity = max(ranks.sum(float(np.sum(gradient * x))) / len(places) - sum(causes.values()), 0.0)
        causes = {"velocity": velocity, **causes}
        by_held = through_held(state, problem.hessian, gradient, x)
        causes["anisotropy"] += ranks.sum(float(np.sum(by_held**2))) / len(places)
        causes["shared_error"] += float(np.mean(ranks.sum(gradient.T @ added) ** 2))
        causes["shared_error"] += 0.0 if pull is None else float(np.mean(ranks.sum(x.T @ pull) ** 2))
        causes["interpretation"] = float(np.nanmean(PickingError.of(horizon, 0).sigma ** 2))
        total, top = sum(causes.values()), ranks.min(float(horizon.horizon.rays.starts[:, 2].min(initial=np.inf)))
        hidden = _hidden_by_delta(places, top, state.model) if from_surface else None
        found[horizon.name] = HorizonSummary(total**0.5, {k: each / (total or 1) for k, each in causes.items()}, hidden)
    return found
