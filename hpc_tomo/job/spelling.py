"""Reading a job as it was meant: with pasted spaces made plain, and names in the case of what they name."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo

from hpc_tomo.base.packing import stem_of
from hpc_tomo.job.base import beside_job, spelt
from hpc_tomo.job.earth import PICKS, LayerSpec
from hpc_tomo.job.tables import GROUND

ODD_SPACE = re.compile("[\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]")
INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
NAMING = ("top", "base", "interface", "follow", "on", "free", "sz", "rz")  # keys whose text names a surface or a field
OF_FILES = ("columns", "constants", "select", "units")  # tables whose keys and texts are a file's own


def plain_spaces(text: str) -> str:
    """Without the no-break and invisible spaces that come with text from web pages and word processors."""
    return INVISIBLE.sub("", ODD_SPACE.sub(" ", text))


def _under(value: Any, *keys: str) -> Iterator[Any]:
    """What lies at the end of a path of keys, through any lists on the way."""
    if isinstance(value, list):
        for each in value:
            yield from _under(each, *keys)
    elif not keys:
        yield value
    elif isinstance(value, dict):
        for key, each in value.items():
            if str(key).lower() == keys[0]:
                yield from _under(each, *keys[1:])


def _respelt(value: Any, key: str, names: list[str], stems: list[str]) -> Any:
    if isinstance(value, list):
        return [_respelt(each, key, names, stems) for each in value]
    if isinstance(value, dict) and key == "correlated_with":
        return {spelt(field, LayerSpec.model_fields): each for field, each in value.items()}
    if isinstance(value, dict) and key not in OF_FILES:
        return {inner: _respelt(each, str(inner).lower(), names, stems) for inner, each in value.items()}
    return spelt(value, names if key in NAMING else stems if key == "data" else ())


def with_names_spelt(job: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    """A job's tables, in which each reference to a surface, a field or a data file is spelt as its own name is."""
    surfaces = [*_under(job, "horizon", "name"), *_under(job, "layer", "base", "name")]
    names = [name for name in surfaces if isinstance(name, str)]
    names += [word for word in (*LayerSpec.model_fields, "thickness", GROUND, *PICKS) if spelt(word, names) == word]
    files = [Path(file) for file in _under(job, "data", "file") if isinstance(file, str | Path)]
    stems = [stem_of(beside_job(file, info)) for file in files]
    return dict(_respelt(job, "", names, stems))
