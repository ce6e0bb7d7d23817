"""The output folder. Files are written aside and renamed, so a run that fails leaves earlier output as it was."""

import contextlib
import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
from filelock import lock_descriptor

from hpc_tomo.base.errors import InputError
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.disk import CannotWrite, hdf5_output, sync, writing_to
from hpc_tomo.results.ownership import Claim, Ledger

RESULTS, SUMMARY, REPORT = "results.h5", "summary.json", "report.html"
LOCK, UNFINISHED = ".lock", ".unfinished-hpc-tomo"


def default_output(job: Path) -> Path:
    """The output folder if the user names none: NAME-results, beside NAME.toml."""
    return job.with_name(f"{job.stem}-results")


def results_file(path: Path) -> Path:
    """The results file of a run, which users name by its output folder or by the file itself."""
    return path / RESULTS if path.is_dir() else path


@contextlib.contextmanager
def _preparing(output: Path) -> Iterator[None]:
    """A disk that refuses is not the user's fault; a path that can hold no output is."""
    try:
        with writing_to(output):
            yield
    except CannotWrite:
        raise
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror or error}. Give another --output") from None


@contextlib.contextmanager
def _hidden_beside(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f"{UNFINISHED}-", dir=path.parent, ignore_cleanup_errors=True) as aside:
        yield Path(aside)


@contextlib.contextmanager
def replacing(path: Path, ranks: Ranks | None = None, claim: Claim | None = None) -> Iterator[Path]:
    """Where the root writes a file that the user named, and any that go beside it, until the block succeeds.

    Those beside it, which the claim may name in advance, replace only our own. The folder is the user's, and other
    commands may be writing there, so it is not locked. With `ranks` it is collective.
    """
    ranks, aside = ranks or Ranks(), path.parent
    ledger = Ledger(path.parent, claim or Claim())
    with writing_to(path), contextlib.ExitStack() as stack:
        with ranks.agree(), _preparing(path):
            if ranks.is_root:
                if path.exists() and not path.is_file():
                    raise InputError(f"{path}: cannot be written: it is a folder or a device. Give --output a file")
                ledger.require_no_input(path.name)
                ledger.require_claim()
                aside = stack.enter_context(_hidden_beside(path))
                (aside / path.name).touch()
        yield aside / path.name
        with ranks.agree():
            files = list(aside.iterdir()) if ranks.is_root else []
            for file in files:
                sync(file)
                if file.name != path.name:
                    ledger.require_replaceable(file.name, file)
            for file in files:
                file.replace(path.with_name(file.name))


@contextlib.contextmanager
def output_file(named: Path | None, default: Path, claim: Claim, ranks: Ranks) -> Iterator[Path]:
    """The file that the user named, else the default, which may replace only the command's own. Collective."""
    keeps_ledger = named is None and ranks.is_root
    with ranks.agree():
        if named and ranks.is_root:
            Ledger(named.parent, claim).require_no_input(named.name)
        if keeps_ledger:
            Ledger(default.parent, claim).require_replaceable(default.name)
    yield named or default
    if keeps_ledger:  # without the entry, the worst is that the next call asks for --output
        with contextlib.suppress(OSError), _hidden_beside(default) as aside:
            Ledger(default.parent, claim).enter({default.name: default}, aside)


def require_usable(folder: Path, claim: Claim) -> None:
    """Make an output folder, and raise now if it is read-only or has files in the claim's way. It takes no lock."""
    with _preparing(folder), _hidden_beside(folder / RESULTS):
        Ledger(folder, claim).require_claim()


