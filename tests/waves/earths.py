"""Thin-bedded earths whose horizons' depths and times are known. Points are (n, 2) or (n, 3): z, x and perhaps y."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import griddata
from scipy.ndimage import gaussian_filter1d

WATER_SPEED, WATER_DENSITY = 1500.0, 1000.0
RAY_STEPS = 400


@dataclass(frozen=True)
class Earth:
    """Folded beds in a velocity gradient, with a slow lens. Lengths are in m, and `size` is (z, x) or (z, x, y).

    `delta` is an elliptic anisotropy of the rocks. It is the same to waves as an isotropic earth that is stretched in
    depth by √(1 + 2δ), so that one is modelled, and only `true_depth` knows better.
    """

    size: tuple
    seed: int
    step: float  # of the modelling: nothing is sharper
    water: float = 0.0
    lens: float = 150.0  # m/s slower
    fast_bed: float = 0.0  # m/s faster
    delta: float = 0.0

    @cached_property
    def _draws(self):
        random, sideways = np.random.default_rng(self.seed), len(self.size) - 1
        beds = gaussian_filter1d(random.normal(size=2 * int(self.size[0])), 0.5 * self.step)
        return {
            "top": random.uniform(1750, 1900),
            "gradient": random.uniform(0.45, 0.7),
            "wavenumbers": 2
            * np.pi
            / random.uniform(3500, 8000, (3, sideways))
            * random.choice([-1, 1], (3, sideways)),
            "phases": random.uniform(0, 2 * np.pi, 3),
            "lens": random.uniform(0.35, 0.55, sideways + 1) * self.size,
            "beds": beds / beds.std(),
        }

    def _fold(self, places):
        """The share by which a bed is deeper here than its level."""
        return 0.025 * np.sin(places @ self._draws["wavenumbers"].T + self._draws["phases"]).sum(axis=1)

    def _beneath(self, depths, level):
        return (1 + np.tanh((depths - level) / (0.6 * self.step))) / 2

    def _levels(self, points):
        return points[:, 0] / (1 + self._fold(points[:, 1:]))

    def _with_water(self, points, rock, water):
        share = self._beneath(points[:, 0], self.water) if self.water else 1.0
        return share * rock + (1 - share) * water

    def speed(self, points):
        levels, draws, bottom = self._levels(points), self._draws, self.size[0]
        reach = np.array([0.15, *[0.45] * (len(self.size) - 1)]) * bottom
        rock = draws["top"] + draws["gradient"] * (levels - self.water)
        rock -= self.lens * np.exp(-np.sum(((points - draws["lens"]) / reach) ** 2, axis=1))
        rock += self.fast_bed * (self._beneath(levels, 0.55 * bottom) - self._beneath(levels, 0.7 * bottom))
        return 1 / self._with_water(points, 1 / rock, 1 / WATER_SPEED)

    def density(self, points):
        beds = np.interp(self._levels(points), np.arange(len(self._draws["beds"])), self._draws["beds"])
        return self._with_water(points, 1900 * np.exp(0.04 * beds), WATER_DENSITY)

    def on_nodes(self):
        """The speed and the density, each shaped like `size`."""
        axes = np.meshgrid(*(np.arange(0, length + 1, self.step) for length in self.size), indexing="ij")
        points = np.column_stack([axis.ravel() for axis in axes])
        return self.speed(points).reshape(axes[0].shape), self.density(points).reshape(axes[0].shape)

    def _depth(self, level, places):
        return level * (1 + self._fold(places))

    def true_depth(self, level, places):
        """Of the bed at this level, under (n, 1) or (n, 2) places."""
        return self.water + (self._depth(level, places) - self.water) / np.sqrt(1 + 2 * self.delta)

    def zero_offset_time(self, level, places):
        """That bed's two-way time at these places, by rays that leave it at right angles."""
        axes = np.meshgrid(*(np.arange(-300, length + 300, 40.0) for length in self.size[1:]))
        feet = np.column_stack([axis.ravel() for axis in axes])
        points, shifts = np.column_stack([self._depth(level, feet), feet]), np.eye(len(self.size))

        def gradient(function, at):
            return np.column_stack([function(at + 0.5 * shift) - function(at - 0.5 * shift) for shift in shifts])

        def rates(ray):
            """Of its place, its horizontal slowness and its time, with depth."""
            at, across = ray[:, : len(shifts)], ray[:, len(shifts) : -1]
            slowness = 1 / self.speed(at)[:, None]
            vertical = -np.sqrt(slowness**2 - np.sum(across**2, axis=1, keepdims=True))
            pull = slowness * gradient(lambda moved: 1 / self.speed(moved), at)[:, 1:]
            return np.hstack([vertical, across, pull, slowness**2]) / vertical

        normals = -gradient(self._levels, points)
        normals /= (np.linalg.norm(normals, axis=1) * self.speed(points))[:, None]
        rays, rise = np.column_stack([points, normals[:, 1:], 0 * feet[:, 0]]), -points[:, :1] / RAY_STEPS
        for _ in range(RAY_STEPS):
            rays = rays + rise * rates(rays + rise / 2 * rates(rays))
        return griddata(rays[:, 1 : len(shifts)], 2 * rays[:, -1], places, "cubic").ravel()
