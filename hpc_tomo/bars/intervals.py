"""The mean and the central 95% of a skewed quantity's samples, keeping only those in its tails."""

import math

import numpy as np

from hpc_tomo.base.arrays import Floats

TAIL = 0.025
MEANINGS = {
    "mean": "mean of the samples",
    "low": "2.5% quantile of the samples",
    "high": "97.5% quantile of the samples",
}


class Interval:
    """For `count` samples. The k-th least of them stands at the quantile k / (count + 1)."""

    def __init__(self, shape: tuple[int, ...], count: int) -> None:
        self._place, self._count = max(TAIL * (count + 1) - 1, 0.0), count
        self._least = np.full((math.ceil(self._place) + 1, 2, *shape), np.inf, np.float32)  # of ± the values, rising
        self._sum = np.zeros(shape)

    def add(self, values: Floats) -> None:
        self._sum += values
        carried = np.array([values, -values], np.float32)
        for kept in self._least:
            kept[:], carried = np.minimum(kept, carried), np.maximum(kept, carried)

    def statistics(self) -> dict[str, Floats]:
        """By the suffixes in MEANINGS, once all the samples have passed."""
        share = self._place % 1
        low, high = (1 - share) * self._least[int(self._place)].astype(float) + share * self._least[-1]
        return {"mean": self._sum / self._count, "low": low, "high": -high}
