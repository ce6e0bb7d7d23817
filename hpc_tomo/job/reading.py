"""From a TOML file to a validated job."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import PrivateAttr, ValidationError

from hpc_tomo.errors import InputError
from hpc_tomo.job.base import Count, Section
from hpc_tomo.job.constraints import ConstraintKeys
from hpc_tomo.job.stages import StageKeys
from hpc_tomo.job.structure import StructureKeys
from hpc_tomo.job.uncertainty import UncertaintyKeys
from hpc_tomo.text import read_text

Parsed = TypeVar("Parsed", bound=Section)


class Job(StageKeys, ConstraintKeys, UncertaintyKeys, StructureKeys):
    seed: Count = 1
    _text: str = PrivateAttr("")
    _path: Path = PrivateAttr(Path("job.toml"))

    @property
    def text(self) -> str:
        return self._text

    @property
    def path(self) -> Path:
        return self._path


def _explain(fault: Any) -> str:
    """Where a fault is, counting tables from 1, and what it is. A part in <angle brackets> is a union's tag."""
    parts = [part for part in fault["loc"] if not str(part).startswith("<")]
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
    if fault["type"] == "missing":
        what = "this key is required"
    elif fault["type"] == "value_error":
        what = str(fault["ctx"]["error"])
    else:
        what = fault["msg"][0].lower() + fault["msg"][1:]
        what += "" if isinstance(fault["input"], dict) else f"; it is {fault['input']!r:.60}"
    return f"{where}: {what}" if where else what


def validated(kind: type[Parsed], table: dict[str, Any], path: Path) -> Parsed:
    """A table that stands in the file at `path`."""
    try:
        return kind.model_validate(table, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error.errors()[0])}") from None


def parse_toml(kind: type[Parsed], text: str, path: Path) -> Parsed:
    try:
        return validated(kind, tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def parse_job(text: str, path: Path) -> Job:
    """The job with this text, as if it were stored at `path`."""
    job = parse_toml(Job, text, path)
    job._text, job._path = text, path
    return job


def read_job(path: Path) -> Job:
    return parse_job(read_text(path), path)
