"""What `hpc-tomo check` says of a job."""

import math

import numpy as np

from hpc_tomo.base.digits import significant
from hpc_tomo.constraints.idle import idle_at_start
from hpc_tomo.files.tables.extent import describe_stations
from hpc_tomo.observations.base import Observations
from hpc_tomo.observations.topography import table_warnings
from hpc_tomo.parallel.memory import bytes_per_rank
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import FITTED, MEANINGS, ON_HORIZON
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.sizing import Size

EXAMPLE_LINES = 3
USUAL_NODE = 64  # ranks


def _faults(data: Observations, ranks: Ranks) -> list[str]:
    lines = []
    for code, count in enumerate(ranks.sum(np.bincount(data.screen, minlength=len(MEANINGS)))):
        if count and code not in (FITTED, ON_HORIZON):
            first = np.sort(ranks.join(np.sort(data.table.lines[data.screen == code])[:EXAMPLE_LINES]))[:EXAMPLE_LINES]
            where = ", ".join(map(str, first)) + ", ..." * int(count > EXAMPLE_LINES)
            lines.append(f"  {count:,} left out: {MEANINGS[code][1]} (line {where})")
    return lines


def _memory(size: Size, ranks: Ranks, elsewhere: int | None) -> list[str]:
    count, per_node = (elsewhere, min(elsewhere, USUAL_NODE)) if elsewhere else (ranks.size, ranks.min(ranks.node.size))
    need, storage = size.plan(count, per_node, math.inf if elsewhere else bytes_per_rank(ranks))
    least = size.least_bytes(count, per_node)
    slowly = f"; it runs, slowly, in {least / 1e9:,.2f}" if least < 0.8 * need else ""
    return [
        f"Jacobian: about {significant(size.nonzeros / 1e6, 2)} million non-zeros, {storage}",
        f"memory: about {need / 1e9:,.2f} GB on each of {count} rank(s){slowly}",
    ]


def describe(problem: Problem, for_ranks: int | None = None) -> str:
    """With the memory for these ranks, or for a number of them elsewhere. Collective."""
    grid = problem.start.grid
    nodes = " × ".join(str(grid.node_shape[axis]) for axis in grid.axes)
    lines = [f"{problem.job.path}: the job can run", f"grid: {nodes} nodes; {problem.prior.size:,} unknowns"]
    for data in problem.data:
        lines += [f"{data.table.path.name}: {data.table.total:,} rows", *_faults(data, problem.ranks)]
        lines += [f"  {note}" for note in (*describe_stations(data.table, problem.ranks), *data.table.notes)]
        lines += [f"warning: {warning}" for warning in table_warnings(data.table, grid, problem.ranks)]
    lines += [f"horizon {each.name}: {each.file.name}, in {each.domain}" for each in problem.job.horizon]
    lines += [f"prospect {each.name}: under {each.top}" for each in problem.job.prospect]
    idle = idle_at_start(problem.constraints.imposed, problem.start, problem.ranks)
    lines += [f"warning: {warning}" for warning in (*problem.constraints.warnings, *idle)]
    return "\n".join([*lines, *_memory(problem.size, problem.ranks, for_ranks)])