def _lock(folder: Path, stack: contextlib.ExitStack) -> None:
    """Hold the folder until the stack closes. The system drops the lock if the process dies."""
    file = stack.enter_context((folder / LOCK).open("a"))
    with contextlib.suppress(OSError):
        if lock_descriptor(file.fileno(), blocking=False):
            return
        raise InputError(f"{folder}: another run is writing there. Wait for it, or give another --output")
    # Some parallel file systems have no locks. A marker serves, though a kill leaves it; a requeued job knows its own.
    marker, owner = folder / f"{LOCK}-held", os.environ.get("SLURM_JOB_ID", "")
    if marker.exists() and not (owner and marker.read_text() == owner):
        raise InputError(f"{folder}: another run is writing there, or was killed. If none is running, delete {marker}")
    stack.callback(marker.unlink, missing_ok=True)
    marker.write_text(owner)


def _rehearse(aside: Path, claim: Claim, ranks: Ranks) -> None:
    """Do in small what will be done at the end, so that a folder that cannot take the results costs no work."""
    trial, folder = aside / "trial", aside.parent
    with ranks.agree(), _preparing(folder):
        for inner in {Path(name).parent for name in claim.names} | {Path()} if ranks.is_root else ():
            (trial / inner).mkdir(parents=True, exist_ok=True)
            home = next(each for each in (folder / inner, *(folder / inner).parents) if each.exists())
            (aside / "moved").touch()
            (aside / "moved").replace(home / f"{UNFINISHED}-trial")
            (home / f"{UNFINISHED}-trial").unlink()
    with hdf5_output(trial / RESULTS, lambda raw: h5py.File(raw, "w"), ranks):
        pass
    with ranks.agree():
        try:
            if ranks.node.rank == 0:
                h5py.File(trial / RESULTS, "r", locking=False).close()
        except OSError as error:
            raise InputError(
                f"{folder}: rank {ranks.rank} cannot read what is written there ({error}). Give an --output that all "
                "nodes share, and do not set HDF5_USE_FILE_LOCKING"
            ) from None
    if ranks.is_root:
        shutil.rmtree(trial, ignore_errors=True)


def _publish(aside: Path, folder: Path, claim: Claim) -> None:
    """All that needs room comes first. The summary goes and comes back last, so a folder that has one is whole."""
    found = sorted(filter(Path.is_file, aside.rglob("*")), key=lambda file: file.name == SUMMARY)
    files, ledger = {file.relative_to(aside).as_posix(): file for file in found}, Ledger(folder, claim)
    for name, file in files.items():
        ledger.require_replaceable(name, file)
        sync(file)
    for name in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    ledger.enter(files, aside)
    if SUMMARY in files:
        (folder / SUMMARY).unlink(missing_ok=True)
    for file in ledger.superseded(files):
        file.unlink()
        if not any(file.parent.iterdir()) and not (aside / file.parent.relative_to(folder)).exists():
            file.parent.rmdir()
    for name, file in files.items():
        file.replace(folder / name)


@contextlib.contextmanager
def staging(folder: Path, ranks: Ranks, claim: Claim | None = None) -> Iterator[Path]:
    """Take `folder` for this command alone. Gives a hidden one whose files move there if the block succeeds.

    What the claim names is checked now, and every file again before it moves: none may replace a file of the user's.
    Collective.
    """
    aside, claim = folder / UNFINISHED, claim or Claim()
    with writing_to(folder, " and carry on with --resume" * (claim.command == "run")), contextlib.ExitStack() as stack:
        with ranks.agree(), _preparing(folder):
            if ranks.is_root:
                folder.mkdir(parents=True, exist_ok=True)
                _lock(folder, stack)
                Ledger(folder, claim).require_claim()
                shutil.rmtree(aside, ignore_errors=True)  # what a killed run left
                aside.mkdir()
                stack.callback(shutil.rmtree, aside, ignore_errors=True)
        _rehearse(aside, claim, ranks)
        yield aside
        with ranks.agree():
            if ranks.is_root:
                _publish(aside, folder, claim)
    ranks.everyone(None)


def plain(value: Any) -> Any:
    """Nested values as JSON can hold them: NumPy's types become Python's, and what is not finite None."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(value: Any) -> str:
    """Indented JSON text of nested values, with null for numbers that are not finite."""
    return json.dumps(plain(value), indent=2) + "\n"
