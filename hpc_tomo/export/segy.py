"""A volume as SEG-Y in depth, in IEEE floats, with a trace at each node of the map."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import segyio

from hpc_tomo.arrays import Floats
from hpc_tomo.errors import InputError
from hpc_tomo.export.items import Item
from hpc_tomo.files.lattice import bracket

SHORT = 2**15 - 1  # the headers' 2-byte fields are signed
LONG = 2**31 - 1
NULL = -999.25  # SEG-Y has no NaN that programs agree on


@dataclass(frozen=True)
class Sampling:
    """A depth axis that the headers can state exactly."""

    delay: int
    divisor: int  # of the delay
    interval: int  # mm
    count: int

    @classmethod
    def covering(cls, depths: Floats, path: Path) -> "Sampling":
        """A step above 32.767 m is divided, by preference so that every node is still a sample."""
        step = 1000 * float(depths[1] - depths[0])
        fewest = math.ceil(step / SHORT - 1e-9)
        parts = next((k for k in range(fewest, 4 * fewest) if abs(step / k - round(step / k)) < 1e-6), fewest)
        interval = max(1, round(step / parts))
        divisors = [each for each in (1, 10, 100, 1000) if abs(depths[0]) * each <= SHORT]
        if not divisors:
            raise InputError(f"{path.name}: SEG-Y cannot start at a depth of {depths[0]:g} m; use VTK or CSV")
        divisor = next(
            (each for each in divisors if abs(depths[0] * each - round(depths[0] * each)) < 1e-6), divisors[-1]
        )
        delay = math.ceil(depths[0] * divisor - 1e-6)
        count = math.floor(1000 * (depths[-1] - delay / divisor) / interval + 1e-6) + 1
        if count > SHORT:
            raise InputError(f"{path.name}: would need {count:,} samples to a trace, above SEG-Y's {SHORT:,}")
        return cls(delay, divisor, interval, count)

    @property
    def depths(self) -> Floats:
        return self.delay / self.divisor + self.interval / 1000 * np.arange(self.count)


def _text_header(item: Item, sampling: Sampling, per_metre: int) -> str:
    lines = [
        f"hpc-tomo: {item.path}/{item.name} in {item.units}",
        f"Depth in m: {sampling.count} samples from {sampling.depths[0]:g} by {sampling.interval / 1000:g}",
        "The sample interval is in mm. First depth: bytes 109-110, scalar 215-216",
        "Inline (along the grid's x): bytes 189-192. Crossline: bytes 193-196",
        f"X: bytes 181-184. Y: bytes 185-188. Scalar {-per_metre}: bytes 71-72",
        f"The grid's x axis is turned {item.frame.rotation:.6f} degrees from the map's x to its y",
        f"No value: {NULL}",
    ]
    cards = {number: line.encode("ascii", "replace").decode()[:76] for number, line in enumerate(lines, 1)}
    return str(segyio.tools.create_text_header(cards | {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}))


def _resampled(values: Floats, depths: Floats, sampling: Sampling) -> Floats:
    """Linearly; but whole numbers, which are labels, take the nearest node's."""
    (above, weight), (below, share) = bracket(depths, sampling.depths)
    if values.dtype.kind in "iub":
        return values[..., np.where(share > 0.5, below, above)].astype(np.float32)
    found = values[..., above] * weight + values[..., below] * share
    return np.where(np.isfinite(found), found, NULL).astype(np.float32)


def write_segy(path: Path, item: Item) -> None:
    x, y, field = item.axes["x"], item.axes.get("y", np.zeros(1)), segyio.TraceField
    sampling = Sampling.covering(item.axes["z"], path)
    places = item.on_map(np.repeat(x, len(y)), np.tile(y, len(x)))
    per_metre = next((each for each in (1000, 100, 10) if np.abs(places).max() * each < LONG), 1)
    whole = np.rint(places * per_metre).astype(int).tolist()
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, sampling.depths, len(places)
    common = {
        field.TraceIdentificationCode: 1,
        field.SourceGroupScalar: -per_metre,
        field.CoordinateUnits: 1,
        field.DelayRecordingTime: sampling.delay,
        field.ScalarTraceHeader: -sampling.divisor if sampling.divisor > 1 else 1,
        field.TRACE_SAMPLE_COUNT: sampling.count,
        field.TRACE_SAMPLE_INTERVAL: sampling.interval,
    }
    with segyio.create(path, spec) as file:
        file.text[0] = _text_header(item, sampling, per_metre)
        file.bin.update(
            hdt=sampling.interval, dto=sampling.interval, ntrpr=1, nart=0, tsort=4, mfeet=1, rev=1, trflag=1
        )
        for slab in item.slabs():
            traces = _resampled(item.variables[item.name][slab], item.axes["z"], sampling).reshape(-1, sampling.count)
            for number, trace in enumerate(np.ascontiguousarray(traces), slab.start * len(y)):
                (east, north), (i, j) = whole[number], divmod(number, len(y))
                inline, crossline = (i + 1, j + 1) if "y" in item.axes else (1, i + 1)
                file.header[number] = common | {
                    field.TRACE_SEQUENCE_FILE: number + 1,
                    field.CDP: crossline,
                    field.INLINE_3D: inline,
                    field.CROSSLINE_3D: crossline,
                    field.CDP_X: east,
                    field.CDP_Y: north,
                    field.SourceX: east,
                    field.SourceY: north,
                }
                file.trace[number] = trace
