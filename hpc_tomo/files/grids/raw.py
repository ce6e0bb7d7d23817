"""Bare numbers, binary or text, in the layout that the job states."""

import math

import numpy as np

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Array
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.base.text import read_text
from hpc_tomo.files.grids.volume import Cube
from hpc_tomo.job.tables import CubeFile

PROBED = 10_000  # values, in search of the wild exponents that the wrong byte order gives
ORDINARY = 1e-20, 1e20


def _text(source: CubeFile, count: int) -> Array:
    words = read_text(source.file).split()
    if len(words) != count:
        raise InputError(f"{source.file}: has {len(words):,} values, and shape {source.shape} needs {count:,}")
    try:
        return np.array(words, float)
    except ValueError as error:
        raise InputError(f"{source.file}: must hold only numbers, parted by spaces or lines: {error}") from None


def _binary(source: CubeFile, count: int) -> Array:
    dtype = np.dtype(source.dtype).newbyteorder("<" if source.endian == "little" else ">")
    size = limits.size_of(source.file)
    if size != count * dtype.itemsize:
        raise InputError(
            f"{source.file}: has {size:,} bytes, and shape {source.shape} of {source.dtype} needs "
            f"{count * dtype.itemsize:,}. Check shape and dtype, and that the file is whole and has no header"
        )
    values = np.memmap(source.file, dtype, "r")
    probe = np.array(values[:: count // PROBED + 1])
    with np.errstate(invalid="ignore"):
        as_stated, swapped = (
            np.mean((abs(each) > ORDINARY[0]) & (abs(each) < ORDINARY[1])) for each in (probe, probe.byteswap())
        )
    if swapped > 1.25 * as_stated:
        other = "big" if source.endian == "little" else "little"
        raise InputError(f'{source.file}: its numbers make no sense as {source.endian}-endian; set endian = "{other}"')
    return values


def read_raw(source: CubeFile) -> Cube:
    """`origin` and `spacing` are in metres like the rest of the job, unless `units` says otherwise."""
    shape, origin, spacing, order = source.shape, source.origin, source.spacing, source.order
    if not (shape and origin and spacing and order and source.dtype):
        raise InputError(
            f'{source.file}: a raw file needs shape, origin, spacing, order (such as "xyz", where z varies fastest) '
            'and dtype (such as "float32" or "text")'
        )
    if not len(shape) == len(origin) == len(spacing) == len(order):
        raise InputError(f"{source.file}: shape, origin, spacing and order must all be for x, z or all be for x, y, z")
    names = sorted(order)
    values = (_text if source.dtype == "text" else _binary)(source, math.prod(shape))
    values = values.reshape([shape[names.index(name)] for name in order]).transpose([order.index(n) for n in names])
    scale, flat = source.unit("length").scale or 1.0, len(shape) == 2
    volume = values[:, None] if flat else values
    return Cube(
        source.file,
        scale * np.array([origin[0], 0.0 if flat else origin[1]]),
        Frame(rotation=source.rotation).directions,
        scale * spacing[0] * np.arange(shape[0]),
        scale * spacing[1] * np.arange(volume.shape[1]),
        source.vertical_factor() * (origin[-1] + spacing[-1] * np.arange(shape[-1])),
        lambda i, j: volume[i, j],
    )
