"""Random numbers that depend on what they are for, and not on the rank that draws them."""

import zlib

import numpy as np
from scipy.special import ndtri

from hpc_tomo.base.arrays import Array, Floats, Integers

_AT_ONCE = 1 << 14  # numbers: their hashes stay in the cache


def _mix(state: Array) -> Array:
    """The SplitMix64 finaliser (Steele, Lea and Flood 2014)."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(state ^ (state >> np.uint64(31)))


def _stream(seed: int, purpose: str) -> Array:
    return _mix(_mix(np.array([seed % 2**64], np.uint64)) + np.uint64(zlib.crc32(purpose.encode())))


def gaussian(seed: int, purpose: str, indices: Integers, draws: Integers | range) -> Floats:
    """Independent standard normal numbers, shaped (indices, draws).

    Each is a hash of the seed, the purpose, its global index and its draw, so any rank gets the same one.
    """
    by_draw, by_index = _mix(_stream(seed, purpose) + np.asarray(draws, np.uint64)), _mix(indices.astype(np.uint64))
    found, step = np.empty((len(by_index), len(by_draw))), _AT_ONCE // max(len(by_draw), 1) + 1
    for rows in (slice(first, first + step) for first in range(0, len(found), step)):
        bits = _mix(by_draw ^ by_index[rows, None])
        ndtri(((bits >> np.uint64(12)).astype(float) + 0.5) / 2.0**52, out=found[rows])
    return found


def signs(seed: int, purpose: str, indices: Integers) -> Floats:
    """64 independent draws of ±1 for each index, in single precision: a hash's bits, far cheaper than `gaussian`."""
    hashes = _mix(_stream(seed, purpose) ^ _mix(indices.astype(np.uint64))).astype("<u8")
    return 2 * np.unpackbits(hashes.view(np.uint8)).reshape(len(indices), 64).astype(np.float32) - 1
