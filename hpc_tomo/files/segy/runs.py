"""Where a file's traces really lie. Each header repeats the sampling, and that is the evidence."""

import os
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.segy.traces import READ_BYTES, TRACE_HEADER_BYTES, TraceFile

SAMPLING = slice(114, 118)  # of a trace header: the number of samples, and the interval in µs
PROBES = 48  # headers, from all through a run, that must state the same sampling
MOST_PADDING = 1 << 20  # bytes of zeros that fill a last block


def bytes_at(file: BinaryIO, place: int, count: int) -> bytes:
    """Up to so many bytes from a place in the file."""
    return os.pread(file.fileno(), count, place)


def sampling_in(header: bytes, order: str) -> tuple[int, int]:
    """The number of samples and the microseconds between them that a trace header states; zeros if it is cut short."""
    samples, interval = np.frombuffer(header[SAMPLING].ljust(4, b"\0"), order + "u2").tolist()
    return samples, interval


def _probed(file: BinaryIO, run: TraceFile) -> list[bytes]:
    numbers = {*range(min(run.count, 3)), *np.linspace(0, run.count - 1, PROBES).astype(int).tolist()}
    return [bytes_at(file, run.first_byte + each * run.trace_bytes, TRACE_HEADER_BYTES) for each in sorted(numbers)]


def is_regular(file: BinaryIO, run: TraceFile) -> bool:
    """Whether headers from all through the run state one sampling, as they would not if they were samples."""
    return run.count > 0 and len({header[SAMPLING] for header in _probed(file, run)}) == 1


def is_alike(file: BinaryIO, run: TraceFile) -> bool:
    """Weaker evidence, for headers with junk in place of the sampling: most share half their bytes with the first."""
    rows = np.frombuffer(b"".join(_probed(file, run)), np.uint8).reshape(-1, TRACE_HEADER_BYTES)
    return bool(np.mean(np.mean(rows == rows[0], axis=1) > 0.5) > 0.9)


def is_padding(file: BinaryIO, start: int, stop: int) -> bool:
    """Whether there is nothing but a block's filling between two places."""
    return stop - start <= MOST_PADDING and not bytes_at(file, start, max(stop - start, 0)).strip(b"\0")


def filling(file: BinaryIO, run: TraceFile, stop: int) -> TraceFile | None:
    """The run with as many traces as reach `stop`, less any padding; None if they do not end there."""
    count, over = divmod(stop - run.first_byte, run.trace_bytes)
    run = replace(run, count=count)
    if count < 1 or not is_padding(file, run.end, stop):
        return None
    last = bytes_at(file, run.end - run.trace_bytes, TRACE_HEADER_BYTES)
    if not any(last) and (over or any(bytes_at(file, run.first_byte, TRACE_HEADER_BYTES)[SAMPLING])):
        start = max(stop - MOST_PADDING, run.first_byte)
        used = start + len(bytes_at(file, start, stop - start).rstrip(b"\0")) - run.first_byte
        return replace(run, count=max(-(-used // run.trace_bytes), 1))
    return run


def walked(file: BinaryIO, run: TraceFile, stop: int) -> TraceFile:
    """The run with the whole traces before `stop` whose headers, one after another, state the first one's sampling."""
    most, count, step = (stop - run.first_byte) // run.trace_bytes, 0, 4
    first = np.frombuffer(bytes_at(file, run.first_byte, TRACE_HEADER_BYTES)[SAMPLING], np.uint8)
    while count < most:
        step = min(4 * step, max(READ_BYTES // run.trace_bytes, 1), most - count)
        rows = np.memmap(run.path, np.uint8, "r", run.first_byte + count * run.trace_bytes, (step, run.trace_bytes))
        differing = np.flatnonzero((rows[:, SAMPLING] != first).any(axis=1))
        if len(differing):
            return replace(run, count=count + int(differing[0]))
        count += step
    return replace(run, count=count)


def next_length(file: BinaryIO, run: TraceFile) -> int:
    """The samples of the trace after a run, if one of another length follows at the same interval; else 0."""
    own, after = (sampling_in(bytes_at(file, at, SAMPLING.stop), run.byte_order) for at in (run.first_byte, run.end))
    return after[0] if own[0] == run.samples != after[0] and own[1] == after[1] else 0


def broken(run: TraceFile, before: int, stop: int) -> InputError:
    """The refusal of a file that cannot be followed beyond a run, which has `before` traces before it."""
    sizes = f"a trace of {run.samples:,} samples takes {run.trace_bytes:,}"
    number, advice = before + run.count + 1, "Copy it again, or give the true number as --header samples=N"
    if stop - run.end < run.trace_bytes:
        where = f"it ends {max(stop - run.end, 0):,} bytes into trace {number:,}"
        return InputError(f"{run.path}: is truncated: {where}, and {sizes}. {advice}")
    return InputError(
        f"{run.path}: is truncated or damaged, or misstates its sampling: {sizes} bytes, but trace {number:,} has no "
        f"header at byte {run.end + 1:,}. {advice}"
    )
