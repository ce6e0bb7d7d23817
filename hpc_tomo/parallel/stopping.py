"""Stopping at the next checkpoint on SIGUSR1, which is how the batch script passes on Slurm's warning."""

import signal
import threading

from hpc_tomo.base.errors import Stopped
from hpc_tomo.parallel.ranks import Ranks

_asked = threading.Event()


def listen_for_stop() -> None:
    signal.signal(signal.SIGUSR1, lambda *_: _asked.set())


def stop_if_asked(ranks: Ranks) -> None:
    """Collective."""
    if ranks.max(int(_asked.is_set())):
        raise Stopped
