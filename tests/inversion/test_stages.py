import h5py
import numpy as np
import pytest

from hpc_tomo import run
from hpc_tomo.base.errors import InputError
from hpc_tomo.inversion import stages
from hpc_tomo.inversion.column_norms import ColumnNorms
from hpc_tomo.inversion.gauss_newton import invert
from hpc_tomo.job.reading import read_job
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow.problem import Problem
from tests.support import GRID, SERIAL, VP, as_csr, hpc_tomo, job_of, results_of, write_survey

LAYERS = """[[layer]]
vp = { start = { top = 1800, gradient = 0.6 }, sigma = 120, correlation = [1500, 900] }
base = { name = "h1", start = 1100, sigma = 20, correlation = [2000] }
[[layer]]
vp = { start = 2700, sigma = 100, correlation = [1500, 900] }
"""
SCHEDULE = """
[[stage]]
spacing = [2000, 1000]
weight = 100
[[stage]]
layers = [1]
free = ["vp"]
data = ["picks"]
max_time = 1.0
"""
TIGHT = "[inversion]\ntolerance = 1e-6\n[uncertainty]\nsamples = 16\nlinearity_samples = 0\n"


def staged(job, monkeypatch):
    """The schedule's fit, each stage's own, and the results."""
    problem, fits, results = Problem.read(read_job(job), SERIAL), [], Results()
    monkeypatch.setattr(stages, "invert", lambda *given, **named: fits.append(invert(*given, **named)) or fits[-1])
    fit = stages.invert_in_stages(problem.first_state(), problem.job, Progress(), problem.constraints.imposed, results)
    return fit, fits, results


def test_a_stage_moves_only_what_it_frees_and_sees_only_its_picks(tmp_path, monkeypatch):
    job, _ = write_survey(tmp_path, count=200, layers=LAYERS, more=SCHEDULE)
    fit, (coarse, shallow, last), results = staged(job, monkeypatch)
    table = {name: each.values.tolist() for name, each in results.groups["stages"].items()}
    assert table["unknowns"] == [5 * 5 + 5 + 5 * 5, 13 * 11, 2 * 13 * 11 + 13]
    assert np.linalg.matrix_rank(coarse.final.model.layout.part(coarse.final.model.update, VP)[:, 0], 1e-6) == 5
    for parameter in (VP, Parameter(0, BASE), Parameter(1, "vp")):
        before, after = (each.model.coefficients(parameter) for each in (shallow.start, shallow.final))
        assert (before == after).all() == (parameter != VP)
    assert table["picks"][1] == np.sum(fit.start.data[0].table.columns["t"] <= 1.0)
    assert last.start.model.update.ravel() == pytest.approx(fit.start.prior.root(last.start.w))
    assert len(fit.history) == len(results.groups["inversion"]["stage"].values) == 1 + sum(table["iterations"])


def test_a_weight_of_four_is_a_prior_of_half_the_sigma(tmp_path, monkeypatch):
    job, _ = write_survey(tmp_path, count=150, more="[[stage]]\nweight = 4\niterations = 20\n" + TIGHT)
    weighted = staged(job, monkeypatch)[1][0].final.model
    job.write_text(job_of(more=TIGHT).text.replace("sigma = 120", "sigma = 60"))
    assert weighted.update == pytest.approx(staged(job, monkeypatch)[0].final.model.update, abs=0.1)


def test_stages_change_neither_the_final_model_nor_its_bars(tmp_path):
    job, _ = write_survey(tmp_path, count=150, more=TIGHT)
    plain = results_of(job)
    job.write_text(job.read_text() + SCHEDULE)
    led = results_of(job)
    for name in ("vp", "vp_std"):
        assert led.groups["model"][name].values == pytest.approx(plain.groups["model"][name].values, abs=0.5)
    assert led.summary.as_dict()["rms_start"] == plain.summary.as_dict()["rms_start"]


def test_a_stage_keeps_its_own_layer_s_bounds_though_it_cannot_mend_a_deeper_one(tmp_path, monkeypatch):
    layers = LAYERS.replace("sigma = 120", "min = 1830, sigma = 120").replace("2700,", "2700, min = 2710,")
    job, _ = write_survey(tmp_path, count=100, layers=layers, more="[[stage]]\nlayers = [1]\n")
    model = staged(job, monkeypatch)[1][0].final.model
    assert model.at_nodes(VP)[model.layer_of_nodes() == 0].min() == pytest.approx(1830, abs=0.01)
    assert model.at_nodes(Parameter(1, "vp")) == pytest.approx(2700)


