"""What the public functions' arguments may be."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpc_tomo.base.errors import InputError
from hpc_tomo.job import fingerprint
from hpc_tomo.job.reading import Job, read_job
from hpc_tomo.parallel import start
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.folder import default_output

PathLike = str | os.PathLike[str]
JobLike = PathLike | Mapping[str, Any]


def ranks_of(communicator: Any) -> Ranks:
    return start.world() if communicator is None else Ranks(communicator)


def path_of(value: Any, what: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{what}, not a {type(value).__name__}")
    return Path(value)


def require_same(digests: Any, ranks: Ranks) -> None:
    """Each rank takes its share of the rows from its own copy, so the copies must agree. Collective."""
    everyones = ranks.everyone(digests)
    for rank, each in enumerate(everyones):
        if each != everyones[0]:
            raise InputError(
                f"ranks 0 and {rank} were given different jobs or arrays. Give every rank the same, whole tables; "
                "seed any random numbers"
            )


def job_of(job: JobLike, ranks: Ranks) -> Job:
    """The validated job of a path, or of a mapping that every rank must hold alike. Collective."""
    if not isinstance(job, Mapping):
        return read_job(path_of(job, "a job is a path or a mapping"))
    from hpc_tomo.api.mappings import job_of_mapping  # which loads xarray

    with ranks.agree():
        found = job_of_mapping(job)
    if ranks.size > 1:
        require_same((found.text, fingerprint.of_held(found)), ranks)
    return found


def output_of(job: JobLike, output: PathLike | None) -> Path:
    if output is not None:
        return path_of(output, "output is a folder's path")
    if isinstance(job, Mapping):
        raise InputError('a job that is a mapping has no folder of its own: name one, as in output="results"')
    return default_output(path_of(job, "a job is a path or a mapping"))
