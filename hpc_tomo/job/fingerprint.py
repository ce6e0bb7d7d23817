"""Digests of the parts of a job, with the contents of the files that they name."""

import functools
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpc_tomo.job.held import contents_of
from hpc_tomo.job.reading import Job
from hpc_tomo.job.structure import StructureKeys
from hpc_tomo.job.uncertainty import UncertaintyKeys

# These bear on the error bars and what follows them, but not on the model.
AFTER_THE_FIT = {"seed", "scenario", *StructureKeys.model_fields, *UncertaintyKeys.model_fields}


@functools.lru_cache(maxsize=64)
def _file_digest(path: Path, _changed: int, _size: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _contents(path: Path) -> str:
    if contents := contents_of(path):
        return contents.digest
    path = path / "results.h5" if path.is_dir() else path  # an output folder stands for its model
    status = path.stat()
    return _file_digest(path, status.st_mtime_ns, status.st_size)


def digest(value: Any) -> str:
    """Sixteen hex digits of the SHA-256 of plain values, in which a path stands for its file's contents."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_contents).encode()).hexdigest()[:16]


def _plain(job: Job) -> dict[str, Any]:
    """Keys left at their defaults are left out, so that a later version's new keys change no digest."""
    return job.model_dump(exclude_defaults=True)


def of_keys(job: Job, *keys: str) -> str:
    """One digest of these top-level keys of a job, and of the files that they name."""
    return digest([_plain(job).get(key) for key in keys])


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value / "results.h5" if value.is_dir() else value
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _paths(each)


def input_files(job: Job) -> list[Path]:
    """The job's file, and all that it names."""
    return [path for path in (job.path, *_paths(_plain(job))) if not contents_of(path)]


def of_held(job: Job) -> list[str]:
    """A digest of each table and cube that it has in memory."""
    return [contents.digest for path in _paths(_plain(job)) if (contents := contents_of(path))]


def _words(value: Any) -> Iterator[str]:
    """The text values in nested tables."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _words(each)


def of_fit(job: Job) -> dict[str, str]:
    """All that the final model depends on, by top-level key. That includes a horizon which a layer names, and
    all horizons if their markers are data."""
    tables = _plain(job)
    parts = {key: value for key, value in tables.items() if key not in AFTER_THE_FIT}
    has_markers = job.inversion.horizon_markers and any(spec.kind == "markers" for spec in job.data)
    named = set(_words(parts["layer"]))
    parts["horizon"] = [each for each in tables.get("horizon", []) if each["name"] in named or has_markers]
    return {key: digest(value) for key, value in parts.items()}
