"""Tables and maps: which column is taken for what, in which unit, and over what range."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.packing import is_workbook
from hpc_tomo.base.text import first_bytes
from hpc_tomo.files.gathers.headers import sampled
from hpc_tomo.files.grids.maps import map_format
from hpc_tomo.files.hdf5 import is_hdf5
from hpc_tomo.files.tables import conversion, deviation
from hpc_tomo.files.tables.delimited import TextFile
from hpc_tomo.files.tables.extent import describe_stations
from hpc_tomo.files.tables.headings import FAMILY, Request
from hpc_tomo.files.tables.iesx import is_iesx
from hpc_tomo.files.tables.las import is_las
from hpc_tomo.files.tables.reading import Table, open_sheet, table_from
from hpc_tomo.files.tables.sgt import is_sgt
from hpc_tomo.files.tables.wide_angle import is_tomo2d, is_tx
from hpc_tomo.inspection.finding import DRAWN, Finding, views_of
from hpc_tomo.job.data import DirectSpec
from hpc_tomo.job.reading import validated
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.proposal.picks import NUMERIC, read_picks
from hpc_tomo.report.parts import Listing

NAMED = 4  # values of a column of text
_MAPS = {"irap_binary": "a binary Irap map", "irap_ascii": "an Irap map", "zmap_ascii": "a ZMAP+ map"}
_NOT_PICKS = (  # what else a table may hold: the columns to ask for, and those that show that it does
    ("a deviation survey", deviation.COLUMNS, {"md", "inclination"}),
    ("a sonic log", ("md", "tvd", "slowness"), {"slowness"}),
    ("points in time", ("x", "y", "t"), {"x", "t"}),
    ("points, taken as depths", ("x", "y", "z"), {"x", "z"}),
    ("depths along wells", ("md", "tvd", "x", "y"), {"md"}),
    ("rows", ("x", "y", "z"), set[str]()),
)
_UNITS = {"md": "m", "tvd": "m", "slowness": "s/m"}


def _format(source: TableFile) -> str:
    path = source.file
    if is_hdf5(first_bytes(path)) or is_workbook(path):
        return "a workbook" if is_workbook(path) else "HDF5"
    if form := map_format(path):
        return _MAPS.get(form, "a map")
    head = TextFile.open(path, source.encoding).head
    tests = {
        "IESX": lambda: is_iesx(head),
        "pyGIMLi's .sgt": lambda: is_sgt(source, head),
        "tomo2d's picks": lambda: is_tomo2d(head),
        "LAS": lambda: is_las(head),
        "RAYINVR's tx.in": lambda: is_tx(source, head),
    }
    return next((name for name, test in tests.items() if test()), "delimited text")  # type: ignore[no-untyped-call]


def _range(table: Table, name: str, ranks: Ranks) -> tuple[str, int]:
    """A column's values in words, and how many are missing. Collective."""
    values = table.columns[name]
    if values.dtype.hasobject:
        texts = sorted(set().union(*ranks.everyone(sorted(set(values) - {""})[: NAMED + 1])))
        shown = ", ".join(str(each)[:30] for each in texts[:NAMED]) + ", ..." * (len(texts) > NAMED)
        return shown, ranks.sum(int(np.sum(values == "")))
    known = values[np.isfinite(values)].astype(float)
    low, high = ranks.min(known.min(initial=np.inf)), ranks.max(known.max(initial=-np.inf))
    unit = conversion.SI.get(conversion.QUANTITY.get(FAMILY.get(name, ""), ""), _UNITS.get(name, ""))
    shown = f"{low + 0.0:.9g}" + f" to {high + 0.0:.9g}" * (high > low) + f" {unit}" if low <= high else ""
    return shown.strip(), table.total - ranks.sum(len(known))


