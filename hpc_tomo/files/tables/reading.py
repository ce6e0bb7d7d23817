"""Tables of picks and points, read by all ranks together."""

from collections.abc import Collection

from hpc_tomo.files.tables.draping import draped
from hpc_tomo.files.tables.headings import ALONG_WELL, Request
from hpc_tomo.files.tables.measured_depth import located
from hpc_tomo.files.tables.opening import open_sheet, table_from
from hpc_tomo.files.tables.sonic import interval_times
from hpc_tomo.files.tables.table import Table
from hpc_tomo.files.tables.tops import known_tops
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks

__all__ = ["Table", "open_sheet", "read_table", "table_from"]


def read_table(source: TableFile, numeric: Collection[str], ranks: Ranks) -> Table:
    """Read a table in any of the formats, giving each rank a run of its rows. Collective.

    Columns named in `numeric` are floats; so is any other that holds only numbers. Depths along a well, or from a
    surface, become true ones. Markers' names are spelt as the job's surfaces are.
    """
    request = Request(source, [*numeric, *(ALONG_WELL if source.is_along_well else ())])
    with ranks.agree():
        sheet = open_sheet(request)
    table = table_from(sheet, request, ranks)
    if source.holds == "markers":
        table = known_tops(table, source.surface_names, ranks)
    return draped(interval_times(located(table, source, ranks), source, ranks), source, ranks)
