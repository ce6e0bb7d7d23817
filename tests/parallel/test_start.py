"""Starting and ending a process, on the libraries and systems that users have."""

import json
import os
import socket

import pytest

from tests.support import launch, write_survey

MACRO = '[[macro]]\nname = "v"\non = "vp"\n'
HOLDING = """
import gc, sys, weakref, hpc_tomo
dropped = hpc_tomo.invert(sys.argv[1], quiet=True)
dropped.macros()
rows = weakref.ref(dropped._hessian.jacobian._rows)
del dropped
gc.collect()
solution = hpc_tomo.invert(sys.argv[1], quiet=True)
solution.itself, half_read = solution, solution.samples(3)
next(half_read)
print(len(solution.macros()), rows())
"""
ALONE = """
import os
before = dict(os.environ)
from hpc_tomo.parallel.start import world
assert world().communicator.size == 1
assert os.environ["TMPDIR"] == before["TMPDIR"]
print([name for name in os.environ if name.startswith("OMPI") and name not in before])
"""
OTHER_NUMBERS = """
import sys, types, numpy, petsc4py, slepc4py
from hpc_tomo.cli import main
petsc4py.init = slepc4py.init = lambda _: None
petsc4py.PETSc = slepc4py.SLEPc = types.SimpleNamespace(ScalarType=numpy.{})
sys.exit(main(["run", "job.toml"]))
"""
WITHOUT_POSIX = """
import os, signal, sys, warnings
import matplotlib.pyplot, psutil, subprocess  # these choose by the system's name, which stays
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios", "mpi4py", "petsc4py", "slepc4py"]))
del signal.SIGUSR1, signal.SIGKILL, os.sysconf, os.EX_TEMPFAIL, os.getuid, os.geteuid, os.statvfs, os.fork
warnings.filterwarnings("ignore", "only soft file lock")
from hpc_tomo import cli
from hpc_tomo.workflow import run
run.write_report = lambda *_: None
assert cli._describe(cli.Stopped())[1] == 75
sys.exit(cli.main(["run", sys.argv[1]]))
"""


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "ending"), [(None, ""), (2, "from mpi4py import MPI; MPI.Finalize()")])
def test_a_script_that_holds_a_solution_exits_cleanly(tmp_path, ranks, ending):
    job, _ = write_survey(tmp_path, count=30, more=MACRO)
    done = launch("-c", HOLDING + ending, job, ranks=ranks, timeout=300)
    assert (done.returncode, done.stderr, done.stdout.count("None")) == (0, "", ranks or 1)


@pytest.mark.mpi
def test_a_lone_process_shares_no_folder_with_others_and_passes_on_no_settings(tmp_path):
    pytest.importorskip("slepc4py")
    taken = tmp_path / f"ompi.{socket.gethostname().partition('.')[0]}.{os.getuid()}"
    taken.write_text("in the place of the folder that Open MPI's processes share")
    done = launch("-c", ALONE, environment={"TMPDIR": str(tmp_path)})
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (0, "[]\n", [taken]), done.stderr


@pytest.mark.mpi
@pytest.mark.parametrize("numbers", ["complex128", "float32"])
def test_a_petsc_of_other_numbers_is_refused(numbers):
    pytest.importorskip("slepc4py")
    done = launch("-c", OTHER_NUMBERS.format(numbers))
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert f"built for {numbers}" in done.stderr


def test_one_process_needs_nothing_that_windows_lacks(tmp_path):
    job, _ = write_survey(tmp_path, count=30, more="[uncertainty]\nsamples = 2\nrank = 2\n")
    done = launch("-c", WITHOUT_POSIX, job)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "job-results/summary.json").read_text())["peak_bytes"] > 1e7
