"""Which checkpoints a run may use. They lie in OUTPUT/checkpoints/<digest of all that the model depends on>."""

import json
import shutil
from pathlib import Path

from hpc_tomo.errors import InputError
from hpc_tomo.files.checkpoints import Checkpoints
from hpc_tomo.job import fingerprint
from hpc_tomo.job.reading import Job
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.progress import Progress

FOLDER, PARTS = "checkpoints", "fingerprint.json"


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
    """Collective."""
    own = output
    with ranks.agree():
        if ranks.is_root:
            parts = fingerprint.of_fit(job)
            own = output / FOLDER / fingerprint.digest(parts)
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
