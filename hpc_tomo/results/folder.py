"""The output folder. Files are written aside and renamed, so a run that fails leaves earlier output as it was."""

import contextlib
import errno
import fcntl
import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpc_tomo.base.errors import InputError
from hpc_tomo.parallel.ranks import Ranks

RESULTS, SUMMARY, REPORT = "results.h5", "summary.json", "report.html"
LOCK, UNFINISHED = ".lock", ".unfinished"


def default_output(job: Path) -> Path:
    """The output folder if the user names none: NAME-results, beside NAME.toml."""
    return job.with_name(f"{job.stem}-results")


def results_file(path: Path) -> Path:
    """The results file of a run, which users name by its output folder or by the file itself."""
    return path / RESULTS if path.is_dir() else path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Where to write a file, and any that go beside it, until the block succeeds.

    The folder is the user's own, and other commands may be writing there, so it is not locked.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f"{UNFINISHED}-", dir=path.parent) as aside:
            yield Path(aside, path.name)
            for file in list(Path(aside).iterdir()):
                file.replace(path.with_name(file.name))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}. Give another --output") from None


def _lock(folder: Path, stack: contextlib.ExitStack) -> None:
    """Hold the folder until the stack closes. The system drops the lock if the process dies."""
    try:
        fcntl.flock(stack.enter_context((folder / LOCK).open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        return
    except BlockingIOError:
        raise InputError(f"{folder}: another run is writing there. Wait for it, or give another --output") from None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
    # Some parallel file systems have no locks. A marker serves, though a kill leaves it; a requeued job knows its own.
    marker, owner = folder / f"{LOCK}-held", os.environ.get("SLURM_JOB_ID", "")
    if marker.exists() and not (owner and marker.read_text() == owner):
        raise InputError(f"{folder}: another run is writing there, or was killed. If none is running, delete {marker}")
    marker.write_text(owner)
    stack.callback(marker.unlink, missing_ok=True)


def _publish(aside: Path, folder: Path) -> None:
    """The summary goes first and comes back last, so a folder that has one is whole."""
    files = sorted(aside.iterdir(), key=lambda file: file.name == SUMMARY)
    for file in filter(Path.is_file, aside.rglob("*")):
        with file.open("rb+") as written:
            os.fsync(written.fileno())
    if (aside / SUMMARY).exists():
        (folder / SUMMARY).unlink(missing_ok=True)
    for file in files:
        if file.is_dir():
            shutil.rmtree(folder / file.name, ignore_errors=True)
        file.replace(folder / file.name)


@contextlib.contextmanager
def staging(folder: Path, ranks: Ranks) -> Iterator[Path]:
    """Take `folder` for this run alone. Gives a hidden one whose files move there if the block succeeds. Collective."""
    aside = folder / UNFINISHED
    with contextlib.ExitStack() as stack:
        with ranks.agree():
            try:
                if ranks.is_root:
                    folder.mkdir(parents=True, exist_ok=True)
                    _lock(folder, stack)
                    shutil.rmtree(aside, ignore_errors=True)  # what a killed run left
                    aside.mkdir()
                    stack.callback(shutil.rmtree, aside, ignore_errors=True)
            except OSError as error:
                raise InputError(
                    f"{folder}: cannot be used as the output folder: {error.strerror}. Give another with --output"
                ) from None
        yield aside
        if ranks.is_root:
            _publish(aside, folder)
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
