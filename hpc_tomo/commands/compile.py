"""Compile the kernels of the usual jobs now, so that their first runs need not.

The machine code suits this kind of processor. Under mpiexec, up to three ranks share the work.
"""

import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks


def add_arguments(parser: ArgumentParser) -> None:
    """It has none."""


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.compiled.cache import cache_root
    from hpc_tomo.parallel.progress import Progress
    from hpc_tomo.parallel.ranks import Ranks
    from hpc_tomo.synthetic.rehearsals import REHEARSALS
    from hpc_tomo.workflow.problem import Problem
    from hpc_tomo.workflow.run import solve

    # Each rank runs them all, for its machine may have a cache of its own, but starts with a different one.
    progress, first = Progress(visible=ranks.is_root), ranks.rank % len(REHEARSALS)
    for rehearsal in (*REHEARSALS[first:], *REHEARSALS[:first]):
        with progress.stage(rehearsal.name), tempfile.TemporaryDirectory() as folder:
            solve(Problem.read(rehearsal.write(Path(folder)), Ranks()), Progress())
        progress.say(f"ready for {rehearsal.name}")
    ranks.everyone(None)
    progress.say(f"done: the kernels are kept in {cache_root()}")
