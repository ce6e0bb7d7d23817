"""The default sampler within inequalities: draws from the linearised posterior, truncated at the limits.

A sample is Δw = R ξ, with R = (I + H)^(−1/2). Limits that are met or often crossed form a working set, whose rows span
a few directions of ξ. Along those, ξ comes from a `Polytope`; along all others it is standard normal. A draw that
crosses any other limit is rejected. The mean of ξ is not zero: the multipliers say where it would lie without limits.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.constraints.inequalities import Inequalities
from hpc_tomo.constraints.rows import TOLERANCE
from hpc_tomo.inversion.hessian import BLOCK
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.posterior.polytope import Polytope
from hpc_tomo.posterior.samplers.base import LinearisedProblem, Steps
from hpc_tomo.posterior.samplers.spectral import Spectral, gaussian_steps, unsolved

MOST_ROWS, MOST_ENTRIES = 1024, 2**26  # of the working set, and of its rows in ξ: 540 MB on all ranks together
LEAST_BATCH = 2 * BLOCK
ENOUGH_KEPT, TOO_FEW_KEPT = 0.5, 0.1  # shares of draws that keep all limits: to stop growing, and to give up rejecting
ATTEMPTS, ATTEMPT = 256, 2**32  # for one sample; and what each adds to the number of its draw
SHORTEST, LONGEST = 200, 3200  # steps of a chain
MIXED = 0.2  # the chains' correlation between halfway and the end; that with their start is about its square
REDUNDANT = 1e-8  # of the working set's eigenvalues, for rows of unit length
PINNED = 0.1 * TOLERANCE  # a row with a smaller posterior standard deviation cannot cross its limit


@dataclass(frozen=True)
class Truncation:
    """The working set's part of ξ. Its orthonormal directions are the rows in ξ times `to_basis`."""

    polytope: Polytope
    to_basis: Floats
    vectors: Floats  # (row, entry of u): the eigenvectors of the products of the rows that can move
    numbers: Integers  # of those rows


def _truncation(
    products: Floats, down: Floats, up: Floats, multipliers: Floats, numbers: Integers
) -> Truncation | None:
    """From the rows' products in ξ. None if no row can move."""
    lengths = np.sqrt(np.diag(products))
    if not (free := lengths > PINNED).any():
        return None
    lengths = lengths[free]
    values, vectors = linalg.eigh(products[np.ix_(free, free)] / np.outer(lengths, lengths))
    values, vectors = values[values > REDUNDANT], vectors[:, values > REDUNDANT]
    rows, to_basis = vectors * np.sqrt(values), np.zeros((len(free), len(values)))
    to_basis[free] = vectors / np.sqrt(values) / lengths[:, None]
    lower, upper = (down[free] - TOLERANCE) / lengths, (up[free] + TOLERANCE) / lengths
    polytope = Polytope.of(rows.T @ (lengths * multipliers[free]), rows, lower, upper)
    return Truncation(polytope, to_basis, vectors, numbers[free])


