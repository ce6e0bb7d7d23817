"""Numbers as netCDF's conventions store them: with fill values, a valid range, a scale and an offset."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Array, Floats

# What the netCDF library leaves in cells that were never written, by type. It advises none for bytes.
DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def text_of(attributes: Mapping[str, Any], key: str) -> str:
    """An attribute as text; empty if there is none."""
    value = np.squeeze(attributes.get(key, ""))[()]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def decoded(stored: Array, attributes: Mapping[str, Any], dtype: type = float, netcdf: bool = True) -> Floats:
    """stored * scale_factor + add_offset, with NaN for what is missing. Plain HDF5 has no default fill value."""
    own = stored.dtype.newbyteorder("=")
    is_unsigned = own.kind == "i" and text_of(attributes, "_Unsigned").lower() == "true"

    def meant(given: Any) -> Array:
        """An attribute's or the variable's numbers, in the type that the variable's stand for."""
        numbers: Array = np.atleast_1d(given)
        if numbers.dtype.kind not in "fiub":
            return np.empty(0, own)
        if is_unsigned and numbers.dtype.kind == "i":
            return numbers.astype(own).view(f"u{own.itemsize}")
        return numbers.astype(own, copy=False) if own.kind == "f" else numbers

    packed, usual = meant(stored), DEFAULT_FILLS.get(own.str[1:]) if netcdf else None
    missing = np.isin(packed, meant(attributes.get("_FillValue", usual)))
    missing |= np.isin(packed, meant(attributes.get("missing_value", [])))
    is_scaled = "scale_factor" in attributes or "add_offset" in attributes
    for key, ends in (("valid_range", (0, 1)), ("valid_min", (0,)), ("valid_max", (1,))):
        bounds = np.ravel(attributes.get(key, []))
        if not (is_scaled and bounds.dtype.kind == "f" and own.kind != "f"):  # some writers give it unpacked
            for end, bound in zip(ends, meant(bounds), strict=False):
                missing |= packed > bound if end else packed < bound
    values: Floats = packed.astype(dtype)
    values[missing] = np.nan
    values *= attributes.get("scale_factor", 1)
    values += attributes.get("add_offset", 0)
    return values