def test_stages_that_cannot_meet_a_bound_or_have_no_picks_do_not_stop_the_run(tmp_path):
    schedule = "[[stage]]\nspacing = [2000, 2000]\n[[stage]]\nmax_time = 0.001\n[uncertainty]\nsamples = 0\n"
    # Six points at which five smooth modes along x cannot take any values.
    (tmp_path / "line.csv").write_text("x,z,value\n" + "".join(f"{800 * k},0,{1800 + k % 2}\n" for k in range(6)))
    schedule += '[[constraint]]\non = "vp"\nfile = "line.csv"\n'
    job, _ = write_survey(tmp_path, count=100, layers=LAYERS.replace("2700,", "2700, min = 2710,"), more=schedule)
    summary = run(job, tmp_path / "out", quiet=True)
    assert "Stage 2 was skipped: none of its picks could be traced." in summary["warnings"]
    assert summary["rms_final"] < 1.2
    assert "times to 0.001 s" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('free = ["h2"]', "'h2' is not a field or an interface with a sigma; the nearest is 'h1'"),
        ('data = ["picks.csv"]', "the nearest is 'picks'"),
        ("layers = [3]", "the job has 2 layer"),
        ('layers = [2]\nfree = ["h1"]', "frees nothing"),
        ("spacing = [800]", "give 2 lengths"),
        ("spacing = [800, 100]", "may not be finer"),
    ],
)
def test_a_bad_stage_is_refused_with_its_cause(keys, cause):
    with pytest.raises(InputError, match=rf"stage\[1\].*{cause}"):
        job_of(layers=LAYERS, more=f"[[stage]]\n{keys}\n")


DAMPED = "[[layer]]\nvp = { start = { top = 1800, gradient = 0.6 }, damping = 300, laplacian = [700, 400] }\n"


def test_column_norms_make_every_column_of_the_stacked_system_a_unit_vector(tmp_path):
    state = Problem.read(read_job(write_survey(tmp_path, count=100, layers=DAMPED)[0]), SERIAL).first_state()
    (hessian, _), size = state.linearise(), state.prior.size
    rows = as_csr([state.data[0].linearise(state.model, state.predictions[0])], size).toarray()
    stacked = np.vstack([hessian.jacobian.row_weights[:, None] * rows @ state.prior.root(np.eye(size)), np.eye(size)])
    right = ColumnNorms(hessian)
    matrix = np.column_stack([right.apply(unit) for unit in np.eye(size)])
    assert np.linalg.norm(stacked @ matrix, axis=0) == pytest.approx(1, rel=1e-4)
    assert np.column_stack([right.transpose(unit) for unit in np.eye(size)]) == pytest.approx(matrix.T)


def test_both_preconditioners_lead_to_the_same_model(tmp_path):
    job, _ = write_survey(tmp_path, count=150, layers=DAMPED, more=TIGHT.replace("= 16", "= 0"))
    modes = results_of(job)
    job.write_text(job.read_text().replace("[inversion]", '[inversion]\npreconditioner = "columns"'))
    columns = results_of(job)
    assert columns.groups["model"]["vp"].values == pytest.approx(modes.groups["model"]["vp"].values, abs=1)
    work = [each.groups["inversion"]["krylov_iterations"].values.sum() for each in (modes, columns)]
    assert work[0] < work[1]


@pytest.mark.mpi
@pytest.mark.slow
def test_two_ranks_run_a_schedule_with_shaped_priors_and_files_as_one_does(tmp_path):
    job, _ = write_survey(tmp_path, count=150, layers=LAYERS, more=SCHEDULE + TIGHT)
    (tmp_path / "h1.csv").write_text("x,z\n0,1090\n1500,1105\n4000,1110\n")
    (tmp_path / "v.csv").write_text("x,z,vp\n0,0,1800\n4000,0,1810\n0,2000,3000\n4000,2000,2990\n")
    text = job.read_text().replace("start = 1100", 'start = "h1.csv"')
    text = text.replace("{ top = 1800, gradient = 0.6 }", '"v.csv", follow = "picks"')
    job.write_text(
        text.replace("100, correlation = [1500, 900]", "100, correlation = [1500, inf], gradient_sigma = 0.1")
    )
    done = hpc_tomo("run", job, "--output", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stdout + done.stderr
    alone = results_of(job).groups
    with h5py.File(tmp_path / "out/results.h5") as file:
        for group, name in (("model", "vp"), ("model", "vp_std"), ("start/layer1_vp", "given"), ("stages", "unknowns")):
            assert file[group][name][:] == pytest.approx(alone[group][name].values, abs=0.9, nan_ok=True)


def test_a_stage_that_ends_where_the_constraints_cannot_be_met_is_undone(tmp_path):
    """It frees only the water's base, which a marker draws down past a point that must be fast."""
    (tmp_path / "tops.csv").write_text("x,z,name\n2000,560,h1\n")
    (tmp_path / "well.csv").write_text("x,z,value\n2000,520,2600\n")
    text = '[[layer]]\nvp.start = 1500\nbase = { name = "h1", start = 500, sigma = 100, correlation = [2500] }\n'
    text += "[[layer]]\nvp = { start = 2600, sigma = 100, correlation = [1500, 900] }\n"
    text += '[[data]]\nkind = "markers"\nfile = "tops.csv"\n[[constraint]]\non = "vp"\nfile = "well.csv"\n'
    (tmp_path / "job.toml").write_text(GRID[2] + text + '[[stage]]\nfree = ["h1"]\n[uncertainty]\nsamples = 0\n')
    results = results_of(tmp_path / "job.toml")
    assert any("began at the start model" in each and "well.csv line 2" in each for each in results.warnings)
    assert not any(each["violated"] for each in results.summary.as_dict()["constraints"])
