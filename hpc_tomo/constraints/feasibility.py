"""Moving a model into its constraints, or saying which of them cannot hold together."""

from collections.abc import Sequence

import numpy as np

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.constraints.constraint import Constraint
from hpc_tomo.constraints.projection import MOST_ROWS, Projection, TooManyActive
from hpc_tomo.constraints.rows import TOLERANCE, ConstraintRows
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.physical import unphysical
from hpc_tomo.model.prior.gaussian import Prior

DRIFT = 3 * TOLERANCE  # steps may add up to this much excess before it is mended
ROUNDS = 10  # a move shifts the interfaces, and so changes which points lie in which layer
LINKED_ROUNDS = 40  # under a link, moves are also shortened, and each leaves an error of second order
BENT = 0.5  # of a move's linear effect on the rows: the most that the link may add to it or take from it
IMPLAUSIBLE = 5.0  # a draw from the prior needs a move of about √k to meet k limits; this is the margin over that
PLACES_NAMED = 3
PART_IN_CONFLICT = 0.01  # of the largest excess: rows with less are not named


class Unattainable(InputError):
    """No usable model meets the constraints. Raised on all ranks."""


def _limits(lower: float, upper: float) -> str:
    if lower == upper:
        return f"= {lower:.8g}"
    return " and ".join(f"{sign} {limit:.8g}" for sign, limit in (("≥", lower), ("≤", upper)) if np.isfinite(limit))


def _named(rows: ConstraintRows, model: EarthModel, excess: Floats, marked: Mask) -> str:
    """The constraints with marked rows, and the worst places of each."""
    ranks, names = rows.prior.ranks, []
    for constraint, part in zip(rows.constraints, rows.parts, strict=True):
        own = np.flatnonzero(marked[part])
        count, size = ranks.sum(len(own)), excess[part].astype(np.float32)  # rounding must not order equals
        worst = []
        for row in own[np.argsort(-size[own], kind="stable")[:PLACES_NAMED]]:
            text = f"{_limits(constraint.lower[row], constraint.upper[row])} at {constraint.place(model, row)}"
            worst.append((-size[row], rows.numbers[part][row], text))
        places = [text for *_, text in sorted(each for found in ranks.everyone(worst) for each in found)]
        if count:
            more = f" and {count - PLACES_NAMED:,} more" if count > PLACES_NAMED else ""
            names.append(f"{constraint.name} ({constraint.quantity.meaning} {', '.join(places[:PLACES_NAMED])}{more})")
    return "; ".join(names)


def _least_move(rows: ConstraintRows, model: EarthModel, multipliers: Floats) -> Floats | None:
    prior, room = rows.prior.about(model), rows.room(model, multipliers)
    excess = room.excess()
    violated = excess > DRIFT
    if not prior.ranks.sum(int(violated.sum())):
        return None
    if prior.ranks.sum(int((violated & ~rows.movable).sum())):
        raise Unattainable(
            f"a constraint is broken on something that cannot change: "
            f"{_named(rows, model, excess, violated & ~rows.movable)}. Change the start or the constraint, or free "
            "the quantity: it needs a sigma, and a finite correlation along a derivative's axis."
        )
    projection = Projection(rows, room.only(rows.movable), prior.spline_root, prior.spline_root_transpose, multipliers)
    try:
        step, left = projection.nearest(np.zeros(len(prior.indices)))
    except TooManyActive:
        raise Unattainable(
            f"more than {MOST_ROWS:,} points of the constraints are active at once: "
            f"{_named(rows, model, excess, violated)}. Start closer to them, or use smaller regions or a coarser grid."
        ) from None
    if (worst := prior.ranks.max(float(left.max(initial=0.0)))) > DRIFT:
        raise Unattainable(
            f"these constraints contradict each other: {_named(rows, model, left, left > PART_IN_CONFLICT * worst)}. "
            "No model as smooth as the grid and the prior meets them all: remove one, or loosen it with a tolerance."
        )
    return _shortened(rows, prior, model, step) if prior.link else step


def _shortened(rows: ConstraintRows, prior: Prior, model: EarthModel, step: Floats) -> Floats:
    """Halved until the link is nearly straight along it. A logarithm's tangent would overshoot by far."""
    ranks = prior.ranks
    linear = rows.change(prior.spline_root(step))
    for length in 0.5 ** np.arange(LINKED_ROUNDS):
        exact = rows.change(prior.change(model, length * step))
        if ranks.norm(exact - length * linear) <= BENT * length * ranks.norm(linear):
            break
    return np.asarray(length * step)


def move_inside(rows: ConstraintRows, model: EarthModel, multipliers: Floats) -> Floats | None:
    """The least change of w that brings a model within the constraints; None if it is there. Collective."""
    prior, total, moved = rows.prior, None, model
    for _ in range(LINKED_ROUNDS if prior.link else ROUNDS):
        step = _least_move(rows, moved, multipliers)
        if step is None:
            break
        total, moved = step if total is None else total + step, prior.moved(moved, step)
    if prior.link and step is not None:
        excess = rows.room(moved, multipliers).excess()
        raise Unattainable(
            f"no model within the min and max of the fields' distributions was found that meets "
            f"{_named(rows, moved, excess, excess > DRIFT)}. Widen them, or loosen the constraint."
        )
    if total is not None and (fault := unphysical(moved, prior.ranks)):
        excess = rows.room(model, multipliers).excess()
        raise Unattainable(
            f"the nearest model that meets {_named(rows, model, excess, excess > DRIFT)} is unphysical: {fault}. "
            "Check the values and their units. Points that differ sharply need a tolerance, or a shorter correlation."
        )
    return total


def _require_few_equalities(rows: ConstraintRows, model: EarthModel) -> None:
    equal = (rows.lower == rows.upper) & rows.movable & rows.applies(model, np.zeros(len(rows)))
    if min(rows.prior.ranks.sum(int(equal.sum())), rows.prior.size) > MOST_ROWS:
        raise Unattainable(
            f"there are more than {MOST_ROWS:,} equalities: {_named(rows, model, 0 * rows.scale, equal)}. Use fewer "
            "points; to fix a field throughout a layer, give it no sigma."
        )


def require_feasible(constraints: Sequence[Constraint], model: EarthModel, prior: Prior, where: str) -> list[str]:
    """Raise an InputError that names the constraints if no model meets them. Gives any warning. Collective."""
    if not constraints:
        return []
    rows = ConstraintRows(constraints, model, prior)
    none = np.zeros(len(rows))
    try:
        _require_few_equalities(rows, model)
        step = move_inside(rows, model, none)
    except Unattainable as error:
        raise InputError(f"{where}: {error}") from None
    if step is None:
        return []
    active = rows.room(prior.moved(model, step), none).excess() > -DRIFT
    if (distance := prior.ranks.norm(step)) < np.sqrt(prior.ranks.sum(int(active.sum()))) + IMPLAUSIBLE:
        return []
    named = _named(rows, model, rows.room(model, none).excess(), active)
    return [
        f"The prior finds these constraints implausible: {named}. The nearest model that meets them is "
        f"{distance:.3g} standard deviations from the start, and may overshoot around them. "
        "Check their values, or give them a tolerance, or the prior more room."
    ]
