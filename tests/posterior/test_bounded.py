"""Samples within inequalities, against rejection sampling and closed forms."""

import numpy as np
import pytest
from scipy import stats

from hpc_tomo.posterior.polytope import Polytope, truncated_moments
from tests.constraints.test_jobs import fit_of
from tests.posterior.fitted import Dense
from tests.support import VP, write_survey

LIMITS = np.array([[-np.inf, -40], [-1, 2], [0.5, np.inf], [30, 30.5], [-np.inf, np.inf], [1, 1.001]]).T


def test_truncated_normals_are_right_far_in_the_tails():
    mean, variance = truncated_moments(*LIMITS)
    assert mean == pytest.approx(stats.truncnorm.mean(*LIMITS), abs=1e-5)
    assert variance == pytest.approx(stats.truncnorm.var(*LIMITS), rel=0.01)


def test_chains_fill_a_narrow_slab_and_a_far_tail_that_no_rejection_would_reach():
    random = np.random.default_rng(0)
    rows = stats.ortho_group.rvs(3, random_state=1)
    lower, upper = np.array([0.3, 25, -np.inf]), np.array([0.302, np.inf, 0.5])
    polytope = Polytope.of(np.zeros(3), rows, lower, upper)
    found = polytope.chains(2000, 200, lambda _: random.normal(size=(2000, 3)))[1] @ rows.T
    for values, low, high in zip(found.T, lower, upper, strict=True):
        assert stats.kstest(values, stats.truncnorm(low, high).cdf).pvalue > 0.005


def constrained(folder, more):
    problem, fit = fit_of(write_survey(folder, count=25, more=more)[0])
    return Dense(problem.job, problem.constraints.for_posterior(fit)[0]), fit


@pytest.mark.parametrize("most", [2990, 3170])  # active in the final model, and only crossed by samples
def test_samples_within_a_bound_match_rejection_sampling(tmp_path, most):
    dense, fit = constrained(tmp_path, f'[[constraint]]\non = "vp"\nmax = {most}\n[inversion]\ntolerance = 1e-7\n')
    state, nodes = dense.state, np.array([[x, 0, z] for x in range(0, 4001, 400) for z in (1500.0, 1750, 2000)])
    assert fit.multipliers.any() == (most == 2990)
    to_nodes, final = state.model.layout.point_rows(VP, nodes) @ dense.root, state.model.at_points(VP, nodes)
    centre = -dense.covariance @ (dense.whitened.T @ dense.residual + state.w)
    draws = np.random.default_rng(0).normal(size=(dense.size, 100_000))
    free = (final + to_nodes @ centre)[:, None] + to_nodes @ np.linalg.cholesky(dense.covariance) @ draws
    expected = free[:, free.max(axis=0) <= most]
    sampler = dense.posterior().sampler
    found = final[:, None] + to_nodes @ sampler.steps(range(1280)).total
    assert 2000 < expected.shape[1] < 90_000
    assert found.max() < most + 0.01
    assert np.abs((found.mean(axis=1) - expected.mean(axis=1)) / expected.std(axis=1)).max() < 0.11
    assert found.std(axis=1) == pytest.approx(expected.std(axis=1), rel=0.08)
    assert not sampler.caveats()
    assert sampler.steps(range(70, 75)).total == pytest.approx(sampler.steps(range(64, 128)).total[:, 6:11], abs=1e-3)


def test_a_bound_that_no_sample_nears_changes_no_sample(tmp_path):
    dense, fit = constrained(tmp_path, '[[constraint]]\non = "vp"\nmin = 500\n')
    bounded, free = (each.posterior().sampler.steps(range(5)) for each in (dense, Dense(dense.job, fit.final)))
    assert bounded.total == pytest.approx(free.total, abs=1e-4)
    assert bounded.to_contour == pytest.approx(free.to_contour)


def test_too_many_limits_are_told(tmp_path, monkeypatch):
    monkeypatch.setattr("hpc_tomo.posterior.samplers.bounded.MOST_ROWS", 1)
    sampler = constrained(tmp_path, '[[constraint]]\non = "vp"\nmax = 2900\n')[0].posterior().sampler
    assert np.isfinite(sampler.steps(range(3)).total).all()
    assert "cross others" in sampler.caveats()[0]
