"""Well markers: the depths at which wells meet interfaces."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy import sparse

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.tables.reading import Table, read_table
from hpc_tomo.job.base import nearest
from hpc_tomo.job.data import MarkersSpec
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.observations.base import Observations, Prediction, per_pick
from hpc_tomo.observations.screening import Screen, sigma_column
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays import status
from hpc_tomo.rays.rows import Rows
from hpc_tomo.results.tree import Variable

COLUMNS = ("x", "y", "z", "sigma_z")


class Markers(Observations):
    """The mistie is the interface's depth less the marker's. It is that of the interface's own spline, even where a
    shallower one erodes it, so that a marker can pull a pinched-out layer open."""

    kind = "markers"
    robust = False  # there are too few to estimate a scale from, and a large mistie is what they are there to mend

    def __init__(self, table: Table, screen: Integers, points: Floats, interfaces: Integers, sigmas: Floats) -> None:
        super().__init__(table, screen, points)
        self.interfaces, self.sigmas = np.where(screen == status.FITTED, interfaces, -1), sigmas
        self.own_sigmas = sigmas  # without any error of the surface's interpretation

    def misties(self, model: EarthModel) -> Floats:
        """In metres; NaN for the rows that are not used."""
        found = np.full(len(self.places), np.nan)
        for layer in range(len(model.interface_names)):
            points = self.places[self.interfaces == layer]
            found[self.interfaces == layer] = model.at_points(Parameter(layer, BASE), points) - points[:, 2]
        return found

    def predict(self, model: EarthModel, previous: Prediction | None = None) -> Prediction:
        residual = np.where(self.screen == status.FITTED, self.misties(model) / self.sigmas, np.nan)
        return Prediction(self.screen, residual[:, None], None)

    def gradients(self, model: EarthModel, prediction: Prediction) -> sparse.csr_array:
        """∂mistie/∂(spline coefficients), for the markers that are traced."""
        total = sparse.csr_array((len(self.places), model.layout.size))
        for layer in range(len(model.interface_names)):
            own = np.flatnonzero((self.interfaces == layer) & prediction.traced)
            spread = sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own)))), (len(self.places), len(own)))
            total = total + spread @ model.layout.point_rows(Parameter(layer, BASE), self.places[own])
        return total

    def linearise(self, model: EarthModel, prediction: Prediction) -> Rows:
        total = self.gradients(model, prediction)
        total.sort_indices()
        values = total.data / np.repeat(self.sigmas, np.diff(total.indptr))
        return Rows(total.indptr.astype(np.int64), total.indices.astype(np.int32), values.astype(np.float32)[:, None])

    def describe(self, model: EarthModel, prediction: Prediction) -> dict[str, Variable]:
        return {
            "residual_z": per_pick(self.misties(model), "m", "mistie: the surface's depth less the marker's"),
            "sigma_z": per_pick(self.own_sigmas, "m", "standard deviation of the marker's depth"),
        }


def names_of(table: Table) -> Array:
    """The column `name` as text, also where all the names look like numbers. A missing one is empty."""
    if "name" not in table.columns:
        raise InputError(
            f"{table.path}: no column 'name', for each marker's interface; it has {', '.join(table.columns)}"
        )
    names = table.columns["name"]
    if names.dtype.kind == "f":
        return np.array(["" if np.isnan(name) else f"{name:.15g}" for name in names], object)
    return np.array([str(name).strip() for name in names], object)


def _refuse_unknown(table: Table, names: Array, known: list[str], ranks: Ranks) -> None:
    """Raise on all ranks if no marker names a surface of the job. Collective."""
    own = [(int(line), name) for line, name in zip(table.lines, names, strict=True) if name and name not in known]
    unknown = [each for part in ranks.everyone(own[:1]) for each in part]
    if not ranks.sum(sum(name in known for name in names)) and unknown:
        line, name = min(unknown)
        advice = f"the nearest is '{nearest(name, known)}'" if known else "the job has no layer's base or horizon"
        raise InputError(f"{table.path} line {line}: '{name}' is neither an interface nor a horizon; {advice}")


def markers_from(
    table: Table, spec: MarkersSpec, model: EarthModel, ranks: Ranks, horizons: Collection[str] = ()
) -> Markers:
    """Markers of `horizons` are kept and counted, but do not bear on the model. Nor do those of surfaces that the job
    does not have, whose status is NO_INTERFACE. Collective."""
    columns, names, known = (
        list(model.grid.names_in(table.columns)),
        names_of(table),
        [*model.interface_names, *horizons],
    )
    _refuse_unknown(table, names, known, ranks)
    points, sigmas = model.grid.local(table.numbers(*columns)), sigma_column(table, "sigma_z", spec.sigma_z)
    wanted = np.array([name in ("", *known) for name in names], bool)
    screen = Screen(replace(table.take(wanted), total=ranks.sum(int(wanted.sum()))), model)
    screen.require_numbers(columns)
    screen.reject(names[wanted] == "", status.MISSING_VALUE, "name is missing")
    screen.require_sigmas(sigmas[wanted])
    screen.require_inside(points[wanted], "marker")
    screen.judge(ranks)
    codes = np.full(len(table), status.NO_INTERFACE, screen.status.dtype)
    codes[wanted] = screen.status
    numbers = {name: number for number, name in enumerate(model.interface_names)}
    interfaces = np.array([numbers.get(name, -1) for name in names], np.int64)
    codes[(codes == status.FITTED) & (interfaces < 0)] = status.ON_HORIZON
    return Markers(table, codes, points, interfaces, sigmas)


def read_markers(spec: MarkersSpec, model: EarthModel, ranks: Ranks, horizons: Collection[str] = ()) -> Markers:
    return markers_from(read_table(spec, COLUMNS, ranks), spec, model, ranks, horizons)
