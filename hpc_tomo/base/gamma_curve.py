"""The curve of residual move-out that γ, the migration's velocity over the true one, stands for."""

import numpy as np

from hpc_tomo.base.arrays import Floats


def gamma_curve(axis: str, apex: Floats, gamma: Floats | float, at: Floats | float) -> tuple[Floats, Floats, Floats]:
    """The depth below the stations, at an offset or angle, of a level reflector that was migrated with γ times its
    constant velocity; and that depth's derivatives by the offset or angle, and then by γ too. NaN beyond its end."""
    growth: Floats | float
    if axis == "offset":
        bend, bend_by_gamma, reach, growth = gamma**2 - 1, 2 * gamma, at / 2, 0.5
    else:
        bend, bend_by_gamma, reach = 1 - gamma**-2.0, 2 / gamma**3, apex * np.tan(np.radians(at))
        growth = np.radians(apex) / np.cos(np.radians(at)) ** 2
    with np.errstate(invalid="ignore", divide="ignore"):
        depth = np.copysign(np.sqrt(apex**2 + bend * reach**2), apex)
        return depth, bend * reach * growth / depth, bend_by_gamma * reach * growth / depth
