"""The opening sentences: whether to trust the run."""

import numpy as np

from hpc_tomo.report.figures import thinned
from hpc_tomo.report.parts import Run


def verdict(run: Run) -> tuple[str, list[str]]:
    """A headline, and the facts behind it. The summary's warnings follow them on the page."""
    summary = run.summary
    fit = f"The model uses {summary['picks_used']:,} of {summary['picks']:,} picks"
    if summary["iterations"]:
        fit += (
            f". In {summary['iterations']} iterations their rms residual went from {summary['rms_start']:.2f} to "
            f"{summary['rms_final']:.2f} sigmas"
        )
    else:
        fit += f" and was not updated. Their rms residual is {summary['rms_final']:.2f} sigmas"
    sentences = [fit + "; about 1 means that they are fitted to their noise."]
    stds = np.concatenate([[], *(thinned(group["z_std"]) for _, group in run.groups("data") if "z_std" in group)])
    if np.isfinite(stds).any():
        median, worst = np.nanpercentile(stds, [50, 95])
        sentences.append(
            f"The depth of a pick has a standard deviation of {median:.2g} m at the median, and above "
            f"{worst:.3g} m for one pick in twenty."
        )
    if not summary["samples"]:
        sentences.append("No error bars were computed.")
    else:
        sentences.append("The bars hold if the job's noise, prior and kind of medium are right.")
    if summary.get("rank_capped"):
        sentences.append(
            f"The resolved space was cut short at {summary['rank']} directions by uncertainty.rank. That narrows the "
            "resolved bars only: total bars and standard deviations do not depend on it."
        )
    count = len(summary["warnings"])
    headline = f"Use with care: {count} warning{'s' * (count > 1)}" if count else "The run passed its checks"
    return headline, sentences
