from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import chi2

from hpc_tomo.base.errors import InputError
from hpc_tomo.inversion import block_solve
from hpc_tomo.inversion.held_rows import stack
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.conditioned import ConditionedPrior
from hpc_tomo.posterior.samplers import cholesky
from hpc_tomo.posterior.samplers.descent import fall
from hpc_tomo.posterior.sampling import SAMPLERS
from hpc_tomo.rays.status import LEFT_GRID
from tests.posterior.fitted import Dense, fitted
from tests.support import job_of


def steps_of(posterior, numbers):
    return np.column_stack([sample.step for sample in posterior.samples(numbers)])


def covariance_of_solves(dense, **keys):
    """Of the default sampler, which is linear in noise on w and on each of the picks' rows."""
    (data,), numbers = dense.state.data, range(dense.size + len(dense.whitened) + 100)
    on_picks = [gaussian(1, f"set 0, part {part}", data.table.rows, numbers) for part in range(data.components)]
    draws = np.vstack([gaussian(1, "posterior", np.arange(dense.size), numbers), *on_picks])
    root = dense.posterior(**keys).sampler.steps(numbers).total @ np.linalg.pinv(draws)
    return root @ root.T


def covariance_of(dense, **keys):
    """Of a sampler that is linear in its draws: its matrix is fitted to twice as many samples as it has columns."""
    if keys["sampler"] == "spectral":
        return covariance_of_solves(dense, **keys)
    count = dense.state.prior.layout.size if keys["sampler"] == "columns" else dense.size
    draws = gaussian(1, "posterior", np.arange(count), range(2 * count))
    root = steps_of(dense.posterior(**keys), range(2 * count)) @ np.linalg.pinv(draws)
    return root @ root.T


def in_posterior_units(dense, covariance):
    """The identity for the posterior's own, so that the best resolved directions count as much as any."""
    factor = np.linalg.cholesky(dense.precision)
    return factor.T @ covariance @ factor


EXACT = [("spectral", 10, 0.015), ("cholesky", 10, 1e-7), ("columns", 300, 1e-4)]


@pytest.mark.parametrize(("sampler", "rank", "tolerance"), EXACT)
@pytest.mark.parametrize("correlation", ["[1500, 900]", "[inf, 900]"])
def test_the_exact_samplers_have_the_posteriors_covariance(sampler, rank, tolerance, correlation):
    dense = fitted(f"[[layer]]\nvp = {{ start = 2500, sigma = 120, correlation = {correlation} }}\n")
    found = in_posterior_units(dense, covariance_of(dense, sampler=sampler, rank=rank))
    assert np.linalg.eigvalsh(found) == pytest.approx(1, abs=tolerance)


def test_the_truncated_svd_and_the_null_space_split_the_spectrum():
    dense = fitted()
    values, vectors = np.linalg.eigh(dense.precision)
    kept, values = vectors[:, -7:], values[-7:]
    truncated, null = (covariance_of(dense, sampler=name, rank=7) for name in ("truncated", "null_space"))
    assert in_posterior_units(dense, truncated - kept / values @ kept.T) == pytest.approx(0, abs=1e-4)
    assert null == pytest.approx(dense.identity - kept @ kept.T, abs=1e-5)


@pytest.mark.parametrize("keys", [{"rank": 12}, {"damping": 0.3}])
def test_the_column_basis_has_the_covariance_of_the_paper(keys):
    dense = fitted()
    stacked = np.vstack([dense.jacobian, np.linalg.inv(dense.root)])
    scale = 1 / np.linalg.norm(stacked, axis=0)
    values, vectors = np.linalg.eigh((stacked * scale).T @ (stacked * scale))
    level = keys.get("damping", values[-13])
    expected = scale[:, None] * (vectors / np.maximum(values, level) @ vectors.T) * scale
    found = dense.root @ covariance_of(dense, sampler="columns", **keys) @ dense.root.T
    assert found == pytest.approx(expected, abs=1e-4 * expected.max())
    assert "wrong many times over" in dense.posterior(sampler="columns", **keys).sampler.caveats()[0]


@pytest.mark.parametrize("noise", ["both", "data", "model"])
def test_added_noise_is_solved_for_and_has_the_covariance_of_its_formula(noise):
    dense, count = fitted(), 100
    posterior, inverse = dense.posterior(sampler="perturbed", noise=noise), dense.covariance
    noises = [posterior.sampler.noises(number) for number in range(count)]
    expected = np.column_stack([inverse @ (model - dense.whitened.T @ stack(data)) for data, model in noises])
    found, factor = steps_of(posterior, range(count)), np.linalg.cholesky(dense.precision)
    assert factor.T @ (found - expected) == pytest.approx(0, abs=5e-3)
    formula = {"both": inverse, "data": inverse - inverse @ inverse, "model": inverse @ inverse}[noise]
    error = in_posterior_units(dense, found @ found.T / count - formula)
    assert np.abs(error).max() < 6 / np.sqrt(count)
    assert abs(np.trace(error)) < 4 * np.sqrt(2 * dense.size / count)


