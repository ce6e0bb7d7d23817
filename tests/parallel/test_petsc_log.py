"""What PETSc's -log_view shows of a run."""

import json
import re

import pytest

from hpc_tomo import cli
from tests.support import hpc_tomo, launch, write_survey

STAGE_OF_THE_ROOT = """
from hpc_tomo.parallel.petsc_log import logged
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.start import world
ranks = world(("-log_view",))
if ranks.is_root:
    with Progress().stage("simulating"):
        pass
try:
    with Progress().stage("inversion"), logged("TomoTrace"):
        raise ValueError
except ValueError:
    with Progress().stage("spectrum"), logged("TomoHessian"):
        pass
"""


def events_by_stage(text):
    """For each stage of the log, each event's count on the busiest rank and that count over the least."""
    _, *parts = re.split(r"^--- Event Stage \d+: (.*)$", text.partition("Object Type")[0], flags=re.MULTILINE)
    row = re.compile(r"^(\w+) +(\d+) ([\d.]+) \d\.\d+e", re.MULTILINE)
    return {
        stage: {name: (int(count), float(ratio)) for name, count, ratio in row.findall(table)}
        for stage, table in zip(parts[::2], parts[1::2], strict=True)
    }


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "matrix"), [(1, ()), (2, ("-tomo_mat_type", "aij"))])
def test_log_view_names_the_stages_and_events_of_a_run(tmp_path, ranks, matrix):
    job, _ = write_survey(tmp_path, count=60, more="[uncertainty]\nsamples = 3\nrank = 5\n")
    script = (
        "from hpc_tomo import cli; from hpc_tomo.report import page; page._sections = lambda _: []; exit(cli.main())"
    )
    done = launch("-c", script, "run", job, "-log_view", f":{tmp_path}/log.txt", *matrix, ranks=ranks)
    assert (done.returncode, done.stderr) == (0, "")
    log = events_by_stage((tmp_path / "log.txt").read_text())
    summary = json.loads((tmp_path / "job-results/summary.json").read_text())
    assert {"reading", "inversion", "spectrum", "error bars", "writing"} <= set(summary["stage_seconds"]) <= set(log)
    assert log["error bars"]["TomoMigrate"] == (3, 1.0)
    assert log["inversion"]["TomoTrace"][0] > summary["iterations"]
    assert {"TomoJacobian", "TomoCheckpoint", "MatMult"} <= set(log["inversion"])
    assert {"TomoHessian", "TomoHessianBlock"} & set(log["spectrum"])
    assert not matrix or "MatAssemblyEnd" in log["inversion"]


@pytest.mark.mpi
def test_neither_a_stage_of_one_rank_nor_an_error_puts_the_log_out_of_step():
    log = events_by_stage(launch("-c", STAGE_OF_THE_ROOT, ranks=2).stdout)
    assert (log["inversion"], log["spectrum"]) == ({"TomoTrace": (1, 1.0)}, {"TomoHessian": (1, 1.0)})


def test_log_view_takes_a_viewer_but_none_of_our_words():
    ours, petscs = cli._split_solver_options(["-log_view", "run", "job", "-log_view", ":log.txt", "--resume"])
    assert (ours, petscs) == (["run", "job", "--resume"], ["-log_view", "-log_view", ":log.txt"])


def test_without_petsc_its_options_are_said_to_have_no_effect(tmp_path):
    done = hpc_tomo("run", tmp_path / "job.toml", "-log_view", environment={"HPC_TOMO_SOLVER": "scipy"})
    assert "without PETSc, this has no effect: -log_view" in done.stderr
