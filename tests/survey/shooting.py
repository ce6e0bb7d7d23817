"""Small surveys for the picker and the migration."""

from collections import Counter

import numpy as np
import pandas as pd

from hpc_tomo.files.prestack import read_prestack
from hpc_tomo.model.start import start_model
from hpc_tomo.survey.conditioning import choose_conditioning
from hpc_tomo.survey.gathers import Acquisition
from hpc_tomo.survey.picker import Picker, Picking
from tests.support import SERIAL, job_of, with_lens

lattice = Acquisition.lattice
REFLECTORS = {
    2: [lambda x: 600 + 0.08 * x, lambda x: 1350 - 120 * np.sin(x / 1300), 1750],
    3: [lambda x, y: 650 + 0.08 * x - 0.04 * y, lambda x, y: 1200 - 0.05 * x + 0.06 * y],
}


def earth(dimension):
    return with_lens(start_model(job_of(dimension)))


def line(step=50):
    return Acquisition.fixed(lattice(range(500, 3501, step), 0), lattice(range(300, 3701, 50), 0), 1200)


def jittered(acquisition, metres, seed=0):
    """Each station is moved sideways at random, the same way for all its traces."""
    random, moved = np.random.default_rng(seed), []
    for points in (acquisition.sources, acquisition.receivers):
        stations, which = np.unique(points, axis=0, return_inverse=True)
        stations[:, :-1] += np.round(random.uniform(-metres, metres, stations[:, :-1].shape), 2)
        moved.append(stations[which.ravel()])
    return Acquisition(*moved)


def picks_of(path, **settings):
    """The picker's table, with each pick's trace in the file."""
    data = read_prestack(path, SERIAL)
    picker = Picker(data, choose_conditioning(data, None, None, None), Picking(**settings))
    records = picker.pick(picker.patches.centres(picker.spacing), Counter())
    return pd.DataFrame(picker.columns(records)).assign(trace=data.numbers[records["trace"]])


def matched(picks, events):
    """Each pick beside the event nearest in time on its trace, whose columns end in _true."""
    return pd.merge_asof(
        picks.sort_values("t").assign(near=lambda frame: frame["t"]),
        events.sort_values("t").assign(near=lambda frame: frame["t"]),
        on="near",
        by="trace",
        direction="nearest",
        suffixes=("", "_true"),
    )
