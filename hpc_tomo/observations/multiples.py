"""The bias that multiples leave in the picks that were kept.

Where many events are multiples, weaker ones overlap the primaries too, and a patch of traces is too short to part them.
They slow every pick alike, which looks just like velocity. So the residuals cannot tell the size of this error, and
it follows from how common the multiples were.
"""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.pick_columns import MULTIPLE_SHARE
from hpc_tomo.model.unknowns import Block
from hpc_tomo.observations.corrections import Correction
from hpc_tomo.observations.shared_errors import GROUP, along_offsets, offsets_of
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.status import FITTED

# In a gradient of 0.6 m/s per metre under 250 m of water, a first peg-leg's move-out exceeds the primaries' by a fifth.
PEG_LEG = 0.2
MOST_PULL = 0.5  # of that excess: a stronger multiple would be picked in the primary's place
MOST_SHARE = 0.95


def _shares(data: Slopes) -> Floats:
    shares = data.table.columns.get(MULTIPLE_SHARE)
    if shares is None or shares.dtype.kind not in "fi":
        return np.zeros(len(data.screen))
    return np.where(data.screen == FITTED, np.nan_to_num(shares).clip(0, MOST_SHARE), 0.0)


def share_of_multiples(data: Slopes, ranks: Ranks) -> float:
    """Of all the events that the picker found, of which a pick stands for 1 / (1 − its share). Collective."""
    shares, kept = _shares(data), ranks.sum(int(np.sum(data.screen == FITTED)))
    left_out = ranks.sum(float(np.sum(shares / (1 - shares))))
    return left_out / max(left_out + kept, 1)


def bias_by_multiples(data: Slopes, ranks: Ranks) -> Correction:
    """One unknown for all picks. Its sigma is their rms error in ∂t/∂offset, in s/m, and may be 0. Collective."""
    with np.errstate(all="ignore"):  # rows that were screened out hold anything
        headings, launch = np.nan_to_num(offsets_of(data)[1]), data.picks.launch
        moveout = np.where(data.screen == FITTED, np.sum((launch[:, :2] - launch[:, 3:5]) * headings, axis=1) / 2, 0.0)
    errors = MOST_PULL * PEG_LEG * _shares(data) * moveout
    sigma = float(np.sqrt(ranks.dot(errors, errors) / max(ranks.sum(int(np.sum(data.screen == FITTED))), 1)))
    block, direction = Block(f"{GROUP}/{data.name}/multiples", 1, "s/m", sigma), along_offsets(headings)
    return Correction(block, np.zeros((len(errors), 1), int), errors[:, None] / (sigma or 1.0), direction)
