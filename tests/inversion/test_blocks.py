"""Unknowns beyond the splines, tried with a block that errs in every measurement of a pick."""

from dataclasses import replace

import numpy as np
import pytest

from hpc_tomo.inversion.held_rows import stack
from hpc_tomo.inversion.noise import NoiseModel
from hpc_tomo.inversion.state import State
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.unknowns import Block, Unknowns
from hpc_tomo.observations.base import blocks_of
from hpc_tomo.observations.corrections import Correction
from hpc_tomo.synthetic.slopes import random_picks
from tests.posterior.fitted import fitted
from tests.support import SERIAL, SIGMA_P, SIGMA_T, job_of, prior_draw, slopes_of


@pytest.fixture(scope="module", params=[2, 3])
def state(request):
    job, random = job_of(request.param), np.random.default_rng(0)
    model = prior_draw(job, 1)
    data = slopes_of(random_picks(model, 60, random), model)
    count, across = len(data.table), request.param - 2
    sizes = np.array([SIGMA_T, SIGMA_P, across * SIGMA_P, SIGMA_P, across * SIGMA_P])
    data.corrections = tuple(
        Correction(block, random.integers(block.size, size=(count, 2)), random.random((count, 2)), direction)
        for block, direction in (
            (Block("one", 7, "1", 3.0), sizes * random.normal(size=(count, 5))),
            (Block("two", 4, "1", 0.5), sizes[None]),
        )
    )
    return State.at(Prior(job, model.layout, SERIAL).with_blocks(blocks_of([data])), [data], model)


def test_the_residuals_and_positions_leave_their_tangents_at_second_order(state):
    (data,), direction = state.data, np.random.default_rng(1).normal(size=state.prior.size)
    direction[:-11] = 0
    state = state.moved(direction).moved(0 * direction)
    (here,), hessian = state.predictions, state.linearise()[0]
    errors = []
    for step in (4 * direction, 2 * direction):
        moved = state.moved(step).moved(0 * step)
        (there,) = moved.predictions
        change = hessian.jacobian.row_weights * stack([there.residual - here.residual])
        moves = there.rays.points - here.rays.points
        missed = data.displacements(moved.model, state.model, here) - moves
        errors.append([np.median(np.abs(change - hessian.forward(step))), np.nanmedian(np.abs(missed[:, 2]))])
    assert np.all(np.divide(*errors) > 3.3)
    assert errors[1][1] < 0.03 * np.nanmedian(np.abs(moves[:, 2]))


def test_the_priors_root_keeps_the_splines_and_scales_each_block(state):
    prior = state.prior
    root = prior.root(np.eye(prior.size))
    assert root[:-11, :-11] == pytest.approx(prior.with_blocks([]).root(np.eye(prior.size - 11)))
    assert root[-11:] == pytest.approx(np.eye(prior.size)[-11:] * np.repeat([3.0, 0.5], [7, 4])[:, None])
    assert prior.root_transpose(np.eye(len(root))) == pytest.approx(root.T)
    assert prior.whiten(root)[-11:] == pytest.approx(np.eye(prior.size)[-11:])


@pytest.mark.parametrize("size", [1, 2, 5])
def test_every_unknown_has_one_owner_and_one_place_among_the_ranks(size, monkeypatch):
    monkeypatch.setattr(SERIAL, "size", size)
    blocks, numbers = [Block("one", 7, "s", 1.0), Block("two", 2, "s", 1.0)], []
    for rank in range(size):
        monkeypatch.setattr(SERIAL, "rank", rank)
        unknowns = Unknowns(SERIAL, 3 * SERIAL.split(4), blocks)
        numbers += list(unknowns.numbers)
    assert sorted(numbers) == list(range(21))
    assert list(unknowns.by_rank(np.array(numbers))) == list(range(21))


def test_the_likelihood_with_its_normaliser_peaks_at_the_rms_residual():
    state = fitted().state
    (data,), (fit,) = state.data, state.predictions
    fit = replace(fit, residual=np.clip(3 * fit.residual, -5, 5))  # within the quadratic part of the loss
    scales = np.linspace(2, 4, 201)
    costs = [(each.costs(fit) + each.log_normaliser(fit)).sum() for each in (NoiseModel(data, s) for s in scales)]
    assert scales[np.argmin(costs)] == pytest.approx(np.sqrt(np.mean(fit.residual**2)), abs=0.01)
