"""What every table of a job shares."""

import contextlib
import difflib
import os
from collections.abc import Iterable
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator

from hpc_tomo.base.text import folded
from hpc_tomo.job.held import contents_of


def nearest(word: str, choices: list[str]) -> str:
    """The choice most like a word."""
    return difflib.get_close_matches(word.lower(), choices, 1, 0.0)[0]


def spelt(word: Any, choices: Iterable[str]) -> Any:
    """The one choice that a text is but for its letter case or its spaces; else whatever was given."""
    if not isinstance(word, str):
        return word
    alike = {choice for choice in choices if folded(choice) == folded(word)}
    return alike.pop() if len(alike) == 1 else word


def _choices(annotation: Any) -> list[str]:
    """The texts that a key of this type chooses among, if it has no other values."""
    if get_origin(annotation) is Literal:
        return [each for each in get_args(annotation) if isinstance(each, str)]
    is_wrapped = get_origin(annotation) in (Union, UnionType, Annotated)
    return [choice for each in get_args(annotation) for choice in _choices(each)] if is_wrapped else []


def _with_plain_kinds(value: Any) -> Any:
    """`kind` and `file` choose a table's class, so they must be in lower case before that class sees them."""
    if isinstance(value, list):
        return [_with_plain_kinds(each) for each in value]
    if not isinstance(value, dict):
        return value
    table = {spelt(key, {"kind", "file"} - value.keys()): each for key, each in value.items()}
    if isinstance(table.get("kind"), str) and "file" in table:
        table["kind"] = folded(table["kind"])
    return table


class Section(BaseModel):
    """A TOML table that refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _spell_keys_and_choices(cls, table: Any) -> Any:
        """They may be written in any letter case."""
        if not isinstance(table, dict):
            return table
        found = {}
        for written, value in table.items():
            key = spelt(written, cls.model_fields)
            if key not in cls.model_fields:
                raise ValueError(
                    f"unknown key '{key}'; the nearest valid key is '{nearest(str(key), list(cls.model_fields))}'"
                )
            if key in found:
                raise ValueError(f"the key '{key}' is given twice")
            found[key] = _with_plain_kinds(spelt(value, _choices(cls.model_fields[key].annotation)))
        return found


def _as_stored(path: Path) -> Path:
    """A path that differs from a file's only in its letter case or its spaces, as Windows allows, is that file's."""
    with contextlib.suppress(OSError, ValueError):
        if not path.exists() and path.parent != path:
            folder = _as_stored(path.parent)
            return folder / str(spelt(path.name, (each.name for each in folder.iterdir())))
    return path


def beside_job(path: Path, info: ValidationInfo) -> Path:
    """A path of the job, which is relative to its folder."""
    if contents_of(path):
        return path
    home = os.path.expanduser(path)  # noqa: PTH111 (Path's fails on ~name)
    return _as_stored(Path((info.context or {}).get("folder", "."), home))


def usable_name(name: str) -> str:
    """Raise ValueError unless it can name a group in the results."""
    if not name or name != name.strip() or "/" in name or not name.isprintable() or name.startswith("."):
        raise ValueError(
            "a name may not be empty, hold '/' or an invisible character such as a no-break space, start with '.', "
            "or start or end with a space"
        )
    return name


File = Annotated[Path, AfterValidator(beside_job)]
Name = Annotated[str, AfterValidator(usable_name)]  # becomes a group in the results
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
Count = Annotated[int, Field(ge=0, strict=True)]
Length = Annotated[float, Field(gt=0, allow_inf_nan=True, strict=True)]
