import pandas as pd
import pytest

import hpc_tomo as api
from hpc_tomo import cli
from hpc_tomo.parallel.ranks import Ranks
from tests.support import hpc_tomo, write_survey


@pytest.fixture(autouse=True)
def _without_mpi(monkeypatch):
    monkeypatch.setattr("hpc_tomo.parallel.start.world", Ranks)


@pytest.fixture
def job(tmp_path):
    return write_survey(tmp_path, count=50, more="[uncertainty]\nsamples = 0\n")[0]


def change_picks(job, change):
    change(pd.read_csv(job.with_name("picks.csv"))).to_csv(job.with_name("picks.csv"), index=False)


def assert_refused(job, message):
    for function in (api.check, api.run):
        with pytest.raises(api.InputError, match=message):
            function(job)
    assert not list(job.parent.glob("*-results/*"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda picks: picks.drop(columns="prx"), r"picks.csv.*'prx'"),
        (lambda picks: picks.assign(t=1000 * picks.t), r"picks.csv line 2: t is \d+.*milliseconds"),
        (lambda picks: picks.assign(t=-picks.t), r"line 2: .*positive"),
        (lambda picks: picks.assign(psx=1000 * picks.psx), r"line \d+: a slope is .* s/m"),
        (lambda picks: picks.assign(sx=picks.sx + 4e5), r"line 2: the source at \(40.* outside the grid"),
        (lambda picks: picks.assign(sz=-20.0), r"elevations are negative"),
        (lambda picks: picks.assign(t=float("nan")), r"t is missing"),
        (lambda picks: picks.assign(sigma_t=0.0), r"a sigma is missing, zero or negative"),
        (lambda picks: picks.assign(t=9.0), r"no pick can be traced"),
        (lambda picks: picks[:0], r"picks.csv.*no rows"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(job, change, message):
    change_picks(job, change)
    assert_refused(job, message)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sigma_t", "sigmat", r"data\[1\].*unknown key 'sigmat'; the nearest valid key is 'sigma_t'"),
        ("gradient", "gradiant", r"layer\[1\].vp.start: .*'gradient'"),
        ("[uncertainty]", "[uncertainity]", r"nearest valid key is 'uncertainty'"),
        ("picks.csv", "absent.csv", r"absent.csv.*No such file"),
        ("sigma_p = 4e-06", "", r"sigma_p is needed"),
        ("spacing = [400, 250]", "spacing = [400, -250]", r"grid.spacing\[2\]: .*greater than 0"),
        ("spacing = [400, 250]", "spacing = [400, nan]", r"grid.spacing\[2\]"),
        ("[1500, 900]", "[1500]", r"correlation: give 2"),
        ("samples = 0", 'samples = "many"', r"uncertainty.samples: .*'many'"),
        ("gradient = 0.6", "gradient = -2", r"vp is not positive"),
        ("[grid]", "[grid", r"not valid TOML.*line 1"),
        ('"picks.csv"', "“picks.csv”", r"line 9.*straight quotation marks"),
        ('"picks.csv"', r'"data\picks.csv"', r"line 9.*path with /"),
        ('"picks.csv"', "picks.csv", r"line 9.*needs quotation marks"),
        ("sigma_t = 0.002", "sigma_t = 0,002", r"line 10.*decimal point"),
        ("sigma_t = ", "sigma_t =\v", r"line 10.*invisible"),
    ],
)
def test_a_bad_job_is_refused_with_its_cause(job, old, new, message):
    job.write_text(job.read_text().replace(old, new))
    assert_refused(job, message)


def test_picks_given_in_place_of_a_job_are_pointed_to_init(job):
    assert_refused(job.with_name("picks.csv"), "hpc-tomo init writes one")


def test_a_job_after_a_solver_flag_is_not_taken_for_its_value():
    words = ["run", "-tomo_ksp_rtol", "1e-3", "-tomo_ksp_monitor", "job.toml", "--resume"]
    assert cli._split_solver_options(words) == (["run", "job.toml", "--resume"], words[1:4])


def test_check_counts_a_few_bad_rows_and_names_their_lines(job):
    change_picks(job, lambda picks: picks.assign(t=picks.t.mask(picks.index.isin([4, 20]))))
    assert "2 left out: a value is missing or not a number (line 6, 22)" in api.check(job)


def test_a_run_that_fails_leaves_the_earlier_output_as_it_was(job, monkeypatch):
    def contents():
        return {file.name: file.read_bytes() for file in job.with_name("job-results").iterdir() if file.is_file()}

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    api.run(job, quiet=True)
    before = contents()
    change_picks(job, lambda picks: picks[:40])
    monkeypatch.setattr("hpc_tomo.workflow.run.write_report", full_disk)
    with pytest.raises(OSError, match="No space"):
        api.run(job, quiet=True)
    assert contents() == before
    assert {"results.h5", "summary.json", "report.html"} <= set(before)


@pytest.mark.mpi
def test_bad_input_stops_every_rank_with_one_message(job):
    change_picks(job, lambda picks: picks.assign(t=1000 * picks.t))
    done = hpc_tomo("run", job, ranks=3)
    assert (done.returncode, done.stderr.count("milliseconds"), "Traceback" in done.stderr) == (2, 1, False)


@pytest.mark.mpi
def test_several_ranks_without_petsc_refuse_and_say_what_to_install(job):
    done = hpc_tomo("run", job, ranks=2, environment={"HPC_TOMO_SOLVER": "scipy"})
    assert (done.returncode, done.stderr.count("launch/setup")) == (2, 1)
