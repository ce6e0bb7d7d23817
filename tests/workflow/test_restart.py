import json
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest
from filelock import lock_descriptor

from hpc_tomo.base.errors import InputError, Stopped
from hpc_tomo.job import fingerprint
from hpc_tomo.job.reading import read_job
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.results import folder
from hpc_tomo.workflow import run as workflow
from hpc_tomo.workflow.sizing import Size
from tests.support import LAYER, SERIAL, hpc_tomo, launch, stop_at_each_checkpoint, write_survey

COMPARED = [
    "model/vp",
    "model/vp_std",
    "model/vp_bar_resolved",
    "data/picks/z",
    "data/picks/z_std",
    "volume/x_bar_total",
]


def run(job, output, resume=False):
    return workflow.run(read_job(job), output, SERIAL, Progress(), resume)


def outputs(output):
    with h5py.File(output / "results.h5") as results:
        return np.concatenate([results[name][:].ravel() for name in COMPARED])


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    monkeypatch.setattr(workflow, "write_report", lambda *_: None)


@pytest.fixture
def job(tmp_path):
    return write_survey(tmp_path, count=150, more="[uncertainty]\nsamples = 70\nrank = 10\nlinearity_samples = 1\n")[0]


@pytest.fixture
def finished(job):
    run(job, job.parent / "out")
    return job.parent / "out"


def test_a_run_stopped_at_every_checkpoint_ends_as_an_uninterrupted_one(job, finished, monkeypatch):
    stop_at_each_checkpoint(monkeypatch)
    output, stops = job.parent / "stopped", 0
    while stops < 30 and not (output / "summary.json").exists():
        try:
            summary = run(job, output, resume=True)
        except Stopped:
            stops += 1
    # The iterations, the spectrum, and for each of two blocks its samples and its migrations.
    assert stops == summary["iterations"] + 1 + 2 * 2
    assert summary["iterations"] == json.loads((finished / "summary.json").read_text())["iterations"]
    assert outputs(output) == pytest.approx(outputs(finished), rel=2e-3, nan_ok=True)


def test_a_new_horizon_gets_its_bars_without_inverting_or_sampling_again(job, finished, monkeypatch):
    before = outputs(finished)
    job.with_name("top.csv").write_text("x,t\n" + "".join(f"{x},1.0\n" for x in range(1000, 3000, 100)))
    job.write_text(job.read_text() + '[[horizon]]\nname = "top"\nfile = "top.csv"\n')
    stop_at_each_checkpoint(monkeypatch)  # so nothing that would be saved may be computed
    run(job, finished, resume=True)
    # The picks are migrated once more on resuming, which moves them within Newton's tolerance.
    assert outputs(finished) == pytest.approx(before, rel=2e-4, nan_ok=True)
    with h5py.File(finished / "results.h5") as results:
        assert np.nanmin(results["horizons/top/z_std"]) > 0


def test_markers_of_horizons_may_change_on_resuming_but_not_those_of_interfaces(tmp_path, monkeypatch):
    layers = LAYER[2] + 'base = { name = "h1", start = 1900, sigma = 50, correlation = [2500] }\n'
    more = '[[horizon]]\nname = "top"\nfile = "top.csv"\n[uncertainty]\nsamples = 20\nrank = 5\nlinearity_samples = 0\n'
    table = '[[data]]\nkind = "markers"\nfile = "{}.csv"\n'
    job, output = write_survey(tmp_path, 2, 60, layers, table.format("mixed") + more)[0], tmp_path / "out"
    (tmp_path / "top.csv").write_text("x,t\n" + "".join(f"{x},1.0\n" for x in range(1000, 3000, 100)))
    (tmp_path / "mixed.csv").write_text("x,z,name\n1000,1910,h1\n")
    used = run(job, output)["picks_used"]
    (own,) = (output / "checkpoints").iterdir()
    own.rename(own.with_name(fingerprint.digest(fingerprint.of_fit(read_job(job)))))  # as the first version left it
    stop_at_each_checkpoint(monkeypatch)  # so nothing that would be saved may be computed
    run(job, output, resume=True)
    before = outputs(output)

    (tmp_path / "mixed.csv").write_text("x,z,name\n1500,1020,top\n1000,1910,h1\n")
    (tmp_path / "new.csv").write_text("x,z,name\n2500,1030,top\n")
    job.write_text(job.read_text().replace("[[data]]", table.format("new") + "[[data]]", 1))
    assert run(job, output, resume=True)["picks_used"] == used + 2
    assert outputs(output) == pytest.approx(before, rel=2e-4, nan_ok=True)
    with h5py.File(output / "results.h5") as results:
        tied = np.interp([1500, 2500], results["horizons/top/x"], results["horizons/top/z"])
    assert tied == pytest.approx([1020, 1030], abs=1.5)

    (tmp_path / "mixed.csv").write_text("x,z,name\n1500,1020,top\n1000,1911,h1\n")
    with pytest.raises(InputError, match=r"cannot resume.*\[data\]"):
        run(job, output, resume=True)


