"""What earlier versions wrote must keep working. Add a folder to stored/ for each new format; never rewrite one."""

import json
import shutil

import h5py
import numpy as np
import pytest

from hpc_tomo import load_model
from hpc_tomo.cli import main
from hpc_tomo.inversion import gauss_newton
from hpc_tomo.job.reading import read_job
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.posterior import spectrum
from hpc_tomo.posterior.samplers.spectral import Spectral
from hpc_tomo.workflow import run as workflow
from tests.support import ROOT, SERIAL


@pytest.fixture(params=sorted(ROOT.glob("tests/stored/version*")), ids=lambda folder: folder.name)
def stored(request, tmp_path):
    """A copy of a job, its picks, and the output folder that a version left."""
    return shutil.copytree(request.param, tmp_path / "stored")


def variables(output):
    with h5py.File(output / "results.h5") as file:
        names = []
        file.visit(names.append)
        return {name: file[name][...] for name in names if "units" in file[name].attrs}


def test_stored_results_still_open(stored):
    output = stored / "output"
    assert load_model(output).fields()["vp"] == pytest.approx(variables(output)["model/vp"], rel=1e-6)
    assert np.abs(load_model(output, 0).fields()["vp"] - load_model(output).fields()["vp"]).max() > 1
    assert main(["export", str(output), "model/vp", "--output", str(stored / "vp.sgy")]) == 0


def test_stored_checkpoints_still_resume_and_give_all_that_they_gave(stored, monkeypatch):
    def redo(*_):
        pytest.fail("a part of the run was done again")

    for home, name in ((gauss_newton, "_iterated"), (spectrum, "_computed"), (Spectral, "steps")):
        monkeypatch.setattr(home, name, redo)
    monkeypatch.setattr(workflow, "write_report", lambda *_: None)
    output = stored / "output"
    before, keys = variables(output), set(json.loads((output / "summary.json").read_text()))
    summary = workflow.run(read_job(stored / "job.toml"), output, SERIAL, Progress(), resume=True)
    after = variables(output)
    assert keys <= set(summary)
    assert set(before) <= set(after)
    for name in ("model/vp", "model/vp_std", "data/picks/z", "data/picks/z_std"):
        assert after[name] == pytest.approx(before[name], rel=1e-3, nan_ok=True), name
