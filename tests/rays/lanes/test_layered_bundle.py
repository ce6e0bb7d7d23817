import numpy as np
import pytest

from hpc_tomo.interpretation.horizons.migration import NormalRays
from hpc_tomo.inversion.state import State
from hpc_tomo.model.bundled import layered_bundle
from hpc_tomo.model.layout import BASE
from hpc_tomo.model.pencils import Pencils
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.parallel.start import world
from hpc_tomo.posterior.batch import SAMPLES, Batch
from hpc_tomo.rays.lanes.bundles import shoot_down
from hpc_tomo.rays.shooting.bundle import MODELS
from hpc_tomo.synthetic.slopes import random_picks
from tests.support import SERIAL, job_of, launch, prior_draw, slopes_of

# In these, MAP stands for a correlation length along each horizontal axis.
WATER = '[[layer]]\nvp = { start = 1500 }\nbase = { name = "floor", start = 300, sigma = 40, correlation = [MAP] }\n'
ROCK = "[[layer]]\nvp = { start = { top = 1800, gradient = 0.6 }, sigma = 150, correlation = [MAP, 900] }\n"
VTI = """delta = { start = 0.05, sigma = 0.04, correlation = [MAP, 900] }
eta = { start = 0.1, sigma = 0.04, correlation = [MAP, 900] }
"""
TTI = """vs = { start = { top = 700, gradient = 0.4 } }
epsilon = { start = 0.2, sigma = 0.04, correlation = [MAP, 900] }
delta = { start = 0.1 }
tilt = { start = { top = 10, gradient = 0.02 } }
"""
THIN = '[[layer]]\nvp = { start = 1700 }\nepsilon = { start = 0.1 }\nbase = { name = "thin", start = 330 }\n'
EARTHS = {
    "VTI on land": ROCK + VTI,
    "VTI under water": WATER + ROCK + VTI,
    "under a fixed floor": '[[layer]]\nvp = { start = 1500 }\nbase = { name = "floor", start = 300 }\n' + ROCK,
    "TTI under a pinch-out": WATER + THIN + ROCK + TTI,
    "three bases": WATER
    + ROCK
    + 'base = { name = "middle", start = 800, sigma = 60, correlation = [MAP] }\n'
    + ROCK.replace("1800", "2000")
    + 'delta = { start = 0.1 }\ntilt = { start = 20 }\nbase = { name = "last", start = 1350 }\n',
}


def job_with(layers, dimension=2):
    return job_of(dimension, layers.replace("MAP", ", ".join(["1500"] * (dimension - 1))))


def uniform_layers(dimension, floors, speeds):
    """Water over an elliptical layer. By lane, `floors` gives the floor's depth at x, and `speeds` the rock's vp."""
    rock = "[[layer]]\nvp = { start = 2000, sigma = 1, correlation = [MAP, 900] }\n"
    model = start_model(job_with(WATER + rock + "epsilon = { start = 0.15 }\ndelta = { start = 0.15 }\n", dimension))
    x = model.grid.spacing[0] * (np.arange(model.grid.shape[0]) - 1.0)[:, None, None, None]
    return layered_bundle(model, SERIAL, lambda parameter: floors(x) if parameter.field == BASE else speeds)


@pytest.mark.parametrize("dimension", [2, 3])
def test_each_lanes_ray_bends_by_snells_law_at_its_own_dipping_floor(dimension):
    dips, depths, speeds = (
        np.linspace(-0.1, 0.2, MODELS),
        np.linspace(500, 200, MODELS),
        np.linspace(1700, 2600, MODELS),
    )
    px, time, x0, y0 = np.linspace(-2e-4, 2e-4, 7)[:, None], 0.55, 1500.0, 900.0 * (dimension - 2)
    bundle = uniform_layers(dimension, lambda x: depths + dips * (x - x0), speeds)
    found = shoot_down(bundle, np.tile([x0, y0, 0], (7, 1)), px * [1, 0, 0], np.full(7, time))
    pz = np.sqrt(1500.0**-2 - px**2)
    in_water, across2 = depths / (1500**2 * (pz - dips * px)), 1.3 * speeds**2
    # The slowness gains μ (−dip, 1), to lie on the ellipse across² px² + vp² pz² = 1.
    a, b = across2 * dips**2 + speeds**2, speeds**2 * pz - across2 * px * dips
    mu = (np.sqrt(b * b - a * (across2 * px**2 + speeds**2 * pz**2 - 1)) - b) / a
    assert found[:, 0] == pytest.approx(
        1500**2 * px * in_water + across2 * (px - mu * dips) * (time - in_water), abs=0.01
    )
    assert found[:, 2] == pytest.approx(1500**2 * pz * in_water + speeds**2 * (pz + mu) * (time - in_water), abs=0.01)
    assert found[:, 1] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("speed", [6000.0, 0.0, -2000.0, np.nan])
