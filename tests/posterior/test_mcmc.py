"""The chains, against dense algebra, closed forms and a plain random walk."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import signal

from hpc_tomo.job.reading import read_job
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.posterior.checkpointed import CheckpointedSampler
from hpc_tomo.posterior.mixing import mixing
from hpc_tomo.posterior.samplers.base import LinearisedProblem
from hpc_tomo.posterior.samplers.mcmc import Mcmc
from hpc_tomo.results.checkpoints import Checkpoints
from hpc_tomo.workflow.run import run
from tests.posterior.fitted import fitted
from tests.posterior.test_bounded import constrained
from tests.support import SERIAL, write_survey


def test_the_effective_size_of_an_autoregression_and_the_r_hat_of_chains_apart():
    noise = np.random.default_rng(0).normal(size=(4000, 4, 2))
    draws = signal.lfilter([1], [1, -0.8], noise, axis=0)
    draws[:, 0, 1] += 5
    r_hat, effective = mixing(draws)
    assert effective[0] == pytest.approx(16_000 * 0.2 / 1.8, rel=0.15)
    assert r_hat[0] < 1.01 < 1.5 < r_hat[1]


def test_on_a_nearly_linear_survey_the_chains_give_the_dense_posterior():
    dense = fitted()
    sampler = dense.posterior(sampler="mcmc", samples=160).sampler
    whitened = np.linalg.cholesky(dense.precision).T @ sampler.steps(range(160)).total
    assert np.mean(whitened**2) == pytest.approx(1, abs=0.06)
    assert np.abs(whitened.mean(axis=1)).max() < 0.45
    assert np.abs(np.log(whitened.std(axis=1))).max() < 0.3
    assert sampler.diagnostics()["r_hat"] < 1.15


@dataclass(frozen=True)
class Curved(LinearisedProblem):
    """A survey's Gaussian, but along its two best resolved directions the cost is that of a curved valley."""

    @staticmethod
    def valley(a, b):
        return (a**2 + (b - 0.5 * a**2) ** 2) / 2

    def to_plane(self):
        return (self.spectrum.vectors[:, :2] * np.sqrt(1 + self.spectrum.values[:2])).T

    def cost_and_gradient(self, step):
        (a, b), pull = self.to_plane() @ step, step + self.hessian.apply(step)
        extra = np.array([-a * (b - 0.5 * a**2), -0.5 * a**2])
        return step @ pull / 2 + self.valley(a, b) - (a**2 + b**2) / 2, pull + extra @ self.to_plane()


def test_in_a_curved_valley_the_chains_match_a_random_walk():
    posterior = fitted().posterior(sampler="mcmc", samples=128, chains=16)
    problem = Curved(posterior.state, posterior.hessian, posterior.spectrum, 1, posterior.spec)
    found = problem.to_plane() @ Mcmc(problem).steps(range(3200)).total
    random, walkers = np.random.default_rng(0), np.zeros((2, 20_000))
    for _ in range(200):
        trial = walkers + random.normal(size=walkers.shape)
        moves = np.log(random.uniform(size=20_000)) < Curved.valley(*walkers) - Curved.valley(*trial)
        walkers = np.where(moves, trial, walkers)
    assert found.mean(axis=1) == pytest.approx(walkers.mean(axis=1), abs=0.15)  # 2.5 standard errors
    assert found.std(axis=1) == pytest.approx(walkers.std(axis=1), rel=0.08)
    assert found[1].mean() > 0.4  # and 0 in the Gaussian


@dataclass(frozen=True)
class Wide(Curved):
    """Likewise, but it spreads eight times as far as the Gaussian along a mixture of those directions."""

    def cost_and_gradient(self, step):
        along, pull = [0.6, 0.8] @ self.to_plane(), step + self.hessian.apply(step)
        pull -= (1 - 8**-2) * (along @ step) * along
        return step @ pull / 2, pull


def test_the_warm_up_finds_a_direction_that_the_gaussian_understates_and_is_resumed(tmp_path):
    posterior = fitted().posterior(sampler="mcmc", samples=400)
    problem = Wide(posterior.state, posterior.hessian, posterior.spectrum, 1, posterior.spec)
    first, resumed = Mcmc(problem), Mcmc(problem)
    for sampler in (first, resumed):
        CheckpointedSampler(sampler, Checkpoints(SERIAL, tmp_path)).warm_up()
    steps = first.steps(range(400)).total
    found = [[0.6, 0.8], [0.8, -0.6]] @ problem.to_plane() @ steps
    assert found.std(axis=1) == pytest.approx([8, 1], rel=0.15)
    assert mixing(found[0].reshape(-1, 4, 1))[1] > 100  # a random walk by steps of 1 would give about 3
    assert resumed.steps(range(8)).total == pytest.approx(steps[:, :8])


def test_chains_keep_inequalities_and_resume_from_their_checkpoints(tmp_path):
    dense = constrained(tmp_path, '[[constraint]]\non = "vp"\nmax = 3050\n')[0]
    whole, first, resumed = (dense.posterior(sampler="mcmc", samples=10, chains=1) for _ in range(3))
    expected, checkpoints = list(whole.samples(range(10))), Checkpoints(SERIAL, tmp_path)
    list(first.samples(range(8), checkpoints))
    found = list(resumed.samples(range(10), checkpoints))
    assert np.array([each.step for each in found]) == pytest.approx(np.array([each.step for each in expected]))
    assert resumed.sampler.diagnostics() == pytest.approx(whole.sampler.diagnostics())
    assert not whole.inequalities.broken(dense.state.prior, np.column_stack([each.step for each in found]))[0].any()


def test_a_run_tells_of_short_chains_and_shows_the_gaussian_bars_too(tmp_path):
    more = '[uncertainty]\nsampler = "mcmc"\nsamples = 8\nchains = 2\n'
    summary = run(read_job(write_survey(tmp_path, count=60, more=more)[0]), tmp_path / "out", SERIAL, Progress())
    assert summary["effective_samples"] <= 8
    assert any("have not converged" in each for each in summary["warnings"])
    assert "linearised posterior, which the default" in (tmp_path / "out/report.html").read_text()
