"""A small inverted survey, and its posterior in dense algebra."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hpc_tomo.inversion.gauss_newton import invert
from hpc_tomo.inversion.state import State
from hpc_tomo.job.uncertainty import UncertaintySpec
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.posterior.sampling import Posterior
from hpc_tomo.posterior.spectrum import resolved_space
from hpc_tomo.synthetic.slopes import random_picks, with_noise
from tests.support import SERIAL, SIGMA_P, SIGMA_T, job_of, prior_draw, slopes_of

COARSE = "[grid]\norigin = [0, 0]\nextent = [4000, 2000]\nspacing = [800, 500]\n"


@dataclass
class Dense:
    """`root` is D, `jacobian` is W J, and `precision` is I + H."""

    job: object
    state: State

    def __post_init__(self):
        self.hessian, self.residual = self.state.linearise()
        prior, jacobian = self.state.prior, self.hessian.jacobian
        self.size, self.identity = prior.size, np.eye(prior.size)
        self.root = prior.root(self.identity)
        self.jacobian = jacobian.row_weights[:, None] * jacobian.own_rows().toarray()
        self.whitened = self.jacobian @ self.root
        self.precision = self.identity + self.whitened.T @ self.whitened
        self.covariance = np.linalg.inv(self.precision)

    def posterior(self, seed=1, **keys):
        spec = UncertaintySpec(**keys)
        return Posterior(self.state, self.hessian, resolved_space(self.hessian, spec.rank), seed, spec)


def fit(job, truth, count, seed=0):
    random, start = np.random.default_rng(seed), start_model(job)
    data = slopes_of(with_noise(random_picks(truth, count, random), SIGMA_T, SIGMA_P, random), start)
    return Dense(
        job, invert(State.at(Prior(job, start.layout, SERIAL), [data], start), job.inversion, Progress()).final
    )


@cache
def fitted(layers=None, grid=COARSE, count=150):
    job = job_of(2, layers, grid=grid)
    return fit(job, prior_draw(job, 3), count)