def test_other_samples_are_drawn_when_their_settings_change(job, finished):
    job.write_text(job.read_text().replace("samples = 70", "samples = 20"))
    run(job, finished, resume=True)
    run(job, job.parent / "fresh")
    assert outputs(finished) == pytest.approx(outputs(job.parent / "fresh"), rel=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("file", "old", "new", "key"),
    [("job.toml", "sigma = 120", "sigma = 100", "layer"), ("picks.csv", "5", "6", "data")],
)
def test_a_changed_job_or_input_is_noticed(job, finished, file, old, new, key):
    job.with_name(file).write_text(job.with_name(file).read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=rf"cannot resume.*\[{key}\]"):
        run(job, finished, resume=True)
    assert (finished / "summary.json").exists()


@pytest.mark.parametrize("damage", ["cut short", "one number changed", "emptied"])
def test_a_damaged_checkpoint_is_noticed(job, finished, damage):
    (file,) = finished.glob("checkpoints/*/spectrum.h5")
    with h5py.File(file) as stored:
        inside = stored["vectors"].id.get_chunk_info(0).byte_offset + 11
    data = bytearray(file.read_bytes())
    data[inside] ^= 1
    file.write_bytes({"cut short": data[: len(data) // 2], "one number changed": data, "emptied": b""}[damage])
    with pytest.raises(InputError, match=r"spectrum.h5: the checkpoint is damaged"):
        run(job, finished, resume=True)


def test_two_runs_cannot_write_one_folder(job, finished):
    with (finished / ".lock").open() as lock:
        lock_descriptor(lock.fileno())
        with pytest.raises(InputError, match="another run is writing"):
            run(job, finished)


def test_a_job_that_cannot_fit_is_refused_at_once_with_what_would(job):
    job.write_text(job.read_text().replace("spacing = [400, 250]", "spacing = [0.004, 0.0025]"))
    with pytest.raises(InputError, match=r"needs [\d,.]+ GB .* times the grid.spacing"):
        run(job, job.parent / "out")


@pytest.mark.mpi
@pytest.mark.slow
def test_a_signalled_run_stops_and_resumes_on_other_ranks(job, finished):
    output = job.parent / "signalled"
    words = [sys.executable, "-m", "hpc_tomo", "run", job, "--output", output]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGUSR1)
        assert "--resume" in process.communicate()[1]
    assert (process.returncode, (output / "results.h5").exists()) == (75, False)
    done = hpc_tomo("run", job, "--output", output, "--resume", ranks=3)
    assert done.returncode == 0, done.stderr
    assert outputs(output) == pytest.approx(outputs(finished), rel=5e-3, nan_ok=True)


FAULT = """
import os, sys
from hpc_tomo import cli
from hpc_tomo.parallel.launcher import launched_rank
from hpc_tomo.{module} import {owner} as owner
def fail(*_):
    {fault}
if launched_rank() == {rank}:
    owner.{method} = fail
sys.exit(cli.main(sys.argv[1:]))
"""


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("where", "rank", "fault", "message"),
    [
        ("inversion.jacobian Jacobian transpose", 1, "raise ValueError('inside LSQR')", "ValueError: inside LSQR"),
        ("results tree _create", 0, "raise OSError(28, 'No space left on device')", "No space left on device"),
        ("bars.pick_bars PickBars add", 1, "os.kill(os.getpid(), 9)", "Killed"),
    ],
)
def test_a_fault_on_one_rank_ends_all_with_one_message(job, where, rank, fault, message):
    script = FAULT.format(
        **dict(zip(("module", "owner", "method"), where.split(), strict=True)), rank=rank, fault=fault
    )
    done = launch("-c", script, "run", job, ranks=2)
    assert done.returncode != 0
    assert (done.stdout + done.stderr).count(message) == 1
    assert not [file for file in job.with_name("job-results").iterdir() if file.suffix in (".h5", ".json", ".html")]


def test_a_damping_prior_counts_toward_a_jobs_size(job):
    job.write_text(job.read_text().replace("sigma = 120, correlation = [1500, 900]", "damping = 0.01"))
    assert Size.of_model(read_job(job)).unknowns == 13 * 11


def test_an_earlier_jobs_checkpoints_stay_until_the_new_results_are_in_place(job, finished, monkeypatch):
    def fail(*_):
        raise OSError("the disk is full")

    (earlier,) = (finished / "checkpoints").iterdir()
    job.write_text(job.read_text().replace("samples = 70", "samples = 0") + "[inversion]\niterations = 1\n")
    with monkeypatch.context() as patched:
        patched.setattr(folder, "_publish", fail)
        with pytest.raises(OSError, match="full"):
            run(job, finished)
    assert (earlier / "spectrum.h5").exists()
    run(job, finished, resume=True)
    assert not earlier.exists()


def test_a_rerun_that_fails_keeps_the_checkpoints_of_the_same_job(job, finished, monkeypatch):
    before = {file: file.read_bytes() for file in finished.glob("checkpoints/*/*")}
    with monkeypatch.context() as patched:
        stop_at_each_checkpoint(patched)
        for _ in range(2):
            with pytest.raises(Stopped):
                run(job, finished)
    assert {file: file.read_bytes() for file in before} == before
    (finished / "checkpoints/mine").mkdir()
    (finished / "checkpoints/mine/fingerprint.json").write_text("{}")
    run(job, finished, resume=True)
    assert set(finished.glob("checkpoints/*/*")) == {*before, finished / "checkpoints/mine/fingerprint.json"}
