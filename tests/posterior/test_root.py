import numpy as np
import pytest
from numpy.polynomial import chebyshev
from scipy.stats import chi2

from hpc_tomo.inversion.state import State
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.posterior.root import ACCURACY, PosteriorRoot, inverse_root_series
from hpc_tomo.posterior.spectrum import Spectrum, resolved_space
from hpc_tomo.synthetic.slopes import random_picks
from tests.support import SERIAL, as_csr, job_of, results_of, slopes_of, write_survey


@pytest.fixture(scope="module")
def small():
    """A Hessian, and the same as a dense matrix."""
    job = job_of(2)
    model = start_model(job)
    prior, data = Prior(job, model.layout, SERIAL), slopes_of(random_picks(model, 200, np.random.default_rng(0)), model)
    state = State.at(prior, [data], model)
    whitened = as_csr([data.linearise(model, state.predictions[0])], model.layout.size) @ prior.root(np.eye(prior.size))
    return state.linearise()[0], whitened.T @ whitened


@pytest.mark.parametrize("top", [1.0, 50.0, 1e4, 1e6])
def test_the_series_is_the_inverse_root(top):
    values = np.concatenate([[0], np.geomspace(1e-3, top, 2000)])
    found = chebyshev.chebval(2 * values / top - 1, inverse_root_series(top))
    assert found * np.sqrt(1 + values) == pytest.approx(1, abs=1.5 * ACCURACY)


@pytest.mark.parametrize("rank", [10, 300])
def test_the_resolved_space_is_the_eigenvalues_above_one(small, rank):
    hessian, dense = small
    exact, spectrum = np.linalg.eigvalsh(dense)[::-1], resolved_space(hessian, rank)
    assert spectrum.values == pytest.approx(exact[exact > 1][:rank], rel=1e-5)
    assert spectrum.capped == (rank == 10)


@pytest.mark.parametrize("rank", [0, 3, 20, 300])
def test_the_sampled_covariance_is_the_dense_inverse_wherever_the_spectrum_is_cut(small, rank):
    hessian, dense = small
    identity = np.eye(len(dense))
    root, _ = PosteriorRoot(hessian, resolved_space(hessian, rank)).apply(identity)
    # Relative to the exact covariance, in every direction: the best resolved ones too.
    assert np.linalg.eigvalsh(root.T @ (identity + dense) @ root) == pytest.approx(1, abs=4 * ACCURACY)


def test_the_resolved_part_lies_in_the_resolved_space(small):
    hessian, dense = small
    values, vectors = np.linalg.eigh(dense)
    kept = vectors[:, values > 1]
    _, resolved = PosteriorRoot(hessian, resolved_space(hessian, 300)).apply(np.eye(len(dense)))
    assert resolved == pytest.approx(kept / np.sqrt(1 + values[values > 1]) @ kept.T, abs=1e-5)


def test_an_eigenvalue_that_was_missed_does_no_harm(small):
    hessian, dense = small
    full, identity = resolved_space(hessian, 20), np.eye(len(dense))
    holed = Spectrum(np.delete(full.values, 8), np.delete(full.vectors, 8, axis=1), full.next_value)
    root, _ = PosteriorRoot(hessian, holed).apply(identity)
    assert np.linalg.eigvalsh(root.T @ (identity + dense) @ root) == pytest.approx(1, abs=4 * ACCURACY)


def test_only_the_resolved_bars_depend_on_the_cut(tmp_path):
    few, many = (
        results_of(write_survey(tmp_path, more=f"[uncertainty]\nsamples = 16\nrank = {rank}\n")[0]) for rank in (4, 300)
    )
    for group, name in (("model", "vp"), ("data/picks", "z"), ("data/picks", "x")):
        for suffix in ("std", "bar_total"):
            values = [each.groups[group][f"{name}_{suffix}"].values for each in (few, many)]
            assert values[0] == pytest.approx(values[1], rel=0.01, nan_ok=True)
    assert (
        np.median(few.groups["model"]["vp_bar_resolved"].values / many.groups["model"]["vp_bar_resolved"].values) < 0.5
    )
    assert (few.summary.as_dict()["rank_capped"], many.summary.as_dict()["rank_capped"]) == (True, False)
    # Contour samples all raise the cost by half the 68.3% quantile of chi-square.
    expected = chi2.ppf(0.683, many.summary.as_dict()["unknowns"]) / 2
    assert many.groups["linearity"]["predicted_rise"].values == pytest.approx(expected, rel=0.02)
    assert many.groups["linearity"]["true_rise"].values == pytest.approx(expected, rel=0.05)
