"""Blocks of samples kept as checkpoints, so that a resumed run, or one with new horizons, need not draw them again."""

from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.posterior.samplers.base import Sampler, SamplerState
from hpc_tomo.results.checkpoints import Checkpoints, Scattered


@dataclass(frozen=True)
class CheckpointedSampler:
    """A sampler whose batches are saved with its state, and are read back instead of being drawn again."""

    sampler: Sampler
    checkpoints: Checkpoints

    def warm_up(self) -> None:
        """Do each round of the sampler's warm-up, or restore it if it was saved. Collective."""
        indices = self.sampler.prior.indices
        for number in range(self.sampler.warm_ups):
            if stored := self.checkpoints.load(name := f"warm-up-{number}"):
                saved = {key: stored.rows(key, indices) for key in stored.facts["arrays"]}
                self.sampler.restore(SamplerState(stored.facts["state"], saved))
                continue
            self.sampler.warm_up()
            state = self.sampler.state()
            arrays = {key: Scattered(values, indices) for key, values in state.arrays.items()}
            self.checkpoints.save(name, {"state": state.facts, "arrays": list(arrays)}, arrays)

    def steps(self, numbers: range) -> tuple[Floats, Floats, Floats]:
        """The fields of `Steps`, with those that the sampler left out filled in: `to_contour` with NaN. Collective."""
        name, indices = f"from-{numbers.start}", self.sampler.prior.indices
        if stored := self.checkpoints.load(name):
            facts = stored.facts if isinstance(stored.facts, dict) else {"to_contour": stored.facts}
            if "state" in facts:
                saved = {key: stored.rows(f"state-{key}", indices) for key in facts["arrays"]}
                self.sampler.restore(SamplerState(facts["state"], saved))
            total, resolved = stored.rows("total", indices), stored.rows("resolved", indices)
            return total, resolved, np.array(facts["to_contour"], float)
        steps, state = self.sampler.steps(numbers), self.sampler.state()
        resolved = self.sampler.resolved_part(steps.total) if steps.resolved is None else steps.resolved
        to_contour = np.full(len(numbers), np.nan) if steps.to_contour is None else steps.to_contour
        arrays = {"total": steps.total, "resolved": resolved} | {f"state-{k}": v for k, v in state.arrays.items()}
        with_state = {"to_contour": to_contour, "state": state.facts, "arrays": list(state.arrays)}
        scattered = {key: Scattered(values, indices) for key, values in arrays.items()}
        self.checkpoints.save(name, with_state if state.facts or state.arrays else to_contour, scattered)
        return steps.total, resolved, to_contour
