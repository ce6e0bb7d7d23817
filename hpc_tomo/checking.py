"""What `hpc-tomo check` says of a job."""

import numpy as np

from hpc_tomo.observations.base import Observations
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.problem import Problem
from hpc_tomo.rays.status import FITTED, MEANINGS

EXAMPLE_LINES = 3


def _faults(data: Observations, ranks: Ranks) -> list[str]:
    lines = []
    for code, count in enumerate(ranks.sum(np.bincount(data.screen, minlength=len(MEANINGS)))):
        if count and code != FITTED:
            first = np.sort(ranks.join(np.sort(data.table.lines[data.screen == code])[:EXAMPLE_LINES]))[:EXAMPLE_LINES]
            where = ", ".join(map(str, first)) + ", ..." * int(count > EXAMPLE_LINES)
            lines.append(f"  {count:,} left out: {MEANINGS[code][1]} (line {where})")
    return lines


def describe(problem: Problem, for_ranks: int) -> str:
    """Collective."""
    grid = problem.start.grid
    nodes = " × ".join(str(grid.node_shape[axis]) for axis in grid.axes)
    lines = [f"{problem.job.path}: the job can run", f"grid: {nodes} nodes; {problem.prior.size:,} unknowns"]
    for data in problem.data:
        lines += [f"{data.table.path.name}: {data.table.total:,} rows of {data.kind}", *_faults(data, problem.ranks)]
    problem.first_state()
    return "\n".join(lines)
