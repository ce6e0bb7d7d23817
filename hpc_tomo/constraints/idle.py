"""Constraints that bear on nothing, because no node of their region lies in their layer."""

from collections.abc import Sequence

import numpy as np

from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.parallel.ranks import Ranks


def idle_warnings(constraints: Sequence[Constraint], points: Sequence[int], which: str) -> list[str]:
    """One for each table of the job that applies nowhere, given how many points of each constraint apply in the model
    that is called `which`."""
    in_use = {each.table for each, count in zip(constraints, points, strict=True) if count}
    warnings = []
    for table in dict.fromkeys(each.table for each in constraints if each.table not in in_use):
        layers = [str(each.layer + 1) for each in constraints if each.table == table and each.layer is not None]
        warnings.append(
            f"'{table}' constrains nothing: in the {which} model, no node of its region lies in layer "
            f"{' or '.join(layers)}. Check its region and its layer."
        )
    return warnings


def idle_at_start(constraints: Sequence[Constraint], start: EarthModel, ranks: Ranks) -> list[str]:
    """Warnings only, since an interface may yet move into the region. Collective."""
    points = [ranks.sum(int(each.applies(start, np.zeros(len(each.points), bool)).sum())) for each in constraints]
    return idle_warnings(constraints, points, "start")
