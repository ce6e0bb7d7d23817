"""Whether the smaller data sets agree with the largest, and what would make them.

Each is given one more unknown, with no prior: a stretch of its times or depths, as a wrong delta gives between surface
and well data, or a shift, as a wrong datum gives. If the residuals' derivative by it is g, the part of g that the model
cannot imitate has the size min |g − W J D x|² + |x|², which is one over that unknown's variance. All collective.
"""

import math
from collections.abc import Mapping

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.digits import significant
from hpc_tomo.inversion.held_rows import stack
from hpc_tomo.inversion.linearised import Linearised
from hpc_tomo.model.layout import Parameter
from hpc_tomo.observations.base import Observations, Prediction
from hpc_tomo.observations.markers import Markers
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.observations.times import Times
from hpc_tomo.results.summary import Disagreement
from hpc_tomo.results.tree import Results

NOTABLE = 4.0  # standard deviations
TOLERANCE = 1e-6  # of the preconditioned gradient
MOST_SETS = 8  # that are tried one by one


def _derivatives(data: Observations, prediction: Prediction) -> tuple[Floats, Floats]:
    """Of the residuals (pick, component), were the set's earth slower by a share, and were its values greater."""
    if isinstance(data, Markers):
        return (data.places[:, 2] / data.sigmas)[:, None], (-1 / data.sigmas)[:, None]
    if not isinstance(data, Slopes | Times):
        return 0 * prediction.residual, 0 * prediction.residual
    sensitivity = data.sensitivity(prediction)
    if isinstance(data, Times):
        return sensitivity[..., 0] * data.times[:, None], sensitivity[..., 0]
    measured = data.picks.launch[:, [2, 0, 1, 3, 4]] * [2, -1, -1, -1, -1]
    return np.einsum("ncm,nm->nc", sensitivity, measured), sensitivity[..., 0]


def _estimate(problem: Linearised, derivatives: Mapping[int, Floats]) -> tuple[float, float]:
    """The unknown with these derivatives in some data sets, and how many standard deviations it is from zero."""
    state, hessian, ranks = problem.state, problem.hessian, problem.state.ranks
    parts = [
        np.where(fit.traced[:, None], derivatives.get(k, 0 * fit.residual), 0)
        for k, fit in enumerate(state.predictions)
    ]
    pattern = hessian.jacobian.row_weights * stack(parts)
    x = problem.system.solve(pattern, 0 * state.w, TOLERANCE).w
    left = pattern - hessian.forward(x)
    precision, score = (
        ranks.dot(left, left) + ranks.dot(x, x),
        ranks.dot(left, problem.residual) - ranks.dot(x, state.w),
    )
    return (score / precision, abs(score) / math.sqrt(precision)) if precision else (0.0, 0.0)


def _sentence(found: Disagreement, kinds: set[str], others: list[str], is_delta_free: bool) -> str:
    names, rest = (" and ".join(f"'{name}'" for name in each) for each in (found.data, others))
    opening = f"The data in {names} disagree with those in {rest}"
    if found.shift is not None and (found.shift_sigmas or 0) > found.stretch_sigmas:
        amount = f"{found.shift:+.1f} m" if kinds == {"markers"} else f"{1000 * found.shift:+.1f} ms"
        return (
            f"{opening}, by {significant(found.shift_sigmas or 0, 2)} standard deviations: they are off by {amount}. "
            "Check their datum or their zero time. The model is a compromise, and its bars are too narrow."
        )
    delta = ((1 + found.stretch) ** 2 - 1) / 2
    mend = "widen the prior of delta" if is_delta_free else "give delta a sigma"
    advice = f"If their rays are near vertical, a change of {delta:+.2g} in delta would reconcile them: {mend}."
    return (
        f"{opening}, by {significant(found.stretch_sigmas, 2)} standard deviations: they ask for an earth that is "
        f"{abs(found.stretch):.1%} {'slower' if found.stretch > 0 else 'faster'}. {advice} Until then the model is a "
        "compromise, and its bars are too narrow."
    )


def record_disagreements(problem: Linearised, results: Results) -> None:
    """Try each data set but the largest, and the wells' together, and warn of those that disagree."""
    state, model = problem.state, problem.state.model
    counts = [state.ranks.sum(int(each.traced.sum())) for each in state.predictions]
    lesser = [index for index, count in enumerate(counts) if count and index != np.argmax(counts)]
    if not (lesser and state.prior.size):
        return
    wells = [index for index in lesser if state.data[index].trusted or state.data[index].kind == "markers"]
    with np.errstate(all="ignore"):  # rows that were screened out hold anything
        derivatives = {index: _derivatives(state.data[index], state.predictions[index]) for index in lesser}
    is_delta_free = any(Parameter(layer, "delta") in model.layout.free for layer in range(model.layers))
    explained: set[int] = set()
    for group in [*([wells] if len(wells) > 1 else []), *([index] for index in lesser[:MOST_SETS])]:
        if explained.intersection(group):
            continue
        stretch = _estimate(problem, {index: derivatives[index][0] for index in group})
        shift = _estimate(problem, {group[0]: derivatives[group[0]][1]}) if len(group) == 1 else (None, None)
        if max(stretch[1], shift[1] or 0) > NOTABLE:
            explained.update(group)
            found = Disagreement([state.data[index].name for index in group], *stretch, *shift)
            others = [data.name for index, data in enumerate(state.data) if counts[index] and index not in group]
            results.summary.disagreements.append(found)
            results.warnings.append(_sentence(found, {state.data[k].kind for k in group}, others, is_delta_free))
