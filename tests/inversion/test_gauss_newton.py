"""The outer iteration: its line search, its verdicts and its checkpoints."""

from dataclasses import replace

import numpy as np
import pytest

from hpc_tomo.inversion import gauss_newton, line_search
from hpc_tomo.inversion.gauss_newton import invert
from hpc_tomo.inversion.state import State
from hpc_tomo.job.inversion import InversionSpec
from hpc_tomo.job.reading import read_job
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.base import Observations, Prediction
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.rays import status
from hpc_tomo.rays.rows import Rows
from hpc_tomo.results.checkpoints import Checkpoints
from hpc_tomo.workflow.problem import Problem
from tests.support import SERIAL, job_of, table_of, write_survey

PLACES = [30, 110]  # two unknowns that the prior hardly correlates


class Formula(Observations):
    """Residuals that are a function of two unknowns (u, v), in units of 100 m/s; NaN is a lost pick."""

    kind, robust = "formula", False

    def __init__(self, function, sign=1.0):
        count = len(function(0.0, 0.0))
        super().__init__(replace(table_of({}), rows=np.arange(count), total=count), np.zeros(count, np.int8), None)
        self.function, self.sign = function, sign

    def predict(self, model, previous=None):
        residual = np.array(self.function(*model.update.ravel()[PLACES] / 100), float)
        return Prediction(np.where(np.isnan(residual), status.TURNED, status.FITTED), residual[:, None], None)

    def linearise(self, model, prediction):
        at = model.update.ravel()[PLACES] / 100
        slopes = [np.subtract(self.function(*at), self.function(*(at - 1e-6 * unit))) / 1e-4 for unit in np.eye(2)]
        values = self.sign * np.nan_to_num(np.column_stack(slopes)).reshape(-1, 1).astype(np.float32)
        return Rows(2 * np.arange(len(self.screen) + 1), np.tile(np.int32(PLACES), len(self.screen)), values)


def fit_of(function, sign=1.0):
    job = job_of()
    start = start_model(job)
    state = State.at(Prior(job, start.layout, SERIAL), [Formula(function, sign)], start)
    return invert(state, InversionSpec(iterations=40), Progress())


def test_bent_steps_follow_a_curved_valley_that_straight_ones_crawl_along(monkeypatch):
    def rosenbrock(u, v):
        return [1000 * (v - u**2), 30 * (1 - u)]

    bent = fit_of(rosenbrock)
    assert bent.converged
    assert bent.final.model.update.ravel()[PLACES] == pytest.approx([100, 100], abs=1)
    monkeypatch.setattr(line_search, "BENDS", 0)
    assert len(bent.history) <= 6 < 15 < len(fit_of(rosenbrock).history)


def with_cliff(pull, lost):
    """Noise worth a cost of 400, a pull toward u = 1, and some picks that are lost beyond u = 0.1."""
    return lambda u, v: [*[1.0] * 800, pull * (u - 1), *[0.0 if u < 0.1 else np.nan] * lost]


def test_a_small_gain_that_would_cost_more_in_lost_picks_is_convergence():
    fit = fit_of(with_cliff(5, 3))
    assert fit.converged
    assert fit.final.traced() == fit.start.traced()
    assert "lost more in picks" in fit.stopped_because


def test_a_large_gain_that_lost_picks_stand_in_the_way_of_is_reported():
    fit = fit_of(with_cliff(30, 100))
    assert not fit.converged
    assert "cannot trace some of the picks" in fit.stopped_because


def test_a_wrong_jacobian_is_reported():
    fit = fit_of(lambda u, v: [30 * (u - 1), 30 * v], sign=-1.0)
    assert (fit.converged, fit.stopped_because) == (False, "no shortened step lowered the cost")


class Interrupted(Progress):
    def say(self, text):
        if text.startswith("iteration 3"):
            raise KeyboardInterrupt


def test_a_constrained_inversion_resumes_from_its_last_iteration(tmp_path, capsys):
    more = '[[constraint]]\non = "vp"\nderivative = "z"\nmin = 0.55\n'
    problem = Problem.read(read_job(write_survey(tmp_path, count=200, more=more)[0]), SERIAL)

    def run(progress, folder):
        spec, constraints = problem.job.inversion, problem.constraints.imposed
        return invert(problem.first_state(), spec, progress, constraints, Checkpoints(SERIAL, folder))

    whole = run(Progress(), None)
    with pytest.raises(KeyboardInterrupt):
        run(Interrupted(), tmp_path)
    resumed = run(Progress(visible=True), tmp_path)
    assert "resumed after iteration 2" in capsys.readouterr().out
    assert resumed.history[:3] == whole.history[:3]
    assert resumed.final.model.update == pytest.approx(whole.final.model.update, abs=0.5)
    finished = run(Interrupted(), tmp_path)
    assert (finished.history, finished.converged) == (resumed.history, True)
    assert np.array_equal(finished.multipliers, resumed.multipliers)


def test_a_model_that_would_turn_unphysical_is_reported_with_its_field():
    fit = fit_of(lambda u, v: [30 * (u + 100)])
    assert not fit.converged
    assert "unphysical (in layer 1, vp is not positive at" in fit.stopped_because


def test_damped_steps_reach_a_minimum_that_lies_on_a_kink(monkeypatch):
    """The last residual is the larger of two, as a time is the sooner of two rays. They are equal where v = u / 4."""

    def kinked(u, v):
        return [*[1.0] * 800, 10 * (u - 5), 20 + max(v, u / 2 - v)]

    damped = fit_of(kinked)
    assert damped.converged
    # On the kink, 100 (u − 5) + (20 + u / 4) / 4 and the prior's pull of about 0.7 u add up to zero.
    assert damped.final.model.update.ravel()[PLACES] == pytest.approx([491, 123], abs=4)
    monkeypatch.setattr(gauss_newton, "MOST_DAMPING", 1.0)
    halved = fit_of(kinked)
    assert not halved.converged
    assert halved.final.cost() > damped.final.cost() + 0.5
