"""The geometry of a table of picks, in a line."""

import numpy as np

from hpc_tomo.base.extent import bounds_of, describe_bounds
from hpc_tomo.files.tables.table import Table
from hpc_tomo.parallel.ranks import Ranks


def describe_stations(table: Table, ranks: Ranks) -> list[str]:
    """One line on the stations' extent and the offsets, or none if the table has no stations. Collective."""
    numeric = {name for name, values in table.columns.items() if not values.dtype.hasobject}
    axes = [axis for axis in "xyz" if {f"s{axis}", f"r{axis}"} <= numeric]
    if not {"x", "z"} <= set(axes):
        return []
    sources, receivers = (np.column_stack([table.columns[end + axis] for axis in axes]) for end in "sr")
    return [describe_bounds(ranks.min(bounds_of(sources, receivers)))]
