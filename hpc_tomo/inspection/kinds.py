"""Telling what kind each file is, and the kinds that take few words: cubes, SPS, jobs and results."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.packing import is_packed
from hpc_tomo.base.text import first_bytes, read_text
from hpc_tomo.files.gathers.headers import Reading
from hpc_tomo.files.gathers.prestack import scattered
from hpc_tomo.files.gathers.sps import is_sps
from hpc_tomo.files.gathers.trace_set import open_file
from hpc_tomo.files.grids.cubes import is_cube, is_segy, read_cube
from hpc_tomo.files.hdf5 import is_hdf5
from hpc_tomo.inspection.finding import Finding, views_of
from hpc_tomo.inspection.gathers import inspect_gathers
from hpc_tomo.inspection.tables import inspect_table
from hpc_tomo.job.reading import read_job, validated
from hpc_tomo.job.tables import CubeFile
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.folder import RESULTS

RAW_SUFFIXES = (".bin", ".raw", ".f32", ".rsf@")
TRIED = 1000  # traces of a cube


def _cube(path: Path, keys: Mapping[str, Any]) -> Finding:
    source = validated(CubeFile, {**keys, "file": path}, Path("--set"))
    cube = read_cube(source)
    shape = len(cube.along), len(cube.across)
    i, j = np.unravel_index(scattered(shape[0] * shape[1], TRIED), shape)
    values, places = cube.traces(i, j), np.column_stack([cube.along[i], cube.across[j]]) @ cube.directions + cube.origin
    known, counts = values[np.isfinite(values)], (*shape[: 2 - cube.is_section], len(cube.depths))
    bearing = np.degrees(np.arctan2(cube.directions[0, 1], cube.directions[0, 0]))
    vertical = "two-way time in s" if source.in_time else "depth in m (if it is time, set in_time)"
    sentences = [
        f"{cube.extent}; z is {vertical}; the first axis is at {bearing:.6g}° from +x toward +y",
        (f"values from {known.min():.6g} to {known.max():.6g}" if known.size else "no values")
        + f" in {len(i):,} traces, with {1 - known.size / values.size:.0%} missing",
    ]
    title = f"{path}: a {'section' if cube.is_section else 'cube'} of {' × '.join(f'{each:,}' for each in counts)}"
    return Finding(title, sentences, views=views_of({"traces": np.column_stack([places, np.zeros(len(places))])}))


def _results(path: Path) -> Finding | None:
    try:
        with h5py.File(path, "r", locking=False) as file:
            if "format_version" not in file.attrs:
                return None
            groups = [f"{name}: {', '.join(group)}" for name, group in file.items() if isinstance(group, h5py.Group)]
            version = np.ravel(file.attrs["format_version"])[0]
            return Finding(f"{path}: results of hpc-tomo, in format {version}", groups)
    except OSError:
        return None


def _small(path: Path) -> Finding | None:
    """SPS, a job or results; None for anything else."""
    if is_hdf5(first_bytes(path)):
        return _results(path)
    if is_sps(path):
        counts = Counter(line[:1] for line in read_text(path).split("\n"))
        records = ", ".join(f"{counts[kind]:,} {kind}" for kind in "SRX" if counts[kind])
        return Finding(f"{path}: SPS; records: {records}", ["Inspect the gathers with --positions to see them placed."])
    if path.suffix.lower() == ".toml":
        data = [f"{spec.kind}: {spec.file}" for spec in read_job(path).data]
        return Finding(f"{path}: a job, which hpc-tomo check reads in full", data)
    return None


def _other(path: Path, keys: Mapping[str, Any], ranks: Ranks) -> Finding:
    """netCDF and HDF5 may hold a cube or a table."""
    with ranks.agree():
        small, may_be_cube = _small(path), "shape" in keys or is_cube(CubeFile(file=path))
        if not (small or may_be_cube or is_packed(path)) and first_bytes(path).count(0) and path.suffix in RAW_SUFFIXES:
            raise InputError(f"{path}: is raw numbers. Give its shape, origin, spacing, order and dtype with --set")
    if small or not may_be_cube:
        return small or inspect_table(path, keys, ranks)
    try:
        with ranks.agree():
            return _cube(path, keys)
    except InputError as error:
        try:
            return inspect_table(path, keys, ranks)
        except InputError:
            raise error from None


def _stacks(paths: Sequence[Path], keys: Mapping[str, Any]) -> list[Finding]:
    """The files as cubes, or nothing if any is not one."""
    try:
        return [_cube(path, keys) for path in paths] if all(path.is_file() and is_segy(path) for path in paths) else []
    except InputError:
        return []


def _traces(paths: Sequence[Path], reading: Reading, keys: Mapping[str, Any], ranks: Ranks) -> list[Finding]:
    found = inspect_gathers(paths, reading, ranks)
    if not (found.refusal and (cubes := _stacks(paths, keys))):
        return [found]
    return [
        replace(
            found, sentences=["It has no positions that pick could use, and one trace at each place."], refusal=None
        ),
        *cubes,
    ]


def _holds_traces(path: Path, reading: Reading) -> bool:
    return path.is_dir() or open_file(path, reading.overrules) is not None


def inspect(paths: Sequence[Path], reading: Reading, keys: Mapping[str, Any], ranks: Ranks) -> Iterator[Finding]:
    """What each file holds, or why it is refused. All files of traces are taken as one survey. Collective.

    `keys` are those that a job would give a table or a cube.
    """
    traces = []
    for path in (each / RESULTS if (each / RESULTS).is_file() else each for each in paths):
        try:
            with ranks.agree():
                is_traces = ranks.is_root and "shape" not in keys and _holds_traces(path, reading)
            if ranks.broadcast(is_traces):
                traces.append(path)
            else:
                yield _other(path, keys, ranks)
        except InputError as error:
            yield Finding(f"{path}: not read", refusal=str(error))
    try:
        yield from _traces(traces, reading, keys, ranks) if traces else ()
    except InputError as error:
        yield Finding(f"{traces[0]}: not read", refusal=str(error))
