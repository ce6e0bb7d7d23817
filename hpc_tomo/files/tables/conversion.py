"""From a table's columns as stored to what the job means: SI units, the rows selected, and what the file lacks."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpc_tomo.base.arrays import Array, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import folded
from hpc_tomo.base.units import Unit
from hpc_tomo.files.tables.headings import BY_JOB, BY_SYNONYM, FAMILY, Column, listed
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks

QUANTITY = {
    "horizontal": "length",
    "vertical": "length",
    "time": "time",
    "slope": "slope",
    "angle": "angle",
    "moveout": "ratio",
    "along well": "length",
    "slowness": "slope",
}
# By quantity. These are also keys of `units`.
SI = {"length": "m", "time": "s", "slope": "s/m", "angle": "degrees", "ratio": "m/m"}


def _unit_of(source: TableFile, column: Column, usual: Unit) -> Unit:
    """The job's word on the column, then its heading's, the job's on its kind, and the format's."""
    name, family = column.name, FAMILY.get(column.name, "")
    if source.unit(name).contradicts(column.unit):
        raise InputError(
            f"{source.file}: the heading '{column.heading}' contradicts units.{name} = \"{source.units[name]}\"; "
            "correct one of them"
        )
    wider = source.unit(*(["z"] if family in ("vertical", "along well") else []), QUANTITY.get(family, ""))
    unit = source.unit(name).over(column.unit).over(wider).over(usual)
    if family and unit.quantity not in (None, QUANTITY[family]):
        raise InputError(
            f"{source.file}: {name} is a measure of {QUANTITY[family]}, and the unit of '{column.heading or name}' "
            f"is one of {unit.quantity}" + ("; check the domain" if name in ("z", "t") else "")
        )
    return unit


def units_of(source: TableFile, columns: Sequence[Column], usual: Mapping[str, Unit]) -> dict[str, Unit]:
    """By name. A column whose fellows are not in SI units is not taken to be, unless something says so."""
    units = {column.name: _unit_of(source, column, usual.get(column.heading, Unit())) for column in columns}
    for key in source.units:
        if key not in units and key not in SI and not (key == "z" and {"sz", "rz", "md", "tvd"} & set(units)):
            raise InputError(
                f"{source.file}: units.{key} names no column. Its keys are {listed(SI)}, and the columns: "
                f"{listed(units)}"
            )
    needed = [column.name for column in columns if column.numeric and column.name in FAMILY]
    for name in needed:
        fellows = [other for other in needed if FAMILY[other] == FAMILY[name] and units[other].scale not in (None, 1)]
        if fellows and units[name].scale is None:
            quantity = QUANTITY[FAMILY[name]]
            raise InputError(
                f"{source.file}: {fellows[0]} is not in {SI[quantity]}, and nothing gives the unit of {name}. Set "
                f"units.{name}, or units.{quantity} for all such columns"
            )
    return units


def factor(source: TableFile, name: str, unit: Unit) -> float:
    """From a column's numbers to SI units, depth, and the time that its kind of data wants."""
    family, wanted_ways = FAMILY.get(name), 1 if source.holds == "direct" else 2
    signed = family in (None, "vertical", "time") and not name.startswith("sigma")
    ways = unit.ways if unit.ways and family == "time" else wanted_ways
    return (unit.factor if signed else abs(unit.factor)) * wanted_ways / ways


def require_known_sense(source: TableFile, column: Column, unit: Unit, values: Array, ranks: Ranks) -> None:
    """Programs differ on the sign of a depth below sea level, under the same headings. Collective."""
    name = column.name
    if name in ("z", "rz") and column.numeric and column.claim in (BY_JOB, BY_SYNONYM) and unit.upward is None:
        negative, positive = ranks.sum(np.array([np.sum(values < 0), np.sum(values > 0)]))
        if negative > positive:
            raise InputError(
                f"{source.file}: '{column.heading or name}' is mostly negative, and {name} is depth, positive down. If "
                f'it falls with depth set units.{name} = "elevation"; if these points are above the datum, "depth"'
            )


def selected(source: TableFile, columns: Mapping[str, Array], count: int, ranks: Ranks) -> Mask:
    """The rows that `select` keeps. A text that no row has exactly may be in another letter case. Collective."""
    keep = np.ones(count, bool)
    for name, choices in source.select.items():
        if name not in columns:
            raise InputError(f"{source.file}: select.{name} names no column; it has {listed(columns)}")
        texts = [choice if isinstance(choice, str) else f"{choice:.15g}" for choice in choices]
        if columns[name].dtype.hasobject:
            present = set(columns[name])
            exact = ranks.sum(np.array([text in present for text in texts], int))
            loose = {folded(text) for text, found in zip(texts, exact, strict=True) if not found}
            wanted = {*texts, *(text for text in present if folded(text) in loose)}
            keep &= np.fromiter(map(wanted.__contains__, columns[name]), bool, count)
        else:
            try:
                keep &= np.isin(columns[name], np.array(texts, float))
            except ValueError:
                raise InputError(f"{source.file}: {name} holds numbers, and select.{name} is text") from None
    return keep


def _checkshot_sources(source: TableFile, columns: Sequence[Column], found: Mapping[str, Array]) -> dict[str, Array]:
    """An exported checkshot's times are vertical, from the datum."""
    by_name = {column.name: column for column in columns}
    is_placed = "rx" in found and (source.well or ("rx" in by_name and by_name["rx"].claim == BY_SYNONYM))
    if "sx" in found or not (is_placed or (source.deviation and source.holds == "direct")):
        return {}
    time = by_name.get("t")
    if time and time.heading.lower() != "t" and not _unit_of(source, time, Unit()).ways:
        raise InputError(
            f"{source.file}: a checkshot's '{time.heading or 't'}' may be one-way or two-way; say which, as in "
            'units.t = "ms two-way"'
        )
    if source.deviation:  # the receivers' places are not known yet
        return {}
    above = {f"s{axis}": found[f"r{axis}"].copy() for axis in "xy" if f"r{axis}" in found}
    return above | {"sz": np.zeros(len(found["rx"]))}


def completed(
    source: TableFile, columns: Sequence[Column], stored: Mapping[str, Array], count: int
) -> dict[str, Array]:
    """With the columns that the job gives in place of the file."""
    found, prefix = dict(stored), "" if source.holds in (None, "markers") else "r"
    well = {prefix + axis: value for axis, value in zip("xy", source.well or [], strict=False)}
    for key, given in (("constants", source.constants), ("well", well)):
        for name, value in given.items():
            if name in found:
                raise InputError(f"{source.file}: {name} is given twice: by the key '{key}' too. Leave one out")
            if isinstance(value, str) and name in FAMILY:
                raise InputError(f"{source.file}: constants.{name} must be a number, in SI units")
            found[name] = np.full(count, value, object if isinstance(value, str) else float)
    return found | {
        name: values for name, values in _checkshot_sources(source, columns, found).items() if name not in found
    }
