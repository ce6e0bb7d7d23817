"""A kernel is compiled again whenever the code that it can reach changes, and only then."""

import logging
import os
import shutil
import subprocess
import sys

import pytest
from filelock import lock_descriptor

from hpc_tomo.compiled import cache
from hpc_tomo.compiled.entries import Entries
from hpc_tomo.parallel.progress import Progress
from tests.support import ROOT, launch

HELPER = '''"""A helper."""
from typing import NamedTuple
from hpc_tomo.compiled.jit import inner

class Result(NamedTuple):
    value: float

@inner
def scaled(x):
    """Twice x."""
    return Result(2.0 * x)
'''
KERNEL = """
from hpc_tomo.compiled.jit import kernel
from toy.parts import scaled

@kernel
def answer(x):
    return scaled(x)
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def forget():
    for function in (cache.cache_root, cache.source_digest, cache._imported_by, cache._outline_of):
        function.cache_clear()


def digest(toy, module="main"):
    """As a new process would find it."""
    forget()
    return cache.source_digest(f"toy.{module}", toy / f"{module}.py")


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A package whose kernel reaches a helper through a re-export, with a cache of its own."""
    monkeypatch.setenv("HPC_TOMO_CACHE", str(tmp_path / "cache"))
    parts = {"parts/__init__.py": "from toy.parts.helper import scaled\n", "parts/helper.py": HELPER}
    write(tmp_path / "toy", {"__init__.py": "", "main.py": KERNEL, "other.py": "", **parts})
    yield tmp_path / "toy"
    forget()


def run(toy, warnings=0):
    """In a new process: the kernel's value, the module of its result's class, and whether the cache had it."""
    script = "from toy.main import answer as f; r = f(1.0); print(r.value, type(r).__module__, len(f.stats.cache_hits))"
    settings = {"PYTHONPATH": f"{toy.parent}{os.pathsep}{ROOT}", "NUMBA_DISABLE_JIT": "0"}
    # Python's own cache would miss an edit within a second of the last.
    done = subprocess.run(
        [sys.executable, "-B", "-c", script], env=os.environ | settings, capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (0, warnings), done.stderr
    value, module, hits = done.stdout.split()
    return float(value), module, hits == "1"


def test_a_kernel_is_reused_after_rewording_but_not_after_an_edit_or_a_move(toy):
    helper = toy / "parts/helper.py"
    assert run(toy) == (2.0, "toy.parts.helper", False)
    edit(helper, '"""Twice x."""', '"""A multiple of x."""\n    # Any factor would do.')
    edit(toy / "main.py", "@kernel", "# The kernel moves down a line.\n@kernel")
    assert run(toy) == (2.0, "toy.parts.helper", True)
    edit(helper, "2.0", "3.0")
    assert run(toy) == (3.0, "toy.parts.helper", False)
    helper.rename(toy / "moved.py")
    edit(toy / "parts/__init__.py", "toy.parts.helper", "toy.moved")
    assert run(toy) == (3.0, "toy.moved", False)


def test_a_cached_kernel_loads_past_any_lock_and_a_damaged_one_is_compiled_again(toy):
    run(toy)
    (lock,) = cache.cache_root().rglob("*.lock")
    with lock.open("ab") as held:
        assert lock_descriptor(held.fileno(), blocking=False)
        assert run(toy)[2]
    for file in lock.parent.iterdir():
        file.write_bytes(file.read_bytes()[:-100])
    assert run(toy) == (2.0, "toy.parts.helper", False)


def test_a_full_cache_costs_one_warning(toy):
    pytest.importorskip("resource")
    # A BLAS on LLVM's OpenMP writes a file as it loads, and would warn too.
    write(
        toy, {"__init__.py": "import resource, scipy.linalg\nresource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))\n"}
    )
    assert run(toy, warnings=1) == (2.0, "toy.parts.helper", False)
    assert not list(cache.cache_root().rglob("*.unfinished"))


def test_a_cache_that_cannot_be_written_is_still_read(toy):
    run(toy)
    refuse = "def refuse(event, words):\n    if event == 'os.mkdir' or event == 'open' and words[2] & 3:\n"
    refuse += "        raise OSError(30, 'Read-only file system')\n"
    write(toy, {"__init__.py": f"import sys, numba, filelock\n{refuse}sys.addaudithook(refuse)\n"})
    assert run(toy)[2]
    edit(toy / "parts/helper.py", "2.0", "3.0")
    assert run(toy, warnings=1)[0] == 3.0


def test_numbas_own_choice_of_locator_does_not_bring_back_a_stale_kernel(toy, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_LOCATOR_CLASSES", "InTreeCacheLocator")
    assert run(toy)[0] == 2.0
    edit(toy / "parts/helper.py", "2.0", "3.0")
    assert run(toy)[0] == 3.0


@pytest.mark.parametrize(
    "statement",
    [
        "from toy.parts.helper import scaled",
        "from toy.parts import scaled",
        "from toy.parts import helper",
        "from toy import (\n    other,\n    parts,\n)",
        "from toy.parts import *",
        "from .parts.helper import scaled",
        "from . import parts",
        "import toy.parts.helper",
        "import toy.parts.helper as helper",
        "import toy.other",  # toy.parts.helper is then an attribute, if anybody has imported it
        "def late():\n    from toy.parts.helper import scaled",
        "try:\n    import missing\nexcept ImportError:\n    from toy.parts import helper",
    ],
)
def test_every_form_of_import_is_followed(toy, statement):
    write(toy, {"main.py": statement})
    before = digest(toy)
    edit(toy / "parts/helper.py", "2.0", "3.0")
    assert digest(toy) != before


def test_the_digest_holds_the_names_of_modules_but_not_the_place_of_the_package(toy, tmp_path):
    before = digest(toy)
    assert digest(shutil.copytree(toy, tmp_path / "elsewhere/toy")) == before
    (toy / "main.py").rename(toy / "renamed.py")
    assert digest(toy, "renamed") != before


def test_a_module_that_is_not_imported_does_not_count(toy):
    before = digest(toy)
    write(toy, {"other.py": "x = 1"})
    assert digest(toy) == before


def test_a_second_start_parses_nothing(toy, monkeypatch):
    before = digest(toy)
    monkeypatch.delattr(cache, "_outline")
    assert digest(toy) == before


def test_an_outline_that_was_cut_short_is_made_again(toy):
    before, kept = digest(toy), list((cache.cache_root() / "outlines").iterdir())
    assert kept
    for file in kept:
        file.write_bytes(file.read_bytes()[:-1])
    assert digest(toy) == before


def test_a_stage_tells_of_a_kernel_that_it_compiles_and_not_of_one_that_it_loads(toy):
    script = (
        "from hpc_tomo.parallel.progress import Progress; from toy.main import answer\n"
        "with Progress(visible=True).stage('outer'), Progress(visible=True).stage('inner'): answer(1.0)"
    )
    settings = {"PYTHONPATH": f"{toy.parent}{os.pathsep}{ROOT}", "NUMBA_DISABLE_JIT": "0"}
    first, second = (launch("-c", script, environment=settings) for _ in range(2))
    assert (first.stdout.count("compiling the kernel main.answer, on first use"), first.stderr) == (1, "")
    assert (second.returncode, second.stdout) == (0, "")


def test_a_full_cache_is_still_a_warning_during_a_stage(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Entries, "_warned", False)
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    (tmp_path / "file").touch()
    with Progress(visible=True).stage("any"):
        Entries(tmp_path / "file" / "folder", "name").save("key", "data")
    assert "cannot be kept" in capsys.readouterr().err
