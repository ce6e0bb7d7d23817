"""Where the traces of a pre-stack SEG-Y file were shot and recorded."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.units import FOOT
from hpc_tomo.files.segy.traces import ANGLES, TraceFile, delays_of, open_traces, scaled
from hpc_tomo.parallel.ranks import Ranks

METRES = {"m": 1.0, "ft": FOOT}
GOLDEN = (5**0.5 - 1) / 2  # the fractions of its multiples spread evenly, in step with no period
NOT_SEISMIC = (*range(2, 11), *range(18, 22))  # trace codes: dead, dummy, and auxiliary channels such as sweeps
FAR = 50_000.0  # m; a station at (0, 0) this far from all others has no position


@dataclass(frozen=True)
class Prestack:
    """The live traces of a file. Positions are (x, y, depth) on the map, in metres."""

    file: TraceFile
    numbers: Integers  # in the file, from 0
    sources: Floats
    receivers: Floats
    delays: Floats  # s
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.numbers)

    def offsets(self, which: Integers | slice) -> Floats:
        """The horizontal distance from source to receiver, in metres, for each of these live traces."""
        return np.asarray(np.hypot(*(self.receivers[which, :2] - self.sources[which, :2]).T))

    def some(self, count: int) -> Integers:
        """Up to so many traces from all through the file, in step with no regular geometry."""
        if len(self) <= count:
            return np.arange(len(self))
        shares = np.arange(1, count + 1) * GOLDEN % 1
        return np.asarray(np.unique((shares * len(self)).astype(int)))


def _positions(headers: Array, end: str, depths: Array) -> Floats:
    across = scaled(headers[end], headers["coordinate_scalar"][:, None])
    return np.column_stack([across, scaled(depths, headers["elevation_scalar"])])


def _placed(path: Path, points: Floats, what: str) -> Mask:
    blank = ~points[:, :2].any(axis=1)
    if blank.all():
        raise InputError(
            f"{path}: its geometry headers are empty: the {what} are zero on every trace. It needs pre-stack traces "
            "with their geometry assigned"
        )
    return np.asarray(~blank | (np.hypot(*points[~blank, :2].T).min() < FAR))


def read_prestack(path: Path, ranks: Ranks, length_unit: str | None = None, datum: float | None = None) -> Prestack:
    """Read the positions and delays of a SEG-Y file's live traces, but not their samples. Collective.

    The ranks share the reading, and all get the result. `length_unit` ("m" or "ft") and `datum`, the depth of every
    station in metres, overrule the file.
    """
    with ranks.agree():
        file = open_traces(path)
        headers = file.headers(ranks.share(file.count))
    headers = ranks.join(headers)
    numbers = np.flatnonzero(~np.isin(headers["kind"], NOT_SEISMIC))
    if not len(numbers):
        raise InputError(f"{path}: every trace is marked as dead or auxiliary (bytes 29-30)")
    headers, metres, warnings = headers[numbers], METRES[length_unit or file.length_unit or "m"], []
    spans = np.hypot(*scaled(1.0 * headers["receiver"] - headers["source"], headers["coordinate_scalar"][:, None]).T)
    match_offsets = headers["offset"].any() and np.allclose(spans, np.abs(headers["offset"]), 0.02, 1)
    if np.isin(headers["coordinate_unit"], ANGLES).any() and match_offsets:
        warnings.append("The coordinates are marked as angles (bytes 89-90), but match the offsets as lengths.")
    elif np.isin(headers["coordinate_unit"], ANGLES).any():
        raise InputError(f"{path}: its coordinates are angles (bytes 89-90). Project them to metres or feet")
    sources = metres * _positions(headers, "source", 1.0 * headers["source_depth"] - headers["source_elevation"])
    receivers = metres * _positions(headers, "receiver", 0.0 - headers["receiver_elevation"])
    placed = _placed(path, sources, "source coordinates (bytes 73-80)")
    placed &= _placed(path, receivers, "receiver coordinates (bytes 81-88)")
    if np.array_equal(sources[placed, :2], receivers[placed, :2]):
        raise InputError(f"{path}: every trace has its source at its receiver, as in a stack. Give pre-stack traces")
    if datum is not None:
        sources[:, 2] = receivers[:, 2] = datum
    if not (length_unit or file.length_unit):
        warnings.append("The file does not state its unit of length, so metres are assumed. --length-unit sets it.")
    if not placed.all():
        warnings.append(f"{np.sum(~placed):,} traces have no source or receiver position, and are left out.")
    delays = delays_of(headers)[placed]
    return Prestack(file, numbers[placed], sources[placed], receivers[placed], delays, tuple(warnings))
