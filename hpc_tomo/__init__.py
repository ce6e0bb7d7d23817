"""Seismic slope tomography with error bars on every position.

The names in `__all__` are the whole public API. The modules below are internal, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hpc_tomo.base.errors import InputError

if TYPE_CHECKING:
    from hpc_tomo.api.first_job import init
    from hpc_tomo.api.jobs import calibrate, check, invert, run
    from hpc_tomo.api.models import Model, load_model
    from hpc_tomo.api.picking import pick
    from hpc_tomo.api.results import Results, export, open_results
    from hpc_tomo.api.simulation import simulate_picks, write_gathers
    from hpc_tomo.api.solution import Solution
    from hpc_tomo.synthetic.acquisition import Acquisition

__all__ = [
    "Acquisition", "InputError", "Model", "Results", "Solution", "calibrate", "check", "export", "init", "invert",
    "load_model", "open_results", "pick", "run", "simulate_picks", "write_gathers",
]  # fmt: skip

_HOMES = {
    "api.first_job": ("init",),
    "api.jobs": ("calibrate", "check", "invert", "run"),
    "api.models": ("Model", "load_model"),
    "api.picking": ("pick",),
    "api.results": ("Results", "export", "open_results"),
    "api.simulation": ("simulate_picks", "write_gathers"),
    "api.solution": ("Solution",),
    "synthetic.acquisition": ("Acquisition",),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `hpc-tomo --help` loads no NumPy."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"hpc_tomo.{home}"), name)
    raise AttributeError(f"module 'hpc_tomo' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
