"""Synthetic gathers as users ask for them."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hpc_tomo.api.models import Model
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import read_toml_text
from hpc_tomo.job.earth import EarthKeys
from hpc_tomo.job.reading import Job, parse_toml
from hpc_tomo.model import earth
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.start import start_model
from hpc_tomo.synthetic import gathers
from hpc_tomo.synthetic.acquisition import Acquisition
from hpc_tomo.synthetic.reflections import Reflector


def _earth_in(path: Path) -> earth.EarthModel:
    text = read_toml_text(path)
    is_job = re.search(r"^\s*\[\[\s*data\s*\]\]", text, re.MULTILINE)
    return start_model(parse_toml(Job if is_job else EarthKeys, text, path))


def _checked(acquisition: Acquisition, grid: Grid) -> Acquisition:
    sources, receivers = np.asarray(acquisition.sources, float), np.asarray(acquisition.receivers, float)
    if not (sources.size and sources.shape == receivers.shape == (len(sources), len(grid.axes))):
        raise InputError(
            f"the acquisition needs a source and a receiver ({', '.join(grid.names)}) for each trace; its arrays have "
            f"the shapes {sources.shape} and {receivers.shape}"
        )
    return Acquisition(sources, receivers)


def write_gathers(
    path: str | os.PathLike[str],
    model: Model | str | os.PathLike[str],
    reflectors: Sequence[Reflector],
    acquisition: Acquisition,
    *,
    frequency: float = 25.0,
    noise: float = 0.1,
    interval: float = 0.004,
    seed: int = 0,
) -> pd.DataFrame:
    """Write SEG-Y with a Ricker wavelet of height 1 at each primary reflection, and give their exact slope picks.

    `model` is a `Model`; or a job file, or one with only its grid and layers, whose start model is then the earth.
    `frequency` is the wavelet's peak in Hz, `noise` the rms of random noise with its spectrum, and `interval` is in s.
    The table also has each event's `trace` and `reflector`, numbered from 0.
    """
    if not len(reflectors):
        raise InputError("give at least one reflector")
    if not (interval > 0 and 0 < frequency < 0.5 / interval):
        raise InputError(
            f"frequency is {frequency:g} and interval {interval:g}; give them in Hz and seconds, with more than two "
            "samples to a period"
        )
    if not isinstance(model, Model) and Path(path).resolve() == Path(model).resolve():
        raise InputError(f"{path}: is the model's file. Give the gathers another path")
    inner = model._inner if isinstance(model, Model) else _earth_in(Path(model))
    stations = _checked(acquisition, inner.grid)
    return gathers.write_gathers(
        Path(path), inner, reflectors, stations, frequency=frequency, noise=noise, interval=interval, seed=seed
    )
