"""The resolved space: the leading eigenpairs of H where the data outweigh the prior."""

from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.operators import Operator
from hpc_tomo.parallel.solvers import leading_eigenpairs
from hpc_tomo.results.checkpoints import Checkpoints, Scattered
from hpc_tomo.results.tree import Results, Variable

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Spectrum:
    """Eigenpairs of H, in the prior's whitened unknowns w. `vectors` is (entry of w, mode)."""

    values: Floats  # descending, all above the cutoff
    vectors: Floats  # this rank's rows
    next_value: float  # the largest eigenvalue left out
    cutoff: float = 1.0

    @property
    def capped(self) -> bool:
        """Whether the data resolve more directions than were kept."""
        return self.next_value > self.cutoff

    def record(self, results: Results) -> None:
        values = Variable(self.values, ("mode",), "1", "eigenvalues of the data's Hessian, relative to the prior")
        results.add(
            "spectrum",
            {"eigenvalue": values},
            capped=int(self.capped),
            next_eigenvalue=self.next_value,
            cutoff=self.cutoff,
        )
        results.summary.posterior.rank, results.summary.posterior.rank_capped = len(self.values), self.capped


def resolved_space(
    hessian: Hessian, rank: int, checkpoints: Checkpoints | None = None, cutoff: float = 1.0
) -> Spectrum:
    """At most `rank` eigenpairs, of those above the `cutoff`. Collective."""
    checkpoints, indices = checkpoints or Checkpoints(hessian.prior.ranks), hessian.prior.indices
    stored = checkpoints.load("spectrum")
    if stored and stored.facts["rank"] == rank and stored.facts.get("cutoff", 1.0) == cutoff:
        return Spectrum(
            np.array(stored.facts["values"]), stored.rows("vectors", indices), stored.facts["next_value"], cutoff
        )
    spectrum = _computed(hessian, rank, cutoff)
    facts = {"rank": rank, "cutoff": cutoff, "values": spectrum.values, "next_value": spectrum.next_value}
    checkpoints.save("spectrum", facts, {"vectors": Scattered(spectrum.vectors, indices)})
    return spectrum


def _computed(hessian: Hessian, rank: int, cutoff: float) -> Spectrum:
    prior, count = hessian.prior, len(hessian.prior.indices)

    def precision(w: Floats) -> Floats:  # I + H, so that a relative tolerance suits the null space too
        return w + hessian.apply(w)

    start = gaussian(0, "spectrum", prior.indices, range(1))[:, 0]
    values, vectors = leading_eigenpairs(
        prior.ranks, Operator(count, count, precision, precision), start, rank + 1, TOLERANCE
    )
    values = np.maximum(values - 1, 0.0)
    whole = len(values) == prior.size
    kept = min(int(np.sum(values > cutoff)), rank, len(values) - (not whole))
    return Spectrum(values[:kept], np.ascontiguousarray(vectors[:, :kept]), float(np.append(values, 0.0)[kept]), cutoff)