def test_an_iterated_sample_minimises_its_own_perturbed_cost():
    dense = fitted()
    final, posterior = dense.state, dense.posterior(sampler="perturbed", iterations=6)
    (on_data,), on_model = posterior.sampler.noises(0)
    weights = final.noises[0].weights(final.predictions[0])[:, None]

    def cost(step):
        residual = weights * final.moved(step).predictions[0].residual + on_data
        return np.nansum(residual**2) / 2 + np.sum((final.w + step - on_model) ** 2) / 2

    iterated, linear = (steps_of(each, range(1))[:, 0] for each in (posterior, dense.posterior(sampler="perturbed")))
    assert cost(iterated) < cost(linear)
    for direction in steps_of(dense.posterior(), range(4)).T / np.sqrt(dense.size):  # each about one std long
        assert abs(cost(iterated + 0.1 * direction) - cost(iterated - 0.1 * direction)) / 0.2 < 0.05


def test_a_pick_that_a_step_loses_neither_helps_nor_hinders_it():
    state = fitted().state
    (fit,) = state.predictions
    lost = np.arange(len(fit.status)) < 10
    after = replace(
        fit, status=np.where(lost, LEFT_GRID, fit.status), residual=np.where(lost[:, None], np.nan, fit.residual)
    )
    assert fall(state, replace(state, predictions=[after], w=0 * state.w)) == pytest.approx(state.w @ state.w / 2)


def test_the_trees_leaves_share_their_branches_and_close_in_on_the_final_model():
    dense = fitted()
    factor = np.linalg.cholesky(dense.precision)
    early, late = (
        factor.T @ steps_of(dense.posterior(sampler="tree", branches=[2, 2], iterations=count), range(4))
        for count in (2, 6)
    )
    assert np.linalg.norm(late, axis=0).max() < 0.1 * np.linalg.norm(early, axis=0).min()
    assert np.linalg.matrix_rank(early) == 4
    siblings = steps_of(dense.posterior(sampler="tree", branches=[2, 1], iterations=2), range(2))
    assert factor.T @ siblings == pytest.approx(early[:, ::2])


@pytest.mark.parametrize("sampler", [name for name in SAMPLERS if name != "mcmc"])  # a chain's follow one another
def test_a_sample_depends_on_its_seed_and_number_alone(sampler):
    dense = fitted()
    together, alone = (steps_of(dense.posterior(sampler=sampler), each) for each in (range(4, 7), range(6, 7)))
    assert alone[:, 0] == pytest.approx(together[:, 2], abs=1e-4)
    assert steps_of(dense.posterior(2, sampler=sampler), range(6, 7)) != pytest.approx(alone, abs=1e-4)


@pytest.mark.parametrize("sampler", ["spectral", "cholesky", "columns", "perturbed"])
def test_exact_samples_scale_onto_the_contour(sampler):
    dense = fitted()
    for sample in dense.posterior(sampler=sampler).samples(range(3)):
        step = sample.to_contour * sample.step
        assert step @ dense.precision @ step == pytest.approx(chi2.ppf(0.683, dense.size), rel=0.01)


@pytest.mark.parametrize("keys", [*({"sampler": name} for name in SAMPLERS), {"sampler": "perturbed", "iterations": 2}])
def test_every_sampler_keeps_to_equalities(keys):
    free, held_unknowns = fitted(), [17, 30]
    equalities = sparse.csr_array(np.eye(len(free.root))[held_unknowns])
    prior = ConditionedPrior(free.state.prior, np.linalg.qr(free.root[held_unknowns].T)[0], equalities, None)
    dense = Dense(free.job, replace(free.state, prior=prior, w=prior.project(free.state.w)))
    for sample in dense.posterior(**keys).samples(range(2)):
        for model in (sample.total, sample.resolved):
            assert (model.update - free.state.model.update).ravel()[held_unknowns] == pytest.approx(0, abs=1e-9)
        assert np.abs(sample.step).max() > 1e-6


def test_samples_that_were_not_solved_for_are_warned_of(monkeypatch):
    posterior = fitted().posterior()
    steps_of(posterior, range(2))
    assert not posterior.sampler.caveats()
    monkeypatch.setattr(block_solve, "MOST_ITERATIONS", 1)
    posterior = fitted().posterior()
    steps_of(posterior, range(2))
    assert "may be too narrow" in posterior.sampler.caveats()[0]


def test_cholesky_refuses_what_will_not_fit(monkeypatch):
    prior = fitted().state.prior
    monkeypatch.setenv("HPC_TOMO_MEMORY_GB", str(16 * 40.5**2 / 1e9))
    with pytest.raises(InputError, match="for 56 unknowns, and there is room for 40"):
        cholesky.require_room(prior)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('noise = "data"', 'noise is for sampler = "perturbed"'),
        ('sampler = "svd"', "'truncated'"),
        ('sampler = "tree"\nsamples = 200', "branches make 25 samples"),
        ('sampler = "tree"\niterations = 1', "2 levels of branches"),
        ('sampler = "tree"\nbranches = ["a"]', r"branches\[1\]"),
        ("samples = 5\nretrace = [5]", "numbered 0 to 4"),
        ('retrace = "all"', "uncertainty.retrace: input should be a valid integer"),
    ],
)
def test_keys_that_do_not_suit_the_sampler_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        job_of(more=f"[uncertainty]\n{keys}\n")
