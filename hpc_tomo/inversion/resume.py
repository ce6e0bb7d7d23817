"""An inversion's state in a checkpoint."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Integers
from hpc_tomo.inversion.state import State
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.bending.paths import Paths
from hpc_tomo.rays.bending.two_point import TwoPointRays
from hpc_tomo.rays.shooting.migration import Migration
from hpc_tomo.results.checkpoints import Checkpoints, Scattered, Stored

NAME = "inversion"


def _packed(rays: Any, key: str, picks: Integers, ranks: Ranks) -> dict[str, Scattered]:
    """As much of a data set's rays as a prediction starts from. Collective."""
    if isinstance(rays, Migration):
        return {key: Scattered(np.column_stack([rays.status, rays.moves]), picks)}
    if isinstance(rays, TwoPointRays):
        # The ranks' paths lie one after another, and each pick notes where its own begins and how long it is.
        starts, points = rays.paths
        first = sum(ranks.everyone(len(points))[: ranks.rank])
        return {
            key: Scattered(np.column_stack([first + starts[:-1], np.diff(starts)]), picks),
            f"{key}-points": Scattered(points, first + np.arange(len(points))),
        }
    return {}


def _unpacked(like: Any, key: str, picks: Integers, stored: Stored) -> Any:
    """The inverse of `_packed`, for rays of the same kind. Collective."""
    if isinstance(like, Migration):
        found = stored.rows(key, picks)
        return like._replace(status=found[:, 0], moves=found[:, 1:].copy())
    if isinstance(like, TwoPointRays):
        firsts, counts = stored.rows(key, picks).T
        starts = np.concatenate([[0], np.cumsum(counts)])
        numbers = np.repeat(firsts - starts[:-1], counts) + np.arange(starts[-1])
        return like._replace(paths=Paths(starts, stored.rows(f"{key}-points", numbers)))
    return like


def _with_rays(state: State) -> list[int]:
    """The places of the data sets that are not markers. Markers that only tie horizons may come and go on resuming."""
    return [index for index, data in enumerate(state.data) if data.kind != "markers"]


def save_state(checkpoints: Checkpoints, state: State, facts: Mapping[str, Any], **arrays: Scattered) -> None:
    """With the rays: a pick at the edge of what can be traced, or with several paths, is found again only from them.

    Collective.
    """
    arrays["w"] = Scattered(state.w, state.prior.indices)
    for index, (data, prediction, _) in enumerate(state.sets()):
        arrays |= _packed(prediction.rays, f"rays{index}", data.table.rows, state.ranks)
    noise = {"scales": state.scales, "slacks": [each.slack for each in state.noises]}
    checkpoints.save(NAME, {**facts, **noise, "with_rays": _with_rays(state)}, arrays)


def load_state(checkpoints: Checkpoints, start: State) -> tuple[State, Stored] | None:
    """The saved state of an inversion that began at `start`, and its checkpoint. Collective."""
    stored = checkpoints.load(NAME)
    if stored is None:
        return None
    here, saved_scales = _with_rays(start), stored.facts["scales"]
    # Older checkpoints do not say: their job had the same sets, or no markers.
    there = stored.facts.get("with_rays", here if len(saved_scales) == len(start.data) else range(len(here)))
    slacks = stored.facts.get("slacks", [1.0] * len(saved_scales))
    guesses, noises = list(start.predictions), list(start.noises)
    for now, then in zip(here, there, strict=True):
        rays = _unpacked(guesses[now].rays, f"rays{then}", start.data[now].table.rows, stored)
        guesses[now] = replace(guesses[now], rays=rays)
        noises[now] = replace(noises[now], scale=saved_scales[then], slack=slacks[then])
    step = stored.rows("w", start.prior.indices) - start.w
    return replace(start, predictions=guesses, noises=noises).moved(step), stored
