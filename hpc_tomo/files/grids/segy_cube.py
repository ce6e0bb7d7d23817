"""Stacked SEG-Y: one trace at each node of a grid, or at each place along a line."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import first_bytes
from hpc_tomo.base.units import FOOT, Unit
from hpc_tomo.files.grids.volume import Cube
from hpc_tomo.files.segy.opening import open_traces
from hpc_tomo.files.segy.traces import ANGLES, delays_of, scaled
from hpc_tomo.job.tables import CubeFile

# Trace header fields, by their first byte.
TRACE_KIND, SCALAR, COORDINATE_UNITS = 29, 71, 89
POSITIONS = ((181, 185), (73, 77), (81, 85))  # of the CDP, the source, the receiver
LINE_NUMBERS = ((189, 193), (9, 21), (5, 21), (17, 13))  # the standard's, then the common habits
DEAD = 2
IN_TIME = re.compile(r"\b(?:VRMS|TWT|(?:RMS|STACKING) VELOCIT\w+|TIME DOMAIN|DOMAIN\W+TIME)\b")
IN_DEPTH = re.compile("DEPTH|PSDM")
FINEST = 0.1  # m. A finer depth step is surely one whose header holds metres, not the customary thousandths
OFF_NODE = 0.3  # of a cell: how far rounded coordinates may leave a trace from its node
SKEWEST = 0.5  # the sine of the least angle between a grid's axes
SPARSEST = 50  # nodes to a trace, in a survey with a ragged outline


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import segyio

    endian = "big" if open_traces(path).byte_order == ">" else "little"  # which also finds a file that is cut short
    try:
        with warnings.catch_warnings(action="ignore"):
            file = segyio.open(path, ignore_geometry=True, endian=endian)
    except (RuntimeError, OSError, IndexError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as a cube: {error}. Save it as SEG-Y of revision 1") from None
    with file:
        yield file


def _positions(source: CubeFile, file: Any) -> Floats:
    path, origin, spacing = source.file, source.origin or [0.0], source.spacing or [0.0]
    if (len(origin), len(spacing)) not in ((1, 1), (2, 2)):
        raise InputError(f"{path}: for SEG-Y, origin and spacing are both [z], or for a section both [x, z]")
    if len(origin) == 2:
        return np.column_stack([origin[0] + spacing[0] * np.arange(file.tracecount), np.zeros(file.tracecount)])
    if file.header[0][COORDINATE_UNITS] in ANGLES:
        raise InputError(f"{path}: its coordinates are latitudes and longitudes; project them to metres")
    for fields in POSITIONS:
        places = np.column_stack([file.attributes(field)[:] for field in fields])
        if (places != places[0]).any():
            return scaled(places, file.attributes(SCALAR)[:][:, None])
    raise InputError(
        f"{path}: its geometry headers are empty: all traces have the same coordinates in bytes 181-188 and 73-88. "
        "For a section, give origin = [x, z] and spacing = [dx, dz]"
    )


def _times(source: CubeFile, file: Any) -> Floats:
    """Two-way, in seconds. The job's origin and spacing are in seconds too, unless its units say otherwise."""
    stored = open_traces(source.file)
    delays = delays_of(stored.headers())
    if np.ptp(delays) and not source.origin:
        raise InputError(f"{source.file}: its traces start at different times (bytes 109-110); pad them to one")
    factor, ways = source.vertical_factor(), 2 if source.unit("t", "time").ways == 1 else 1
    first = factor * source.origin[-1] if source.origin else ways * delays[0]
    step = factor * source.spacing[-1] if source.spacing else ways * stored.interval
    return np.asarray(first + step * np.arange(len(file.samples)))


def _require_depth(source: CubeFile) -> None:
    """Only the page of text can tell that a cube is in time. Templates speak of both, so it must be plain."""
    page = first_bytes(source.file, 3200)
    text = max(page.decode("cp037"), page.decode("latin-1"), key=lambda each: each.count(" ")).upper()
    if (found := IN_TIME.search(text)) and not IN_DEPTH.search(text) and not {"z", "length"} & source.units.keys():
        raise InputError(
            f"{source.file}: its text header says '{found[0]}'. If it is in time, set in_time = \"rms\" or "
            '"interval"; if it is in depth, set units.z = "m"'
        )


