"""Priors whose coefficients are a non-linear function of the Gaussian field."""

import numpy as np
import pytest
from scipy import stats

from hpc_tomo.base.errors import InputError
from hpc_tomo.job.reading import read_job
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.prior.scaled import ScaledPrior
from hpc_tomo.model.start import start_model
from hpc_tomo.model.unknowns import Block
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.posterior.sampling import Posterior
from hpc_tomo.posterior.spectrum import resolved_space
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import fit_model
from tests.support import SERIAL, VP, job_of, results_of, write_survey

DELTA = Parameter(0, "delta")
LONG = "correlation = [3000, 2000]"
START = "start = { top = 1800, gradient = 0.6 }"
NMO = f"""[[layer]]
vp = {{ {START}, sigma = 120, correlation = [1500, 900], nmo = true }}
delta = {{ start = 0.05, sigma = 0.05, correlation = [inf, inf] }}
eta = {{ start = 0.05, sigma = 0.03, correlation = [inf, inf] }}
"""
LOGNORMAL = f'[[layer]]\nvp = {{ {START}, sigma = 500, {LONG}, distribution = "lognormal" }}\n'
UNIFORM = f'[[layer]]\nvp = {{ {START}, {LONG}, distribution = "uniform", min = 1500, max = 4000 }}\n'
ALL_AT_ONCE = f"""[[layer]]
vp = {{ {START}, sigma = 400, {LONG}, nmo = true, distribution = "lognormal", min = 1000, max = 5000 }}
delta = {{ start = 0.02, {LONG}, distribution = "uniform", min = -0.05, max = 0.2 }}
base = {{ name = "b", start = 1500, sigma = 200, correlation = [2000], distribution = "lognormal" }}
"""


def start_and_prior(layers):
    job = job_of(layers=layers)
    start = start_model(job)
    return start, Prior(job, start.layout, SERIAL)


def draws_at(layers, point, count=1500):
    start, prior = start_and_prior(layers)
    steps = np.random.default_rng(0).normal(size=(prior.size, count)) - prior.w_of_start(start)[:, None]
    point = np.array([point], float)
    return (start.at_points(VP, point) + start.layout.point_rows(VP, point) @ prior.change(start, steps))[0]


@pytest.mark.parametrize("layers", [NMO, LOGNORMAL, UNIFORM, ALL_AT_ONCE])
@pytest.mark.parametrize("scaled", [False, True])
def test_the_root_about_a_model_is_the_derivative_of_its_coefficients(layers, scaled):
    (start, prior), random = start_and_prior(layers), np.random.default_rng(1)
    prior = prior.with_blocks([Block("delays", 3, "s", 0.01)])
    model = prior.model_at(start, random.normal(size=prior.size))
    prior = (ScaledPrior(prior, random.uniform(0.5, 1, prior.size)) if scaled else prior).about(model)
    step, other = random.normal(size=prior.size), random.normal(size=prior.unknowns.own_size)
    errors = [
        np.linalg.norm((prior.moved(model, h * step).update - model.update).ravel() - h * prior.spline_root(step))
        for h in (0.02, 0.01)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.03)
    assert other @ prior.root(step) == pytest.approx(prior.root_transpose(other) @ step)
    assert prior.whiten(prior.root(step)) == pytest.approx(step, abs=1e-5)
    assert step @ prior.whiten(other) == pytest.approx(prior.whiten_transpose(step) @ other)
    twice = prior.moved(prior.moved(model, 0.4 * step), 0.6 * step)
    assert twice.update == pytest.approx(prior.moved(model, step).update, abs=1e-8)


def test_with_nmo_the_move_out_velocity_is_the_gaussian_field():
    start, prior = start_and_prior(NMO)
    w = np.random.default_rng(2).normal(size=prior.size)
    model, given = prior.model_at(start, w), 1800 + 0.6 * start.grid.knots(2)
    assert start.coefficients(VP)[0, 0] == pytest.approx(given / np.sqrt(1.1))
    gaussian = given + start.layout.part(prior.root(w).reshape(start.update.shape), VP)
    assert model.coefficients(VP) * np.sqrt(1 + 2 * model.coefficients(DELTA)) == pytest.approx(gaussian)


def test_draws_have_the_stated_distributions():
    assert stats.kstest(draws_at(LOGNORMAL, [2000, 0, 500]), stats.lognorm(500 / 2100, scale=2100).cdf).pvalue > 0.01
    for depth in (250, 1750):  # the start is below the middle of the range at one, and above it at the other
        values = draws_at(UNIFORM, [2000, 0, depth])
        assert stats.kstest(values, stats.uniform(1500, 2500).cdf).pvalue > 0.01
        assert values.min() > 1500
        assert values.max() < 4000


def test_a_start_that_is_negative_only_beyond_the_grid_can_be_lognormal():
    steep = LOGNORMAL.replace("top = 1800, gradient = 0.6", "top = 400, gradient = 2.0")
    assert draws_at(steep, [0, 0, 0], 200).min() > 0


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        (UNIFORM.replace(", max = 4000", ""), "needs min, max and correlation"),
        (UNIFORM.replace("4000", "2500"), "runs from 1800 to 3000, but its distribution lies between 1500 and 2500"),
        (LOGNORMAL.replace("sigma = 500, ", ""), "needs sigma"),
        (NMO.replace("sigma = 120, ", ""), "give vp a sigma"),
    ],
)
def test_a_link_that_cannot_hold_is_refused(layers, message):
    with pytest.raises(InputError, match=message):
        start_and_prior(layers)


def test_slopes_leave_delta_its_prior_and_the_problem_linear(tmp_path):
    job, _ = write_survey(tmp_path, count=300, layers=NMO, more="[uncertainty]\nsamples = 64\n", truth=lambda m: m)
    results = results_of(job)
    assert 0.035 < results.groups["model"]["delta_std"].values.mean() < 0.06
    assert 0.65 < results.summary.posterior.linearity < 1.5


def test_the_fit_and_its_samples_keep_an_equality_through_a_link(tmp_path):
    (tmp_path / "well.csv").write_text("x,z,value\n2000,1900,3300\n200,1900,2600\n")
    more = '[[constraint]]\non = "vp"\nfile = "well.csv"\n'
    problem = Problem.read(read_job(write_survey(tmp_path, count=40, layers=LOGNORMAL, more=more)[0]), SERIAL)
    fit = fit_model(problem, Progress(), Results())
    assert fit.final.model.update == pytest.approx(problem.prior.model_at(problem.start, fit.final.w).update, abs=1e-6)
    state = problem.constraints.for_posterior(fit)[0]
    hessian = state.linearise()[0]
    for sample in Posterior(state, hessian, resolved_space(hessian, 50), 0).samples(range(4)):
        found = sample.total.at_points(VP, np.array([[2000.0, 0, 1900], [200, 0, 1900]]))
        assert found == pytest.approx([3300, 2600], abs=0.05)


def test_a_constraint_beyond_a_distribution_is_refused(tmp_path):
    more = '[[constraint]]\non = "vp"\nmin = 4200\nregion = { x = [0, 100], z = [1900, 2000] }\n'
    with pytest.raises(InputError, match=r"constraint\[1\]"):
        Problem.read(read_job(write_survey(tmp_path, count=20, layers=UNIFORM, more=more)[0]), SERIAL)
