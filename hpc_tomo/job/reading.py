"""From a TOML file to a validated job."""

import re
import tomllib
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import PrivateAttr, ValidationError, ValidationInfo, model_validator

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.base.text import read_toml_text
from hpc_tomo.job.base import Count, Section
from hpc_tomo.job.constraints import ConstraintKeys
from hpc_tomo.job.spelling import plain_spaces, with_names_spelt
from hpc_tomo.job.stages import StageKeys
from hpc_tomo.job.structure import StructureKeys
from hpc_tomo.job.tables import GROUND
from hpc_tomo.job.uncertainty import UncertaintyKeys

Parsed = TypeVar("Parsed", bound=Section)

DATA_SUFFIXES = (".csv", ".sgy", ".segy", ".sgt", ".h5", ".xlsx", ".las")
# What word processors, web pages and Windows put into a line, which TOML's own messages do not name.
TYPING_SLIPS = {
    "[“”‘’]": "write straight quotation marks, not curly ones",
    r"[^\S \t]": "it holds an invisible character; type it again",
    r"\\": "write a path with / in place of \\",
    r"=\s*-?\d+,\d+\s*(#|$)": "write a decimal point, not a comma",
    r"=\s*(True|False)\b": "write true and false in lower case",
    r"=\s*(?!true|false|inf|nan)[^\W\d]": "text needs quotation marks",
}


class Job(StageKeys, ConstraintKeys, UncertaintyKeys, StructureKeys):
    """A whole job, validated: every table of the file, with paths resolved against its folder."""

    seed: Count = 1
    """The whole number that all random draws follow from. It stands before the first table."""
    _text: str = PrivateAttr("")
    _path: Path = PrivateAttr(Path("job.toml"))

    @model_validator(mode="before")
    @classmethod
    def _spell_names(cls, tables: Any, info: ValidationInfo) -> Any:
        return with_names_spelt(tables, info) if isinstance(tables, dict) else tables

    @model_validator(mode="after")
    def _tell_the_data_of_the_surfaces(self) -> Self:
        surfaces: dict[str, Any] = {layer.base.name: layer.base.start for layer in self.layer if layer.base}
        if self.topography and self.topography.file:
            surfaces[GROUND] = self.topography
        line = Frame.through(*self.grid.line) if self.grid.line else None
        for number, spec in enumerate(self.data, 1):
            for column, name in spec.below.items():
                if isinstance(name, str) and name not in surfaces:
                    advice = (
                        "give [topography] a file" if name == GROUND else f'name an interface, "{GROUND}" or a file'
                    )
                    raise ValueError(f"data[{number}].below.{column}: the job has no surface '{name}'; {advice}")
            spec.place_in([*self.interface_names, *(horizon.name for horizon in self.horizon)], surfaces, line)
        return self

    @property
    def text(self) -> str:
        """The TOML that the job was parsed from, comments included."""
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
    """Validate a table as if it stood in the file at `path`. The first fault is raised as an InputError."""
    try:
        return kind.model_validate(table, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error.errors()[0])}") from None


def _explain_syntax(error: tomllib.TOMLDecodeError, text: str) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    advice = [f"; {advice}" for slip, advice in TYPING_SLIPS.items() if re.search(slip, line)]
    return "".join([str(error), *advice[:1]])


def parse_toml(kind: type[Parsed], text: str, path: Path) -> Parsed:
    """Parse and validate TOML text as if it stood at `path`. The first fault is raised as an InputError."""
    try:
        return validated(kind, tomllib.loads(plain_spaces(text)), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {_explain_syntax(error, text)}") from None


def parse_job(text: str, path: Path) -> Job:
    """The job with this text, as if it were stored at `path`."""
    job = parse_toml(Job, text, path)
    job._text, job._path = plain_spaces(text), path
    return job


def job_from(tables: dict[str, Any], text: str, path: Path) -> Job:
    """The job with these tables, for which the text stands in its results."""
    job = validated(Job, tables, path)
    job._text, job._path = text, path
    return job


def read_job(path: Path) -> Job:
    """Read and validate a job file. The files that it names are not opened yet."""
    if path.suffix.lower() in DATA_SUFFIXES:
        raise InputError(f"{path}: is named as data, and a job is a TOML file. hpc-tomo init writes one from picks")
    return parse_job(read_toml_text(path), path)
