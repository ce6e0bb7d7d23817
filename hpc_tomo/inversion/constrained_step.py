"""One Gauss-Newton step within linear constraints: the quadratic programme of SQP.

In the preconditioned unknowns y the Hessian is close to I, so the answer is close to the projection of the free step
on the constraints. Projected gradient steps with Barzilai-Borwein lengths (Birgin, Martínez and Raydan 2000) mend the
rest. Each costs one product with the Jacobian and one with its transpose, as an LSQR iteration does; the search for
the active constraints happens inside the projection, which never touches the Jacobian. Every iterate is feasible.
"""

from collections import deque

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.constraints.projection import Projection
from hpc_tomo.constraints.rows import ConstraintRows, Room
from hpc_tomo.inversion.step import DampedSystem, Step

ITERATION_LIMIT = 400
MEMORY = 100  # a step may raise the cost, up to the highest of this many before it,
SUFFICIENT_FALL = 0.001  # less this share of what its slope promises
ALIGNED, SHORT_STRIDES = 0.5, 3  # see `_Strides`
NEGLIGIBLE = 1e-6  # a move, in posterior standard deviations


class _Strides:
    """Barzilai and Borwein's two estimates of the inverse curvature along a move.

    Their ratio is the squared cosine between the move and the gradient's change. Where it is small, the move mixes
    stiff and soft directions, and the long stride would overshoot; the least of the last few short ones is taken.
    """

    def __init__(self) -> None:
        self._short: deque[float] = deque(maxlen=SHORT_STRIDES)

    def after(self, move_size: float, curvature: float, bend_size: float) -> float:
        long, short = move_size**2 / curvature, curvature / bend_size**2
        self._short.append(short)
        return min(self._short) if short < ALIGNED * long else long


class ConstrainedSystem:
    """A DampedSystem whose solutions keep within the room that the constraints leave. Collective.

    `multipliers` are those of the last solve, or until then a guess.
    """

    def __init__(self, system: DampedSystem, rows: ConstraintRows, room: Room, multipliers: Floats) -> None:
        prior, right = system.hessian.prior, system.preconditioner
        self._system, self.multipliers = system, multipliers
        self._projection = Projection(
            rows,
            room.only(rows.movable).from_here(),
            lambda y: prior.spline_root(right.apply(y)),
            lambda unknowns: right.transpose(prior.spline_root_transpose(unknowns)),
            multipliers,
        )

    def solve(self, for_rows: Floats, for_w: Floats, tolerance: float) -> Step:
        hessian, right, projection = self._system.hessian, self._system.preconditioner, self._projection
        ranks = hessian.prior.ranks
        gradient = -right.transpose(hessian.backward(for_rows) + for_w)
        y = best = np.zeros(len(for_w))
        costs, least, enough, iterations = deque([0.0], MEMORY), 0.0, NEGLIGIBLE, 0
        stride, strides = 1.0, _Strides()
        while iterations < ITERATION_LIMIT:
            move = projection.nearest(y - stride * gradient)[0] - y
            self.multipliers = projection.multipliers / stride
            size, slope = ranks.norm(move), ranks.dot(gradient, move)
            if not iterations:
                enough = max(enough, tolerance * size)
            if size <= enough * min(stride, 1.0) or slope >= 0:
                break
            change = right.apply(move)
            bend = right.transpose(change + hessian.apply(change))
            curvature = ranks.dot(move, bend)
            acceptable = costs[-1] + slope + curvature / 2 <= max(costs) + SUFFICIENT_FALL * slope
            length = 1.0 if acceptable else min(-slope / curvature, 1.0)
            y, gradient = y + length * move, gradient + length * bend
            stride = strides.after(size, curvature, ranks.norm(bend))
            costs.append(costs[-1] + length * slope + length**2 * curvature / 2)
            iterations += 1
            if costs[-1] < least:
                best, least = y, costs[-1]
        return Step(right.apply(best), -least, iterations)
