"""How the starts that came from files fit them, in the results."""

import numpy as np

from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.gridded import node_axes, without_y
from hpc_tomo.model.layout import BASE
from hpc_tomo.model.outputs import OUTPUTS
from hpc_tomo.results.summary import StartFit
from hpc_tomo.results.tree import Results, Variable

NOTABLE_GAP = 0.05  # of a layer
NOTABLE_MISFIT = 0.03  # rms, of the mean velocity


def record_fits(start: EarthModel, results: Results) -> None:
    grid = start.grid
    for parameter, fit in start.fits.items():
        is_base = parameter.field == BASE
        name = f"interface '{start.interface_names[parameter.layer]}'" if is_base else str(parameter)
        units, variables = "m" if is_base else OUTPUTS[parameter.field][0], node_axes(grid, horizontal=is_base)
        dims = tuple(variables)
        for key, values, meaning in (("given", fit.given, "in the file"), ("misfit", fit.misfit, "spline less file")):
            whole = np.broadcast_to(values[:, :, 0] if is_base else values, grid.node_shape[: 3 - is_base])
            variables[key] = Variable(without_y(grid, whole), dims, units, f"start of {name}: {meaning}")
        statistics = StartFit(fit.file, fit.rms, fit.largest, fit.covered)
        key = f"layer{parameter.layer + 1}_{parameter.field}"
        results.add(f"start/{key}", variables, quantity=name, **vars(statistics))
        results.summary.start_fits[key] = statistics
        if fit.covered < 1 - NOTABLE_GAP:
            results.warnings.append(
                f"'{fit.file}' gives only {fit.covered:.0%} of the start of {name}; the rest copies its nearest values."
            )
        known = fit.given[np.isfinite(fit.given)]
        if parameter.field in ("vp", "vs") and known.size and fit.rms > NOTABLE_MISFIT * known.mean() > 0:
            results.warnings.append(
                f"The splines miss '{fit.file}' by {fit.rms:.0f} m/s rms. The error bars are those of the smoothed "
                "model; a finer grid, or interfaces at its sharp contrasts, would keep more of it."
            )
