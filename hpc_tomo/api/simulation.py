"""Synthetic picks and gathers as users ask for them."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from hpc_tomo.api.given import JobLike, PathLike, path_of
from hpc_tomo.api.models import Model
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import read_toml_text
from hpc_tomo.job.earth import EarthKeys
from hpc_tomo.job.reading import Job, parse_toml, validated
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.start import start_model
from hpc_tomo.synthetic import gathers
from hpc_tomo.synthetic.acquisition import Acquisition
from hpc_tomo.synthetic.reflections import Reflector, reflections
from hpc_tomo.synthetic.slopes import random_picks, with_noise
from hpc_tomo.synthetic.times import station_table, traveltimes


def _earth_in(model: Model | JobLike) -> EarthModel:
    if isinstance(model, Model):
        return model._inner
    if isinstance(model, Mapping):
        from hpc_tomo.api.mappings import PATH, tables_of

        others = Job.model_fields.keys() - EarthKeys.model_fields.keys()
        tables = tables_of({key: value for key, value in model.items() if str(key).lower() not in others})
        return start_model(validated(EarthKeys, tables, PATH))
    text = read_toml_text(path := path_of(model, "a model is a Model, a job's path or a mapping"))
    is_job = re.search(r"^\s*\[\[\s*data\s*\]\]", text, re.MULTILINE)
    return start_model(parse_toml(Job if is_job else EarthKeys, text, path))


def _checked(acquisition: Acquisition, grid: Grid) -> Acquisition:
    if not isinstance(acquisition, Acquisition):
        raise InputError(f"give the stations as an Acquisition, not a {type(acquisition).__name__}")
    sources, receivers = np.asarray(acquisition.sources, float), np.asarray(acquisition.receivers, float)
    if not (sources.size and sources.shape == receivers.shape == (len(sources), len(grid.axes))):
        raise InputError(
            f"the acquisition needs a source and a receiver ({', '.join(grid.names)}) for each trace; its arrays have "
            f"the shapes {sources.shape} and {receivers.shape}"
        )
    return Acquisition(sources, receivers)


def _scattered(earth: EarthModel, count: int, random: np.random.Generator) -> pd.DataFrame:
    if count < 1:
        raise InputError(f"the number of picks is {count}; ask for one or more")
    try:
        return random_picks(earth, count, random, earth.grid.usual_datum - earth.grid.origin[2])
    except ValueError as error:
        raise InputError(f"{error}: widen it, or give an Acquisition and reflectors") from None


def _times(earth: EarthModel, stations: Acquisition, interface: str | None, mode: str) -> pd.DataFrame:
    if interface is not None and interface not in earth.interface_names:
        raise InputError(
            f"the model has no interface '{interface}'; it has {', '.join(earth.interface_names) or 'none'}"
        )
    times = traveltimes(earth, stations.sources, stations.receivers, interface, mode)
    picks = station_table(earth, stations.sources, stations.receivers).assign(t=times)
    return picks[np.isfinite(times)].rename_axis("trace").reset_index()


def simulate_picks(
    model: Model | JobLike,
    acquisition: Acquisition | int,
    reflectors: Sequence[Reflector] = (),
    *,
    interface: str | None = None,
    mode: Literal["PP", "PS"] = "PP",
    sigma_t: float = 0.0,
    sigma_p: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Trace picks in a known model, as a table that a job takes for its data.

    With `reflectors`, or a number for `acquisition`, they are of the kind ``"slopes"``. With `interface` they are of
    the kind ``"reflection"``. Otherwise they are first arrivals, of the kind ``"direct"``.

    Parameters
    ----------
    model : Model, path or mapping
        The true earth: a `Model`, or the start model of a job. Only the job's ``grid`` and ``layer`` count.
    acquisition : Acquisition or int
        The stations. A number asks for so many picks of facets that are scattered through the grid, with dips up to
        about 20°, and stations at z = 0 (or on the grid's top, if 0 is outside it) wherever their rays come up.
    reflectors : sequence of float or callable
        Each is a depth in m, or a function of arrays x, or x and y, that gives depths.
    interface : str, optional
        The name of a layer's base.
    mode : {"PP", "PS"}
        The kind of reflection from `interface`.
    sigma_t, sigma_p : float
        The standard deviations of independent Gaussian noise on times, in s, and on slopes, in s/m.
    seed : int
        Of the noise and the facets.

    Returns
    -------
    pandas.DataFrame
        The stations ``sx``, (``sy``), ``sz``, ``rx``, (``ry``), ``rz`` in m, ``t`` in s, and any slopes ``psx``,
        (``psy``), ``prx``, (``pry``) in s/m. ``trace`` and ``reflector`` number those of the arguments from 0; a trace
        that no ray reaches has no row. Facets have their places instead, as ``true_x``, (``true_y``), ``true_z``.

    Notes
    -----
    The rays are those of the inversion, so these picks test the inversion and not ray theory. It works in one process.

    Examples
    --------
    >>> import hpc_tomo
    >>> earth = {
    ...     "grid": {"origin": [0, 0], "extent": [4000, 2000], "spacing": [500, 500]},
    ...     "layer": [{"vp": {"start": 2000}}],
    ... }
    >>> stations = hpc_tomo.Acquisition(sources=[[1000, 0]], receivers=[[2600, 0]])
    >>> hpc_tomo.simulate_picks(earth, stations, [600])["t"].round(4).tolist()
    [1.0]
    >>> hpc_tomo.simulate_picks(earth, stations)["t"].round(4).tolist()
    [0.8]
    """
    if not (0 <= sigma_t < 1 and 0 <= sigma_p < 1e-2):
        raise InputError(f"sigma_t is {sigma_t:g} and sigma_p {sigma_p:g}; they are in s and s/m, and not negative")
    if mode not in ("PP", "PS") or (mode == "PS" and interface is None):
        raise InputError('mode is "PP", or with an interface "PS"')
    if isinstance(acquisition, int | np.integer) + bool(len(reflectors)) + (interface is not None) > 1:
        raise InputError("give only one of reflectors, an interface, and a number of scattered picks")
    earth, random = _earth_in(model), np.random.default_rng(seed)
    if isinstance(acquisition, int | np.integer):
        picks = _scattered(earth, int(acquisition), random)
    elif len(reflectors):
        stations = _checked(acquisition, earth.grid)
        tables = [reflections(earth, each, stations).assign(reflector=k) for k, each in enumerate(reflectors)]
        picks = pd.concat(tables).rename_axis("trace").reset_index()
    else:
        picks = _times(earth, _checked(acquisition, earth.grid), interface, mode)
    if picks.empty:
        raise InputError("no ray joins any source to its receiver: both they and any reflectors must be in the grid")
    return with_noise(picks, sigma_t, sigma_p, random)


