"""An inversion's state in a checkpoint."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_tomo.files.checkpoints import Checkpoints, Scattered, Stored
from hpc_tomo.inversion.state import State
from hpc_tomo.observations.base import Prediction
from hpc_tomo.rays.migration import Migration

NAME = "inversion"


def save_state(checkpoints: Checkpoints, state: State, facts: Mapping[str, Any], **arrays: Scattered) -> None:
    """With the slope picks' rays, since a pick at the edge of what can be traced may be found only from them."""
    arrays["w"] = Scattered(state.w, state.prior.indices)
    for index, (data, prediction, _) in enumerate(state.sets()):
        if isinstance(prediction.rays, Migration):
            arrays[f"rays{index}"] = Scattered(
                np.column_stack([prediction.status, prediction.rays.moves]), data.table.rows
            )
    checkpoints.save(NAME, {**facts, "scales": list(state.scales)}, arrays)


def load_state(checkpoints: Checkpoints, start: State) -> tuple[State, Stored] | None:
    """The saved state of an inversion that began at `start`, and its checkpoint. Collective."""
    stored = checkpoints.load(NAME)
    if stored is None:
        return None
    guesses: list[Prediction] = []
    for index, (data, prediction, _) in enumerate(start.sets()):
        if isinstance(prediction.rays, Migration):
            rays = stored.rows(f"rays{index}", data.table.rows)
            prediction = replace(prediction, rays=prediction.rays._replace(status=rays[:, 0], moves=rays[:, 1:].copy()))
        guesses.append(prediction)
    step = stored.rows("w", start.prior.indices) - start.w
    return replace(start, predictions=guesses, scales=stored.facts["scales"]).moved(step), stored
