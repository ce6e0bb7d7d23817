"""Numbers that stand for no number."""

import numpy as np

from hpc_tomo.base.arrays import Floats

HUGE = 1e29  # 1e30 (OpendTect, ZMAP), 1.7e38 (Surfer), netCDF's fill value, and infinity
ANYWHERE = (-999.25,)
NOT_IN_MAP_COORDINATES = (-999.99, -9999.0, -9999.25, -9999.99, -99999.0, -999999.0, 9999900.0)
NOT_IN_POSITIONS = (-999.0,)
CUSTOMARY = {"horizontal": ANYWHERE, "vertical": ANYWHERE + NOT_IN_MAP_COORDINATES}


def without_nulls(values: Floats, stated: float | None, family: str | None = None) -> Floats:
    """NaN in place of the stated null, or else of those customary ones that this family of columns cannot mean."""
    customary = CUSTOMARY.get(family or "", ANYWHERE + NOT_IN_MAP_COORDINATES + NOT_IN_POSITIONS)
    missing = np.abs(values) >= HUGE
    for null in customary if stated is None else (stated,):
        missing |= (values == null) | (values == float(np.float32(np.clip(null, -HUGE, HUGE))))
    return np.where(missing, np.nan, values) if missing.any() else values
