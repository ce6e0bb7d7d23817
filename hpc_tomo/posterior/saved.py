"""Keeping the first samples, so that `stored.load_model` can give them back as models."""

import numpy as np

from hpc_tomo.inversion.state import State
from hpc_tomo.model.stored import record_samples
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.results.tree import Results


class SavedSamples:
    """Each rank keeps a run of them."""

    def __init__(self, state: State, count: int) -> None:
        self._final, self._count, self._own = state.model, count, state.ranks.share(count)
        self.changes = np.zeros((self._own.stop - self._own.start, *state.model.update.shape))

    def add(self, sample: Sample) -> None:
        if self._own.start <= sample.number < self._own.stop:
            self.changes[sample.number - self._own.start] = sample.total.update - self._final.update

    def record(self, results: Results) -> None:
        if self._count:
            record_samples(self._final.layout, self.changes, results)
            results.summary.posterior.saved_samples = self._count
