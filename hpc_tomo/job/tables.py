"""The keys of any section that names a table, a surface or a cube."""

import glob
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, PrivateAttr, Tag, ValidationInfo

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.base.units import EXAMPLES, Unit, parse_unit
from hpc_tomo.job.base import File, Number, Positive, Section

GROUND = "ground"  # the name of the job's topography, as a surface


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


def _as_files(value: Any, info: ValidationInfo) -> Any:
    """One file or a list, each a name or a table of keys. A name with a * stands for all the files that match it."""
    tables, folder = [], Path((info.context or {}).get("folder", "."))
    for each in value if isinstance(value, list) else [value]:
        table = {"file": each} if isinstance(each, str | Path) else each
        if not (isinstance(table, dict) and "*" in str(table.get("file"))):
            tables.append(table)
        elif names := sorted(glob.glob(str(table["file"]), root_dir=folder)):  # noqa: PTH207 (it may be absolute)
            tables += [table | {"file": name} for name in names]
        else:
            raise ValueError(f"no file matches '{table['file']}'")
    return tables


def _lower_keys(table: Any) -> Any:
    return {str(key).strip().lower(): value for key, value in table.items()} if isinstance(table, dict) else table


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
    sheet: str | None = None  # in a workbook
    vertical: Literal["y", "z"] | None = None  # which coordinate of the sensors in an .sgt file is their elevation
    below: Annotated[
        dict[Literal["sz", "rz"], "Datum"], BeforeValidator(_lower_keys)
    ] = {}  # what each is measured from
    deviation: Annotated[
        list["TableFile"], BeforeValidator(_as_files)
    ] = []  # surveys of the wells that its md are along
    kb: Number | None = None  # the elevation in metres from which md and tvd are measured
    _surface_names: tuple[str, ...] = PrivateAttr(())
    _surfaces: dict[str, "TableFile | float"] = PrivateAttr({})
    _line: Frame | None = PrivateAttr(None)

    def place_in(self, names: Sequence[str], surfaces: Mapping[str, "TableFile | float"], line: Frame | None) -> None:
        """Tell it of its job: the names that markers may have, the surfaces that `below` may name, and grid.line."""
        if self.holds == "markers":
            self._surface_names = tuple(names)
        if self.below:
            self._surfaces, self._line = dict(surfaces), line

    @property
    def surface_names(self) -> tuple[str, ...]:
        return self._surface_names

    @property
    def is_along_well(self) -> bool:
        """Whether the job says that its depths are measured from a rig."""
        return bool(self.deviation) or self.kb is not None

    @property
    def line(self) -> Frame | None:
        return self._line

    def surface_of(self, column: str) -> "TableFile | float":
        """The file or the level that `below` measures a column from."""
        surface = next(each for name, each in self.below.items() if name == column)
        if isinstance(surface, str) and surface not in self._surfaces:
            raise InputError(f"{self.file}: only a job's data can be below '{surface}'; set below.{column} to a file")
        return self._surfaces[surface] if isinstance(surface, str) else surface

    @property
    def holds(self) -> str | None:
        """The kind of data, if this is a [[data]] table."""
        return getattr(self, "kind", None)


def _as_datum(value: Any) -> Any:
    """A text with a suffix or a folder is a file, and any other a name."""
    return {"file": value} if isinstance(value, str | Path) and re.search(r"/|\.[^\W\d]\w*$", str(value)) else value


Datum = Annotated[
    Annotated[str, Tag("<name>")] | Annotated[TableFile, Tag("<file>")],
    Discriminator(lambda value: "<name>" if isinstance(value, str) else "<file>"),
    BeforeValidator(_as_datum),
]
TableFile.model_rebuild()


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
    in_time: Literal["rms", "interval", "average"] | None = None  # it holds such velocities, by two-way time
    datum: Number | None = None  # the depth at which that time is zero

    def vertical_factor(self, own: Unit | None = None) -> float:
        """From the vertical axis to depth in metres, or if `in_time` to two-way seconds. `own` is the format's unit."""
        unit = (self.unit("t", "time") if self.in_time else self.unit("z", "length")).over(own or Unit())
        return unit.factor * (2 if unit.ways == 1 else 1)
