"""Write the reference for job keys, commands and status codes from the code: python docs/tools/reference.py

The pages are kept in the repository, so that they can be read without a build. A test fails when they are out of date.
"""

import argparse
import ast
import inspect
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from hpc_tomo import cli
from hpc_tomo.job import constraints, data, earth, grid, inversion, macros, noise, stages, structure, tables
from hpc_tomo.job.moveout import MoveoutSpec
from hpc_tomo.job.reading import Job
from hpc_tomo.job.topography import TopographySpec
from hpc_tomo.job.uncertainty import UncertaintySpec
from hpc_tomo.rays.status import MEANINGS

FOLDER = Path(__file__).resolve().parents[1] / "reference"
NOTICE = "<!-- Written by docs/tools/reference.py from the code. Change the code, and run that script. -->"

Table = type[BaseModel]

# Each heading, and the classes whose keys it lists. Keys that they inherit from another heading's class stay there.
SECTIONS: dict[str, tuple[Table, ...]] = {
    "The top level": (Job,),
    "`[grid]`": (grid.GridSpec,),
    "`[topography]`": (TopographySpec,),
    "`[[layer]]`": (earth.LayerSpec,),
    "A field": (earth.FieldSpec, earth.FixedField),
    "`vp`": (earth.VpSpec,),
    "`tilt`": (earth.TiltSpec,),
    "`base`": (earth.BaseSpec,),
    "A gradient": (earth.Gradient,),
    "A profile": (earth.Profile,),
    "`[[data]]`": (noise.HasStatics, noise.SharesNoise),
    "Slopes": (data.SlopesSpec,),
    "Move-out": (MoveoutSpec,),
    "First arrivals": (data.DirectSpec,),
    "Reflection times": (data.ReflectionSpec,),
    "Markers": (data.MarkersSpec,),
    "`shared_noise`": (noise.SharedNoiseSpec,),
    "`statics`": (noise.StaticsSpec,),
    "`[inversion]`": (inversion.InversionSpec,),
    "`[[stage]]`": (stages.StageSpec,),
    "`[[constraint]]`": (constraints.RegionConstraint, constraints.PointConstraint),
    "`region`": (constraints.ConstraintRegion,),
    "`[[scenario]]`": (constraints.ScenarioSpec,),
    "`[uncertainty]`": (UncertaintySpec,),
    "`[[macro]]`": (macros.MacroSpec,),
    "`[[horizon]]`": (structure.HorizonSpec,),
    "`migration`": (structure.MigrationSpec,),
    "`[[well]]`": (structure.WellSpec,),
    "`[[prospect]]`": (structure.ProspectSpec,),
    "`contact`": (structure.UncertainContact,),
    "`[realisations]`": (structure.RealisationsSpec,),
    "Any file": (tables.FileWithUnits,),
    "A table or a surface": (tables.TableFile,),
    "A cube": (tables.CubeFile,),
}
HEADINGS = {kind: heading for heading, kinds in SECTIONS.items() for kind in kinds}


def _line(text: str) -> str:
    return " ".join(text.split())


def _listed(words: Iterable[str], joint: str) -> str:
    *first, last = dict.fromkeys(words)
    return f"{', '.join(first)} {joint} {last}" if first else last


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    header = list(header)
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def _link(heading: str) -> str:
    anchor = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
    return f"[{heading[0].lower()}{heading[1:]}](#{anchor})"


def owner(kind: Table, key: str) -> type:
    """The class that declares a key."""
    return next(each for each in kind.__mro__ if key in inspect.get_annotations(each))


def meaning(kind: Table, key: str) -> str:
    """The docstring below a key's declaration, or nothing."""
    body = ast.parse(inspect.getsource(owner(kind, key))).body[0].body
    for declared, after in itertools.pairwise(body):
        if isinstance(declared, ast.AnnAssign) and declared.target.id == key and isinstance(after, ast.Expr):
            return _line(after.value.value)
    return ""


def _leaves(annotation: Any) -> Iterator[Any]:
    """The tables and the choices that a key's type allows."""
    if get_origin(annotation) is Literal or (get_origin(annotation) is None and isinstance(annotation, type)):
        yield annotation
    else:
        for each in get_args(annotation):
            yield from _leaves(each)


