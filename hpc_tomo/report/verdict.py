"""The opening sentences: whether to trust the run."""

from collections.abc import Iterator

import numpy as np

from hpc_tomo.base.digits import significant
from hpc_tomo.report.figures import thinned
from hpc_tomo.report.parts import Run
from hpc_tomo.report.sections.prospects import volume_units

ON_THE_SPECTRUM = ("truncated", "null_space", "columns")  # samplers whose total bars depend on where it is cut


def _of_structure(run: Run) -> Iterator[str]:
    for name, group in (*run.groups("interfaces"), *run.groups("horizons")):
        if "z_std" in group and np.isfinite(stds := group["z_std"][:]).any() and (median := np.nanmedian(stds)):
            yield f"The depth of '{name}' has a standard deviation of {significant(median, 2)} m at the median."
    for name, group in run.groups("prospects"):
        found, (scale, units) = run.summary["prospects"][name], volume_units(group)
        low, middle, high = (f"{found[f'grv_p{percent}'] / scale:,.2f}" for percent in (90, 50, 10))
        spread = f" (P50), from {low} (P90) to {high} (P10)" if found["realisations"] else ""
        yield f"The prospect '{name}' has a gross rock volume of {middle} {units}{spread}."


def verdict(run: Run) -> tuple[str, list[str]]:
    """A headline, and the facts behind it. The summary's warnings follow them on the page."""
    summary = run.summary
    fit = f"The run uses {summary['picks_used']:,} of {summary['picks']:,} picks"
    if summary["iterations"]:
        fit += (
            f". In {summary['iterations']} iteration{'s' * (summary['iterations'] > 1)} their rms residual went from "
            f"{summary['rms_start']:.2f} to {summary['rms_final']:.2f} sigmas"
        )
    else:
        fit += f", and the model was not updated. Their rms residual is {summary['rms_final']:.2f} sigmas"
    sentences = [fit + "; about 1 means that they are fitted to their noise."]
    stds = np.concatenate([[], *(thinned(group["z_std"]) for _, group in run.groups("data") if "z_std" in group)])
    if np.isfinite(stds).any():
        median, worst = np.nanpercentile(stds, [50, 95])
        sentences.append(
            f"The depth of a pick has a standard deviation of {significant(median, 2)} m at the median, and above "
            f"{significant(worst, 2)} m for one pick in twenty."
        )
    sentences += _of_structure(run)
    if not summary["samples"]:
        sentences.append("No error bars were computed.")
    else:
        sentences.append("The bars hold if the job's noise, prior and kind of medium are right.")
    if summary.get("rank_capped"):
        effect = "That narrows the resolved bars only: total bars and standard deviations do not depend on it."
        if summary.get("sampler") in ON_THE_SPECTRUM:
            effect = "With this sampler, all the bars depend on that."
        sentences.append(
            f"The resolved space was cut short at {summary['rank']} directions by uncertainty.rank. {effect}"
        )
    count = len(summary["warnings"])
    headline = f"Use with care: {count} warning{'s' * (count > 1)}" if count else "The run passed its checks"
    return headline, sentences
