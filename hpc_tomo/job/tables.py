"""The keys of any section that names a table, a surface or a cube."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from hpc_tomo.base.units import EXAMPLES, Unit, parse_unit
from hpc_tomo.job.base import File, Number, Positive, Section


def _known_unit(text: str) -> str:
    if parse_unit(text) is None:
        raise ValueError(f"'{text}' is not a known unit; write one such as {EXAMPLES}")
    return text


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f'\'{name}\' is not a known encoding; write one such as "cp1251" or "shift_jis"') from None
    return name


def _headings(columns: Any) -> Any:
    """A list names the columns in their order."""
    if isinstance(columns, list) and all(isinstance(name, str) for name in columns):
        if len(set(filter(None, columns))) < len(list(filter(None, columns))):
            raise ValueError("a name is given twice")
        return {name: place for place, name in enumerate(columns, 1) if name}
    if isinstance(columns, dict) and all(type(c) is str or (type(c) is int and c > 0) for c in columns.values()):
        return columns
    raise ValueError('give a list of names, or for each name a heading or a place from 1: { t = "TWT", z = 3 }')


def _choices(value: Any) -> Any:
    values = value if isinstance(value, list) else [value]
    if not values or any(type(each) not in (str, int, float) for each in values):
        raise ValueError("give a number, a text, or a list of them")
    return values


def _constant(value: Any) -> Any:
    if type(value) not in (str, int, float):
        raise ValueError("give a number or a text")
    return value


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in table.items()}


LOWER = AfterValidator(_lower_keys)


class FileWithUnits(Section):
    file: File
    units: Annotated[dict[str, Annotated[str, AfterValidator(_known_unit)]], LOWER] = {}
    null: Number | None = None  # stands for a missing value, in place of the customary ones

    def unit(self, *keys: str) -> Unit:
        """What `units` says under these keys, the first counting most."""
        unit = Unit()
        for key in keys:
            unit = unit.over(parse_unit(self.units.get(key, "")) or Unit())
        return unit


class TableFile(FileWithUnits):
    """A file of rows, and how to read it: its columns, their units, and the rows to select."""

    columns: Annotated[dict[str, str | int], BeforeValidator(_headings), LOWER] = {}
    constants: Annotated[dict[str, Annotated[float | str, BeforeValidator(_constant)]], LOWER] = {}  # in SI units
    select: Annotated[dict[str, Annotated[list[float | str], BeforeValidator(_choices)]], LOWER] = {}
    well: Annotated[list[Number], Field(min_length=1, max_length=2)] | None = None  # [x] or [x, y] of a vertical one
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    decimal: Literal[".", ","] | None = None
    group: str | None = None  # in an HDF5 file

    @property
    def holds(self) -> str | None:
        """The kind of data, if this is a [[data]] table."""
        return getattr(self, "kind", None)


class CubeFile(FileWithUnits):
    """A file with a cube or a section, and how to read it.

    `shape` makes it a raw file. For SEG-Y, `origin` and `spacing` overrule the headers: [z], or [x, z].
    """

    variable: str | None = None  # in a netCDF file
    shape: list[Annotated[int, Field(gt=0, strict=True)]] | None = None
    origin: list[Number] | None = None
    spacing: list[Positive] | None = None
    rotation: Number = 0.0  # of the first axis, in degrees anticlockwise from +x
    order: Literal["xyz", "xzy", "yxz", "yzx", "zxy", "zyx", "xz", "zx"] | None = None  # the fastest axis last
    dtype: Literal["float32", "float64", "int16", "int32", "text"] | None = None
    endian: Literal["little", "big"] = "little"
