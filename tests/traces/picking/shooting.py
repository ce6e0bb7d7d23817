"""Small surveys for the picker and the migration."""

from collections import Counter

import numpy as np
import pandas as pd

from hpc_tomo.files.gathers.survey import read_prestack, read_survey
from hpc_tomo.model.start import start_model
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.synthetic.acquisition import Acquisition
from hpc_tomo.traces.imaging.kirchhoff import Migration, MigrationSettings
from hpc_tomo.traces.picking.coherence import PICKED
from hpc_tomo.traces.picking.picker import Picker, PickerSettings
from hpc_tomo.traces.preprocessing.conditioning import choose_conditioning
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


def _patch(shots, stations):
    return Acquisition.fixed(lattice(*shots, 0), lattice(*stations, 0))


def _sail_lines(apart, cables):
    shots = lattice(range(500, 1501, 50), range(800, 1701, apart), 0)
    return Acquisition.towed(shots, lattice(range(100, 1101, 50), cables, 0))


SURVEYS = {
    "irregular 3D": lambda: jittered(
        _patch((range(900, 1701, 100), range(800, 1501, 100)), (range(1200, 2201, 100), range(900, 1601, 100))), 30
    ),
    "orthogonal 3D": lambda: _patch(
        (range(900, 1701, 200), range(800, 1501, 50)), (range(1200, 2201, 50), range(900, 1701, 200))
    ),
    "one streamer": lambda: _sail_lines(100, 0),
    "six streamers": lambda: _sail_lines(300, range(-250, 251, 100)),
}


def picks_of(path, mute=None, **settings):
    """The picker's table, with each pick's trace in the file."""
    data = read_prestack(path, SERIAL)
    picker = Picker(data, choose_conditioning(data, None, None, mute), PickerSettings(**settings))
    records = picker.pick(picker.patches.centres(picker.spacing), Counter())
    records = records[picker.recognise(records) == PICKED]
    return pd.DataFrame(picker.columns(records)).assign(trace=data.numbers[records["trace"]])


def matched(picks, events):
    """Each pick beside the event nearest in time on its trace, whose columns end in _true."""
    if "psy" in events:
        events = events.assign(pmy=events["psy"] + events["pry"])
    return pd.merge_asof(
        picks.sort_values("t").assign(near=lambda frame: frame["t"]),
        events.sort_values("t").assign(near=lambda frame: frame["t"]),
        on="near",
        by="trace",
        direction="nearest",
        suffixes=("", "_true"),
    )


def scores(pairs):
    """The errors of the times and slopes, in their own sigmas."""
    names = [name for name in ("t", "psx", "psy", "prx", "pry", "pmy") if f"{name}_true" in pairs]
    sigmas = {name: pairs.get(f"sigma_{name}", pairs["sigma_p"]) for name in names}
    return {name: (pairs[name] - pairs[f"{name}_true"]) / sigmas[name] for name in names}


def image_of(path, model, **settings):
    data = read_survey([path], SERIAL)
    migration = Migration(
        data, choose_conditioning(data.sample, None, None, None), model, MigrationSettings(**settings)
    )
    return migration.image(model, SERIAL, Progress())


def depth_errors(image, values, reflector, within=60):
    """In each column, the depth of the greatest value near a reflector, by a parabola, less the reflector's."""
    plane, columns = image.plane, np.arange(len(values))
    places = plane.grid.world(plane.points()[:, 0])[:, :-1]
    true = reflector(*places.T) if callable(reflector) else np.full(len(values), reflector)
    row = np.argmax(np.where(np.abs(plane.world_depths - true[:, None]) < within, values, -np.inf), axis=1)
    above, peak, below = (values[columns, row + step] for step in (-1, 0, 1))
    return plane.world_depths[row] + plane.depths[1] * (above - below) / (2 * (above - 2 * peak + below)) - true
