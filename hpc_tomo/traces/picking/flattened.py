"""Recognising gathers that have had a move-out correction, whose picks say nothing of the velocity."""

import numpy as np

from hpc_tomo.base.arrays import Array
from hpc_tomo.base.errors import InputError
from hpc_tomo.traces.picking.multiples import Reflections
from hpc_tomo.traces.picking.picker import Picker

FASTEST = 8000.0  # m/s: no rock's move-out is so fast, once dip is allowed for
ENOUGH = 10  # picks whose move-out is measured well enough to tell
FLAT = 0.7  # the share of them that must be flat


def require_move_out(picker: Picker, records: Array) -> None:
    """Raise InputError if most of these picks are flatter across offset than any reflection."""
    ends = picker.patches.coordinates[records["trace"]]
    picks = Reflections(ends, records["t"], records["slopes"], records["sigma_p"])
    events = picks.hyperbolas(np.mean(np.hsplit(ends, 2), axis=0), 0.0)
    slowness = events.slowness[events.sigma < FASTEST**-2]
    if len(slowness) >= ENOUGH and (share := np.mean(slowness < FASTEST**-2)) > FLAT:
        raise InputError(
            f"{picker.data.file.path}: its events are flat across offset: {share:.0%} have a move-out faster than "
            f"{FASTEST:g} m/s. It seems to have had a move-out correction (NMO); undo that first. If it has not, its "
            "offsets are too long: see --length-unit and --header scalar. For migrated gathers, use hpc-tomo gamma"
        )
