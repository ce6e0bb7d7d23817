"""What every table of a job shares."""

import difflib
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator


def nearest(word: str, choices: list[str]) -> str:
    """The choice most like a word."""
    return difflib.get_close_matches(word.lower(), choices, 1, 0.0)[0]


class Section(BaseModel):
    """A TOML table that refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(
                    f"unknown key '{key}'; the nearest valid key is '{nearest(key, list(cls.model_fields))}'"
                )
        return table


def _beside_job(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "."), os.path.expanduser(path))  # noqa: PTH111 (Path's fails on ~name)


def _usable_name(name: str) -> str:
    if not name or name != name.strip() or "/" in name or not name.isprintable() or name.startswith("."):
        raise ValueError(
            "a name may not be empty, hold '/' or an invisible character such as a no-break space, start with '.', "
            "or start or end with a space"
        )
    return name


File = Annotated[Path, AfterValidator(_beside_job)]
Name = Annotated[str, AfterValidator(_usable_name)]  # becomes a group in the results
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
Count = Annotated[int, Field(ge=0, strict=True)]
Length = Annotated[float, Field(gt=0, allow_inf_nan=True, strict=True)]
