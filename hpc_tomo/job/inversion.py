"""[inversion]"""

from typing import Literal

from pydantic import StrictBool

from hpc_tomo.job.base import Count, Positive, Section


class InversionSpec(Section):
    """When the Gauss-Newton iterations stop, and how their steps are preconditioned."""

    iterations: Count = 20
    """At most. With 0, picks are migrated and bars computed in the start model."""
    tolerance: Positive = 2e-4
    """Stop when an iteration lowers the cost by less than this share of it."""
    preconditioner: Literal["modes", "columns"] = "modes"
    """Of LSQR; it changes the speed, not the model. Scaling the columns to unit norm, as Messud et al. do, takes more
    inner iterations and suits only a `damping` prior. Steps within constraints always use the modes."""
    horizon_markers: StrictBool = False
    """Whether markers on horizons are data, rather than tied to afterwards. `init` sets it."""
    target_rms: Positive | None = None
    """In sigmas. The weight of every `laplacian` is lowered step by step until the picks are fitted so well."""


class InversionKeys(Section):
    inversion: InversionSpec = InversionSpec()
    """When to stop iterating."""
