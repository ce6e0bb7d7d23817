"""The command-line options of every command that reads pre-stack traces."""

import dataclasses
import itertools
import math
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpc_tomo.files.gathers.headers import Reading
    from hpc_tomo.files.gathers.survey import Survey
    from hpc_tomo.parallel.progress import Progress
    from hpc_tomo.parallel.ranks import Ranks
    from hpc_tomo.traces.preprocessing.conditioning import Conditioning


def between(low: float = -math.inf, high: float = math.inf, unit: str = "") -> Callable[[str], float]:
    """A type for argparse: a finite number within limits."""

    def number(text: str) -> float:
        value = float(text)
        if not (math.isfinite(value) and low <= value <= high):
            raise ArgumentTypeError(f"{text} is not a number from {low:g} to {high:g} {unit}".strip())
        return value

    return number


def given(arguments: Namespace, settings: Any) -> dict[str, Any]:
    """The fields of a dataclass that the user set, so that its own defaults serve for the rest."""
    values = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(settings)}
    return {name: value for name, value in values.items() if value is not None}


def _one_of(choices: dict[str, int]) -> Callable[[str], float]:
    def code(text: str) -> float:
        if text not in choices:
            raise ArgumentTypeError(f"'{text}' is not one of {', '.join(choices)}")
        return choices[text]

    return code


_HEIGHTS = ("source_elevation", "source_depth", "receiver_elevation", "receiver_depth")
_MOVABLE = ("sx", "sy", "rx", "ry", *_HEIGHTS, "offset", "shot", "channel")
_VALUES = {
    "interval": between(1e-7, 1, "s"),
    "samples": between(1, 1e6),
    "format": _one_of({str(code): code for code in (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)}),
    "delay": between(-100, 100, "s"),
    "scalar": between(-1e7, 1e7),
    "elevation_scalar": between(-1e7, 1e7),
    "coordinates": _one_of({"lengths": 1, "arcseconds": 2, "degrees": 3, "dms": 4}),
    "offset": _one_of({"0": 0}),
    "kind": _one_of({"1": 1}),
    **dict.fromkeys(_HEIGHTS, between(-2e4, 2e4, "m")),
}


def _pairs(text: str, names: Collection[str]) -> Iterator[tuple[str, str]]:
    for pair in text.lower().split(","):
        name, _, value = (each.strip() for each in pair.partition("="))
        if name not in names or not value:
            raise ArgumentTypeError(f"write a name, '=' and a value. The names are {', '.join(names)}")
        yield name, value


def header_values(text: str) -> list[tuple[str, float]]:
    """A type for argparse: NAME=VALUE, or several with commas between."""
    return [(name, _VALUES[name](value)) for name, value in _pairs(text, _VALUES)]


def header_places(text: str) -> list[tuple[str, tuple[int, str]]]:
    """A type for argparse: NAME=BYTE or NAME=BYTE:TYPE, or several with commas between."""
    places = []
    for name, value in _pairs(text, _MOVABLE):
        found = re.fullmatch(r"(\d{1,3})(?::(i2|i4|ieee|ibm))?", value)
        if not found or not 1 <= int(found[1]) <= (239 if found[2] == "i2" else 237):
            raise ArgumentTypeError(f"'{value}' is not a first byte, from 1, alone or with :i2, :i4, :ieee or :ibm")
        places.append((name, (int(found[1]), found[2] or "i4")))
    return places


def add_reading_options(parser: ArgumentParser) -> None:
    """Add the options that say how gathers are to be read."""
    add = parser.add_argument_group("reading gathers").add_argument
    repeatable: dict[str, Any] = {"action": "append", "default": []}
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    add("--positions", type=Path, metavar="FILE", help="SPS files, or tables by shot and channel", **several)
    add("--topography", type=Path, metavar="FILE", help="x, (y), elevation: the stations are put on this ground")
    add("--shot-spacing", type=between(), metavar="M", help="make a line from the shots' numbers and the offsets")
    add("--crs", metavar="EPSG:CODE", help="the projection for latitudes and longitudes")
    add("--length-unit", choices=("m", "ft"), help="of the headers' positions; default: as the file says, else m")
    add("--datum", type=between(), metavar="DEPTH", help="put all stations at this depth in m; default: the headers'")
    add("--component", type=int, metavar="CODE", help="trace codes to use; default: pressure, else vertical", **several)
    add("--header", type=header_values, metavar="NAME=VALUE", help=f"overrule {', '.join(_VALUES)}", **repeatable)
    add("--byte", type=header_places, metavar="NAME=BYTE[:TYPE]", help=f"move {', '.join(_MOVABLE)}", **repeatable)


def add_trace_options(parser: ArgumentParser) -> None:
    """Add the options that `read_traces` takes: --band, --gain, --mute, and those for reading."""
    add = parser.add_argument_group("traces").add_argument
    add("--band", type=between(), nargs=2, metavar=("LOW", "HIGH"), help="in Hz; default: from the spectrum")
    add("--gain", type=between(0, 100, "s"), metavar="SECONDS", help="the gain's window, or 0; default: 12 periods")
    add(
        "--mute",
        type=between(),
        nargs=2,
        metavar=("SECONDS", "SPEED"),
        help="ignore times before SECONDS + offset / SPEED; default: 2 periods, and 1500 m/s",
    )
    add_reading_options(parser)


def reading_of(arguments: Namespace) -> "Reading":
    """What the options of `add_reading_options` ask for."""
    from hpc_tomo.files.gathers.headers import Reading
    from hpc_tomo.files.trace_source import Overrules

    return Reading(
        overrules=Overrules(dict(itertools.chain(*arguments.header)), dict(itertools.chain(*arguments.byte))),
        length_unit=arguments.length_unit,
        datum=arguments.datum,
        positions=arguments.positions,
        topography=arguments.topography,
        shot_spacing=arguments.shot_spacing,
        crs=arguments.crs,
        components=arguments.component,
    )


def read_gathers(arguments: Namespace, ranks: "Ranks", progress: "Progress") -> "Survey":
    """Read the geometry of the files `arguments.traces`, and say what was read. Collective."""
    from hpc_tomo.files.gathers.survey import read_survey

    survey = read_survey(arguments.traces, ranks, reading_of(arguments))
    progress.say(survey.file.describe())
    progress.say(survey.extent)
    for warning in survey.warnings:
        progress.say(f"warning: {warning}")
    return survey


def read_traces(arguments: Namespace, ranks: "Ranks", progress: "Progress") -> tuple["Survey", "Conditioning"]:
    """As `read_gathers`, and choose the traces' filter, gain and mute. Collective."""
    from hpc_tomo.traces.preprocessing.conditioning import choose_conditioning

    survey = read_gathers(arguments, ranks, progress)
    return survey, choose_conditioning(survey.sample, arguments.band, arguments.gain, arguments.mute)
