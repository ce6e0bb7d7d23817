"""Stopping at the next checkpoint on SIGUSR1, which is how the batch script passes on Slurm's warning."""

import signal
import threading

from hpc_tomo.base.errors import Stopped
from hpc_tomo.parallel.ranks import Ranks

_asked = threading.Event()


def listen_for_stop() -> None:
    """From now on, take SIGUSR1 as a request to stop at the next checkpoint. Windows has no such signal."""
    if hasattr(signal, "SIGUSR1"):
        signal.signal(signal.SIGUSR1, lambda *_: _asked.set())


def stop_if_asked(ranks: Ranks) -> None:
    """Raise Stopped on every rank if any of them has had the signal. Collective."""
    if ranks.max(int(_asked.is_set())):
        raise Stopped