class Bounded(Spectral):
    """Each sample has its own chain, so they are independent. Where no limit is near, they are `Spectral`'s own."""

    def __init__(self, problem: LinearisedProblem, limits: Inequalities) -> None:
        super().__init__(problem)
        self._limits, self._length, self._correlation = limits, SHORTEST, 0.0
        self._members = np.zeros(len(limits.rows), bool)  # of this rank's rows
        self._facts = np.empty((0, 4))  # of all members, in order: room down and up, multiplier, number
        self._normals = np.empty((len(self.prior.indices), 0))  # the members' rows in ξ
        self._truncation: Truncation | None = None
        most, active = min(MOST_ROWS, MOST_ENTRIES // self.prior.size), limits.multipliers != 0
        self._holds_active = self.ranks.sum(int(active.sum())) <= most
        room = most * self._holds_active
        self._add(active & self._holds_active)
        while True:
            self._pilot = self._candidates(np.arange(BLOCK), tune=True)
            broken, excess = limits.broken(self.prior, self._pilot.total)
            self._kept, count = self._holds_active * (1 - float(broken.mean())), len(self._facts)
            if self._kept >= ENOUGH_KEPT or not self._add(
                self._worst(excess, min(max(count, LEAST_BATCH), room - count))
            ):
                break

    def _worst(self, excess: Floats, count: int) -> Mask:
        """Up to so many more rows that were crossed. The worst are neighbours, so chance spreads the choice."""
        rows, chosen = np.flatnonzero((excess > 0) & ~self._members), np.zeros(len(excess), bool)
        priority = np.log(excess[rows]) + gaussian(0, "limits", self._limits.rows.numbers[rows], range(1))[:, 0]
        best = np.sort(self.ranks.join(np.sort(priority)[::-1][:count]))[::-1][:count]
        chosen[rows[priority >= best.min(initial=np.inf)]] = True
        return chosen

    def _add(self, chosen: Mask) -> bool:
        """Put some of this rank's rows into the working set. False if no rank had any."""
        limits, ranks, own = self._limits, self.ranks, np.flatnonzero(chosen)
        facts = ranks.join(
            np.column_stack([limits.room.down, limits.room.up, limits.multipliers, limits.rows.numbers])[own]
        )
        if not len(facts):
            return False
        order = np.argsort(facts[:, 3])
        rows, normals = limits.rows.shared(own)[order], [self._normals]
        for first in range(0, len(order), BLOCK):
            block = self.prior.spline_root_transpose(rows[first : first + BLOCK].T.toarray(order="C"))
            normals.append(self.problem.root.apply(block)[0])
        self._members |= chosen
        self._facts, self._normals = np.vstack([self._facts, facts[order]]), np.hstack(normals)
        products, (down, up, multipliers, numbers) = ranks.sum(self._normals.T @ self._normals), self._facts.T
        found = _truncation(products, down, up, multipliers, numbers.astype(np.int64)) if ranks.is_root else None
        self._truncation = ranks.broadcast(found)
        return True

    def _chains(self, truncation: Truncation, draws: Integers, tune: bool) -> Floats:
        """u (entry, draw). The ranks share the chains. To `tune` is to lengthen them until they mix."""
        own = draws[self.ranks.share(len(draws))]

        def noise(step: int) -> Floats:
            """Drawn on the rows, so that it does not depend on the signs that the eigenvectors happen to have."""
            return gaussian(self.problem.seed, f"step {step}", truncation.numbers, own).T @ truncation.vectors

        while True:
            halfway, last = (
                self.ranks.join(each) for each in truncation.polytope.chains(len(own), self._length, noise)
            )
            if tune:
                faces = truncation.polytope.faces
                before, after = ((each - each.mean(axis=0)) @ faces.T for each in (halfway, last))
                shared = np.sum(before * after, axis=0) / np.sqrt(np.sum(before**2, axis=0) * np.sum(after**2, axis=0))
                self._correlation = self.ranks.broadcast(float(shared.mean()))
            if not tune or self._correlation < MIXED or self._length >= LONGEST:
                return last.T
            self._length *= 2

    def _candidates(self, draws: Integers, tune: bool = False) -> Steps:
        """Draws that keep the working set."""
        if not (truncation := self._truncation):
            return gaussian_steps(self.problem, draws)
        xi = gaussian(self.problem.seed, "posterior", self.prior.indices, draws)
        along = truncation.to_basis.T @ self.ranks.sum(self._normals.T @ xi)
        xi += self._normals @ (truncation.to_basis @ (self._chains(truncation, draws, tune) - along))
        return Steps(*self.problem.root.apply(xi), np.full(len(draws), np.nan))

    def _kept_draws(self, numbers: Integers) -> list[Floats]:
        """The fields of `Steps`, from each sample's first attempt that keeps all the limits."""
        first = self._pilot if numbers.max() < BLOCK else self._candidates(numbers)
        columns = numbers if first is self._pilot else np.arange(len(numbers))
        found = [np.take(each, columns, axis=-1) for each in vars(first).values()]
        left, attempt = np.flatnonzero(self._limits.broken(self.prior, found[0])[0]), 1
        while len(left) and attempt < ATTEMPTS and self._kept >= TOO_FEW_KEPT:
            tries = int(np.clip(BLOCK // len(left), 1, np.ceil(4 / self._kept)))
            more = self._candidates((numbers[left, None] + ATTEMPT * (attempt + np.arange(tries))).ravel())
            kept = ~self._limits.broken(self.prior, more.total)[0].reshape(len(left), tries)
            done = kept.any(axis=1)
            for into, values in zip(found, vars(more).values(), strict=True):
                into[..., left[done]] = values[..., (tries * np.arange(len(left)) + kept.argmax(axis=1))[done]]
            left, attempt = left[~done], attempt + tries
        return found

    def steps(self, numbers: range) -> Steps:
        total, resolved, to_contour = self._kept_draws(np.array(numbers))
        # Rejection alone also moves the samples' mean, unless it is rare.
        return Steps(total, resolved, to_contour if self._kept == 1 and not self._truncation else None)

    def description(self) -> str:
        return "The samples are independent draws from the linearised posterior, truncated at the inequalities."

    def diagnostics(self) -> dict[str, float]:
        return {"working_limits": len(self._facts), "share_kept": self._kept, "chain_steps": self._length}

    def caveats(self) -> list[str]:
        found = unsolved(self.problem)
        if self._kept < TOO_FEW_KEPT:
            found.append(
                f"The samples meet the inequalities at too many points to keep them all: they keep "
                f"{len(self._facts):,}, and cross others, so the bars there are too wide. "
                "For a field's own bounds, name a distribution."
            )
        if self._correlation >= MIXED:
            found.append(
                "The inequalities leave the samples so little room that their chains mix slowly, and the bars near "
                "them may be too narrow. Write limits that pin a value as an equality."
            )
        return found