def write_gathers(
    path: PathLike,
    model: Model | JobLike,
    reflectors: Sequence[Reflector],
    acquisition: Acquisition,
    *,
    frequency: float = 25.0,
    noise: float = 0.1,
    interval: float = 0.004,
    seed: int = 0,
) -> pd.DataFrame:
    """Write SEG-Y with a Ricker wavelet of height 1 at each primary reflection, and give their exact slope picks.

    Parameters
    ----------
    path : path
        The file to write.
    model : Model, path or mapping
        The true earth: a `Model`, or the start model of a job. Only the job's ``grid`` and ``layer`` count.
    reflectors : sequence of float or callable
        Each is a depth in m, or a function of arrays x, or x and y, that gives depths.
    acquisition : Acquisition
        Each trace's source and receiver.
    frequency : float
        The wavelet's peak, in Hz.
    noise : float
        The rms of random noise that has the wavelet's spectrum.
    interval : float
        Between samples, in s.
    seed : int
        Of the noise.

    Returns
    -------
    pandas.DataFrame
        The events, as `simulate_picks` gives them without noise.

    Examples
    --------
    >>> import hpc_tomo
    >>> earth = {
    ...     "grid": {"origin": [0, 0], "extent": [4000, 2000], "spacing": [500, 500]},
    ...     "layer": [{"vp": {"start": 2000}}],
    ... }
    >>> lattice = hpc_tomo.Acquisition.lattice
    >>> line = hpc_tomo.Acquisition.towed(lattice([500, 550], 0), lattice(range(100, 1001, 100), 0))
    >>> len(hpc_tomo.write_gathers("shots.sgy", earth, [600, lambda x: 900 + 0.1 * x], line))
    40
    """
    if not len(reflectors):
        raise InputError("give at least one reflector")
    if not (interval > 0 and 0 < frequency < 0.5 / interval):
        raise InputError(
            f"frequency is {frequency:g} and interval {interval:g}; give them in Hz and seconds, with more than two "
            "samples to a period"
        )
    earth = _earth_in(model)
    if not isinstance(model, Model | Mapping) and Path(path).resolve() == Path(model).resolve():
        raise InputError(f"{path}: is the model's file. Give the gathers another path")
    stations = _checked(acquisition, earth.grid)
    return gathers.write_gathers(
        Path(path), earth, reflectors, stations, frequency=frequency, noise=noise, interval=interval, seed=seed
    )
