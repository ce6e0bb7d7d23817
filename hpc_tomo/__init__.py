"""Seismic slope tomography with error bars on every position.

The names in `__all__` are the whole public API. The modules below are internal, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hpc_tomo.base.errors import InputError

if TYPE_CHECKING:
    from hpc_tomo.api.gathers import write_gathers
    from hpc_tomo.api.jobs import calibrate, check, invert, run
    from hpc_tomo.api.models import Model, load_model
    from hpc_tomo.api.solution import Solution
    from hpc_tomo.synthetic.acquisition import Acquisition

__all__ = [
    "Acquisition", "InputError", "Model", "Solution", "calibrate", "check", "invert", "load_model", "run",
    "write_gathers",
]  # fmt: skip

_HOMES = ("api.models", "api.gathers", "api.jobs")


def __getattr__(name: str) -> Any:
    """Import on first use, so that `hpc-tomo --help` loads no NumPy."""
    for home in _HOMES if name in __all__ else ():
        found = getattr(importlib.import_module(f"hpc_tomo.{home}"), name, None)
        if found is not None:
            return found
    raise AttributeError(f"module 'hpc_tomo' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
