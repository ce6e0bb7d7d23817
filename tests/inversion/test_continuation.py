"""The curvature weight that is lowered until the picks are fitted, against jobs that state the weight themselves."""

import numpy as np
import pandas as pd
import pytest

from hpc_tomo import Acquisition, invert, run, simulate_picks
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


def test_the_result_is_that_of_a_job_with_the_last_weight_and_fits_despite_a_mispick(tmp_path):
    job, _ = write_survey(tmp_path, count=120, layers=layer(8000), more=KEYS + "target_rms = 1.1\n")
    picks = pd.read_csv(tmp_path / "picks.csv")
    picks.loc[0, "psx"] += 1e-4
    picks.to_csv(tmp_path / "picks.csv", index=False)
    lowered = results_of(job)
    weight = lowered.attributes["stages"]["curvature_weight"]
    assert weight < 1 / 4
    assert any("too narrow if it is rougher" in each for each in lowered.warnings)
    job.write_text(job_of(layers=layer(8000 * weight**0.25), more=KEYS).text)
    groups = results_of(job).groups
    residual, status = (groups["data/picks"][name].values for name in ("residual", "status"))
    assert 0.8 < np.sqrt(np.mean(residual[status == 0] ** 2)) <= 1.1 < np.sqrt(np.mean(residual**2))
    for name in ("vp", "vp_std"):
        assert lowered.groups["model"][name].values == pytest.approx(groups["model"][name].values, abs=1)


def test_the_penalty_does_not_flatten_a_reflector_by_raising_delta(monkeypatch):
    """The times leave delta free, and a higher one shrinks the reflector's relief."""
    grid, x = {"origin": [0, 0], "extent": [6000, 2000], "spacing": [400, 1000]}, np.arange(0, 6001, 400)
    truth = {"vp": {"start": 2500}, "base": {"name": "b", "start": 1400 - 120 * np.exp(-(((x - 3000) / 900) ** 2))}}
    line = Acquisition.towed(Acquisition.lattice(range(200, 4201, 200), 0), Acquisition.lattice([200, 900, 1600], 0))
    picks = simulate_picks({"grid": grid, "layer": [truth]}, line, interface="b", sigma_t=0.002)
    free = {"vp": {"start": 2500, "sigma": 500}, "delta": {"start": 0.0, "sigma": 0.05}}
    free = {name: keys | {"correlation": [np.inf] * 2} for name, keys in free.items()}
    free |= {"eta": {"start": 0.0}, "base": {"name": "b", "start": 1400, "damping": 600, "laplacian": [8000]}}
    job = {"grid": grid, "layer": [free], "inversion": {"target_rms": 1.3}, "macro": [{"name": "d", "on": "delta"}]}
    job["data"] = [{"kind": "reflection", "interface": "b", "file": picks, "sigma_t": 0.002}]

    def error_in_stds():
        delta = invert(job, quiet=True).macros()["d"]
        return abs(delta["value"]) / delta["std"]

    assert error_in_stds() < 1.5
    monkeypatch.setattr("hpc_tomo.inversion.continuation._is_plausible", lambda _: True)
    assert error_in_stds() > 2.5


def test_a_target_out_of_reach_is_a_warning_and_the_steps_are_resumed(tmp_path):
    job, _ = write_survey(tmp_path, count=60, layers=layer(300), more="[inversion]\ntarget_rms = 0.1\n")
    problem, results = Problem.read(read_job(job), SERIAL), Results()
    first, again = (fit_model(problem, Progress(), results, Checkpoints(SERIAL, tmp_path)) for _ in range(2))
    assert results.attributes["stages"]["curvature_weight"] == 4**-3  # 300 m becomes less than half of 250 m
    assert "were not fitted to target_rms = 0.1" in results.warnings[0]
    assert again.history == first.history
    assert again.final.model.update.ravel() == pytest.approx(first.final.prior.root(first.final.w))


def test_the_report_gives_the_weight(tmp_path):
    more = "[inversion]\ntarget_rms = 0.1\niterations = 1\n[uncertainty]\nsamples = 0\n"
    run(write_survey(tmp_path, count=30, layers=layer(150), more=more)[0], tmp_path / "out", quiet=True)
    assert "a curvature weight of 0.25" in (tmp_path / "out/report.html").read_text()


def test_a_target_needs_a_curvature_penalty():
    with pytest.raises(InputError, match="no field has one"):
        job_of(more="[inversion]\ntarget_rms = 1\n")
