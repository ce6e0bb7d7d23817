"""Whole runs through the command line."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hpc_tomo.rays import status
from tests.support import VP, hpc_tomo, launch, write_survey

SCIPY = {"HPC_TOMO_SOLVER": "scipy"}
SPOILT = {3: status.MISSING_VALUE, 10: status.BAD_TIME, 11: status.TOO_STEEP, 50: status.OFF_GRID, 70: status.OUTLIER}


def run(job, output, **how):
    done = hpc_tomo("run", job, "--output", output, **how)
    assert done.returncode == 0, done.stdout + done.stderr
    tree = xr.open_datatree(output / "results.h5", engine="h5netcdf").load()
    return tree, json.loads((output / "summary.json").read_text()), done.stdout


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A 3D survey with a few bad rows, run in one process on SciPy."""
    folder = tmp_path_factory.mktemp("it's a <survey>")
    job, truth = write_survey(folder, 3, 900, more="# </pre><script>\n[uncertainty]\nsamples = 40\nrank = 30\n")
    picks = pd.read_csv(folder / "picks.csv").assign(note="<b>é</b>", z=1.0)
    picks.loc[3, "psx"], picks.loc[10, "t"], picks.loc[11, "prx"], picks.loc[50, "sx"] = np.nan, -1.0, 9e-4, -70.0
    picks.loc[70, "psy"] += 8e-5
    picks.to_csv(folder / "picks.csv", index=False)
    return job, truth, picks, *run(job, folder / "out", environment=SCIPY)


def test_the_lens_is_found_within_its_error_bars(survey):
    _, truth, picks, tree, summary, _ = survey
    found = tree["data/picks"]
    assert summary["rms_start"] > 1.3
    assert np.sqrt((found.residual[found.status == 0] ** 2).mean()) == pytest.approx(1, abs=0.08)
    assert (np.abs(tree["model"].vp - truth.at_nodes(VP)) < 2 * tree["model"].vp_std).mean() > 0.9
    for axis in "xyz":
        assert 0.88 < (np.abs(found[axis] - picks[f"true_{axis}"].to_numpy()) < 2 * found[f"{axis}_std"]).mean() < 0.995


def test_every_row_is_accounted_for_in_input_order(survey):
    _, _, picks, tree, summary, _ = survey
    found = tree["data/picks"]
    assert {row: int(found.status[row]) for row in SPOILT} == SPOILT
    assert (summary["picks"], summary["picks_used"]) == (900, 896)
    assert found.t.values == pytest.approx(picks.t)
    assert set(found.note.values) == {"<b>é</b>"}
    assert set(found.input_z.values) == {1.0}
    assert float(tree["volume"].fold.sum()) == pytest.approx(int((found.status == 0).sum()))


def test_the_results_describe_themselves(survey):
    job, _, _, tree, summary, output = survey
    assert (tree.attrs["format_version"], tree.attrs["job"], summary["solver"]) == (1, job.read_text(), "scipy")
    assert all("units" in node[name].attrs for node in tree.subtree for name in node.variables)
    assert "iteration 1" in output
    assert "\x1b" not in output


def test_the_report_stands_alone_and_keeps_text_as_text(survey):
    page = (survey[0].parent / "out" / "report.html").read_text()
    assert "</pre><script>" not in page
    assert "&lt;/pre&gt;&lt;script&gt;" in page
    assert page.count("<img") == page.count('src="data:image/png') >= 7
    assert all(status.MEANINGS[code][1] in page for code in SPOILT.values())


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_petsc_on_any_number_of_ranks_agrees_with_scipy(survey, ranks, tmp_path):
    job, _, _, expected, _, _ = survey
    tree, summary, output = run(job, tmp_path, ranks=ranks)
    assert (summary["solver"], summary["ranks"], output.count("done:"), "\x1b" in output) == ("petsc", ranks, 1, False)
    assert (np.abs(tree["model"].vp - expected["model"].vp) < 0.01 * expected["model"].vp_std).all()
    assert (tree["data/picks"].status == expected["data/picks"].status).all()
    for group, name in (("model", "vp"), ("data/picks", "z"), ("volume", "x")):
        for suffix in ("std", "bar_total", "bar_resolved"):
            xr.testing.assert_allclose(tree[group][f"{name}_{suffix}"], expected[group][f"{name}_{suffix}"], rtol=5e-3)


@pytest.mark.mpi
def test_more_ranks_than_picks_finish(tmp_path):
    job, _ = write_survey(tmp_path, count=2, more="[uncertainty]\nsamples = 3\n")
    tree, summary, _ = run(job, tmp_path / "out", ranks=3)
    assert summary["picks_used"] == 2
    assert np.isfinite(tree["data/picks"].z_std).all()


@pytest.mark.mpi
@pytest.mark.slow
def test_a_rank_that_owns_no_unknowns_changes_nothing(tmp_path):
    job, _ = write_survey(tmp_path, count=60, more="[uncertainty]\nsamples = 3\n")
    job.write_text(job.read_text().replace("spacing = [400,", "spacing = [4000,"))  # four x planes of coefficients
    expected, _, _ = run(job, tmp_path / "alone", environment=SCIPY)
    tree, _, _ = run(job, tmp_path / "out", ranks=5)
    assert np.isfinite(expected["data/picks"].z_std).all()
    for group, name in (("model", "vp"), ("model", "vp_std"), ("data/picks", "z_std")):
        xr.testing.assert_allclose(tree[group][name], expected[group][name], rtol=1e-3)


@pytest.mark.mpi
def test_solver_options_reach_petsc_and_slepc(tmp_path):
    job, _ = write_survey(tmp_path, count=100, more="[uncertainty]\nsamples = 2\nrank = 5\n")
    done = hpc_tomo("run", job, "-tomo_ksp_converged_reason", "-tomo_eps_converged_reason", ranks=1)
    assert "Linear tomo_ solve" in done.stdout
    assert "eigensolve converged" in done.stdout
    assert (tmp_path / "job-results" / "report.html").exists()


@pytest.mark.mpi
def test_an_unknown_matrix_type_is_refused(tmp_path):
    done = hpc_tomo("run", write_survey(tmp_path, count=20)[0], "-tomo_mat_type", "sparse", ranks=2)
    assert (done.returncode, done.stderr.count('of the type "sparse"')) == (2, 1)


@pytest.mark.mpi
@pytest.mark.slow
def test_an_assembled_aij_matrix_gives_the_same_model(survey, tmp_path):
    job, _, _, expected, _, _ = survey
    options = "-tomo_mat_type", "aij", "-tomo_mat_view", "::ascii_info"
    done = hpc_tomo("run", job, "--output", tmp_path, *options, ranks=2)
    assert "type: mpiaij" in done.stdout
    with xr.open_datatree(tmp_path / "results.h5") as tree:
        assert (np.abs(tree["model"].vp - expected["model"].vp) < 0.01 * expected["model"].vp_std).all()


def test_help_starts_neither_mpi_nor_numpy():
    script = "import sys, hpc_tomo.cli as c; c.main(['--help']); assert not {'mpi4py', 'numpy'} & set(sys.modules)"
    done = launch("-c", script)
    assert (done.returncode, "demo" in done.stdout) == (0, True), done.stderr
