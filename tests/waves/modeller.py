"""The acoustic wave equation by finite differences, in 2D or 3D. It shares no code with the rays that it tests.

With q = pressure / √density the equation is q̈ = v² (∇² − U) q, where U = √density ∇²(1 / √density). It is solved to
the eighth order in space and, by Lax and Wendroff's correction, to the fourth in time. Arrays have depth first.
"""

import math

import numba
import numpy as np
from scipy import ndimage

STENCIL = np.array([-1 / 560, 8 / 315, -1 / 5, 8 / 5, -205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560])
REACH = 4  # nodes of the stencil on either side
CHUNK = 2048  # nodes at a time, to stay in cache
COURANT = 0.9  # of the longest stable time step
ABSORBED = 5.0  # a wave that crosses the sponge and returns loses this much of its amplitude's logarithm
LEAD = 1.5  # periods from the start of the source to its peak
_W4, _W3, _W2, _W1 = np.float32(STENCIL[:REACH])


@numba.njit(fastmath=True)
def _operate(field, strides, scale, diagonal, out):
    """out = scale (∇² − U) field, on flattened arrays. Rows wrap into one another, inside the sponge."""
    for start in range(REACH * strides[0], len(field) - REACH * strides[0], CHUNK):
        count = min(CHUNK, len(field) - REACH * strides[0] - start)
        total, here, middle, factor = out[start:], field[start:], diagonal[start:], scale[start:]
        for k in range(count):
            total[k] = middle[k] * here[k]
        for step in strides:
            a, b, c, d = (
                field[start - step :],
                field[start + step :],
                field[start - 2 * step :],
                field[start + 2 * step :],
            )
            e, f = field[start - 3 * step :], field[start + 3 * step :]
            g, h = field[start - 4 * step :], field[start + 4 * step :]
            for k in range(count):
                total[k] += _W1 * (a[k] + b[k]) + _W2 * (c[k] + d[k]) + _W3 * (e[k] + f[k]) + _W4 * (g[k] + h[k])
        for k in range(count):
            total[k] *= factor[k]


@numba.njit(fastmath=True)
def _advance(before, now, second, fourth, kept):
    """Overwrite the field before with the next. The last term keeps it from slow, subnormal numbers."""
    for k in range(len(now)):
        undamped = now[k] + now[k] + second[k] + fourth[k] * np.float32(1 / 12)
        before[k] = kept[k] * (undamped - kept[k] * before[k]) + np.float32(1e-20)


def ricker(times, frequency):
    phase = np.minimum((np.pi * frequency * times) ** 2, 50)
    return (1 - 2 * phase) * np.exp(-phase)


class Modeller:
    """Shot records over `speed` (m/s) and `density`, which are (z, x) or (z, x, y) on nodes `step` m apart.

    The stations lie on the top nodes. Above them is a sponge of so many nodes, as on every other side, or else a
    `free_surface`. Its stations are one node down, so that each with its ghost acts as if it were at the top.
    """

    def __init__(self, speed, density, step, sponge, free_surface=False):
        self.step, self.free_surface, dimension = step, free_surface, speed.ndim
        self.interval = COURANT * step / speed.max() * math.sqrt(12 / (dimension * np.abs(STENCIL).sum()))
        pads = [(REACH if free_surface else sponge + REACH, sponge + REACH), *[(sponge, sponge)] * (dimension - 1)]
        inside = np.pad(np.ones(speed.shape, bool), pads)
        inside[:REACH] = inside[REACH]  # the mirror image over a free surface is not damped
        speed, lightness = np.pad(speed, pads, "edge"), np.pad(density, pads, "edge") ** -0.5
        curvature = sum(ndimage.correlate1d(lightness, STENCIL, axis, mode="nearest") for axis in range(dimension))
        courant, depth = speed * self.interval / step, np.minimum(ndimage.distance_transform_edt(~inside) / sponge, 1)
        self._scale, self._diagonal, self._kept = (
            np.float32(values).ravel()
            for values in (
                courant**2,
                dimension * STENCIL[REACH] - curvature / lightness,
                np.exp(-1.5 * ABSORBED / sponge * courant * depth**2),
            )
        )
        self._shape, self._corner = speed.shape, np.array(pads)[:, 0]
        self._strides = np.array([math.prod(speed.shape[axis + 1 :]) for axis in range(dimension)])

    def _nodes(self, stations):
        nodes = np.column_stack([np.full(len(stations), float(self.free_surface)), stations / self.step])
        assert np.allclose(nodes, np.round(nodes)), "stations must lie on nodes"
        return (np.round(nodes).astype(int) + self._corner) @ self._strides

    def _operate(self, field, out):
        if self.free_surface:
            planes = field.reshape(self._shape[0], -1)
            planes[:REACH], planes[REACH] = -planes[2 * REACH : REACH : -1], 0
        _operate(field, self._strides, self._scale, self._diagonal, out)

    def shoot(self, source, receivers, frequency, seconds):
        """Traces (receiver, time), `interval` apart from the peak of a Ricker wavelet. Stations are x or x, y in m."""
        lead = math.ceil(LEAD / frequency / self.interval)
        pulse = ricker(np.arange(-lead, seconds / self.interval) * self.interval, frequency)
        before, now, second, fourth = np.zeros((4, len(self._scale)), np.float32)
        at, listeners, record = self._nodes(source[None])[0], self._nodes(receivers), []
        for force in pulse:
            record.append(now[listeners])
            self._operate(now, second)
            second[at] += force
            self._operate(second, fourth)
            _advance(before, now, second, fourth, self._kept)
            before, now = now, before
        return np.transpose(record[lead:])
