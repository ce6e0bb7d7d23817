import numpy as np
import pytest

from hpc_tomo.inversion.state import State
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.synthetic.slopes import random_picks, with_noise
from tests.support import SERIAL, SIGMA_P, SIGMA_T, job_of, prior_draw, slopes_of, taylor_orders


def layers(kind, dimension):
    across = "1500, " * (dimension - 1)

    def field(name, start, sigma):
        return f"{name} = {{ start = {start}, sigma = {sigma}, correlation = [{across}900] }}\n"

    top = "[[layer]]\n" + field("vp", "{ top = 1800, gradient = 0.5 }", 60)
    tilted = f"tilt = {{ start = {{ top = 15, gradient = 0.01 }} }}\nazimuth = {{ start = {40 * (dimension - 2)} }}\n"
    thomsen = field("epsilon", 0.15, 0.02) + field("delta", 0.05, 0.02)
    base = f'base = {{ name = "b", start = 600, sigma = 60, correlation = [{across}] }}\n[[layer]]\n' + field(
        "vp", 2700, 60
    )
    return {
        "isotropic": top,
        "vti": top + thomsen,
        "tti": top + thomsen + tilted + field("vs", 800, 40),
        "eta": top + field("eta", 0.1, 0.02) + field("delta", 0.05, 0.02) + tilted,
        "layered": top + base,
        "layered tti": top + thomsen + tilted + base + thomsen,
    }[kind]


@pytest.fixture(params=["isotropic", "vti", "tti", "eta", "layered", "layered tti"])
def kind(request):
    return request.param


@pytest.fixture(params=["2d", "3d", "streamer"])
def survey(request, kind):
    dimension = 2 if request.param == "2d" else 3
    job = job_of(dimension, layers(kind, dimension))
    model = prior_draw(job, 1)
    picks = random_picks(model, 60, np.random.default_rng(2))
    if request.param == "streamer":
        inline = np.abs(picks.rx - picks.sx) > np.abs(picks.ry - picks.sy)
        picks = picks.assign(pmy=picks.psy + picks.pry).drop(columns=["psy", "pry"])[inline]
    return job, model, picks


def test_picks_migrate_back_to_their_reflectors(survey):
    _, model, picks = survey
    data = slopes_of(picks, model)
    found = data.predict(model)
    truth = model.grid.local(data.table.numbers(*(f"true_{name}" for name in model.grid.names)))
    assert found.traced.all()
    assert np.abs(found.rays.points - truth).max() < 0.5
    assert found.size.max() < 0.05


def test_the_jacobian_passes_a_taylor_test(survey):
    job, model, picks = survey
    direction = 0.1 * prior_draw(job, 3).update.ravel()
    assert taylor_orders(slopes_of(picks, model), model, direction).min() > 1.85


def test_the_gradient_of_the_cost_is_exact_for_noisy_picks(survey):
    job, model, picks = survey
    prior, random = Prior(job, model.layout, SERIAL), np.random.default_rng(4)
    state = State.at(prior, [slopes_of(with_noise(picks, SIGMA_T, SIGMA_P, random), model)], model)
    hessian, residual = state.linearise()
    step = 2e-3 * random.normal(size=prior.size)
    central = (state.moved(step).cost() - state.moved(-step).cost()) / 2
    change = hessian.forward(step)
    assert central == pytest.approx(residual @ change, abs=2e-3 * np.linalg.norm(change))


def test_one_corrected_shot_matches_full_migration_to_second_order(survey):
    job, model, picks = survey
    data, direction, errors = slopes_of(picks, model), prior_draw(job, 3).update, []
    here = data.predict(model, data.predict(model))  # twice, to come well within Newton's tolerance
    for length in (0.1, 0.05):
        nearby = model.moved(length * direction)
        exact = data.predict(nearby, data.predict(nearby)).rays.points - here.rays.points
        errors.append(np.nanmedian(np.linalg.norm(data.displacements(nearby, model, here) - exact, axis=1)))
    assert errors[0] / errors[1] > 3.3
    assert errors[1] < 0.01 * np.nanmedian(np.linalg.norm(exact, axis=1))


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_picks_own_noise_moves_it_as_stated(dimension):
    model, random = start_model(job_of(dimension)), np.random.default_rng(5)
    one = random_picks(model, 1, random)
    found = slopes_of(with_noise(one.loc[[0] * 4000], SIGMA_T, SIGMA_P, random), model).predict(model)
    stated = found.rays.noise.mean(axis=0)[list(model.grid.axes)]
    assert model.grid.world(found.rays.points).std(axis=0) == pytest.approx(stated, rel=0.05)
    assert np.cov(found.residual.T) == pytest.approx(np.eye(dimension - 1).squeeze(), abs=0.07)
