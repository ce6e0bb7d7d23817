"""A disk that is full, read-only or without locks."""

import contextlib
import errno
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from hpc_tomo.cli import main
from hpc_tomo.exports.writing import export
from tests.exports.test_export import GRIDS, write
from tests.results import filling
from tests.results.surveyed import contents, write_job
from tests.support import launch

resource = pytest.importorskip("resource")

NO_FLOCK = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n"
NO_SHARED_MEMORY = """
import resource, sys
from hpc_tomo import cli
from hpc_tomo.commands import check
def execute(_, ranks):
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
    ranks.node.zeros((1000,))
check.execute, cli.PATIENCE = execute, 0.5
sys.exit(cli.main(["check", "job.toml"]))
"""
RUN_AND_EXPORT = """
import sys
from hpc_tomo.cli import main
from hpc_tomo.report import page
page._sections = lambda _: []
job, output = sys.argv[1:]
sys.exit(main(["run", job, "--output", output]) or main(["export", output, "model/vp", "--output", output + ".csv"]))
"""


@contextlib.contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.mpi
@pytest.mark.slow
def test_a_disk_that_fills_at_any_file_gives_one_message_and_loses_nothing(tmp_path):
    done = launch("-m", "mpi4py", filling.__file__, write_job(tmp_path), tmp_path / "out", ranks=2)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    kinds = {"fingerprint.json", "spectrum.unfinished", "results.h5", "z.xyz", "report.html", "summary.json"}
    assert kinds <= set(done.stdout.split())


@pytest.mark.parametrize("suffix", ["sgy", "nc", "vtk", "csv", "irap", "gri", "zmap", "xyz"])
def test_an_export_that_lacks_even_a_byte_keeps_the_earlier_file(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr("hpc_tomo.files.tables.surfaces.CENTIMETRE", 1.0)  # binary Irap cannot place this map so well
    write(tmp_path, next(name for name in GRIDS if name != "line"))
    words = (
        tmp_path,
        "model/vp" if suffix in ("sgy", "nc", "vtk", "csv") else "horizons/top/z",
        tmp_path / f"a.{suffix}",
    )
    export(*words)
    before = contents(tmp_path)
    for room in (0, words[2].stat().st_size // 2, words[2].stat().st_size - 1):
        with pytest.raises(OSError, match=r"cannot be written.*Make room"), files_limited_to(room):
            export(*words)
        assert contents(tmp_path) == before


def test_a_read_only_folder_gives_one_message(tmp_path, monkeypatch, capsys):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    job = write_job(tmp_path)
    monkeypatch.setattr(Path, "mkdir", refuse)
    assert main(["run", str(job)]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert "job-results: cannot be written: Read-only file system" in message


def test_a_full_log_costs_no_results(tmp_path):
    if not Path("/dev/full").exists():
        pytest.skip("needs /dev/full")
    full = "import os; os.dup2(os.open('/dev/full', os.O_WRONLY), 1)"
    done = launch("-c", full + RUN_AND_EXPORT, write_job(tmp_path), tmp_path / "out")
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1), done.stderr
    assert (tmp_path / "out/summary.json").exists()


def test_a_file_system_without_locks_serves(tmp_path):
    compiler = (os.uname().sysname == "Linux" and shutil.which("cc")) or pytest.skip("needs Linux and a C compiler")
    library = tmp_path / "no_flock.so"
    subprocess.run([compiler, "-shared", "-fPIC", "-xc", "-", "-o", library], input=NO_FLOCK.encode(), check=True)
    done = launch("-c", RUN_AND_EXPORT, write_job(tmp_path), tmp_path / "out", environment={"LD_PRELOAD": str(library)})
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.mpi
def test_shared_memory_that_is_full_gives_one_message():
    done = launch("-c", NO_SHARED_MEMORY, ranks=2)
    assert (done.returncode, done.stderr.count("hpc-tomo: MPI found no room")) == (1, 1), done.stderr
    assert "Traceback" not in done.stderr
