"""Which checkpoints a run may use. They lie in OUTPUT/checkpoints/<digest of all that the model depends on>."""

import json
import shutil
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
from hpc_tomo.results.checkpoints import Checkpoints

FOLDER, PARTS = "checkpoints", "fingerprint.json"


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
    """As `fingerprint.of_fit`, without the markers of horizons."""
    tables = [
        _interface_markers(spec, job) if isinstance(spec, MarkersSpec) else spec.model_dump(exclude_defaults=True)
        for spec in job.data
    ]
    return fingerprint.of_fit(job) | {"data": fingerprint.digest([each for each in tables if each])}


def _others(own: Path) -> list[Path]:
    """The checkpoints of other jobs in the same output folder, the latest last."""
    found = [file.parent for file in own.parent.glob(f"*/{PARTS}") if file.parent != own]
    return sorted(found, key=lambda folder: folder.stat().st_mtime)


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


def open_checkpoints(job: Job, output: Path, resume: bool, ranks: Ranks, progress: Progress) -> Checkpoints:
    """The checkpoints of this job in an output folder: the stored ones if `resume`, else none yet. Collective."""
    own = output
    with ranks.agree():
        if ranks.is_root:
            parts = _parts(job)
            own = output / FOLDER / fingerprint.digest(parts)
            former = own.with_name(fingerprint.digest(fingerprint.of_fit(job)))  # as the first version named it
            if former.exists() and not own.exists():
                former.rename(own)
            if not resume:
                shutil.rmtree(own, ignore_errors=True)
            elif not own.exists() and _others(own):
                _refuse_changed(parts, _others(own)[-1])
            elif not any(own.glob("*.h5")):
                progress.say("no checkpoint to resume from: starting afresh")
            own.mkdir(parents=True, exist_ok=True)
            (own / PARTS).write_text(json.dumps(parts))
    return Checkpoints(ranks, ranks.broadcast(own))


def tidy(checkpoints: Checkpoints, kept_samples: str) -> None:
    """Once the results are in place, drop the checkpoints of other jobs, and of samples drawn with other settings."""
    if checkpoints.folder and checkpoints.ranks.is_root:
        for folder in _others(checkpoints.folder):
            shutil.rmtree(folder, ignore_errors=True)
        for file in checkpoints.folder.glob("samples-*"):
            if not file.name.startswith(kept_samples):
                file.unlink()
