"""The constrained solvers against SciPy's SLSQP and NNLS, on dense matrices."""

import numpy as np
import pytest
from scipy import linalg, optimize

from hpc_tomo.constraints.active_set import FIRST_RIDGE, Penalty, multipliers_of
from hpc_tomo.constraints.feasibility import move_inside
from hpc_tomo.constraints.rows import ConstraintRows
from hpc_tomo.inversion import step as step_module
from hpc_tomo.inversion.constrained_step import ConstrainedSystem
from hpc_tomo.inversion.global_factor import GlobalFactor
from hpc_tomo.inversion.preconditioner import estimate_diagonal
from hpc_tomo.inversion.step import DampedSystem
from hpc_tomo.job.reading import read_job
from hpc_tomo.workflow.problem import Problem
from tests.support import SERIAL, write_survey

LIMITS = """
[[constraint]]
on = "vp"
derivative = "z"
min = 0.5
max = 0.68
[[constraint]]
on = "vp"
min = 2370
region = { x = [1500, 2500], z = [1000, 1250] }
[[constraint]]
on = "vp"
value = 2130
region = { x = [700, 700], z = [520, 520] }
"""


def least_distance(rows, target, lower, upper):
    """Lawson and Hanson's reduction of min |y − target|, lower ≤ rows y ≤ upper, to NNLS."""
    normals, limits = np.vstack([rows, -rows]), np.concatenate([lower - rows @ target, rows @ target - upper])
    stacked = np.vstack([normals.T, limits])[:, np.isfinite(limits)]
    last = np.eye(len(stacked))[-1]
    residual = stacked @ optimize.nnls(stacked, last, maxiter=100_000)[0] - last
    return target - residual[:-1] / residual[-1]


@pytest.mark.parametrize("seed", range(12))
def test_the_method_of_multipliers_finds_the_nearest_point_from_any_guess(seed):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(40, 15)) * 10 ** random.uniform(-1, 1, (40, 1))
    rows[30:] = rows[:10] + rows[10:20] * (seed % 2)  # copies, or sums of others
    inside, target = rows @ random.normal(size=15), 3 * random.normal(size=15)
    lower, upper = inside - random.exponential(size=40), inside + random.exponential(size=40)
    lower[:3] = upper[:3] = inside[:3]
    lower[5:12], upper[12:19] = -np.inf, np.inf
    lengths = np.linalg.norm(rows, axis=1)
    cosines, limits = rows @ rows.T / np.outer(lengths, lengths), np.array([lower, upper]) - rows @ target
    multipliers = multipliers_of(cosines, lengths, limits, random.normal(size=40) * (seed % 3), 1e-8, Penalty())
    expected = least_distance(rows, target, lower - 1e-9, upper + 1e-9)
    assert target - rows.T @ multipliers == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("angle", "rises"), [(1.0, False), (1e-4, True)])
def test_the_penalty_rises_only_where_the_passes_are_slow(angle, rises):
    """Two equalities whose rows are an angle apart."""
    rows, penalty = np.array([[1.0, 0.0], [np.cos(angle), np.sin(angle)]]), Penalty()
    multipliers = multipliers_of(rows @ rows.T, np.ones(2), np.array([rows @ [1, 2]] * 2), np.zeros(2), 1e-9, penalty)
    assert -rows.T @ multipliers == pytest.approx([1, 2], abs=1e-4)
    assert (penalty.ridge < FIRST_RIDGE) == rises


def test_the_penalty_falls_where_rounding_has_made_the_dual_indefinite():
    gram, penalty = np.array([[1, 1 + 1e-9], [1 + 1e-9, 1]]), Penalty(ridge=1e-10)
    assert multipliers_of(gram, np.ones(2), np.ones((2, 2)), np.zeros(2), 1e-6, penalty).sum() == pytest.approx(-1)
    assert penalty.ridge >= 1e-9


@pytest.mark.parametrize(("exact_modes", "memory"), [(3000, 128), (25, 128), (25, 8)])
def test_a_constrained_step_and_its_multipliers_are_those_of_slsqp(tmp_path, monkeypatch, exact_modes, memory):
    monkeypatch.setattr("hpc_tomo.inversion.constrained_step.MEMORY", memory)
    monkeypatch.setattr(
        step_module,
        "preconditioner_for",
        lambda hessian, rows: GlobalFactor(hessian, estimate_diagonal(hessian, rows), exact_modes),
    )
    problem = Problem.read(read_job(write_survey(tmp_path, count=150, more=LIMITS)[0]), SERIAL)
    rows = ConstraintRows(problem.constraints.imposed, problem.start, problem.prior)
    none = np.zeros(len(rows))
    state = problem.first_state().moved(move_inside(rows, problem.start, none))
    hessian, residual = state.linearise()
    room, system = rows.room(state.model, none), DampedSystem(hessian, [state.data[0].table.rows])
    within = ConstrainedSystem(system, rows, room, none)
    step, multipliers = within.solve(-residual, -state.w, 1e-6), within.multipliers

    identity = np.eye(problem.prior.size)
    precision = identity + np.column_stack([hessian.apply(column) for column in identity])
    gradient, normals = hessian.backward(residual) + state.w, rows.matrix @ problem.prior.root(identity)
    white = linalg.inv(linalg.cholesky(precision))
    equal, above, below = room.down == room.up, np.isfinite(room.down), np.isfinite(room.up)
    sides = np.vstack([normals[above & ~equal], -normals[below & ~equal]]) @ white
    ends = np.concatenate([room.down[above & ~equal], -room.up[below & ~equal]])
    found = optimize.minimize(
        lambda y: (y @ y / 2 + gradient @ white @ y, y + gradient @ white),
        0 * gradient,
        jac=True,
        method="SLSQP",
        constraints=[
            {"type": "ineq", "fun": lambda y: sides @ y - ends, "jac": lambda y: sides},
            optimize.LinearConstraint(normals[equal] @ white, room.up[equal], room.up[equal]),
        ],
        options={"ftol": 1e-11, "maxiter": 200},
    )
    assert np.count_nonzero(multipliers) > 5
    assert step.predicted_fall == pytest.approx(-found.fun, rel=1e-4)
    assert np.abs(step.w - white @ found.x).max() < 5e-3 * np.abs(step.w).max()
    balance = precision @ step.w + gradient + normals.T @ multipliers
    assert np.linalg.norm(white.T @ balance) < 1e-3 * np.linalg.norm(white.T @ gradient)


def test_an_infeasible_start_moves_to_the_likeliest_model_inside(tmp_path, monkeypatch):
    monkeypatch.setattr("hpc_tomo.constraints.projection.LEAST_BATCH", 2)  # many rounds, and rows dropped again
    limits = LIMITS.replace("0.68", "0.58")
    problem = Problem.read(read_job(write_survey(tmp_path, count=20, more=limits)[0]), SERIAL)
    rows = ConstraintRows(problem.constraints.imposed, problem.start, problem.prior)
    room, normals = rows.room(problem.start, np.zeros(len(rows))), problem.prior.root_transpose(rows.matrix.T.toarray())
    expected = least_distance(normals.T, np.zeros(problem.prior.size), room.down - 1e-9, room.up + 1e-9)
    assert move_inside(rows, problem.start, np.zeros(len(rows))) == pytest.approx(expected, abs=2e-3)
