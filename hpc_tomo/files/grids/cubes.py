"""Cubes and sections of velocity, or of any other field: SEG-Y, netCDF, or raw numbers in a stated layout."""

from dataclasses import replace
from pathlib import Path

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.packing import is_packed
from hpc_tomo.base.text import first_bytes
from hpc_tomo.base.units import Unit
from hpc_tomo.files.grids.classic import SIGNATURES
from hpc_tomo.files.grids.netcdf import read_netcdf
from hpc_tomo.files.grids.raw import read_raw
from hpc_tomo.files.grids.segy_cube import read_segy_cube
from hpc_tomo.files.grids.volume import Cube
from hpc_tomo.files.hdf5 import is_hdf5
from hpc_tomo.files.nulls import without_nulls
from hpc_tomo.job.held import contents_of
from hpc_tomo.job.tables import CubeFile

__all__ = ["Cube", "is_cube", "is_segy", "read_cube"]

SEGY_SUFFIXES = (".sgy", ".segy", ".seg")
SEGY_HEADERS = 3600  # bytes
UNIT_KEYS = {
    "length": "length",
    "z": "length",
    "t": "time",
    "time": "time",
    "value": None,
}  # and the quantity that each must be
KEYS = {
    "raw": {"shape", "origin", "spacing", "rotation", "order", "dtype", "endian"},
    "netCDF": {"variable"},
    "SEG-Y": {"origin", "spacing"},
}


def _is_netcdf(source: CubeFile) -> bool:
    if contents := contents_of(source.file):
        return contents.is_cube
    head = first_bytes(source.file)
    return is_hdf5(head) or head.startswith(SIGNATURES)


def is_segy(path: Path) -> bool:
    """Whether a file is named as SEG-Y, or starts with a page of text and a header that gives a format of samples."""
    if contents_of(path):
        return False
    if path.suffix.lower() in SEGY_SUFFIXES:
        return True
    head = first_bytes(path)
    if len(head) < SEGY_HEADERS or (0 in head[:80] and any(head[:3200])):
        return False
    return any(0 < int.from_bytes(head[3224:3226], order) <= 16 for order in ("big", "little")) and not is_packed(path)


def is_cube(source: CubeFile) -> bool:
    """Whether the file is for `read_cube`, rather than a table or a surface."""
    if contents_of(source.file):
        return _is_netcdf(source)
    return source.shape is not None or is_segy(source.file) or _is_netcdf(source)


def read_cube(source: CubeFile, field: str = "vp") -> Cube:
    """Open a cube or a section in any of the formats, with depths, or times, rising and values in SI units.

    `field` is the variable to take from a netCDF file that has several, unless the source names one.
    """
    path = source.file
    if not is_cube(source):
        raise InputError(
            f"{path}: is neither netCDF nor SEG-Y. For raw numbers give shape, origin, spacing, order and dtype"
        )
    kind = "netCDF" if _is_netcdf(source) else "raw" if source.shape is not None else "SEG-Y"
    for key in sorted(set().union(*KEYS.values()) - KEYS[kind]):
        if getattr(source, key) != CubeFile.model_fields[key].default:
            what = "an array with coordinates" if contents_of(path) else kind
            raise InputError(f"{path}: is {what}, to which the key '{key}' does not apply")
    for key in source.units:
        if key not in UNIT_KEYS:
            raise InputError(f"{path}: units.{key} does not apply to a cube; its keys are {', '.join(UNIT_KEYS)}")
        if UNIT_KEYS[key] and source.unit(key).quantity not in (None, UNIT_KEYS[key]):
            raise InputError(
                f"{path}: units.{key} must be a {UNIT_KEYS[key]}. A cube in time takes in_time and units.t"
            )
        if UNIT_KEYS[key] == "time" and not source.in_time:
            raise InputError(f'{path}: units.{key} is for a cube in time; say what it holds, as in in_time = "rms"')
    if kind == "netCDF":
        cube, unit = read_netcdf(source, field)
    else:
        cube, unit = read_raw(source) if kind == "raw" else read_segy_cube(source), Unit()
    if unit.contradicts(source.unit("value")):
        raise InputError(f"{path}: states another unit than units.value does; correct one of them")
    factor, order = unit.over(source.unit("value")).factor, 1 if cube.depths[0] <= cube.depths[-1] else -1

    def traces(i: Integers, j: Integers) -> Floats:
        return without_nulls(cube.traces(i, j)[:, ::order].astype(float), source.null) * factor

    return replace(cube, depths=cube.depths[::order], traces=traces)
