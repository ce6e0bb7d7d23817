"""Smooth picking of γ from semblance panels, by Clapp's shrinking window.

The raw maxima jump between events and multiples. So fit a field that is smooth along the reflectors to them, weighted
by their semblance; pick again in a window about that field; and repeat, with less smoothing and a narrower window.
A realisation adds noise as wide as the peaks to what is picked, and so may follow other peaks too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.traces.picking.scan import Scan

ROUNDS = 6
FIRST_SMOOTHING = 8.0  # times the last
LAST_WINDOW = 2.0  # scan steps to either side: room for a parabola about a peak next to the smooth field
ACROSS_BEDS = 0.25  # the smoothing length across reflectors, over that along them
STEEPEST = 3.0  # dz/dx; steeper estimates are noise
DIP_WINDOW = (1.5, 4.0)  # samples, sideways and down
SOLVER_TOLERANCE = 1e-5


@dataclass(frozen=True)
class SemblancePanels:
    """Semblance (x, (y), z, γ) on rising, evenly spaced axes."""

    axes: tuple[Floats, ...]  # x, (y), z
    gammas: Floats
    semblance: Floats
    dips: Floats  # (horizontal axis, x, (y), z): the reflectors' dz/dx and dz/dy
    scan: Scan | None = None  # if they were made here, from gathers

    @property
    def steps(self) -> list[float]:
        return steps_of(self.axes)


@dataclass(frozen=True)
class GammaField:
    """The picked γ, its variance, the semblance there and whether it is a peak; all arrays (x, (y), z)."""

    gamma: Floats
    variance: Floats
    semblance: Floats  # of the peak that the field follows
    peaked: Mask  # whether there is such a peak, inside the scan


def steps_of(axes: tuple[Floats, ...]) -> list[float]:
    return [float(axis[1] - axis[0]) if len(axis) > 1 else 1.0 for axis in axes]


def structure_tensor_dips(image: Floats, steps: list[float]) -> Floats:
    """The slopes along which an image changes least, from its structure tensor."""
    window = [DIP_WINDOW[0]] * (image.ndim - 1) + [DIP_WINDOW[1]]
    *sideways, down = (
        np.gradient(image, step, axis=axis) if image.shape[axis] > 1 else np.zeros(image.shape)
        for axis, step in enumerate(steps)
    )
    energy = ndimage.gaussian_filter(down**2, window)
    products = np.array([ndimage.gaussian_filter(each * down, window) for each in sideways])
    return np.asarray((-products / (energy + 1e-3 * energy.mean() + 1e-300)).clip(-STEEPEST, STEEPEST))


def _roughness(panels: SemblancePanels) -> sparse.csr_array:
    """AᵀA, where A differences the field from each node to where its reflector meets the next panel, and in depth."""
    shape, steps = panels.semblance.shape[:-1], panels.steps
    nodes = np.arange(int(np.prod(shape))).reshape(shape)
    level, select = nodes % shape[-1], sparse.csr_array(sparse.identity(nodes.size))
    rows = [(select[nodes[..., 1:].ravel()] - select[nodes[..., :-1].ravel()]) * (ACROSS_BEDS / steps[-1])]
    for axis, dips in enumerate(panels.dips):
        here = np.delete(nodes, -1, axis).ravel()
        target = (level + dips * steps[axis] / steps[-1]).clip(0, shape[-1] - 1.001).ravel()[here]
        above = np.delete(nodes - level, 0, axis).ravel() + target.astype(int)
        share = target % 1
        between = sparse.diags(1 - share) @ select[above] + sparse.diags(share) @ select[above + 1]
        rows.append((between - select[here]) / steps[axis])
    return sparse.csr_array(sum(each.T @ each for each in rows))


def _peaks(panels: SemblancePanels, centre: Floats, reach: float) -> tuple[Floats, Floats, Mask]:
    """The γ and semblance of the maximum within reach of `centre`, refined by a parabola, and whether it is a peak."""
    gammas, semblance = panels.gammas, panels.semblance
    best = np.where(np.abs(gammas - centre[..., None]) <= reach, semblance, -1.0).argmax(axis=-1)
    left, top, right = (
        np.take_along_axis(semblance, (best + shift).clip(0, len(gammas) - 1)[..., None], -1)[..., 0]
        for shift in (-1, 0, 1)
    )
    peaked = (best > 0) & (best < len(gammas) - 1) & (top > left) & (top >= right)
    shift = np.divide(right - left, 2 * (2 * top - left - right), out=np.zeros(top.shape), where=peaked)
    return gammas[best] + shift * (gammas[1] - gammas[0]), top, peaked


def _variance(panels: SemblancePanels, centre: Floats, heights: Floats) -> Floats:
    """That of a Gaussian as wide as the peak at `centre` is at half its height above the panel's floor."""
    step, floor = panels.gammas[1] - panels.gammas[0], panels.semblance.min(axis=-1)
    excess = panels.semblance - ((heights + floor) / 2)[..., None]
    last, start = len(panels.gammas) - 1, np.rint((centre - panels.gammas[0]) / step).astype(int)
    width = np.zeros(centre.shape)
    for direction in (-1, 1):
        before = np.take_along_axis(excess, start.clip(0, last)[..., None], -1)[..., 0]
        for count in range(1, last + 1):
            index = start + direction * count
            after = np.take_along_axis(excess, index.clip(0, last)[..., None], -1)[..., 0]
            inside = (before > 0) & (index >= 0) & (index <= last)
            width += np.divide(before, before - np.minimum(after, 0), out=np.zeros(width.shape), where=inside)
            before = np.where(inside, after, 0.0)
    return np.asarray((step * width.clip(1)) ** 2 / (8 * np.log(2)))


