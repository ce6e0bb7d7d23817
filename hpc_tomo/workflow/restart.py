"""Which checkpoints a run may use. They lie in OUTPUT/checkpoints/<digest of all that the model depends on>.

A run that starts afresh beside an earlier one's checkpoints has <digest>-2, <digest>-3, ... until its results are in.
"""

import contextlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.job import fingerprint
from hpc_tomo.job.data import MarkersSpec
from hpc_tomo.job.reading import Job
from hpc_tomo.observations import markers
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.checkpoint_parts import SUFFIX
from hpc_tomo.results.checkpoints import Checkpoints

FOLDER, PARTS = "checkpoints", "fingerprint.json"
_NAME = re.compile(r"([0-9a-f]{16})(?:-([0-9]+))?")  # any other folder in there is the user's


def _interface_markers(spec: MarkersSpec, job: Job) -> dict[str, Any] | None:
    """The keys and rows of a file of markers that bear on the model; None if all its markers tie horizons."""
    table = read_table(spec, markers.COLUMNS, Ranks())
    table = table.take(np.array([name in job.interface_names for name in markers.names_of(table)]))
    if not len(table):
        return None
    rows = {name: table.columns[name].tolist() for name in markers.COLUMNS if name in table.columns}
    rows["name"] = markers.names_of(table).tolist()
    return spec.model_dump(exclude_defaults=True) | {"file": rows}


def _parts(job: Job) -> dict[str, str]:
    """As `fingerprint.of_fit`, without the markers that only tie horizons."""
    if job.inversion.horizon_markers:
        return fingerprint.of_fit(job)
    tables = [
        _interface_markers(spec, job) if isinstance(spec, MarkersSpec) else spec.model_dump(exclude_defaults=True)
        for spec in job.data
    ]
    return fingerprint.of_fit(job) | {"data": fingerprint.digest([each for each in tables if each])}


def _folders(home: Path) -> list[tuple[str, int, Path]]:
    """Each set of checkpoints in an output folder, after its job's digest and the attempt's number, in that order."""
    found = [(_NAME.fullmatch(file.parent.name), file.parent) for file in home.glob(f"*/{PARTS}")]
    return sorted((name[1], int(name[2] or 1), folder) for name, folder in found if name)


def _is_used(folder: Path) -> bool:
    return any(folder.glob("*.h5"))


def _refuse_changed(parts: dict[str, str], earlier: Path) -> None:
    try:
        before = json.loads((earlier / PARTS).read_text())
    except ValueError:
        before = {}
    changed = ", ".join(f"[{key}]" for key in sorted({*parts, *before}) if parts.get(key) != before.get(key))
    raise InputError(
        f"cannot resume from {earlier.parent}: since then {changed} of the job, or a file named there, has changed. "
        "Undo the change, or run without --resume."
    )


def _choose(home: Path, parts: dict[str, str], resume: bool, progress: Progress) -> Path:
    """The folder of the job's latest attempt that reached a checkpoint, or one for a new attempt."""
    digest, folders = fingerprint.digest(parts), _folders(home)
    used = [(attempt, folder) for name, attempt, folder in folders if name == digest and _is_used(folder)]
    if used and resume:
        if len(used) > 1:
            progress.say(f"resuming the latest attempt; to go back to the one before, delete {used[-1][1]}")
        return used[-1][1]
    if used:
        return home / f"{digest}-{used[-1][0] + 1}"
    others = [folder for _, _, folder in folders if _is_used(folder)]
    if resume and others and not (home / digest).exists():
        _refuse_changed(parts, max(others, key=lambda folder: folder.stat().st_mtime))
    if resume:
        progress.say("no checkpoint to resume from: starting afresh")
    return home / digest


def open_checkpoints(job: Job, output: Path, resume: bool, ranks: Ranks, progress: Progress) -> Checkpoints:
    """The checkpoints of this job in an output folder: the stored ones if `resume`, else none yet. Collective."""
    own = home = output / FOLDER
    with ranks.agree():
        if ranks.is_root:
            if home.is_file():
                raise InputError(f"{home}: is a file, where the run keeps a folder. Move it, or give another --output")
            parts = _parts(job)
            own = home / fingerprint.digest(parts)
            former = home / fingerprint.digest(fingerprint.of_fit(job))  # as the first version named it
            if former.exists() and not own.exists():
                former.rename(own)
            own = _choose(home, parts, resume, progress)
            own.mkdir(parents=True, exist_ok=True)
            if not (_is_used(own) and (own / PARTS).exists()):
                (own / PARTS).write_text(json.dumps(parts))
    return Checkpoints(ranks, ranks.broadcast(own))


def _remove(folder: Path) -> None:
    for file in (*folder.glob("*.h5"), *folder.glob("*.unfinished"), *folder.glob(f"*{SUFFIX}"), folder / PARTS):
        file.unlink()
    folder.rmdir()


def tidy(checkpoints: Checkpoints, kept_samples: str) -> None:
    """Once the results are in place, drop the checkpoints of other jobs and attempts, and of samples drawn with other
    settings. What cannot be removed stays."""
    if (own := checkpoints.folder) is None or not checkpoints.ranks.is_root:
        return
    for _, _, folder in _folders(own.parent):
        with contextlib.suppress(OSError):
            if folder != own:
                _remove(folder)
    with contextlib.suppress(OSError):
        for file in (*own.glob("samples-*.h5"), *own.glob(f"samples-*{SUFFIX}"), *own.glob("*.unfinished")):
            if file.suffix == ".unfinished" or not file.name.startswith(kept_samples):
                file.unlink()
        own.rename(own.with_name(own.name.partition("-")[0]))