def _depths(source: CubeFile, file: Any, unit: Unit) -> Floats:
    _require_depth(source)
    stored = open_traces(source.file)
    tops = 1000 * delays_of(stored.headers())  # the field for milliseconds holds metres
    if np.ptp(tops) and not source.origin:
        raise InputError(f"{source.file}: its traces start at different depths (bytes 109-110); pad them to one")
    interval = round(1e6 * stored.interval, 6)
    if interval / 1000 < FINEST and not source.spacing:
        raise InputError(
            f"{source.file}: its sample interval is {interval:g}, which by custom means {interval / 1000:g} m. "
            "Give the depth step as spacing = [step]"
        )
    top, step = (source.origin or tops)[-1], (source.spacing or [interval / 1000])[-1]
    return np.asarray(unit.factor * (top + step * np.arange(len(file.samples))))


@dataclass(frozen=True)
class _Placement:
    """As in `Cube`, with each trace's node."""

    origin: Floats
    directions: Floats
    along: Floats
    across: Floats
    nodes: Integers


def _as_grid(numbers: Integers, places: Floats) -> _Placement | None:
    """None unless these line numbers put the traces on a regular grid."""
    nodes = numbers - numbers.min(axis=0)
    if not nodes.any(axis=0).all():
        return None
    nodes //= np.gcd.reduce(nodes, axis=0)
    design = np.column_stack([np.ones(len(nodes)), nodes])
    fit, _, rank, _ = np.linalg.lstsq(design, places - places[0], rcond=None)
    origin, steps, counts = places[0] + fit[0], fit[1:], nodes.max(axis=0) + 1.0
    cell = np.linalg.norm(steps, axis=1)
    if rank < 3 or abs(np.linalg.det(steps)) <= SKEWEST * cell.prod() or counts.prod() > SPARSEST * len(nodes):
        return None
    if np.abs(origin + nodes @ steps - places).max() > OFF_NODE * cell.min():
        return None
    along, across = (step * np.arange(count) for step, count in zip(cell, counts, strict=True))
    return _Placement(origin, steps / cell[:, None], along, across, nodes)


def _numberings(file: Any, places: Floats) -> Iterator[Integers]:
    """Candidates for the line numbers: the headers', then the traces' order if they fill a rectangle."""
    for fields in LINE_NUMBERS:
        yield np.column_stack([file.attributes(field)[:] for field in fields]).astype(np.int64)
    steps = np.diff(places, axis=0)
    for turn in np.flatnonzero(steps @ steps[0] < 0)[:1]:
        yield np.column_stack(np.divmod(np.arange(len(places)), turn + 1))


def _placement(path: Path, file: Any, places: Floats) -> _Placement:
    if len(np.unique(places @ (1, 1j))) < len(places):
        raise InputError(f"{path}: several traces stand at one place; a cube has one at each, so this may be pre-stack")
    for numbers in _numberings(file, places):
        if grid := _as_grid(numbers, places):
            return grid
    chord = places[-1] - places[0]
    x, y = chord / np.linalg.norm(chord)
    distance = (places - places[0]) @ (x, y)
    if (np.diff(distance) <= 0).any():
        raise InputError(
            f"{path}: its traces follow neither a line nor a regular grid. A cube needs inline and crossline numbers "
            "(bytes 189 and 193) that agree with its coordinates (bytes 181 and 185)"
        )
    nodes = np.column_stack([np.arange(len(places)), np.zeros(len(places), int)])
    return _Placement(places[0], np.array([[x, y], [-y, x]]), distance, np.zeros(1), nodes)


def read_segy_cube(source: CubeFile) -> Cube:
    """Place the traces of a depth stack on a grid or a line, reading only the headers for now.

    Absent and dead traces are NaN.
    """
    path = source.file
    with _opened(path) as file:
        limits.require_at_most(path, file.tracecount, limits.CUBE_TRACES, "traces")
        if file.tracecount < 2:
            raise InputError(f"{path}: has one trace, which is neither a cube nor a section; give a profile as a table")
        own = Unit("length", FOOT if open_traces(path).length_unit == "ft" else 1.0)
        places = _positions(source, file) * source.unit("length").over(own).factor
        depths = _times(source, file) if source.in_time else _depths(source, file, source.unit("z", "length").over(own))
        placed = _placement(path, file, places)
        numbers = np.full((len(placed.along), len(placed.across)), -1)
        numbers[tuple(placed.nodes.T)] = np.where(file.attributes(TRACE_KIND)[:] == DEAD, -1, np.arange(len(places)))

    def traces(i: Integers, j: Integers) -> Floats:
        found = np.full((len(i), len(depths)), np.nan, np.float32)
        with _opened(path) as file:
            for row, number in enumerate(numbers[i, j].tolist()):
                if number >= 0:
                    found[row] = file.trace[number]
        return found

    return Cube(path, placed.origin, placed.directions, placed.along, placed.across, depths, traces)