def _described(kind: Table, key: str) -> str:
    leaves = list(_leaves(kind.model_fields[key].annotation))
    choices = [f"`{json.dumps(choice)}`" for each in leaves for choice in get_args(each)]
    inner = [HEADINGS[each] for each in leaves if each in HEADINGS]
    inner += ["A table or a surface", "A cube"] * (earth.FieldFile in leaves)
    words = [meaning(kind, key)]
    if choices:
        words.append(f"It takes {_listed(choices, 'or')}.")
    if inner:
        words.append(f"See {_listed(map(_link, inner), 'and')}.")
    return " ".join(words)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if isinstance(field.default, BaseModel) or field.default in (None, "", (), [], {}):
        return ""
    whole = isinstance(field.default, float) and field.default.is_integer()
    return f"`{json.dumps(int(field.default) if whole else field.default)}`"


def _section(heading: str, kinds: tuple[Table, ...]) -> str:
    bases = [each for kind in kinds for each in kind.__mro__ if HEADINGS.get(each, heading) != heading]
    rows = {
        key: (f"`{key}`", _default(field), _described(kind, key))
        for kind in kinds
        for key, field in sorted(kind.model_fields.items(), key=lambda each: not each[1].is_required())
        if not any(issubclass(base, owner(kind, key)) for base in bases)
    }
    about = _line(kinds[0].__doc__ or "")
    if kinds[0] is Job:  # whose keys come in the order of its bases
        place = {heading.strip("`[]"): number for number, heading in enumerate(SECTIONS)}
        about, rows = "", dict(sorted(rows.items(), key=lambda row: place.get(row[0], 0)))
    about = re.sub(r"\[\[?[a-z]+\]\]?(?= table|:| that)", r"`\g<0>`", about)
    if bases and kinds[0] is not earth.TiltSpec:
        about += f" See also the keys of {_listed((_link(HEADINGS[each]) for each in bases), 'and')}."
    return "\n\n".join(
        filter(None, [f"## {heading}", about.strip(), _table(("key", "default", "meaning"), rows.values())])
    )


def keys_page() -> list[str]:
    introduction = "Every key of a [job](../job.md). Numbers are in [SI units](../conventions.md)."
    return ["# Job keys", introduction, *itertools.starmap(_section, SECTIONS.items())]


def commands() -> dict[str, argparse.ArgumentParser]:
    """Each command's parser."""
    return next(each for each in cli._parser()._actions if isinstance(each, argparse._SubParsersAction)).choices


def _argument(action: argparse.Action) -> str:
    value = "|".join(action.choices) if action.choices else action.metavar or action.dest.upper()
    value = " ".join(value) if isinstance(value, tuple) else value + "..." * (action.nargs in ("+", "*"))
    return " ".join([*action.option_strings, *([] if action.nargs == 0 else [value])])


def _plain(text: str) -> str:
    """Help text as Markdown, which would make dashes of its options."""
    return re.sub(r"--[a-z-]+", r"`\g<0>`", _line(text))


def commands_page() -> list[str]:
    parts = ["# Commands", "`hpc-tomo COMMAND --help` prints the same, and `hpc-tomo --version` the version."]
    for name, parser in commands().items():
        actions = [each for each in parser._actions if each.dest != "help"]
        rows = [(f"`{_argument(each)}`", _plain(each.help or "")) for each in actions]
        parts += [f"## `{name}`", *map(_plain, parser.description.split("\n\n"))]
        parts += [_table(("argument", "meaning"), rows)] if rows else []
    return parts


def status_page() -> list[str]:
    introduction = "Every row of the data gets one of these as its [status](../results.md#status)."
    rows = [(str(code), f"`{word}`", phrase) for code, (word, phrase) in MEANINGS.items()]
    return ["# Status codes", introduction, _table(("code", "word", "meaning"), rows)]


def pages() -> dict[Path, str]:
    """The text that each page should have."""
    made = {"keys.md": keys_page(), "commands.md": commands_page(), "status.md": status_page()}
    return {FOLDER / name: "\n\n".join([parts[0], NOTICE, *parts[1:]]) + "\n" for name, parts in made.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
