"""Files of traces in any of the formats, or folders of them, read as if they were one."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import numpy as np

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import first_bytes
from hpc_tomo.files.grids.cubes import SEGY_SUFFIXES, is_segy
from hpc_tomo.files.seg2 import open_seg2
from hpc_tomo.files.segy.coding import with_true_coding
from hpc_tomo.files.segy.opening import FILE_HEADER_BYTES, byte_order_of, open_segy
from hpc_tomo.files.seismic_unix import open_seismic_unix
from hpc_tomo.files.trace_source import HEADER, MOST_SAMPLES, Overrules, TraceSource
from hpc_tomo.parallel.ranks import Ranks

MOST_FILES = 100_000
MOST_TRACES = 2_000_000_000
SUFFIXES = (*SEGY_SUFFIXES, ".su", ".sg2", ".seg2", ".sgd", ".segd")  # a folder's file with one of these must be read
NAMED = 3  # files in a message


def names_of(paths: Sequence[Path]) -> str:
    """The first few, for a message."""
    more = f" and {len(paths) - NAMED:,} more" if len(paths) > NAMED else ""
    return ", ".join(path.name for path in paths[:NAMED]) + more


def open_file(path: Path, given: Overrules) -> Sequence[TraceSource] | None:
    """The runs of traces in a file, whose format is told by what it holds; None if it holds no traces."""
    head = first_bytes(path, FILE_HEADER_BYTES)
    if unix := open_seismic_unix(path, given):
        return unix
    if seg2 := open_seg2(path, given):
        return [seg2]
    if not (is_segy(path) or (not any(head[:80]) and byte_order_of(head))):  # some recorders leave the text blank
        return None
    found = open_segy(path, given)
    for run in found:
        if run.rival_interval:
            raise InputError(
                f"{path}: the file header gives a sample interval of {1e3 * run.interval:g} ms (bytes 3217-3218), and "
                f"the traces {1e3 * run.rival_interval:g} ms (bytes 117-118). Give the true one in seconds, as in "
                f"--header interval={run.rival_interval:g}"
            )
    return found if "format" in given.values else [with_true_coding(run) for run in found]


@dataclass(frozen=True)
class TraceSet:
    """Traces numbered through all the files, at the finest interval among them and as long as the longest.

    `path` names them in messages: the file, the folder, or the first file with a count of the others.
    """

    path: Path
    parts: Sequence[TraceSource]
    notes: tuple[str, ...] = ()

    @cached_property
    def starts(self) -> Integers:
        """The number of each part's first trace, and after them the count of all."""
        return np.cumsum([0, *(part.count for part in self.parts)])

    @property
    def count(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def interval(self) -> float:
        return min(part.interval for part in self.parts)

    @cached_property
    def samples(self) -> int:
        return max(round((part.samples - 1) * part.interval / self.interval) + 1 for part in self.parts)

    @cached_property
    def paths(self) -> list[Path]:
        return list(dict.fromkeys(part.path for part in self.parts))

    def path_of(self, number: int) -> Path:
        """The file that holds a trace."""
        return self.parts[int(np.searchsorted(self.starts, number, "right")) - 1].path

    def holds(self, path: Path) -> bool:
        """Whether this is one of the files, under any name."""
        return path.exists() and any(path.samefile(each) for each in self.paths)

    def describe(self) -> str:
        forms = " and ".join(dict.fromkeys(part.describe() for part in self.parts))
        files = f"{len(self.paths):,} files of " if len(self.paths) > 1 else ""
        return f"{files}{forms}; {self.count:,} traces of {self.samples:,} samples, {1e3 * self.interval:g} ms apart"

    def by_part(self, numbers: Integers) -> Iterator[tuple[TraceSource, Integers, Integers]]:
        """Each part that holds some of these traces, their places among those asked for, and their numbers in it."""
        owners = np.searchsorted(self.starts, numbers, "right") - 1
        order = np.argsort(owners, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1) if len(numbers) else ():
            yield self.parts[owners[rows[0]]], rows, numbers[rows] - self.starts[owners[rows[0]]]

    def geometry(self, which: slice) -> Array:
        """The HEADER of consecutive traces."""
        found = np.empty(which.stop - which.start, HEADER)
        for part, first in zip(self.parts, self.starts.tolist(), strict=False):
            start, stop = max(which.start, first), min(which.stop, first + part.count)
            if start < stop:
                found[start - which.start : stop - which.start] = part.geometry(slice(start - first, stop - first))
        return found

    def read(self, numbers: Integers) -> Floats:
        """Single-precision samples (trace, time). Those that are not finite come back as zeros."""
        found = np.zeros((len(numbers), self.samples), np.float32)
        for part, rows, own in self.by_part(numbers):
            values = part.read(own)
            values[~np.isfinite(values)] = 0
            if (ratio := Fraction(part.interval / self.interval).limit_denominator(1000)) != 1:
                from scipy.signal import resample_poly

                values = resample_poly(values, ratio.numerator, ratio.denominator, axis=1)[:, : self.samples]
            found[rows, : values.shape[1]] = values
        return found


def _natural(path: Path) -> list[str]:
    """A key that puts 2.dat before 10.dat."""
    return [word.zfill(20) if word.isdecimal() else word for word in re.split(r"(\d+)", path.name)]


def _listed(paths: Sequence[Path]) -> list[tuple[Path, bool]]:
    """Each file once, and whether it must hold traces."""
    found: dict[Path, tuple[Path, bool]] = {}
    for path in paths:
        try:
            inside = sorted(path.iterdir(), key=_natural) if path.is_dir() else None
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        if inside is None:
            found[path.resolve()] = path, True
        for each in inside or ():
            is_named = each.suffix.lower() in SUFFIXES
            if not each.name.startswith(".") and each.is_file() and (is_named or each.stat().st_size):
                found.setdefault(each.resolve(), (each, is_named))
    limits.require_at_most(paths[0], len(found), MOST_FILES, "files")
    return list(found.values())


def _opened(path: Path, required: bool, given: Overrules) -> Sequence[TraceSource]:
    if (parts := open_file(path, given)) is None and required:
        raise InputError(
            f"{path}: is not SEG-Y, Seismic Unix or SEG-2. Convert SEG-D to SEG-Y, and unpack a compressed file. A "
            "table of positions goes after --positions, and one of elevations after --topography"
        )
    return parts or ()


def _notes(parts: Sequence[TraceSource], skipped: Sequence[Path]) -> Iterator[str]:
    files, with_note = {part.path for part in parts}, dict[str, dict[Path, None]]()
    for part in parts:
        for note in part.notes:
            with_note.setdefault(note, {})[part.path] = None
    for note, paths in with_note.items():
        yield note if len(files) == 1 else f"{names_of(list(paths))}: {note}"
    if skipped:
        yield f"Not read as traces: {names_of(skipped)}."
    if len(intervals := sorted({part.interval for part in parts})) > 1:
        yield f"Sample intervals run from {1e3 * intervals[0]:g} to {1e3 * intervals[-1]:g} ms; all get the finest."


def open_trace_set(paths: Sequence[Path], given: Overrules, ranks: Ranks) -> TraceSet:
    """Open files, and those in folders, but read no geometry yet. The ranks share the files. Collective."""
    with ranks.agree():
        files = _listed(paths) if ranks.is_root else []
    files = ranks.broadcast(files)
    with ranks.agree():
        own = [_opened(path, required, given) for path, required in files[ranks.share(len(files))]]
    opened = [parts for share in ranks.everyone(own) for parts in share]
    parts = [part for each in opened for part in each]
    if not parts:
        raise InputError(f"{paths[0]}: holds no file of SEG-Y, Seismic Unix or SEG-2. Folders within it are not read")
    skipped = [path for (path, _), each in zip(files, opened, strict=True) if not each]
    name = paths[0] if len(paths) == 1 else Path(f"{paths[0]} and {len(paths) - 1:,} more")
    found = TraceSet(name, parts, tuple(_notes(parts, skipped)))
    limits.require_at_most(name, found.count, MOST_TRACES, "traces")
    limits.require_at_most(name, found.samples, MOST_SAMPLES, "samples to a trace at its finest interval")
    return found
