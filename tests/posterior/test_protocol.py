"""What the sampler's protocol offers to one with a state, tried with a plain Metropolis chain."""

import numpy as np
import pytest
from scipy.special import log_ndtr

from hpc_tomo.bars.statistics import SampleStatistics
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.checkpointed import CheckpointedSampler
from hpc_tomo.posterior.samplers.base import Sampler, SamplerState, Steps
from hpc_tomo.results.checkpoints import Checkpoints
from tests.posterior.fitted import fitted
from tests.support import SERIAL


class Metropolis(Sampler):
    def __init__(self, problem):
        super().__init__(problem)
        self.restore(SamplerState({"accepted": 0}, {"here": np.zeros(self.prior.size)}))

    def steps(self, numbers):
        found = []
        for number, move in zip(numbers, self.problem.root.apply(self.draws(numbers))[0].T, strict=True):
            chance = log_ndtr(gaussian(0, "accept", np.array([number]), range(1)).item())
            if self.problem.cost(self.here) - self.problem.cost(trial := self.here + 0.2 * move) > chance:
                self.here, self.accepted = trial, self.accepted + 1
            found.append(self.here)
        return Steps(np.column_stack(found))

    def state(self):
        return SamplerState({"accepted": self.accepted}, {"here": self.here})

    def restore(self, state):
        self.here, self.accepted = state.arrays["here"], state.facts["accepted"]

    def description(self):
        return ""


def test_a_chain_goes_on_from_its_checkpoint_as_if_it_had_not_stopped(tmp_path):
    problem, checkpoints = fitted().posterior(), Checkpoints(SERIAL, tmp_path)
    whole = Metropolis(problem)
    expected = whole.steps(range(12)).total
    CheckpointedSampler(Metropolis(problem), checkpoints).steps(range(6))
    resumed = CheckpointedSampler(Metropolis(problem), checkpoints)
    batches = [resumed.steps(each) for each in (range(6), range(6, 12))]
    assert np.hstack([total for total, _, _ in batches]) == pytest.approx(expected, abs=1e-4)
    assert 0 < resumed.sampler.accepted == whole.accepted < 12
    assert all(np.isnan(to_contour).all() for _, _, to_contour in batches)


def test_the_gradient_is_that_of_the_cost():
    problem = fitted().posterior()
    at, direction = (sample.step for sample in problem.samples(range(2)))
    central = (problem.cost(at + 0.01 * direction) - problem.cost(at - 0.01 * direction)) / 0.02
    assert problem.gradient(at) @ direction == pytest.approx(central, abs=0.1)


def test_samples_that_are_not_centred_are_measured_from_their_own_mean():
    values = 5 + np.random.default_rng(0).normal(size=(50, 3))
    centred, chain = SampleStatistics.of_shape((3,)), SampleStatistics.of_shape((3,))
    for each in values:
        centred.add(each, each, 1.0)
        chain.add(each, each, np.nan)
    assert chain.statistics()["std"] == pytest.approx(values.std(axis=0))
    assert centred.statistics()["std"] == pytest.approx(np.sqrt(np.mean(values**2, axis=0)))
