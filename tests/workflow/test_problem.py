"""Reading a whole job."""

from hpc_tomo.job.reading import read_job
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.workflow.problem import Problem
from tests.support import SERIAL, write_survey


def test_reading_a_job_with_nothing_free_traces_only_the_trial_picks(tmp_path, monkeypatch):
    job, _ = write_survey(tmp_path, count=40, layers="[[layer]]\nvp.start = 2000\n", truth=lambda model: model)
    predict, predictions = Slopes.predict, []
    monkeypatch.setattr("hpc_tomo.workflow.sizing.TRIAL_PICKS", 10)
    monkeypatch.setattr(Slopes, "predict", lambda *given: predictions.append(predict(*given)) or predictions[-1])
    Problem.read(read_job(job), SERIAL)
    assert [each.traced.sum() for each in predictions] == [10]