def _noise(panels: SemblancePanels, smoothing: float, realisation: int) -> Floats:
    """Standard normal at each node. It is smooth in depth, or finer samples would average more of it away."""
    shape, width = panels.semblance.shape[:-1], ACROSS_BEDS * smoothing / panels.steps[-1]
    white = gaussian(realisation, "gamma", np.arange(np.prod(shape)), range(1)).reshape(shape)
    gain = np.linalg.norm(ndimage.gaussian_filter1d(np.eye(1, shape[-1])[0], width, mode="wrap"))
    return np.asarray(ndimage.gaussian_filter1d(white, width, mode="wrap") / gain)


def pick_gamma(panels: SemblancePanels, smoothing: float, realisation: int = 0) -> GammaField:
    """Follow the semblance peaks with a field of γ that is smooth along reflectors.

    Each round picks peaks in a narrower window about the field, and smooths them over a shorter length. `smoothing` is
    the last round's length, in metres. Realisation 0 has no noise.
    """
    noise = _noise(panels, smoothing, realisation) if realisation else None
    gammas, roughness = panels.gammas, _roughness(panels)
    field = np.full(panels.semblance.shape[:-1], gammas.mean())
    reaches = np.geomspace(gammas[-1] - gammas[0], LAST_WINDOW * (gammas[1] - gammas[0]), ROUNDS)
    for length, reach in zip(smoothing * np.geomspace(FIRST_SMOOTHING, 1, ROUNDS), reaches, strict=True):
        picked, heights, peaked = _peaks(panels, field, reach)
        if noise is not None:
            picked = picked + noise * np.sqrt(_variance(panels, picked, heights))
        weights = (heights * np.where(peaked, 1.0, 0.1)).ravel() ** 2 + 1e-12
        system = sparse.csr_array(sparse.diags(weights / weights.mean()) + length**2 * roughness)
        wanted = weights / weights.mean() * (picked - 1).ravel()
        jacobi = sparse.diags(1 / system.diagonal())
        field = 1 + cg(system, wanted, field.ravel() - 1, rtol=SOLVER_TOLERANCE, M=jacobi)[0].reshape(field.shape)
        field = field.clip(gammas[0], gammas[-1])
    picked, heights, peaked = _peaks(panels, field, reaches[-1])
    return GammaField(field, _variance(panels, picked, heights), heights, peaked)


def events_of(field: GammaField, least: float) -> Mask:
    """The nodes at which the followed semblance peaks in depth, and is at least so high."""
    heights = np.pad(field.semblance, [(0, 0)] * (field.semblance.ndim - 1) + [(1, 1)], constant_values=np.inf)
    crest = (field.semblance > heights[..., :-2]) & (field.semblance >= heights[..., 2:])
    return np.asarray(crest & field.peaked & (field.semblance >= least))
