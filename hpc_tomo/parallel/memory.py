"""How much memory a rank has, and how much it has used."""

import contextlib
import os
import sys
from pathlib import Path

import psutil

from hpc_tomo.base.errors import InputError
from hpc_tomo.parallel.ranks import Ranks

SETTING = "HPC_TOMO_MEMORY_GB"  # per rank; overrides what the machine says


def _machine_bytes(ranks_on_it: int) -> float:
    limits: list[float] = [psutil.virtual_memory().total]
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):  # a container's
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    slurm = {name: os.environ.get(f"SLURM_{name}", "") for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")}
    numbers = {name: int(text) if text.isdigit() else 0 for name, text in slurm.items()}
    megabytes = numbers["MEM_PER_NODE"] or numbers["MEM_PER_CPU"] * (numbers["CPUS_ON_NODE"] or ranks_on_it)
    return min([*limits, megabytes * 2**20] if megabytes else limits)


def bytes_per_rank(ranks: Ranks) -> float:
    """The least that any rank has. Collective."""
    if SETTING not in os.environ:
        return ranks.min(_machine_bytes(ranks.node.size) / ranks.node.size)
    try:
        return float(os.environ[SETTING]) * 1e9
    except ValueError:
        raise InputError(f"{SETTING} is '{os.environ[SETTING]}'; it must be a number of gigabytes") from None


def peak_bytes(ranks: Ranks) -> int:
    """The largest resident memory of any rank so far. Collective."""
    try:
        import resource
    except ImportError:  # Windows
        used = psutil.Process().memory_info()
        return ranks.max(int(getattr(used, "peak_wset", used.rss)))
    return ranks.max(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
