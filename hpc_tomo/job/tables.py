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
    """Its path, relative to the job file."""
    units: Annotated[dict[str, Annotated[str, AfterValidator(_known_unit)]], LOWER] = {}
    """By column (`t`, `rz`), for all depths (`z`), or by quantity (`length`, `time`, `slope`, `angle`, `ratio`); a
    cube's numbers are `value`. By default those that the file states, else SI."""
    null: Number | None = None
    """The one number that stands for a missing value, in place of the customary ones."""

    def unit(self, *keys: str) -> Unit:
        """What `units` says under these keys, the first counting most."""
        unit = Unit()
        for key in keys:
            unit = unit.over(parse_unit(self.units.get(key, "")) or Unit())
        return unit


class TableFile(FileWithUnits):
    """A file of rows, and how to read it: its columns, their units, and the rows to select."""

    columns: Annotated[dict[str, str | int], BeforeValidator(_headings), LOWER] = {}
    """A heading or a place from 1 for each name, as in `{ t = "Pick", rz = 4 }`. Or a list of names in order, with `""`
    to pass a column over."""
    constants: Annotated[dict[str, Annotated[float | str, BeforeValidator(_constant)]], LOWER] = {}
    """Columns that the file lacks, in SI units, as in `{ sz = 0 }`."""
    select: Annotated[dict[str, Annotated[list[float | str], BeforeValidator(_choices)]], LOWER] = {}
    """Keeps the rows that match as stored, as in `{ phase = [1, 2] }`. A text that no row has exactly may be in another
    letter case."""
    well: Annotated[list[Number], Field(min_length=1, max_length=2)] | None = None
    """[x, y], or [x] in 2D, of the head of a well whose table has only depths."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The code page of a file that is not Unicode, such as `"cp1251"`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the first rows do not show it."""
    group: str | None = None
    """The path of the table in an HDF5 file."""
    sheet: str | None = None
    """The sheet of a workbook; by default that with the most known headings."""
    vertical: Literal["y", "z"] | None = None
    """Which coordinate of the sensors in an `.sgt` file is their elevation."""
    below: Annotated[dict[Literal["sz", "rz"], "Datum"], BeforeValidator(_lower_keys)] = {}
    """The surface that `sz` or `rz` is measured from: `"ground"`, the name of an interface for its start, or a file."""
    deviation: Annotated[list["TableFile"], BeforeValidator(_as_files)] = []
    """The surveys of the wells that its `md` are along: a file, or a list. A `*` matches several, and each may be a
    table of these keys."""
    kb: Number | None = None
    """The elevation in metres above z = 0 at which `md` and `tvd` are 0. It overrules a column `kb` and the file's
    header."""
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

    variable: str | None = None
    """netCDF: by default the field's name, or the only cube. Its axes are `x`, (`y`) and `z` or `depth`, in any order
    and direction; in time, `t`, `time` or `twt`."""
    shape: list[Annotated[int, Field(gt=0, strict=True)]] | None = None
    """Raw: the number of nodes, as [x, z] or [x, y, z]."""
    origin: list[Number] | None = None
    """Raw: the first node."""
    spacing: list[Positive] | None = None
    """Raw: the distances between nodes."""
    rotation: Number = 0.0
    """Raw: of the first axis, in degrees anticlockwise from +x."""
    order: Literal["xyz", "xzy", "yxz", "yzx", "zxy", "zyx", "xz", "zx"] | None = None
    """Raw: the axes as stored, the fastest last."""
    dtype: Literal["float32", "float64", "int16", "int32", "text"] | None = None
    """Raw: the kind of number."""
    endian: Literal["little", "big"] = "little"
    """Raw: the byte order."""
    in_time: Literal["rms", "interval", "average"] | None = None
    """It holds such velocities by two-way time, and not by depth. For SEG-Y, `units.t` applies only to `origin` and
    `spacing`."""
    datum: Number | None = None
    """The depth of zero time; by default 0, or the grid's top if 0 is outside the grid."""

    def vertical_factor(self, own: Unit | None = None) -> float:
        """From the vertical axis to depth in metres, or if `in_time` to two-way seconds. `own` is the format's unit."""
        unit = (self.unit("t", "time") if self.in_time else self.unit("z", "length")).over(own or Unit())
        return unit.factor * (2 if unit.ways == 1 else 1)