def _columns(table: Table, request: Request, ranks: Ranks) -> Listing:
    with ranks.agree():
        sheet = open_sheet(request)
    columns = {column.name: column for column in request.columns(sheet.headings)}
    units, rows = conversion.units_of(request.source, list(columns.values()), sheet.usual), []
    for name in table.columns:
        heading, factor = "(none)", 1.0
        if name in columns:
            heading, factor = columns[name].heading, conversion.factor(request.source, name, units[name])
        shown, missing = _range(table, name, ranks)
        rows.append([heading[:40], name[:40], f"{factor:.7g}" * (factor != 1), shown, f"{missing:,}" * (missing > 0)])
    return Listing(["heading", "read as", "factor", "values", "missing"], rows)


def _points(table: Table, prefix: str, ranks: Ranks) -> Floats:
    """Some of the rows' (x, y, z), with zeros for an axis that the table lacks. Collective."""
    chosen, blank = sampled(len(table), DRAWN, ranks), np.zeros(len(table))
    axes = [table.columns.get(prefix + axis, blank) for axis in "xyz"]
    return ranks.join(np.column_stack([(blank if each.dtype.hasobject else each)[chosen] for each in axes]))


def _read_as(source: TableFile, numeric: Collection[str], ranks: Ranks) -> tuple[Table, Request]:
    request = Request(source, numeric)
    with ranks.agree():
        sheet = open_sheet(request)
    return table_from(sheet, request, ranks), request


def _not_picks(source: TableFile, ranks: Ranks) -> tuple[str, Table, Request]:
    """The first reading that finds what it asks for. A surface with no heading for its values is in depth."""
    refusal = None
    for what, numeric, needed in _NOT_PICKS:
        try:
            table, request = _read_as(source, numeric, ranks)
            with ranks.agree():
                is_unheaded = "t" in needed and "z" in open_sheet(Request(source, ("x", "y", "z"))).headings
        except InputError as error:
            refusal = error
            continue
        if needed <= table.columns.keys() and (not is_unheaded or source.unit("t", "time").quantity):
            return what, table, request
    assert refusal is not None  # the last reading needs nothing
    raise refusal


def inspect_table(path: Path, keys: Mapping[str, Any], ranks: Ranks) -> Finding:
    """A table as `init` would read it, if it holds picks; else as a job would. `keys` are a job's. Collective."""
    source, picks, refusal = validated(TableFile, {**keys, "file": path}, Path("--set")), None, None
    doubt = None
    try:
        picks = read_picks(path, keys, ranks)
    except InputError as error:
        refusal = str(error)
    if picks and {"rz", "t"} <= picks.table.columns.keys():
        is_direct, table = picks.kind == "direct", picks.table
        what, remarks = "first arrivals" if is_direct else "slope picks", picks.remarks
        request = Request(DirectSpec(kind="direct", **dict(picks.source)) if is_direct else picks.source, NUMERIC)
    else:
        try:
            what, table, request = _not_picks(source, ranks)
        except InputError as error:
            if "units.z" not in str(error) or "z" in source.units:
                raise
            as_stored = source.model_copy(update={"units": {**source.units, "z": "depth"}})
            (what, table, request), doubt = _not_picks(as_stored, ranks), str(error)
        remarks = [*table.notes, *table.warnings]
    has_stations = {"sx", "rx"} <= table.columns.keys()
    kinds = {"receivers": "r", "sources": "s"} if has_stations else {"points": ""} if "x" in table.columns else {}
    views = views_of({name: _points(table, prefix, ranks) for name, prefix in kinds.items()})
    with ranks.agree():
        title, lattice = f"{path}: {_format(source)}; {what}: {table.total:,}", open_sheet(request).lattice
    sentences = [*describe_stations(table, ranks), *remarks]
    if lattice:
        (nx, ny), (dx, dy) = lattice.shape, lattice.spacing
        sentences.append(f"{nx:,} × {ny:,} nodes, {dx:.6g} × {dy:.6g} apart, turned by {lattice.rotation:.6g}°")
    listing = _columns(table, request, ranks)
    return Finding(title, sentences, listing, views, refusal=doubt or (refusal if has_stations else None))
