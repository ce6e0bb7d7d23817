"""Keeping the realisations of surfaces from crossing."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.interpretation.maps.ensemble import Realisations

TOUCHING = 0.5  # m: surfaces that cross by less lie on one another, and differ only by their gridding


@dataclass(frozen=True)
class Crossing:
    """Of two surfaces' central cases."""

    upper: str
    lower: str
    share: float  # of their overlap


def _gaps(upper: Realisations, lower: Realisations) -> Floats:
    """From one central case down to the other, on the latter's map."""
    return lower.depth - upper.on(lower.map).interpolate(upper.depth)


def _pairs(surfaces: Sequence[Realisations]) -> list[tuple[Realisations, Realisations]]:
    """Each two that overlap, the upper first. A surface is settled before any is laid on it."""
    pairs = []
    for first, second in itertools.combinations(surfaces, 2):
        if np.isfinite(gaps := _gaps(first, second)).any():
            pairs.append((first, second) if np.nanmean(gaps) >= 0 else (second, first))
    surfaces_above = Counter(lower.name for _, lower in pairs)
    return sorted(pairs, key=lambda pair: surfaces_above[pair[1].name])


def keep_order(surfaces: Sequence[Realisations]) -> list[Crossing]:
    """Where a realisation of a surface rises through a shallower one, lay it on that one.

    Where the central cases cross, nothing is changed. Gives those crossings.
    """
    crossings = []
    for upper, lower in _pairs(surfaces):
        gaps, resample = _gaps(upper, lower), upper.on(lower.map)
        if (crossed := gaps < -TOUCHING).any():
            crossings.append(Crossing(upper.name, lower.name, float(crossed.sum() / np.isfinite(gaps).sum())))
        gaps[crossed] = np.nan
        for limit, departure in zip(upper.total, lower.total, strict=True):
            np.fmax(departure, resample.interpolate(limit) - gaps, out=departure)
    return crossings
