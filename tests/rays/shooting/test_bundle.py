import numpy as np
import pytest

from hpc_tomo.interpretation.horizons.migration import NormalRays
from hpc_tomo.inversion.state import State
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.posterior.batch import Batch
from hpc_tomo.rays.shooting.bundle import MODELS, Bundle, shoot_down
from hpc_tomo.synthetic.slopes import random_picks
from tests.support import SERIAL, job_of, prior_draw, slopes_of

TOP, GRADIENT = 1800.0, 0.6


def bundle_of(fields, grid):
    return Bundle(grid.mesh, np.stack(fields, axis=-1).astype(np.float32))


def scaled(dimension, factors):
    model = start_model(job_of(dimension))
    return bundle_of([factor * model.medium.fields[0, 0] for factor in factors], model.grid)


@pytest.mark.parametrize("dimension", [2, 3])
def test_each_lanes_ray_is_the_circle_of_its_own_gradient(dimension):
    factors, time = np.linspace(1, 1.015, MODELS), 0.5
    p, heading = np.linspace(1e-5, 3e-4, 9)[:, None], np.array([0.8, 0.6, 0] if dimension == 3 else [1.0, 0, 0])
    starts = np.tile([500.0, 400.0 * (dimension - 2), 0], (9, 1))
    found = shoot_down(scaled(dimension, factors), starts, p * heading, np.full(9, time))
    top, gradient = TOP * factors, GRADIENT * factors
    take_off = np.arcsin(p * top)
    angle = 2 * np.arctan(np.tan(take_off / 2) * np.exp(gradient * time))
    across, depth = (np.cos(take_off) - np.cos(angle)) / (p * gradient), (np.sin(angle) / p - top) / gradient
    assert found[:, :2] == pytest.approx(heading[:2, None] * across[:, None], abs=0.01)
    assert found[:, 2] == pytest.approx(depth, abs=0.01)


@pytest.mark.parametrize("factor", [1.4, 0.6, 0.0, -1.0, np.nan])
@pytest.mark.parametrize("lane", [0, 5])
def test_a_lane_that_strays_or_is_unphysical_is_nan_and_misleads_no_other(lane, factor):
    factors, ray = np.ones(MODELS), (np.array([[500.0, 0, 0]]), np.array([[2e-4, 0, 0]]), np.array([0.5]))
    sound = shoot_down(scaled(2, factors), *ray)
    factors[lane] = factor
    found, others = shoot_down(scaled(2, factors), *ray), np.arange(MODELS) != lane
    if lane or not factor > 0:
        assert np.isnan(found[..., lane]).all()
    else:  # the first lane leads, so it is the others that stray
        assert found[..., 0] == pytest.approx(shoot_down(scaled(2, np.full(MODELS, factor)), *ray)[..., 0])
    if lane and factor > 0:
        assert found[..., others] == pytest.approx(sound[..., others])
    assert not (np.abs(found - sound)[..., others] > 0.01).any()


@pytest.mark.parametrize(("slope", "time"), [(1.01 / TOP, 0.1), (0.95 / TOP, 1.5), (0.0, 2.0), (0.0, np.nan)])
def test_a_ray_that_is_too_steep_turns_or_leaves_the_grid_is_nan(slope, time):
    rays = np.array([[100.0, 0, 0]]), np.array([[slope, 0, 0]]), np.array([time])
    assert np.isnan(shoot_down(scaled(2, np.ones(MODELS)), *rays)).all()


def assert_same_moves(together, alone):
    """They take other steps, and in these coarse, rough models a step's error is about 1% of a move."""
    assert np.array_equal(np.isnan(together), np.isnan(alone))
    assert np.nanstd(together - alone) < 0.02 * np.nanstd(alone)
    assert np.nanmax(np.abs(together - alone)) < 0.1 * np.nanstd(alone)


@pytest.mark.parametrize("survey", ["2d", "3d", "streamer"])
@pytest.mark.parametrize("size", [0.03, 1.0])
def test_a_batch_moves_picks_and_horizons_as_its_samples_do_alone(survey, size):
    job, random = job_of(2 if survey == "2d" else 3), np.random.default_rng(0)
    model = prior_draw(job, 1)
    picks = random_picks(model, 80, random)
    if survey == "streamer":
        inline = np.abs(picks.rx - picks.sx) > np.abs(picks.ry - picks.sy)
        picks = picks.assign(pmy=picks.psy + picks.pry).drop(columns=["psy", "pry"])[inline]
    data = slopes_of(picks, model)
    state = State.at(Prior(job, model.layout, SERIAL), [data], model)
    (fit,), steps = state.predictions, size * random.normal(size=(2, state.prior.size, 5))
    rays = NormalRays.demigrated(model.medium, fit.rays.points, 0 * fit.rays.points, 0.0)
    batch, shares = Batch(state, *steps), []
    for place in range(5):
        moves = batch.ahead(place, "picks", lambda bundle: data.displacements_in_bundle(bundle, model, fit))
        for step, known, ends in zip(steps, moves, batch.ahead(place, "horizon", rays.in_bundle), strict=True):
            nearby = state.model_after(step[:, place])
            assert_same_moves(data.displacements(nearby, model, fit, known), data.displacements(nearby, model, fit))
            points = rays.points(nearby.medium, ends), rays.migrate(nearby.medium).points
            assert_same_moves(*(points - fit.rays.points))
            shares.append(np.isfinite(known).mean())
    assert np.mean(shares) > 0.95 if size < 1 else 0.1 < np.mean(shares) < 0.9
