"""Eigenvectors as fields, resolved combinations and the cutoff, against dense algebra."""

import h5py
import numpy as np
import pytest
from scipy import linalg

from hpc_tomo.job.reading import read_job
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.posterior.checks.modes import record_modes
from hpc_tomo.posterior.spectrum import resolved_space
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow.run import run
from tests.posterior.fitted import fitted
from tests.support import SERIAL, VP, write_survey

VTI = """[[layer]]
vp = { start = { top = 1800, gradient = 0.6 }, sigma = 60, correlation = [inf, 2000] }
delta = { start = 0.05, sigma = 0.02, correlation = [inf, 2000] }
"""


def test_the_modes_and_combinations_are_those_of_the_dense_posterior():
    dense, results = fitted(VTI), Results()
    model, prior = dense.state.model, dense.state.prior
    record_modes(model, prior, resolved_space(dense.hessian, 100, cutoff=0.01), 2, results)
    leading = model.moved(dense.root @ np.linalg.eigh(dense.precision)[1][:, -1]).at_nodes(VP) - model.at_nodes(VP)
    assert np.abs(results.groups["spectrum/modes"]["vp_1"].values) == pytest.approx(np.abs(leading[:, 0]), abs=1e-3)
    rows = np.array(
        [model.layout.part(dense.root.reshape(*model.update.shape, -1), each)[1, 0, 3] for each in model.layout.free]
    )
    shares, mixing = linalg.eigh(rows @ dense.covariance @ rows.T, rows @ rows.T)
    best, found = mixing[:, 0] * np.linalg.norm(rows, axis=1), results.groups["spectrum/combinations"]
    assert found["left"].values[2] == pytest.approx(np.sqrt(shares), rel=0.1)
    assert abs(found["weight"].values[2, 0] @ best) == pytest.approx(np.linalg.norm(best), rel=0.01)


def test_a_run_keeps_to_its_cutoff_and_draws_its_modes(tmp_path):
    more = "[inversion]\niterations = 0\n[uncertainty]\nsamples = 0\nmodes = 1\ncutoff = 20\n"
    path = write_survey(tmp_path, count=60, layers=VTI, more=more, truth=lambda model: model)[0]
    run(read_job(path), tmp_path / "out", SERIAL, Progress())
    with h5py.File(tmp_path / "out/results.h5") as file:
        assert file["spectrum/eigenvalue"][-1] > 20 > file["spectrum"].attrs["next_eigenvalue"]
    page = (tmp_path / "out/report.html").read_text()
    assert all(text in page for text in ("over 20 times", "Mode 1", "that the picks fix best"))
