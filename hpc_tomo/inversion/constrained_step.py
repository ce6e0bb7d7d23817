"""One Gauss-Newton step within linear constraints: the quadratic programme of SQP.

Each iteration projects the free step of a model Hessian on the constraints, in that Hessian's metric, and goes toward
the result. The model starts as the preconditioner, and is made exact along every move so far (BFGS on conjugate
directions). While the active constraints stay the same that is conjugate gradients, and when they change nothing that
was learnt is lost. An iteration costs one product with the Jacobian and one with its transpose, as one of LSQR does;
the search for the active constraints never touches the Jacobian. Every iterate is feasible.
"""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.constraints.projection import Projection
from hpc_tomo.constraints.rows import ConstraintRows, Room
from hpc_tomo.inversion.step import DampedSystem, Step

ITERATION_LIMIT = 400
MEMORY = 128  # directions, of three vectors each: about as much as the resolved space takes later
NEGLIGIBLE = 1e-6  # a move, in posterior standard deviations
KNOWN = 1e-8  # of a move's curvature: a new part with less is rounding


class _Curvature:
    """What is known of A = I + H: its products with some directions that are orthonormal under it. Collective."""

    def __init__(self, system: DampedSystem) -> None:
        self._system, self._ranks, self.count = system, system.hessian.prior.ranks, 0
        size = len(system.hessian.prior.indices)
        self._directions, self._products, self._partners = np.empty((3, MEMORY, size))

    def inverse(self, values: Floats) -> Floats:
        """The estimate of A⁻¹, on a vector or a block: P Pᵀ + Σ (direction partnerᵀ + partner directionᵀ)."""
        right, directions, partners = self._system.preconditioner, *self._learnt(self._directions, self._partners)
        along = self._ranks.sum(np.array([partners @ values, directions @ values]))
        return np.asarray(right.apply(right.transpose(values)) + directions.T @ along[0] + partners.T @ along[1])

    def _learnt(self, *stores: Floats) -> list[Floats]:
        return [each[: self.count] for each in stores]

    def learn(self, move: Floats) -> tuple[Floats, tuple[Floats, Floats] | None]:
        """A times the move; and the direction and partner that `inverse` has gained, if any."""
        ranks, (directions, products) = self._ranks, self._learnt(self._directions, self._products)
        along = ranks.sum(products @ move)
        new = move - along @ directions
        product = new + self._system.hessian.apply(new)
        whole, square = np.asarray(product + along @ products, float), ranks.dot(new, product)
        if not square > KNOWN * (along @ along):
            return whole, None
        new, product = new / np.sqrt(square), product / np.sqrt(square)
        back = self.inverse(product)
        partner = (1 + ranks.dot(product, back)) / 2 * new - back
        self._directions[self.count], self._products[self.count], self._partners[self.count] = new, product, partner
        self.count += 1
        return whole, (new, partner)


class ConstrainedSystem:
    """A DampedSystem whose solutions keep within the room that the constraints leave. Collective.

    `multipliers` are those of the last solve, or until then a guess.
    """

    def __init__(self, system: DampedSystem, rows: ConstraintRows, room: Room, multipliers: Floats) -> None:
        self._hessian, self.multipliers = system.hessian, multipliers
        self._rows, self._room, self._curvature = rows, room.only(rows.movable).from_here(), _Curvature(system)
        self._projection = self._new_projection()

    def _new_projection(self) -> Projection:
        prior, curvature = self._hessian.prior, self._curvature
        return Projection(
            self._rows,
            self._room,
            prior.spline_root,
            lambda unknowns: curvature.inverse(prior.spline_root_transpose(unknowns)),
            self.multipliers,
        )

    def solve(self, for_rows: Floats, for_w: Floats, tolerance: float) -> Step:
        """As `DampedSystem.solve`. It ends when what is left is `tolerance` times the step, in the norm of I + H."""
        ranks, curvature = self._hessian.prior.ranks, self._curvature
        gradient = -(self._hessian.backward(for_rows) + for_w)
        w, fall, iterations = np.zeros(len(for_w)), 0.0, 0
        while iterations < ITERATION_LIMIT:
            if curvature.count == MEMORY:
                curvature.count = 0
                self._projection = self._new_projection()
            move = self._projection.nearest(w - curvature.inverse(gradient))[0] - w
            self.multipliers, slope = self._projection.multipliers, ranks.dot(gradient, move)
            if -slope <= max(NEGLIGIBLE**2, tolerance**2 * 2 * fall):
                break
            bend, gained = curvature.learn(move)
            if gained:
                self._projection.follow_metric(*gained)
            square = ranks.dot(move, bend)
            length = min(-slope / square, 1.0)
            w, gradient = w + length * move, gradient + length * bend
            fall, iterations = fall - length * (slope + length * square / 2), iterations + 1
        return Step(w, fall, iterations)
