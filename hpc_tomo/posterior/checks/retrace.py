"""Samples traced in full: each data set's misfit in them, and whether they are admissible (Duffet and Sinoquet)."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.state import State
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.physical import unphysical
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.rays.status import FITTED
from hpc_tomo.results.tree import Results, Variable

# A true sample's residuals are distributed as the noise. A set's limit is the rms that its noise exceeds with this
# chance, times a slack for weak non-linearity: Duffet and Sinoquet accept 7 ms against a final 6.2, and refuse 11.6.
CHANCE, SLACK = 1e-3, 1.15
MOST_LOST = 0.05  # of a set's fitted picks
NOTABLE = 0.1  # share of inadmissible samples


@dataclass(frozen=True)
class Misfit:
    """By data set, for the picks that the final model fits."""

    rms: Floats  # in the job's sigmas, of those that are traced
    lost: Floats  # share that is not
    admissible: bool


class Retrace:
    """Traces the picks in full through chosen samples, to see whether those still fit. All methods are collective."""

    def __init__(self, state: State, numbers: Container[int] = ()) -> None:
        self._state, self._numbers = state, numbers
        self._fitted = [noise.statuses(fit) == FITTED for _, fit, noise in state.sets()]
        self._final_rms = self._measure(state.model)[0]
        counts = [
            noise.degrees_of_freedom(fit)[fitted].sum()
            for (_, fit, noise), fitted in zip(state.sets(), self._fitted, strict=True)
        ]
        independent = np.maximum(state.ranks.sum(np.array(counts)), 1.0)
        self.limits = (
            SLACK * np.fmax(self._final_rms, state.scales) * np.sqrt(chdtri(independent, CHANCE) / independent)
        )
        self.misfits: dict[int, Misfit] = {}

    def _measure(self, model: EarthModel) -> tuple[Floats, Floats]:
        sums = []
        for (data, final, _), fitted in zip(self._state.sets(), self._fitted, strict=True):
            sizes = data.predict(model, final).size[fitted]
            sums.append([np.nansum(sizes**2), np.isfinite(sizes).sum(), len(sizes)])
        squares, traced, tried = self._state.ranks.sum(np.array(sums, float)).T
        return np.sqrt(squares / np.where(traced > 0, traced, np.nan)), (tried - traced) / np.maximum(tried, 1)

    def misfit(self, model: EarthModel) -> Misfit:
        """Of any model near the final one."""
        rms, lost = self._measure(model)
        misfits = (rms > self.limits).any() or (lost > MOST_LOST).any()
        return Misfit(rms, lost, admissible=not (misfits or unphysical(model, self._state.ranks)))

    def add(self, sample: Sample) -> None:
        if sample.number in self._numbers:
            self.misfits[sample.number] = self.misfit(self._state.model_after(sample.step))

    def record(self, results: Results) -> None:
        if not self.misfits:
            return
        rms, lost, admissible = (
            np.array([getattr(each, name) for each in self.misfits.values()]) for name in ("rms", "lost", "admissible")
        )
        both, sets, numbers = ("sample", "data"), ("data",), np.array(list(self.misfits))
        variables = {
            "sample": Variable(numbers, ("sample",), "1", "the sample's number"),
            "data": Variable(np.array([data.name for data in self._state.data], object), sets, "1", "data set"),
            "rms": Variable(
                rms, both, "1", "rms residual, in the job's sigmas, of the picks that the final model fits"
            ),
            "lost": Variable(lost, both, "1", "share of those picks that could not be traced"),
            "rms_final": Variable(self._final_rms, sets, "1", "their rms residual in the final model"),
            "rms_limit": Variable(self.limits, sets, "1", "the largest admissible rms"),
            "admissible": Variable(admissible.astype(np.int8), ("sample",), "1", "1 if physical and within the limits"),
        }
        results.add("retraced", variables, most_lost=MOST_LOST)
        refused = numbers[~admissible].tolist()
        summary = results.summary.posterior
        summary.retraced_samples, summary.inadmissible_samples = len(numbers), refused
        if len(refused) > NOTABLE * len(numbers):
            results.warnings.append(
                f"{len(refused)} of the {len(numbers)} samples that were traced in full are inadmissible: they are "
                "unphysical or do not fit the data. The bars include them."
            )