@pytest.mark.parametrize("lane", [0, 5])
def test_a_lane_that_is_post_critical_or_unphysical_is_nan_and_changes_no_other(lane, speed):
    speeds, ray = np.full(MODELS, 2000.0), (np.array([[500.0, 0, 0]]), np.array([[2e-4, 0, 0]]), np.array([0.5]))
    sound = shoot_down(uniform_layers(2, lambda x: 300.0, speeds), *ray)
    speeds[lane] = speed
    found = shoot_down(uniform_layers(2, lambda x: 300.0, speeds), *ray)
    assert np.isnan(found[..., lane]).all()
    assert np.array_equal(np.delete(found, lane, -1), np.delete(sound, lane, -1))


@pytest.mark.parametrize(
    ("depth", "slope", "time"),
    [
        (0, 1.01 / 1500, 0.1),
        (0, -3e-4, 0.9),
        (0, 0, 2.0),
        (0, 0, np.nan),
        (0, 0, -0.1),
        (0, np.nan, 0.1),
    ],
)
def test_a_ray_that_is_too_steep_or_leaves_the_grid_is_nan(depth, slope, time):
    rays = np.array([[100.0, 0, depth]]), np.array([[slope, 0, 0]], float), np.array([time])
    assert np.isnan(shoot_down(uniform_layers(2, lambda x: 300.0, 2000.0), *rays)).all()


def test_a_ray_that_starts_on_a_dipping_floor_is_left_to_double_precision():
    bundle = uniform_layers(2, lambda x: 200 + 0.1 * x, 2000.0)
    assert np.isnan(shoot_down(bundle, np.array([[1000.0, 0, 300]]), np.zeros((1, 3)), np.array([0.1]))).all()


def test_a_ray_may_start_below_the_floor_or_end_above_it():
    starts, bundle = np.array([[900.0, 0, 400], [900, 0, 10]]), uniform_layers(2, lambda x: 300.0, 2000.0)
    found = shoot_down(bundle, starts, np.zeros((2, 3)), np.full(2, 0.1))
    assert found[:, 2] == pytest.approx(np.tile([[200], [150]], MODELS), abs=0.01)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("earth", EARTHS)
def test_a_batch_moves_picks_and_horizons_as_its_samples_do_alone(earth, dimension):
    """The samples are the prior's, so the lanes' rays lie cells apart, some fail, and many picks are shot again."""
    job, random = job_with(EARTHS[earth], dimension), np.random.default_rng(0)
    model = prior_draw(job, 1)
    data = slopes_of(random_picks(model, 60, random), model)
    state = State.at(Prior(job, model.layout, SERIAL), [data], model)
    (fit,), steps = state.predictions, random.normal(size=(2, state.prior.size, SAMPLES))
    rays = NormalRays.demigrated(model.medium, fit.rays.points[fit.traced], np.zeros(3), 0.0)
    batch, together, alone = Batch(state, *steps), [], []
    for place in range(SAMPLES):
        moves = batch.ahead(place, "picks", lambda bundle: data.displacements_in_bundle(bundle, model, fit))
        for step, known, ends in zip(steps, moves, batch.ahead(place, "horizon", rays.in_bundle), strict=True):
            nearby = state.model_after(step[:, place])
            together += [known, rays.starts + ends]
            alone += [data.displacements(nearby, model, fit), rays.migrate(nearby.medium).points]
    together, alone = np.concatenate(together), np.concatenate(alone)
    found = np.isfinite(together)
    assert found.sum() > 0.98 * np.isfinite(alone).sum()
    assert np.quantile(np.abs(together - alone)[found], 0.95) < 0.01
    assert np.abs(together - alone)[found].max() < 0.5  # m, of moves of some 50: near an interface the steps may differ


def test_ranks_assemble_the_bundle_that_one_makes():
    done = launch("-c", "from tests.rays.lanes.test_layered_bundle import on_ranks; on_ranks()", ranks=2)
    assert done.returncode == 0, done.stderr


def on_ranks():
    model, lanes = prior_draw(job_with(EARTHS["TTI under a pinch-out"]), 1), np.linspace(1, 1.1, MODELS)

    def bundle_on(ranks):
        cut = Pencils(model.layout, ranks).cut
        return layered_bundle(model, ranks, lambda parameter: cut(model.coefficients(parameter))[..., None] * lanes)

    shared, whole = bundle_on(world()), bundle_on(SERIAL)
    assert all(map(np.array_equal, (shared.coefficients, *shared.layers), (whole.coefficients, *whole.layers)))
