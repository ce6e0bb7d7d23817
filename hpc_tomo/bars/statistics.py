"""Statistics of a quantity's departures from its value in the final model, gathered as samples pass."""

from dataclasses import dataclass, fields

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.tree import Variable

MEANINGS = {
    "std": "posterior standard deviation",
    "bar_total": "largest change over the 68.3% contour samples",
    "bar_resolved": "largest change over the resolved part of the 68.3% contour samples",
}


@dataclass
class SampleStatistics:
    """Running sums and maxima. A NaN departure, from a ray that failed in that sample, is not counted."""

    count: Floats
    squares: Floats
    bar_total: Floats
    bar_resolved: Floats
    sums: Floats  # zero where the samples are known to be centred on the final model

    @classmethod
    def of_shape(cls, shape: tuple[int, ...]) -> "SampleStatistics":
        """For a quantity of this shape, before any sample."""
        return cls(*(np.zeros(shape) for _ in fields(cls)))

    def add(self, total: Floats, resolved: Floats, to_contour: float) -> None:
        """Count the departures in a pdf sample and in its resolved part. `to_contour` is as in `Sample`."""
        if np.isnan(to_contour):
            self.sums += np.nan_to_num(total)
            to_contour = 1.0
        size = np.abs(total)
        self.count += size >= 0
        self.squares += np.fmax(size * size, 0.0)
        np.fmax(self.bar_total, to_contour * size, out=self.bar_total)
        np.fmax(self.bar_resolved, to_contour * np.abs(resolved), out=self.bar_resolved)

    def merged(self, ranks: Ranks) -> "SampleStatistics":
        """For a quantity of which each rank saw different samples. Collective."""
        bars = ranks.max(self.bar_total), ranks.max(self.bar_resolved)
        return SampleStatistics(ranks.sum(self.count), ranks.sum(self.squares), *bars, ranks.sum(self.sums))

    def statistics(self) -> dict[str, Floats]:
        """By the suffixes in MEANINGS; NaN where no sample counted."""
        count = np.maximum(self.count, 1)
        values = (
            np.sqrt(np.maximum(self.squares / count - (self.sums / count) ** 2, 0.0)),
            self.bar_total,
            self.bar_resolved,
        )
        return {suffix: np.where(self.count > 0, each, np.nan) for suffix, each in zip(MEANINGS, values, strict=True)}


def bar_variables(
    name: str, statistics: dict[str, Floats], dims: tuple[str, ...], units: str, distributed: bool = False
) -> dict[str, Variable]:
    """The results `name`_std, `name`_bar_total and `name`_bar_resolved, from `SampleStatistics.statistics`."""
    return {
        f"{name}_{suffix}": Variable(values, dims, units, f"{name}: {MEANINGS[suffix]}", distributed)
        for suffix, values in statistics.items()
    }
