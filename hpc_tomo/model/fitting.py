"""Splines fitted to a field or an interface from elsewhere, and how well they fit."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.model.earth import FileFit
from hpc_tomo.model.resampling import Samples, filled
from hpc_tomo.model.splines import axis_matrix

STIFFNESS = 1e-10  # on third differences: it only settles the coefficients that the samples leave open
TREND_CELLS = 2  # a spline reaches so far
SLOWNESS_PASSES = 3


def _along_axes(matrices: list[Floats], values: Floats) -> Floats:
    for axis, matrix in enumerate(matrices):
        values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    return np.ascontiguousarray(values)


def _projection(samples: Samples) -> tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]:
    """Least squares from values on the samples' lattice to coefficients, and the way back."""
    grid, designs, fits = samples.grid, [], []
    for axis, length in enumerate(samples.values.shape):
        count = grid.shape[axis] if length > 1 else 1
        design = axis_matrix(samples.axis(axis), grid.spacing[axis], count).toarray()
        rough = np.diff(np.eye(count), 3 if length > 2 else 2, axis=0)
        designs.append(design)
        fits.append(linalg.pinv(np.vstack([design, STIFFNESS**0.5 * rough]))[:, :length])
    return lambda values: _along_axes(fits, values), lambda coefficients: _along_axes(designs, coefficients)


def fit_samples(samples: Samples, field: str, inside: Mask, file: str) -> tuple[Floats, FileFit]:
    """Coefficients for the samples that are `inside`, some of which must have values."""
    fit, evaluate = _projection(samples)
    given, reach = np.where(inside, samples.values, np.nan), TREND_CELLS * samples.per_cell[2]
    if field == "azimuth":
        cosine, sine = (fit(filled(part(np.radians(given)))) for part in (np.cos, np.sin))
        coefficients = np.degrees(np.arctan2(sine, cosine))
        misfit = (np.degrees(np.arctan2(evaluate(sine), evaluate(cosine))) - given + 180) % 360 - 180
    else:
        coefficients = fit(filled(given, reach))
        if field in ("vp", "vs") and np.nanmin(given) > 0:
            # Times add up slownesses, so where the spline smooths, it is their mean that it must keep.
            for _ in range(SLOWNESS_PASSES):
                smooth = evaluate(coefficients)
                wanted = smooth * np.clip(2 - smooth / given, 0.5, 2.0)
                coefficients = fit(filled(wanted, reach))
        misfit = evaluate(coefficients) - given
    nodes = tuple(slice(None, None, step) for step in samples.per_cell)
    rms, largest = float(np.sqrt(np.nanmean(misfit**2))), float(np.nanmax(np.abs(misfit)))
    at_nodes = given[nodes].astype(np.float32), misfit[nodes].astype(np.float32)
    return coefficients, FileFit(file, *at_nodes, rms, largest, float(np.isfinite(given).sum() / inside.sum()))
