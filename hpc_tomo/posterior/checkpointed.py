"""Blocks of samples kept as checkpoints, so that a resumed run, or one with new horizons, need not draw them again."""

from dataclasses import dataclass

import numpy as np

from hpc_tomo.posterior.samplers.base import Sampler, Steps
from hpc_tomo.results.checkpoints import Checkpoints, Scattered


@dataclass(frozen=True)
class CheckpointedSampler:
    sampler: Sampler
    checkpoints: Checkpoints

    def steps(self, numbers: range) -> Steps:
        """Collective."""
        name, indices = f"from-{numbers.start}", self.sampler.prior.indices
        if stored := self.checkpoints.load(name):
            return Steps(stored.rows("total", indices), stored.rows("resolved", indices), np.array(stored.facts))
        steps = self.sampler.steps(numbers)
        arrays = {"total": Scattered(steps.total, indices), "resolved": Scattered(steps.resolved, indices)}
        self.checkpoints.save(name, steps.to_contour, arrays)
        return steps
