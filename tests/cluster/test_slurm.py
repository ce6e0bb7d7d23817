import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.cli import main
from hpc_tomo.cluster.request import size_request
from hpc_tomo.cluster.site import Site
from hpc_tomo.compiled.cache import cache_root
from hpc_tomo.workflow.sizing import Size
from tests.support import ROOT, hpc_tomo, write_survey

SITE = Site(cores_per_node=64, memory_per_node_gb=240)


def size(unknowns, picks):
    return Size(unknowns, unknowns, unknowns, 3, 300, 200, 20, picks, 1500.0 * picks, 9000.0 * picks, 0.1)


def test_a_small_job_gets_part_of_one_node():
    request = size_request(size(14_000, 20_000), SITE)
    assert (request.nodes, request.per_node < 64, request.minutes < 60) == (1, True, True)


def test_a_large_job_gets_nodes_that_hold_it():
    large = size(20_000_000, 30_000_000)
    request = size_request(large, SITE)
    assert request.nodes > 1
    assert large.least_bytes(request.ranks, request.per_node) < request.bytes_per_rank <= 240e9 / request.per_node
    assert request.minutes <= 24 * 60


def test_a_job_too_large_for_the_site_is_refused():
    with pytest.raises(InputError, match="would fit"):
        size_request(size(500_000_000, 1_000_000), SITE.model_copy(update={"most_nodes": 2}))


def test_a_dry_run_needs_nothing_but_the_package_and_a_site_file(tmp_path, monkeypatch, capsys):
    write_survey(tmp_path, count=50)
    monkeypatch.chdir(tmp_path)
    assert main(["submit", "job.toml", "--dry-run"]) == 2
    assert "cores_per_node = 64" in capsys.readouterr().err
    Path("site.toml").write_text('cores_per_node = 8\nmemory_per_node_gb = 32\npartition = "short"\n')
    assert main(["submit", "job.toml", "--dry-run", "--ranks", "16"]) == 0
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert {"--nodes=2", "--partition=short", str(ROOT / "hpc_tomo/cluster/job.sbatch")} <= set(words)


def batch_turn(folder, capsys, srun, *options):
    """Run what submit would hand to sbatch, with none of its environment, and this shell code as srun.

    Gives the finished script. The stand-in for scontrol prints its words.
    """
    write_survey(folder, count=20)
    (folder / "site.toml").write_text('cores_per_node = 2\nmemory_per_node_gb = 8\nmpi = "pmix"\n')
    assert main(["submit", str(folder / "job.toml"), "--site", str(folder / "site.toml"), "--dry-run", *options]) == 0
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    for name, code in {"srun": srun, "scancel": "", "scontrol": 'echo scontrol "$@"'}.items():
        (folder / name).write_text(f"#!/bin/sh\n{code}\n")
        (folder / name).chmod(0o755)
    script = words[words.index(str(ROOT / "hpc_tomo/cluster/job.sbatch")) :]
    bare = {"PATH": f"{folder}:{os.defpath}", "SLURM_JOB_ID": "7"}
    return subprocess.run(["bash", *script], env=bare, cwd=folder, capture_output=True, text=True, timeout=60)


def test_resume_and_the_sites_settings_reach_a_job_that_gets_no_environment(tmp_path, capsys):
    done = batch_turn(tmp_path, capsys, 'echo "$@" "$SLURM_EXPORT_ENV"', "--resume")
    assert {"--resume", "--mpi=pmix", "ALL"} <= set(done.stdout.split())


@pytest.mark.parametrize("progress", [True, False])
def test_a_job_is_requeued_only_if_its_turn_reached_a_checkpoint(tmp_path, capsys, progress):
    (tmp_path / "job-results/checkpoints/own").mkdir(parents=True)
    (tmp_path / "job-results/checkpoints/own/inversion.h5").touch()
    work = "touch job-results/checkpoints/own/spectrum.h5; " * progress
    done = batch_turn(tmp_path, capsys, work + "kill -USR1 $PPID; exit 143")  # warned, then ended at the time limit
    assert ("scontrol requeue 7" in done.stdout, "raise most_hours" in done.stderr) == (progress, not progress)


@pytest.mark.mpi
def test_tasks_that_mpi_does_not_join_are_refused_with_the_fix():
    pytest.importorskip("slepc4py")
    done = hpc_tomo("run", "job.toml", environment={"SLURM_STEP_NUM_TASKS": "4"})
    assert done.returncode == 2
    assert "started 4 tasks, but MPI sees one" in done.stderr
    assert "--mpi=pmix" in done.stderr


@pytest.fixture
def slurm():
    """The folder of a running one-node Slurm, and the environment that reaches it."""
    if not shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin") or (os.cpu_count() or 1) < 2:
        pytest.skip("needs Slurm and two cores: see launch/slurm-local")
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        subprocess.run([ROOT / "launch/slurm-local", "start", folder], check=True, env=dict(os.environ))
        try:
            # A user's shell has no settings for Open MPI. These are the site's, and keep it on this machine.
            Path(folder, ".openmpi").mkdir()
            Path(folder, ".openmpi/mca-params.conf").write_text("btl = self,vader\nmpi_yield_when_idle = 1\n")
            clean = {name: value for name, value in os.environ.items() if not name.startswith("OMPI_")}
            local = {"HOME": folder, "HPC_TOMO_CACHE": str(cache_root()), "PYTHONPATH": str(ROOT)}
            yield Path(folder), clean | local | {"SLURM_CONF": f"{folder}/slurm.conf"}
        finally:
            subprocess.run([ROOT / "launch/slurm-local", "stop", folder], check=True, env=dict(os.environ))


def wait_for(condition, log):
    deadline = time.monotonic() + 400
    while not condition():
        assert time.monotonic() < deadline, log.read_text() if log.exists() else "the job never started"
        time.sleep(0.1)


@pytest.mark.mpi
@pytest.mark.slow
def test_a_warned_job_checkpoints_requeues_and_finishes(slurm, tmp_path):
    if "petsc-stack.pth" not in {file.name for file in Path(sys.prefix).glob("lib/*/site-packages/*.pth")}:
        pytest.skip("the local Slurm is set up for the distribution's Open MPI")
    (folder, environment), survey = slurm, tmp_path / 'it\'s "100%j" $HOME'
    survey.mkdir()
    job, _ = write_survey(survey, count=1500, more="[uncertainty]\nsamples = 320\n")
    log = survey / "job-results/slurm.log"

    def slurm_command(*words):
        return subprocess.run(words, env=environment, capture_output=True, text=True, check=False).stdout

    options = "--site", folder / "site.toml", "--ranks", 2
    words = [sys.executable, "-m", "hpc_tomo", "submit", job, *options]
    submitted = subprocess.run(list(map(str, words)), env=environment, capture_output=True, text=True, check=False)
    assert submitted.returncode == 0, submitted.stderr
    number = re.search(r"Submitted batch job (\d+)", submitted.stdout)[1]
    wait_for(lambda: log.exists() and "start:" in log.read_text(), log)
    slurm_command("scancel", "--batch", "--signal=USR1", number)  # as Slurm does before the time limit
    wait_for(lambda: "done:" in log.read_text() or not slurm_command("squeue", "--noheader"), log)
    assert "stopped at a checkpoint" in log.read_text()
    assert "resumed" in log.read_text()
    summary = json.loads(log.with_name("summary.json").read_text())
    assert (summary["solver"], summary["ranks"], summary["samples"]) == ("petsc", 2, 320)
