import json

import h5py
import numpy as np
import pytest

import hpc_tomo
from tests.support import write_survey

MORE = """
[[constraint]]
on = "vp"
value = 2000
region = { x = [2000, 2000], z = [500, 500] }

[[macro]]
name = "middle"
on = "vp"
region = { x = [1600, 2400], z = [750, 1250] }

[uncertainty]
samples = 4
save = 2
"""


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    return write_survey(tmp_path_factory.mktemp("api"), count=200, more=MORE)[0]


@pytest.fixture(scope="module")
def solution(job):
    return hpc_tomo.invert(job, quiet=True)


def test_the_released_names_are_all_there():
    released = "Acquisition InputError Model Solution calibrate check invert load_model run write_gathers"
    assert all(getattr(hpc_tomo, name).__name__ == name for name in released.split())


def test_the_functions_give_what_a_run_stores(job, solution):
    summary, folder = hpc_tomo.run(job, quiet=True), job.with_name("job-results")
    assert summary == json.loads((folder / "summary.json").read_text())
    assert solution.macros()["middle"]["std"] == pytest.approx(summary["macros"]["middle"]["std"])
    with h5py.File(folder / "results.h5") as results:
        assert solution.model.fields()["vp"] == pytest.approx(results["model/vp"][:])
        assert solution.model.axes["z"] == pytest.approx(results["model/z"][:])
        assert hpc_tomo.load_model(folder).at("vp", [[800, 250]]) == pytest.approx(results["model/vp"][2, 1])
    assert list(solution.samples(4))[1].fields()["vp"] == pytest.approx(
        hpc_tomo.load_model(folder, 1).fields()["vp"], abs=0.01
    )


@pytest.mark.parametrize("sampler", ["spectral", "columns", "cholesky", "truncated", "null_space", "perturbed"])
def test_every_sampler_varies_the_model_but_keeps_an_equality(solution, sampler):
    tied, free = np.array(
        [model.at("vp", [[2000, 500], [800, 1000]]) for model in solution.samples(3, sampler=sampler)]
    ).T
    assert tied == pytest.approx(2000, abs=0.01)
    assert np.ptp(free) > 0.1


def test_wrong_requests_are_named(solution):
    assert np.isnan(solution.model.at("vp", [[-1, 0]])).all()
    with pytest.raises(hpc_tomo.InputError, match="no 'vs'; it has vp"):
        solution.model.at("vs", [[0, 0]])
    with pytest.raises(hpc_tomo.InputError, match="nearest valid key is 'sampler'"):
        solution.samples(2, samplr="cholesky")
