"""A file's keys, given on the command line where there is no job yet."""

import re
import tomllib
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from hpc_tomo.base.units import EXAMPLES, parse_unit

# In a reader's advice.
JOB_KEY = re.compile(r"\b(units|columns|constants|select|below)(\.\w| =)|\b(decimal|encoding|vertical|sheet|well|kb) =")


def _unit(text: str) -> tuple[str, str]:
    name, _, unit = text.partition("=")
    if not (name.isascii() and name.isidentifier()) or parse_unit(unit) is None:
        raise ArgumentTypeError(f"write a column's name, '=', and a unit such as {EXAMPLES}")
    return name.lower(), unit


def _setting(text: str) -> tuple[str, Any]:
    """The value is TOML. What is not, since a shell takes quotation marks away, is text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise ArgumentTypeError("write a key of a [[data]] table, '=', and its value, as in constants.sz=0")
    try:
        return key.lower(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.lower(), [each.strip() for each in value[1:-1].split(",")] if re.fullmatch(
            r"\[.*]", value
        ) else value


def keys_of(arguments: Namespace) -> dict[str, Any]:
    """The dotted keys of --units and --set as nested tables."""
    keys: dict[str, Any] = {}
    for key, value in [*((f"units.{name}", unit) for name, unit in arguments.units or ()), *(arguments.set or ())]:
        *tables, last = key.split(".")
        table = keys
        for name in tables:
            if not isinstance(table.setdefault(name, {}), dict):
                table[name] = {"file": table[name]}  # as in below.sz=ground.csv, then below.sz.units.z=elevation
            table = table[name]
        table[last] = table[last] | {"file": value} if isinstance(table.get(last), dict) else value
    return keys


def add_key_options(parser: ArgumentParser) -> None:
    """Add --units and --set."""
    add = parser.add_argument
    add("--units", type=_unit, action="append", metavar="NAME=UNIT", help="as in a job: t=ms, length=ft. Repeatable")
    add("--set", type=_setting, action="append", metavar="KEY=VALUE", help="any key of the file, as in constants.sz=0")


def with_advice(refusal: str, command: str) -> str:
    """A reader's refusal; and if it names a job's key, how to give one to this command."""
    advice = f". Give {command} such a key with --set, as in --set units.t=ms"
    return refusal + advice if JOB_KEY.search(refusal) else refusal
