"""The inversion's part of the results: its model, its history, and how every pick fared."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.base.digits import significant
from hpc_tomo.inversion.gauss_newton import Fit
from hpc_tomo.model.stored import record_model
from hpc_tomo.observations.base import Observations, Prediction, per_pick
from hpc_tomo.observations.shared_errors import is_pattern, shared_part
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays import status
from hpc_tomo.results.summary import DataOutcome, FitSummary
from hpc_tomo.results.tree import Results, Variable

NOTABLE_LOSS = 0.05
NOTABLE_OUTLIERS = 0.10
NOTABLE_SCALE = 1.2
TOO_GOOD, ENOUGH_PICKS = 0.25, 100  # an rms, in sigmas, that no fit of so many picks reaches by absorbing their noise

_HISTORY = {
    "cost": "robust cost, in that iteration's noise scales",
    "rms": "rms residual of the traced picks, in the job's sigmas",
    "traced": "picks traced",
    "step_length": "share of the Gauss-Newton step taken",
    "krylov_iterations": "LSQR iterations",
}
_ALSO_AT_START = ("moveout", "residual_t", "residual_z")
_UNITS = {r"[sr]?[xyz]|line_shift_.*|md|tvd|kb": "m", r"t|sigma_t": "s", r"(line_)?p[srm][xy]|sigma_p(my)?": "s/m"}
_RESERVED = r"pick|status|residual.*|multiplicity|[xyz](_std|_bar_.*)?|dip_[xy]"


def _carried(data: Observations) -> dict[str, Variable]:
    """The file's own columns. One whose name the results use, or cannot hold, gets another."""
    carried: dict[str, Variable] = {}
    for column, values in data.table.columns.items():
        name = re.sub(r"\W", "_", column)
        while re.fullmatch(_RESERVED, name) or name in carried or not name[:1].isalpha():
            name = f"input_{name}"
        units = next((units for pattern, units in _UNITS.items() if re.fullmatch(pattern, column)), "unknown")
        carried[name] = per_pick(values, units, f"input column {column}")
    return carried


def _per_pick(data: Observations, fit: Fit, index: int, codes: Integers, whole: Prediction) -> dict[str, Variable]:
    """Of the data set with this index, in this rank's order."""
    first, last = fit.start.predictions[index], fit.final.predictions[index]
    flags = {
        "flag_values": np.array(list(status.MEANINGS), np.int8),
        "flag_meanings": " ".join(word for word, _ in status.MEANINGS.values()),
    }
    variables = {
        "status": per_pick(codes, "1", "what became of the pick", **flags),
        "residual": per_pick(whole.size, "1", "residual in the job's sigmas: rms over its components"),
        "residual_start": per_pick(first.size, "1", "residual in the start model"),
        **data.describe(fit.final.model, last),
    }
    for name, each in data.describe(fit.start.model, first).items():
        if name in _ALSO_AT_START:
            variables[f"{name}_start"] = replace(each, long_name=f"{name} in the start model")
    if any(is_pattern(each.block) for each in data.corrections):
        variables["residual_own"] = per_pick(last.size, "1", "the residual less the errors that picks share")
    if data.sharing:
        meaning = "picks that share this one's noise, itself included"
        variables["multiplicity"] = per_pick(data.sharing.multiplicity, "1", meaning)
    return variables | {name: each for name, each in _carried(data).items() if name not in variables}


def _warnings(data: Observations, counts: Integers, scale: float) -> Iterator[str]:
    """`counts` are of each status."""
    name, aside = data.name, [status.ON_HORIZON, status.NO_INTERFACE] if data.kind == "markers" else []
    total, lost = counts.sum() - counts[aside].sum(), counts.copy()
    lost[[status.FITTED, status.OUTLIER, *aside]] = 0
    if lost.sum() > NOTABLE_LOSS * total:
        cause = status.MEANINGS[int(lost.argmax())][1]
        yield f"{lost.sum() / total:.0%} of the picks in '{name}' were not used, most because {cause}."
    if counts[status.OUTLIER] > NOTABLE_OUTLIERS * total:
        yield f"{counts[status.OUTLIER] / total:.0%} of the picks in '{name}' are outliers."
    if scale > NOTABLE_SCALE:
        yield (
            f"The residuals of '{name}' are {scale:.2f} times its stated sigmas. Its weight was lowered, and the error "
            "bars widened, to match."
        )


def _overstated_noise(name: str, sizes: Floats, ranks: Ranks) -> list[str]:
    """A warning, if the residuals are far below the sigmas. Collective."""
    count = ranks.sum(int(np.isfinite(sizes).sum()))
    if count < ENOUGH_PICKS or (rms := np.sqrt(ranks.sum(float(np.nansum(sizes**2))) / count)) > TOO_GOOD:
        return []
    return [
        f"The residuals of '{name}' are only {significant(rms, 2)} of its stated sigmas. The bars use the stated ones; "
        "if the picks are really that good, smaller sigmas give a sharper model and narrower bars."
    ]


def _record_history(fit: Fit, results: Results) -> None:
    history = {
        name: Variable(np.array([getattr(each, name) for each in fit.history]), ("iteration",), "1", meaning)
        for name, meaning in _HISTORY.items()
    }
    results.add("inversion", history, converged=int(fit.converged), stopped_because=fit.stopped_because)
    if not fit.converged:
        results.warnings.append(f"The inversion did not converge: {fit.stopped_because}.")


def record_fit(fit: Fit, results: Results) -> None:
    """Add the final model, the history, every pick's status and residual, and warnings about the fit. Collective."""
    final, ranks = fit.final, fit.final.ranks
    record_model(final.model, results)
    _record_history(fit, results)
    outcomes, on_horizons = {}, 0
    wholes = [
        replace(own, residual=own.residual + shared_part(data, final.model, own)) for data, own, _ in final.sets()
    ]
    for index, (data, prediction, noise) in enumerate(final.sets()):
        codes, scale = noise.statuses(prediction), noise.scale
        ordered = {
            name: replace(each, values=data.table.in_input_order(ranks, each.values))
            for name, each in _per_pick(data, fit, index, codes, wholes[index]).items()
        }
        results.add(f"data/{data.name}", ordered, kind=data.kind, components=data.components, noise_scale=scale)
        counts = ranks.sum(np.bincount(codes, minlength=len(status.MEANINGS)))
        by_word = {word: int(counts[code]) for code, (word, _) in status.MEANINGS.items() if counts[code]}
        outcomes[data.name] = DataOutcome(data.kind, scale, by_word)
        on_horizons += int(counts[status.ON_HORIZON])
        results.warnings += [*_warnings(data, counts, scale), *data.caveats(final.model, prediction, ranks)]
        results.warnings += _overstated_noise(data.name, prediction.size, ranks)
    results.summary.fit = FitSummary(
        picks=sum(data.table.total for data in final.data),
        picks_used=final.traced() + on_horizons,
        unknowns=final.prior.size,
        iterations=len(fit.history) - 1,
        converged=fit.converged,
        rms_start=fit.history[0].rms,
        rms_final=replace(final, predictions=wholes).rms(),
        data=outcomes,
    )
