import numpy as np
import pytest
from scipy.stats import multivariate_normal

from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.posterior.checks.evidence import Evidence
from hpc_tomo.posterior.spectrum import Spectrum, resolved_space
from tests.posterior.fitted import COARSE, fit, fitted
from tests.support import SERIAL, job_of, prior_draw

ONE = "[[layer]]\nvp = {{ start = 2500, sigma = {}, correlation = [{}, {}] }}\n"
CORRELATED = """
[[layer]]
vp = {{ start = 2500, sigma = {0}, correlation = [{2}, {3}] }}
delta = {{ start = 0.05, sigma = {1}, correlation = [{2}, {3}], correlated_with = {{ vp = 0.6 }} }}
"""
SLOPING = "[[layer]]\nvp = {{ start = 2500, sigma = {}, correlation = [{}, inf], gradient_sigma = 0.05 }}\n"
DAMPED = "[[layer]]\nvp = {{ start = 2500, damping = {}, laplacian = [{}, {}] }}\n"


@pytest.mark.parametrize(
    ("layer", "stated"),
    [(ONE, [120, 1500, 900]), (CORRELATED, [120, 0.02, 1500, 900]), (DAMPED, [60, 900, 600]), (SLOPING, [120, 1500])],
)
def test_the_whole_spectrum_gives_the_likelihood_of_the_linearised_data(layer, stated):
    dense = fitted(layer.format(*stated))
    values, vectors = np.linalg.eigh(dense.precision - dense.identity)
    spectrum = Spectrum(values[values > 1e-5][::-1], vectors[:, values > 1e-5][:, ::-1], 0.0)
    evidence = Evidence(dense.job, dense.state, dense.hessian, dense.residual, spectrum)
    data = dense.jacobian @ dense.state.model.update.ravel() - dense.residual

    def likelihood(keys):
        prior = Prior(job_of(2, layer.format(*keys), grid=COARSE), dense.state.model.layout, SERIAL)
        root = dense.jacobian @ prior.root(np.eye(prior.size))
        return multivariate_normal(cov=np.eye(len(data)) + root @ root.T).logpdf(data)

    logs = np.array([0.5, -0.4, 0.3, 0.2])[: len(stated)]
    gain = evidence.log_evidence(logs) - evidence.log_evidence(0 * logs)
    assert gain == pytest.approx(likelihood(stated * np.exp(logs)) - likelihood(stated), abs=0.02)
    assert [key.stated for key in evidence.keys] == stated


def test_maximum_evidence_finds_the_prior_that_the_truth_came_from():
    true, stated = np.array([60, 1200, 600]), np.array([150, 1200, 600])
    grid = "[grid]\norigin = [0, 0]\nextent = [8000, 2000]\nspacing = [400, 250]\n"
    dense = fit(job_of(2, ONE.format(*stated), grid=grid), prior_draw(job_of(2, ONE.format(*true), grid=grid), 0), 800)
    evidence = Evidence(dense.job, dense.state, dense.hessian, dense.residual, resolved_space(dense.hessian, 300))
    logs, errors, gain = evidence.maximise()
    assert (np.abs(logs - np.log(true / stated)) < 3 * errors).all()
    assert 3 * errors[0] < np.log(stated[0] / true[0])  # so the stated sigma would not have passed
    assert gain > 10
