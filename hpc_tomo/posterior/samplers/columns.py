"""The contour method in the column basis (Messud et al., equations 42 to 48).

A = [W J; D⁻¹] acts on spline coefficients, and the diagonal S holds the inverse norms of its columns. With V Λ Vᵀ the
eigenpairs of S Aᵀ A S above the damping level ε,

    Δm = S [V Λ^(−1/2) Vᵀ + ε^(−1/2) (I − V Vᵀ)] δr.

The paper has Λ + ε in the first term, which counts the damping twice: it is already in A.
"""

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.inversion.column_norms import ColumnNorms
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.operators import Operator
from hpc_tomo.parallel.solvers import leading_eigenpairs
from hpc_tomo.posterior.samplers.base import LinearisedProblem, Sampler, Steps, contour_radius

TOLERANCE = 1e-6
NULL = 1e-12  # of the largest eigenvalue: below this lie the changes that a field's constant axes forbid


class ColumnSampler(Sampler):
    def __init__(self, problem: LinearisedProblem) -> None:
        super().__init__(problem)
        prior, hessian, spec = self.prior, problem.hessian, problem.spec
        self._unknowns: Integers = prior.unknowns.numbers
        self._scale = ColumnNorms(hessian).scale

        def normal(scaled: Floats) -> Floats:
            w = prior.whiten(self._scale * scaled)
            return np.asarray(self._scale * prior.whiten_transpose(w + hessian.apply(w)))

        count, start = prior.unknowns.own_size, gaussian(0, "spectrum", self._unknowns, range(1))[:, 0]
        operator = Operator(count, count, normal, normal)
        values, vectors = leading_eigenpairs(self.ranks, operator, start, min(spec.rank + 1, prior.size), TOLERANCE)
        values = values[values > NULL * values[0]]
        kept = min(int(np.sum(values > (spec.damping or 0.0))), spec.rank)
        self._values, self._vectors = values[:kept], vectors[:, :kept]
        self._whole, self._next_value = (
            kept == min(prior.size, prior.unknowns.size),
            float(values[min(kept, len(values) - 1)]),
        )
        self._damping = spec.damping or self._next_value

    def steps(self, numbers: range) -> Steps:
        draws = gaussian(self.problem.seed, "posterior", self._unknowns, numbers)
        along = self.ranks.sum(self._vectors.T @ draws)
        resolved = self._vectors @ (along / np.sqrt(self._values)[:, None])
        total = resolved + (draws - self._vectors @ along) / np.sqrt(self._damping)
        total, resolved = (self.prior.whiten(self._scale[:, None] * each) for each in (total, resolved))
        return Steps(total, resolved, contour_radius(self.prior.unknowns.size) / np.sqrt(self.squares(draws)))

    def description(self) -> str:
        return (
            f"The samples follow Messud et al. in the column basis, with {len(self._values):,} eigenpairs and the "
            f"damping level {self._damping:.3g}. The resolved bars are those of these eigenpairs."
        )

    def caveats(self) -> list[str]:
        if self._whole:
            return []
        caveats = [
            f"The column basis takes all eigenvalues after the first {len(self._values):,} to be {self._damping:.3g}. "
            "That holds only for a prior that is a damping; with a smooth one the bars can be wrong many times over."
        ]
        if self._next_value > self._damping:
            caveats.append(
                f"The eigenvalues had fallen only to {self._next_value:.3g}, not to uncertainty.damping. Raise "
                "uncertainty.rank."
            )
        return caveats
