"""Users' DataFrames, arrays and xarray objects, as the contents that the readers of files take."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.files.grids.netcdf import AXES
from hpc_tomo.job.held import Contents, HeldArray
from hpc_tomo.model.grid import Grid

LABELLED = (pd.DataFrame, xr.Dataset, xr.DataTree)
ARRAYS = (np.ndarray, pd.Series, xr.DataArray)
# The attributes that the reader of netCDF heeds. Others may be anything, and must not change a fingerprint.
ATTRIBUTES = (
    "units", "axis", "positive", "_FillValue", "missing_value", "scale_factor", "add_offset", "valid_range",
    "valid_min", "valid_max", "_Unsigned",
)  # fmt: skip


def _column(heading: Any, column: pd.Series) -> HeldArray:
    column = column.infer_objects()
    if column.dtype.kind in "fiub":
        values = column.to_numpy(float, na_value=np.nan)
    else:
        texts = (each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in column)
        values = np.where(column.isna(), "", np.array([text.strip() for text in texts], object))
    return HeldArray(heading.strip() if isinstance(heading, str) else "", values)


def _of_frame(frame: pd.DataFrame, where: str) -> Contents:
    """An index that has a name is a column too."""
    if frame.empty:
        raise InputError(f"{where}: has no rows")
    if frame.columns.nlevels > 1:
        raise InputError(f"{where}: its columns have {frame.columns.nlevels} levels of headings; give each just one")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    return Contents([_column(heading, column) for heading, column in frame.items()])


def _unit(variable: xr.DataArray) -> str:
    unit = str(variable.attrs.get("units", ""))
    return "" if unit == "1" else unit


def _as_table(data: xr.Dataset, frame: Frame, where: str) -> Contents:
    """One row for each place along the variables' dimensions, with the coordinates first."""
    shapes = {frozenset(each.dims) for each in data.data_vars.values()} - {frozenset()}
    if len(shapes) != 1:
        sizes = ", ".join(f"{name} {each.dims}" for name, each in data.data_vars.items()) or "none"
        raise InputError(f"{where}: a table's variables must have the same dimensions; choose among {sizes}")
    (dims,) = shapes
    data = xr.decode_cf(data, decode_times=False, decode_timedelta=False)
    names = [name for name, each in data.coords.items() if each.dims and set(each.dims) <= dims]
    names += [name for name, each in data.data_vars.items() if each.dims]
    like = data[names[-1]]
    columns = {name: data[name].broadcast_like(like).transpose(*like.dims).values.ravel() for name in names}
    if frame != Frame() and {"x", "y"} <= dims & columns.keys():
        columns["x"], columns["y"] = frame.to_map(np.column_stack([columns["x"], columns["y"]])).T

    def heading(name: Any) -> str:
        is_up = name == "z" and str(data[name].attrs.get("positive")).lower() == "up"
        return ("elevation" if is_up else str(name)) + f" ({_unit(data[name])})" * bool(_unit(data[name]))

    return _of_frame(pd.DataFrame({heading(name): values for name, values in columns.items()}), where)


def _is_cube(data: xr.Dataset) -> bool:
    def is_vertical(dim: Any) -> bool:
        return (AXES.get(str(dim).lower()) or AXES.get(str(data[dim].attrs.get("axis")).lower())) in ("z", "t")

    long = ([dim for dim, count in each.sizes.items() if count > 1] for each in data.data_vars.values())
    return any(len(dims) > 2 or (len(dims) == 2 and any(map(is_vertical, dims))) for dims in long)


def _of_dataset(data: xr.Dataset, where: str) -> Contents:
    placed = [data.attrs, *(each.attrs for each in data.data_vars.values())]
    frame = Frame.from_attributes(next((each for each in placed if "map_origin_x" in each), {}))
    if not _is_cube(data):
        return _as_table(data, frame, where)
    arrays = [
        HeldArray(
            str(name), each.values, tuple(map(str, each.dims)), {k: v for k, v in each.attrs.items() if k in ATTRIBUTES}
        )
        for name, each in data.variables.items()
        if each.dtype.kind in "fiu" and (name in data.data_vars or name in data.dims)
    ]
    return Contents(arrays, True, frame)


def _of_data_array(array: xr.DataArray, where: str) -> Contents:
    """Its values are those that are wanted of it, unless its name says that they are something else."""
    name = array.name if isinstance(array.name, str) and array.name not in array.coords else "values"
    if array.ndim and not set(array.dims) <= {dim for each in array.coords.values() for dim in each.dims}:
        raise InputError(f"{where}: each dimension of a DataArray needs coordinates, and a name such as x, y or z")
    contents = _of_dataset(array.to_dataset(name=name), where)
    if contents.is_cube:
        return contents
    *axes, last = contents.arrays
    bare = last.name.removesuffix(f" ({_unit(array)})")
    return Contents([*axes, replace(last, name=bare)], value_unit=_unit(array))


def at_nodes(values: Any, grid: Grid, is_surface: bool, where: str) -> xr.DataArray:
    """A bare array of a field or an interface, with the coordinates of the grid's nodes."""
    axes = {"xyz"[axis]: grid.origin[axis] + grid.nodes(axis) for axis in grid.axes[: -1 if is_surface else None]}
    shape = tuple(map(len, axes.values()))
    if values.shape != shape:
        raise InputError(
            f"{where}: an array gives the values at the grid's nodes, so its shape ({', '.join(axes)}) must be "
            f"{shape}, and it is {values.shape}. For other places give a DataArray with coordinates, or a DataFrame"
        )
    return xr.DataArray(values, axes, tuple(axes), attrs=grid.frame.attributes if grid.frame else {})


def contents_from(value: Any, where: str) -> Contents:
    """`where` starts any message."""
    if isinstance(value, xr.DataTree):
        value = value.to_dataset()
    if isinstance(value, xr.Dataset):
        return _of_dataset(value, where)
    if isinstance(value, xr.DataArray):
        return _of_data_array(value, where)
    if isinstance(value, pd.Series):
        return replace(_of_frame(value.to_frame(), where), value_unit="")
    if isinstance(value, np.ndarray) and value.ndim != (1 if value.dtype.names else 2):
        raise InputError(f"{where}: an array that is a table has the shape (rows, columns), not {value.shape}")
    try:
        frame = pd.DataFrame(dict(value) if isinstance(value, Mapping) else value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{where}: cannot be read as a table: {error}") from None
    return _of_frame(frame, where)
