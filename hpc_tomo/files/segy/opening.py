"""The file header of SEG-Y of any revision and byte order, checked against the traces that follow it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.segy import runs
from hpc_tomo.files.segy.runs import bytes_at
from hpc_tomo.files.segy.traces import SAMPLE_TYPES, TRACE_HEADER_BYTES, TraceFile
from hpc_tomo.files.trace_source import MOST_SAMPLES, Overrules

TEXT_BYTES, FILE_HEADER_BYTES = 3200, 3600
MOST_TEXT_HEADERS = 10_000
MOST_RUNS = 100_000  # files joined end to end, or changes in the traces' length

_LENGTH_UNITS = {1: "m", 2: "ft"}
# Each field's first byte and its type: in the file header, and among those that revision 2 added to it.
_FILE_FIELDS = {
    "interval": (3217, "u2"),
    "samples": (3221, "u2"),
    "format": (3225, "u2"),
    "length_unit": (3255, "i2"),
    "revision": (3501, "u1"),
    "minor_revision": (3502, "u1"),
    "text_headers": (3505, "i2"),
}
_MODERN_FIELDS = {
    "samples": (3269, "u4"),
    "interval": (3273, "f8"),
    "more_headers": (3507, "u2"),
    "more_headers_long": (3507, "u4"),  # revision 2.0 gave it the two bytes that 2.1 gives to the survey's type
    "count": (3513, "u8"),
    "first_byte": (3521, "u8"),
    "trailers": (3529, "i4"),
}


def _unpack(header: bytes, order: str, fields: Mapping[str, tuple[int, str]]) -> dict[str, Any]:
    return {name: np.frombuffer(header, order + kind, 1, byte - 1)[0].item() for name, (byte, kind) in fields.items()}


def byte_order_of(header: bytes) -> str | None:
    """That of a SEG-Y file header, or None if it is not one. Format codes are small, so only one order gives one."""
    if len(header) < FILE_HEADER_BYTES:
        return None
    return next((order for order in "><" if _unpack(header, order, _FILE_FIELDS)["format"] in SAMPLE_TYPES), None)


def _text_headers(path: Path, file: BinaryIO, start: int, stated: int) -> int:
    """The number of extended ones. The field was once free for any use, so it counts only if text follows."""
    following = bytes_at(file, start, TRACE_HEADER_BYTES)
    if any(following) and not all(byte >= 32 or byte in b"\t\r\n" for byte in following[:4]):
        return 0
    if stated >= 0:
        return stated
    for count in range(MOST_TEXT_HEADERS):
        text = bytes_at(file, start + count * TEXT_BYTES, TEXT_BYTES)
        if any("endtext))" in text.decode(code).lower() for code in ("latin-1", "cp037")):
            return count + 1
    raise InputError(f"{path}: its extended text headers have no ((SEG: EndText)); the file may be truncated")


@dataclass(frozen=True)
class _Claims:
    """What a file header says, as a run of no traces yet; and what the first trace's header says."""

    run: TraceFile
    stop: int  # where the traces end
    promised: int  # traces
    more_headers: set[int]  # after each trace's first: the readings of that field
    own_samples: int
    own_interval: float

    def readings(self) -> list[TraceFile]:
        """Shortest trace first: one that is twice too long also lands on headers."""
        found = [
            replace(self.run, samples=samples, header_bytes=TRACE_HEADER_BYTES * (1 + more))
            for samples in sorted({self.run.samples, self.own_samples} - {0})
            for more in sorted(self.more_headers)
        ]
        return sorted(found, key=lambda run: run.trace_bytes)


