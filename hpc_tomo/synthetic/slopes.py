"""Slope picks simulated in a known model."""

import math

import numpy as np
import pandas as pd

from hpc_tomo.base.arrays import Floats
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import Parameter
from hpc_tomo.rays.shooting.tracing import shoot
from hpc_tomo.rays.status import FITTED


def reflect(
    model: EarthModel, points: Floats, dips: Floats, angles: Floats, azimuths: Floats, datum: float = 0.0
) -> pd.DataFrame:
    """Noise-free picks of facets at local points with the dips (dz/dx, dz/dy), recorded at the local depth `datum`.

    Rays leave a facet at about `angles` either side of its normal, in the plane `azimuths` from +x; both in radians.
    Facets whose rays do not come up inside the grid are left out. `true_x` and so on say where each pick came from.
    """
    grid, up = model.grid, np.column_stack([dips, -np.ones(len(points))])
    along = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.zeros(len(points))])
    along[:, 2] = np.sum(along[:, :2] * dips, axis=1)
    speeds = np.array([model.at_points(Parameter(layer, "vp"), points) for layer in range(model.layers)])
    speed = speeds[model.layer_of(points), np.arange(len(points))]
    tangents = along * (np.sin(angles) / (speed * np.linalg.norm(along, axis=1)))[:, None]
    legs = {
        end: shoot(model.medium, points, sign * tangents, up, math.inf, datum) for end, sign in (("s", -1), ("r", 1))
    }
    columns: dict[str, Floats] = {}
    kept = np.ones(len(points), bool)
    for end, leg in legs.items():
        leg.points[:, 2] = datum
        kept &= (leg.status == FITTED) & grid.contains(leg.points)
        columns |= dict(zip([end + name for name in grid.names], grid.world(leg.points).T, strict=True))
    columns["t"] = legs["s"].times + legs["r"].times
    for end, leg in legs.items():
        columns |= dict(
            zip([f"p{end}{name}" for name in grid.names[:-1]], grid.world_vectors(leg.slowness).T, strict=False)
        )
    columns |= dict(zip([f"true_{name}" for name in grid.names], grid.world(points).T, strict=True))
    return pd.DataFrame(columns)[kept].reset_index(drop=True)


def random_picks(model: EarthModel, count: int, random: np.random.Generator, datum: float = 0.0) -> pd.DataFrame:
    """Noise-free picks of `count` facets scattered through the model, with dips up to about 20° and every azimuth."""
    found: list[pd.DataFrame] = []
    is_3d = len(model.grid.axes) == 3
    while sum(map(len, found)) < count:
        points = random.uniform([0.05, 0.05, 0.12], [0.95, 0.95, 0.85], (count, 3)) * model.grid.extent
        dips = random.uniform(-0.3, 0.3, (count, 2)) * [1, is_3d]
        azimuths = random.uniform(0, 2 * np.pi, count) if is_3d else np.pi * random.integers(0, 2, count)
        found.append(reflect(model, points, dips, random.uniform(0.05, 0.65, count), azimuths, datum))
        if len(found) > 50:
            raise ValueError("hardly any ray comes up inside the grid")
    return pd.concat(found, ignore_index=True)[:count]


def with_noise(picks: pd.DataFrame, sigma_t: float, sigma_p: float, random: np.random.Generator) -> pd.DataFrame:
    """A copy of slope picks with independent Gaussian noise: `sigma_t` in s, and `sigma_p` in s/m."""
    sigmas = {"t": sigma_t} | {name: sigma_p for name in ("psx", "psy", "prx", "pry", "pmy") if name in picks}
    return picks.assign(**{name: picks[name] + random.normal(0, sigma, len(picks)) for name, sigma in sigmas.items()})
