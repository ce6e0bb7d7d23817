"""Draws from the prior, less their resolved part (Osypov et al. 2008; Bakulin et al. 2009): Δw = (I − V Vᵀ) z."""

import numpy as np

from hpc_tomo.base.digits import significant
from hpc_tomo.posterior.samplers.base import Sampler, Steps


class NullSpace(Sampler):
    def steps(self, numbers: range) -> Steps:
        draws = self.draws(numbers)
        return Steps(draws - self.resolved_part(draws), np.zeros_like(draws), self.to_contour(draws))

    def description(self) -> str:
        return (
            f"The samples are draws from the prior with their {len(self.problem.spectrum.values):,} resolved "
            "directions removed."
        )

    def caveats(self) -> list[str]:
        spectrum = self.problem.spectrum
        caveats = ["Null-space samples show which models fit equally well; their bars are not the posterior's."]
        if spectrum.capped:
            caveats.append(
                "Their null space holds directions where the data outweigh the prior "
                f"{significant(spectrum.next_value)} times, so they fit the data worse than the final model. "
                "Raise uncertainty.rank."
            )
        return caveats
