"""Sections, gathers and cubes in depth as SEG-Y, with their places on the map."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Array, Floats
from hpc_tomo.files.lattice import bracket
from hpc_tomo.files.segy.trace_writing import BY_MIDPOINT, STACKED, Field, Headers, Sampling, write_traces

NULL = -999.25  # SEG-Y has no NaN that programs agree on


@dataclass(frozen=True)
class DepthLayout:
    """Traces run by inline, then by crossline, then by offset. A section is one inline."""

    places: Floats  # (inline, crossline, 2) on the map
    depths: Floats
    offsets: Floats | None = None  # of gathers


def _resampled(values: Array, depths: Floats, wanted: Floats) -> Floats:
    """Linearly; but whole numbers, which are labels, take the nearest node's."""
    (above, weight), (below, share) = bracket(depths, wanted)
    if values.dtype.kind in "iub":
        return np.asarray(values[..., np.where(share > 0.5, below, above)])
    found = values[..., above] * weight + values[..., below] * share
    return np.where(np.isfinite(found), found, NULL)


def _headers(title: str, layout: DepthLayout, sampling: Sampling) -> Headers:
    offsets = np.zeros(1) if layout.offsets is None else layout.offsets
    inline, crossline, offset = np.indices((*layout.places.shape[:2], len(offsets))).reshape(3, -1)
    x, y = layout.places[inline, crossline].T
    lengths = {Field.CDP_X: x, Field.CDP_Y: y}
    numbers = {Field.INLINE_3D: inline + 1, Field.CROSSLINE_3D: crossline + 1, Field.CDP: crossline + 1}
    text = [
        f"hpc-tomo: {title}",
        f"Depth in m: {sampling.count} samples from {sampling.axis[0]:g} by {sampling.interval / 1000:g}",
        "The sample interval is in mm. First depth: bytes 109-110, scalar 215-216",
        "Inline: bytes 189-192. Crossline: bytes 193-196. Offset: bytes 37-40",
        "X: bytes 181-184. Y: bytes 185-188. Scalar: bytes 71-72",
        f"No value: {NULL}",
    ]
    if layout.offsets is None:  # some programs look for a stack's positions among the sources'
        return Headers(text, sampling, lengths | {Field.SourceX: x, Field.SourceY: y}, numbers, STACKED)
    return Headers(text, sampling, lengths, numbers | {Field.offset: offsets[offset]}, BY_MIDPOINT)


def write_in_depth(path: Path, title: str, layout: DepthLayout, slabs: Iterable[Array]) -> None:
    """Write a section, gathers or a cube in depth as SEG-Y, with traces in the order of `layout`.

    `slabs` are runs of traces, shaped (..., depths). They are resampled if the headers cannot state their depths.
    """
    sampling = Sampling.within(layout.depths, path)
    resampled = (_resampled(slab, layout.depths, sampling.axis).reshape(-1, sampling.count) for slab in slabs)
    write_traces(path, _headers(title, layout, sampling), (trace for slab in resampled for trace in slab))
