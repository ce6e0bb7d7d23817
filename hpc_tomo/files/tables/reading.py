"""Tables of picks and points, read by all ranks together."""

from collections.abc import Collection

from hpc_tomo.files.tables.draping import draped
from hpc_tomo.files.tables.headings import Request
from hpc_tomo.files.tables.opening import open_sheet, table_from
from hpc_tomo.files.tables.table import Table
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks

__all__ = ["Table", "open_sheet", "read_table", "table_from"]


def read_table(source: TableFile, numeric: Collection[str], ranks: Ranks) -> Table:
    """Read a table in any of the formats, giving each rank a run of its rows. Collective.

    Columns named in `numeric` are floats; so is any other that holds only numbers. Depths that the job measures from a
    surface become true depths.
    """
    request = Request(source, numeric)
    with ranks.agree():
        sheet = open_sheet(request)
    return draped(table_from(sheet, request, ranks), source, ranks)
