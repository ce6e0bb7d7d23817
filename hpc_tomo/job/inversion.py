"""[inversion]"""

from typing import Literal

from pydantic import StrictBool

from hpc_tomo.job.base import Count, Positive, Section


class InversionSpec(Section):
    """When the Gauss-Newton iterations stop, and how their steps are preconditioned."""

    iterations: Count = 20
    tolerance: Positive = 2e-4  # stop when an iteration lowers the cost by less than this share
    preconditioner: Literal["modes", "columns"] = "modes"  # of LSQR; steps within constraints always use the modes
    horizon_markers: StrictBool = False  # whether markers on horizons are data, rather than tied to afterwards
    target_rms: Positive | None = None
    """In sigmas. The weight of every `laplacian` is lowered step by step until the picks are fitted so well."""


class InversionKeys(Section):
    inversion: InversionSpec = InversionSpec()
