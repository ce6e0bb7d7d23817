"""The command-line options of every command that reads pre-stack traces."""

import dataclasses
import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpc_tomo.files.gathers.prestack import Prestack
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


def add_trace_options(parser: ArgumentParser) -> None:
    """Add the options that `read_traces` takes: --band, --gain, --mute, --length-unit and --datum."""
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
    add("--length-unit", choices=("m", "ft"), help="of the headers' positions; default: as the file says, else m")
    add("--datum", type=between(), metavar="DEPTH", help="put all stations at this depth in m; default: the headers'")


def read_traces(arguments: Namespace, ranks: "Ranks", progress: "Progress") -> tuple["Prestack", "Conditioning"]:
    """Read the geometry of the file `arguments.segy`, and choose its filter, gain and mute. Collective."""
    from hpc_tomo.files.gathers.prestack import read_prestack
    from hpc_tomo.traces.preprocessing.conditioning import choose_conditioning

    data = read_prestack(arguments.segy, ranks, arguments.length_unit, arguments.datum)
    for warning in data.warnings:
        progress.say(f"warning: {warning}")
    return data, choose_conditioning(data, arguments.band, arguments.gain, arguments.mute)
