"""The opening sentences: what the run found, and whether to trust it."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_tomo.base.digits import significant
from hpc_tomo.report.figures import MOST_POINTS, thinned
from hpc_tomo.report.parts import Run
from hpc_tomo.report.sections.prospects import volume_units
from hpc_tomo.report.viewer import spaced, strides

ON_THE_SPECTRUM = ("truncated", "null_space", "columns")  # samplers whose total bars depend on where it is cut
LEAST_SHARE = 0.005  # of a variance, for its cause to be named
MOST_WELLS = 6


def _assumed(run: Run) -> str:
    summary, known = run.summary, ["the picks are primary reflections or first arrivals, which rays can model"]
    if "coefficients" in run.file:
        free = {field for _, field in json.loads(run.file["coefficients"].attrs["layout"])["free"]}
        known.append("delta is within its prior" if "delta" in free else "the anisotropy is known, or there is none")
    known.append("statics are within their priors" if summary.get("statics") else "there are no statics")
    shared = "picks share no more error than was found" if summary.get("shared_errors") else "the noise is as stated"
    exact = [name for name, each in summary.get("horizons", {}).items() if not each["causes"]["interpretation"]]
    known += [shared, *([f"the interpretation of {', '.join(map(repr, exact))} is exact"] if exact else [])]
    return f"The bars assume that {'; that '.join(known)}; and that the earth is within the job's prior."


def _of_horizon(found: dict[str, Any]) -> str:
    """What follows the sentence on its standard deviation."""
    causes = sorted(found["causes"].items(), key=lambda cause: -cause[1])
    shares = [f"{share:.0%} {name.replace('_', ' ')}" for name, share in causes if share >= LEAST_SHARE]
    text = f" Its variance is {', '.join(shares)}." if shares else ""
    if hidden := found.get("hidden_by_delta"):
        text += (
            f" The job fixes delta, which these data cannot see: a delta greater by 0.05 would raise it by "
            f"{significant(hidden, 2)} m."
        )
    return text


def _of_wells(run: Run) -> Iterator[str]:
    """Each well predicted blind, if there are two or more."""
    if "markers" not in run.file:
        return
    group = run.file["markers"]
    wells, misties, stds = group["well"].asstr()[:], group["mistie_left_out"][:], group["mistie_left_out_std"][:]
    names = list(dict.fromkeys(wells[np.isfinite(misties)]))
    worst = [int(np.where(wells == name, np.nan_to_num(np.abs(misties / stds)), -1).argmax()) for name in names]
    worst.sort(key=lambda row: -abs(misties[row] / stds[row]))
    if len(names) > 1:
        each = "; ".join(f"{wells[k]} by {misties[k]:+z.1f} m, against ±{stds[k]:.1f} m" for k in worst[:MOST_WELLS])
        more = f"; and {len(names) - MOST_WELLS} more by less" if len(names) > MOST_WELLS else ""
        yield f"Predicted blind, each well is missed at its most surprising marker: {each}{more}."


def _of_prospects(run: Run) -> Iterator[str]:
    for name, group in run.groups("prospects"):
        found, (scale, units) = run.summary["prospects"][name], volume_units(group)
        low, middle, high = (f"{found[f'grv_p{percent}'] / scale:,.2f}" for percent in (90, 50, 10))
        spread = f" (P50), from {low} (P90) to {high} (P10)" if found["realisations"] else ""
        yield f"The prospect '{name}' has a gross rock volume of {middle} {units}{spread}."


def _of_surfaces(run: Run) -> Iterator[str]:
    for name, group in (*run.groups("interfaces"), *run.groups("horizons")):
        if not np.isfinite(depths := group["z"][:]).any():
            continue
        low, high = (significant(each, 4) for each in (np.nanmin(depths), np.nanmax(depths)))
        text = f"'{name}' lies at a depth of {low if low == high else f'{low} to {high}'} m"
        if "z_std" in group and np.isfinite(stds := group["z_std"][:]).any() and (median := np.nanmedian(stds)):
            found = run.summary.get("horizons", {}).get(name)
            text += f", with a standard deviation of {significant(median, 2)} m at the median."
            yield text + (_of_horizon(found) if found else "")
        else:
            yield text + "."


def _of_picks(run: Run) -> Iterator[str]:
    stds = np.concatenate([[], *(thinned(group["z_std"]) for _, group in run.groups("data") if "z_std" in group)])
    if np.isfinite(stds).any():
        median, worst = np.nanpercentile(stds, [50, 95])
        yield (
            f"The depth of a pick has a standard deviation of {significant(median, 2)} m at the median, and above "
            f"{significant(worst, 2)} m for one pick in twenty."
        )


def _of_velocity(run: Run) -> Iterator[str]:
    if "model/coverage" not in run.file:
        return
    model = run.file["model"]
    steps = strides(model["vp"].shape, MOST_POINTS)
    vp = spaced(model["vp"], steps)
    if (seen := (spaced(model["coverage"], steps) > 0) & np.isfinite(vp)).any():
        low, high = (significant(each) for each in np.percentile(vp[seen], [5, 95]))
        text = f"Where rays pass, vp is {low if low == high else f'{low} to {high}'} m/s at nine nodes in ten"
        if "vp_std" in model and (std := np.median(spaced(model["vp_std"], steps)[seen])) > 0:
            text += f", with a standard deviation of {significant(std, 2)} m/s at the median"
        yield text + "."


def _of_fit(summary: dict[str, Any]) -> str:
    fit = f"The run uses {summary['picks_used']:,} of {summary['picks']:,} picks"
    if summary["iterations"]:
        fit += (
            f". In {summary['iterations']} iteration{'s' * (summary['iterations'] > 1)} their rms residual went from "
            f"{summary['rms_start']:.2f} to {summary['rms_final']:.2f} sigmas"
        )
    else:
        fit += f", and the model was not updated. Their rms residual is {summary['rms_final']:.2f} sigmas"
    return fit + "; about 1 means that they are fitted to their noise."


def headline_of(run: Run) -> str:
    """The summary's warnings follow it on the page."""
    count = len(run.summary["warnings"])
    return f"Use with care: {count} warning{'s' * (count > 1)}" if count else "The run passed its checks"


def answers(run: Run) -> list[str]:
    """What the run found: volumes, depths and velocities, with their errors."""
    return [*_of_prospects(run), *_of_surfaces(run), *_of_picks(run), *_of_velocity(run)]


def grounds(run: Run) -> list[str]:
    """What those answers rest on."""
    summary = run.summary
    sentences = [_assumed(run) if summary["samples"] else "No error bars were computed."]
    sentences += [*_of_wells(run), _of_fit(summary)]
    if summary.get("rank_capped"):
        effect = "That narrows the resolved bars only: total bars and standard deviations do not depend on it."
        if summary.get("sampler") in ON_THE_SPECTRUM:
            effect = "With this sampler, all the bars depend on that."
        sentences.append(
            f"The resolved space was cut short at {summary['rank']} directions by uncertainty.rank. {effect}"
        )
    return sentences