def _claims(path: Path, file: BinaryIO, start: int, size: int, given: Overrules) -> _Claims:
    header = bytes_at(file, start, FILE_HEADER_BYTES)
    if len(header) < FILE_HEADER_BYTES:
        raise InputError(f"{path}: is truncated, or is not SEG-Y: it has {size} bytes, and the file header takes 3600")
    codes = {order: _unpack(header, order, _FILE_FIELDS)["format"] for order in "><"}
    if not (order := byte_order_of(header)) and "format" not in given.values:
        raise InputError(
            f"{path}: is not SEG-Y that can be read: its sample format (bytes 3225-3226) is {min(codes.values())}, and "
            f"not one of {', '.join(map(str, SAMPLE_TYPES))}. If it is SEG-Y, give the code, as in --header format=5"
        )
    order = order or min(codes, key=codes.__getitem__)
    stated = _unpack(header, order, _FILE_FIELDS)
    # Writers of little-endian files differ on whether the revision is two bytes or one number.
    revision = max(stated["revision"], stated["minor_revision"] if order == "<" else 0)
    modern = _unpack(header, order, _MODERN_FIELDS) if revision == 2 else dict.fromkeys(_MODERN_FIELDS, 0)
    texts = _text_headers(path, file, start + FILE_HEADER_BYTES, stated["text_headers"])
    first_byte = min(start + (modern["first_byte"] or FILE_HEADER_BYTES + TEXT_BYTES * texts), size)
    if len(first := bytes_at(file, first_byte, TRACE_HEADER_BYTES)) < TRACE_HEADER_BYTES:
        raise InputError(f"{path}: is truncated: it ends before its first trace. Copy it again")
    own_samples, own_microseconds = runs.sampling_in(first, order)
    samples, microseconds = (modern[name] or stated[name] for name in ("samples", "interval"))
    if "samples" in given.values:
        samples = own_samples = int(given.values["samples"])
    # Revision 2's long fields hold what the short ones cannot, and so have no rivals.
    own_interval = 0.0 if modern["interval"] or "interval" in given.values else own_microseconds / 1e6
    interval = given.values.get("interval") or microseconds / 1e6 or own_interval
    if not (0 < (samples or own_samples) <= MOST_SAMPLES and 1e-7 <= interval <= 1):
        what = f"number of samples (bytes 3221-3222), up to {MOST_SAMPLES:,}. Give it as --header samples=N"
        if not 1e-7 <= interval <= 1:
            what = "sample interval (bytes 3217-3218). Give it as --header interval=SECONDS"
        raise InputError(f"{path}: neither the file header nor the first trace gives a usable {what}")
    code, unit = int(given.values.get("format", stated["format"])), _LENGTH_UNITS.get(stated["length_unit"])
    run = TraceFile(path, order, code, first_byte, TRACE_HEADER_BYTES, 0, samples, interval, unit, places=given.places)
    stop = max(size - TEXT_BYTES * max(modern["trailers"], 0), first_byte)
    more = {modern["more_headers"], modern["more_headers_long"]}
    return _Claims(run, stop, modern["count"], more, own_samples, own_interval)


def _settled(run: TraceFile, claims: _Claims) -> TraceFile:
    """With its notes. A header that has the number of samples wrong is not believed on the interval either."""
    stated, own = claims.run, claims.own_interval
    differ = bool(own) and abs(own - stated.interval) > 1e-6
    if not (stated.samples and claims.own_samples) or stated.samples == claims.own_samples:
        return replace(run, rival_interval=own if differ else 0.0)
    interval = own if differ and run.samples == claims.own_samples else stated.interval
    note = (
        f"The file header gives {stated.samples:,} samples to a trace and the trace headers {claims.own_samples:,}; "
        f"the traces' spacing shows {run.samples:,}."
    )
    if differ:
        note += f" They give {1e3 * stated.interval:g} and {1e3 * own:g} ms too; {1e3 * interval:g} goes with that."
    return replace(run, interval=interval, notes=(note,))


def _starts_file(file: BinaryIO, run: TraceFile) -> bool:
    return byte_order_of(bytes_at(file, run.end, FILE_HEADER_BYTES)) == run.byte_order


def _first_run(file: BinaryIO, claims: _Claims, is_first: bool) -> TraceFile:
    """The reading of the headers that the traces bear out; failing one, that which they bear out furthest."""
    readings = claims.readings()
    filled = [run for each in readings if (run := runs.filling(file, each, claims.stop))] if is_first else []
    for run in filled:  # a file header that is as long as some traces could hide between the probes
        if runs.is_regular(file, run) and FILE_HEADER_BYTES % run.trace_bytes:
            return run
    walks = [runs.walked(file, each, claims.stop) for each in readings]
    for run in walks:
        ends_well = runs.is_padding(file, run.end, claims.stop) or _starts_file(file, run)
        if run.count and (ends_well or runs.next_length(file, run)):
            return run
    alike = (run for run in filled if runs.is_alike(file, run))
    return next(alike, max(walks, key=lambda run: run.count))


def _runs(path: Path, file: BinaryIO, size: int, given: Overrules) -> Iterator[TraceFile]:
    claims, before = _claims(path, file, 0, size, given), 0
    run, promised = _settled(_first_run(file, claims, True), claims), claims.promised
    for _ in range(MOST_RUNS):
        if not run.count:
            raise runs.broken(run, before, claims.stop)
        yield run
        if runs.is_padding(file, run.end, claims.stop) and before + run.count >= promised:
            return
        if samples := runs.next_length(file, run):
            following = runs.walked(file, replace(run, first_byte=run.end, samples=samples, notes=()), claims.stop)
        elif _starts_file(file, run):
            claims = _claims(path, file, run.end, size, given)
            following = _settled(_first_run(file, claims, False), claims)
        else:
            raise runs.broken(run, before, claims.stop)
        before, run = before + run.count, following
    raise InputError(f"{path}: its traces change in length over {MOST_RUNS:,} times; pad them to one")


def open_segy(path: Path, given: Overrules) -> list[TraceFile]:
    """A file's traces: one run, or several if they differ in length or files were joined end to end."""
    try:
        with path.open("rb") as file:
            return list(_runs(path, file, path.stat().st_size, given))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def open_traces(path: Path) -> TraceFile:
    """A file whose traces must be one run, as a cube's are."""
    first, *others = open_segy(path, Overrules())
    if others:
        raise InputError(f"{path}: is several files joined, or its traces differ in length; write it again as one")
    return first
