"""The curvature weight that is lowered until the picks are fitted, against jobs that state the weight themselves."""

import numpy as np
import pandas as pd
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.job.reading import read_job
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.results.checkpoints import Checkpoints
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import fit_model
from tests.support import SERIAL, job_of, results_of, write_survey

KEYS = "[uncertainty]\nsamples = 16\nlinearity_samples = 0\n[inversion]\ntolerance = 1e-5\n"


def layer(length):
    return (
        f"[[layer]]\nvp = {{ start = {{ top = 1800, gradient = 0.6 }}, damping = 300, laplacian = {[length] * 2} }}\n"
    )


def test_the_result_is_that_of_the_highest_weight_that_fits_despite_a_mispick(tmp_path):
    job, _ = write_survey(tmp_path, count=120, layers=layer(8000), more=KEYS + "target_rms = 1.1\n")
    picks = pd.read_csv(tmp_path / "picks.csv")
    picks.loc[0, "psx"] += 1e-4
    picks.to_csv(tmp_path / "picks.csv", index=False)
    lowered = results_of(job)
    weight = lowered.attributes["stages"]["curvature_weight"]
    assert weight < 1 / 4
    assert any("too narrow if it is rougher" in each for each in lowered.warnings)
    fits = []
    for stated in (4 * weight, weight):
        job.write_text(job_of(layers=layer(8000 * stated**0.25), more=KEYS).text)
        groups = results_of(job).groups
        residual, status = (groups["data/picks"][name].values for name in ("residual", "status"))
        fits.append(np.sqrt(np.mean(residual[status == 0] ** 2)))
    assert fits[0] > 1.1 >= fits[1]
    for name in ("vp", "vp_std"):
        assert lowered.groups["model"][name].values == pytest.approx(groups["model"][name].values, abs=1)


def test_a_target_out_of_reach_is_a_warning_and_the_steps_are_resumed(tmp_path):
    job, _ = write_survey(tmp_path, count=60, layers=layer(300), more="[inversion]\ntarget_rms = 0.1\n")
    problem, results = Problem.read(read_job(job), SERIAL), Results()
    first, again = (fit_model(problem, Progress(), results, Checkpoints(SERIAL, tmp_path)) for _ in range(2))
    assert results.attributes["stages"]["curvature_weight"] == 4**-3  # 300 m becomes less than half of 250 m
    assert "were not fitted to target_rms = 0.1" in results.warnings[0]
    assert again.history == first.history
    assert again.final.model.update.ravel() == pytest.approx(first.final.prior.root(first.final.w))


def test_a_target_needs_a_curvature_penalty():
    with pytest.raises(InputError, match="no field has one"):
        job_of(more="[inversion]\ntarget_rms = 1\n")
