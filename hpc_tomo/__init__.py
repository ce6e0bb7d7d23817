"""Seismic slope tomography with error bars on every position.

The names in `__all__` are the whole public API. The modules below are internal, and may change.
"""

from hpc_tomo.api import check, run
from hpc_tomo.errors import InputError

__all__ = ["InputError", "check", "run"]
