"""Sharing a preconditioner between iterations."""

import numpy as np
import pytest

from hpc_tomo.inversion import forecast, step
from hpc_tomo.inversion.step import Systems
from hpc_tomo.job.reading import read_job
from hpc_tomo.workflow.problem import Problem
from tests.support import SERIAL, write_survey


def test_a_preconditioner_is_kept_until_it_costs_more_than_a_new_one_and_changes_no_step(tmp_path, monkeypatch):
    for module in (forecast, step):
        monkeypatch.setattr(module, "SIZES", (2, 30))
        monkeypatch.setattr(module, "COLUMN_COST", 0.5)
    state = Problem.read(read_job(write_survey(tmp_path, count=200)[0]), SERIAL).first_state()
    systems = Systems([state.data[0].table.rows], by_columns=False)
    hessian, residual = state.linearise()
    first = systems.next(hessian, 0)
    taken = first.solve(-residual, -state.w, 0.01)

    state = state.moved(taken.w)
    hessian, residual = state.linearise()
    second = systems.next(hessian, taken.iterations)
    assert second.preconditioner is first.preconditioner
    precision = np.column_stack([column + hessian.apply(column) for column in np.eye(state.prior.size)])
    exact = np.linalg.solve(precision, -hessian.backward(residual) - state.w)
    assert second.solve(-residual, -state.w, 1e-6).w == pytest.approx(exact, abs=1e-3)
    assert systems.next(hessian, taken.iterations + 100).preconditioner is not first.preconditioner
