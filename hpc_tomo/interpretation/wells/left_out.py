"""Left-out misties of the markers that are data of the inversion, without inverting again.

With R the variance of a well's markers, P the posterior covariance of the interfaces there and r their misties, the
misties without that well are R (R − P)⁻¹ r, with the covariance R (R − P)⁻¹ R. P is nearly R wherever a well matters,
so samples cannot give the difference: it takes one solve for each marker.
"""

import math

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.interpretation.wells.markers import LeftOut, Markers
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.inversion.step import DampedSystem
from hpc_tomo.model.layout import BASE, Parameter

MOST_SOLVES = 48  # with more markers, evenly spaced wells are left out
TOLERANCE = 1e-7  # of the preconditioned gradient
LEAST_FREEDOM = 1e-6  # 1 − P / R, under which the solves' errors would show


def left_out_of_inversion(markers: Markers, state: State, hessian: Hessian, residual: Floats) -> LeftOut:
    """For the markers of interfaces. Collective."""
    model, prior, ranks = state.model, state.prior, state.ranks
    found, names = LeftOut.unknown(len(markers)), list(model.interface_names)
    wells = [well[markers.of(names)[well]] for well in markers.by_well()]
    wells = [well for well in wells if len(well)]
    if not (wells and prior.size):
        return found
    system = DampedSystem(hessian, [data.table.rows for data in state.data])
    own = prior.unknowns.coefficients
    gradient = hessian.backward(residual) + state.w  # what the last iteration left undone would be magnified too
    for well in wells[:: math.ceil(sum(map(len, wells)) / MOST_SOLVES)]:
        rows, misties, sigma = [], [], markers.weighted_sigma[well]
        for marker in well:
            base, point = Parameter(names.index(markers.surface[marker]), BASE), np.append(markers.places[marker], 0)
            rows.append(model.layout.point_rows(base, point[None]).toarray()[0, own])
            misties.append(model.at_points(base, point[None])[0] + model.grid.origin[2] - markers.z[marker])
        whitened = prior.spline_root_transpose(np.ascontiguousarray(np.array(rows).T / sigma))
        solved = np.column_stack([system.solve(0 * residual, column, TOLERANCE).w for column in whitened.T])
        freedom = np.eye(len(well)) - ranks.sum(whitened.T @ solved)
        if np.linalg.eigvalsh(freedom).min() > LEAST_FREEDOM:
            covariance = np.linalg.inv(freedom)
            found.misties[well] = sigma * (covariance @ (misties / sigma - ranks.sum(gradient @ solved)))
            found.std[well] = sigma * np.sqrt(np.diag(covariance))
    return found
