"""Seismic Unix files: SEG-Y's traces with IEEE samples, in either byte order, and no file header."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.segy import runs
from hpc_tomo.files.segy.traces import IEEE_FLOAT, SEISMIC_UNIX, TRACE_HEADER_BYTES, TraceFile
from hpc_tomo.files.trace_source import Overrules


def _oddity(run: TraceFile) -> float:
    """How far the samples' powers of two scatter. In the wrong byte order they take any value."""
    words = run.coded(np.unique([0, run.count // 2, run.count - 1])).view(run.byte_order + "u4")
    return float(np.std((words[words != 0] >> 23) & 0xFF)) if words.any() else 0.0


def _readings(path: Path, file: BinaryIO, size: int, given: Overrules) -> list[TraceFile]:
    """The file in each byte order in which its first trace is followed by another, or by the end."""
    header, found = runs.bytes_at(file, 0, TRACE_HEADER_BYTES), []
    # Text has no zeros, and in a raw cube's water layer one number repeats.
    is_header = header.count(0) > TRACE_HEADER_BYTES // 4 and header[100:128] != header[104:132]
    for order in "<>" if is_header else "":
        samples, microseconds = runs.sampling_in(header, order)
        samples, interval = int(given.values.get("samples", samples)), given.values.get("interval", microseconds / 1e6)
        run = TraceFile(path, order, IEEE_FLOAT, 0, TRACE_HEADER_BYTES, 1, samples, interval, None, SEISMIC_UNIX)
        following = runs.bytes_at(file, run.end, TRACE_HEADER_BYTES)[runs.SAMPLING]
        repeats = any(following) and following == header[runs.SAMPLING]
        if samples and (repeats or (run.end == size and microseconds)):
            found.append(replace(run, count=size // run.trace_bytes, places=given.places))
    return found


def open_seismic_unix(path: Path, given: Overrules) -> list[TraceFile] | None:
    """A file's runs of traces of one length, or None if it is not in this format."""
    with path.open("rb") as file:
        size = path.stat().st_size
        if not (readings := _readings(path, file, size, given)):
            return None
        run = min(readings, key=_oddity)
        if not run.interval:
            raise InputError(f"{path}: has no sample interval (bytes 117-118). Give it as --header interval=SECONDS")
        if (whole := runs.filling(file, run, size)) and runs.is_regular(file, whole):
            return [whole]
        found = [runs.walked(file, run, size)]
        while not runs.is_padding(file, (run := found[-1]).end, size):
            if not (run.count and (samples := runs.next_length(file, run))):
                raise runs.broken(run, sum(each.count for each in found[:-1]), size)
            found.append(runs.walked(file, replace(run, first_byte=run.end, samples=samples), size))
        return found
