"""Traveltimes between two stations: first arrivals, and reflections from a named interface."""

from abc import abstractmethod

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.files.tables.reading import Table, read_table
from hpc_tomo.job.data import DirectSpec, ReflectionSpec
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import Parameter
from hpc_tomo.observations.base import Observations, Prediction, per_pick
from hpc_tomo.observations.corrections import along
from hpc_tomo.observations.crooked import straightened
from hpc_tomo.observations.cusps import in_cusp
from hpc_tomo.observations.partition import partition
from hpc_tomo.observations.screening import Screen, sigma_column
from hpc_tomo.observations.slopes import end_columns, end_points
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays import status
from hpc_tomo.rays.bending import two_point
from hpc_tomo.rays.bending.limits import Limits
from hpc_tomo.rays.bending.two_point import TwoPointRays
from hpc_tomo.rays.media.medium import P_WAVE, S_WAVE
from hpc_tomo.rays.rows import Rows
from hpc_tomo.results.tree import Variable

COLUMNS = ("sx", "sy", "sz", "rx", "ry", "rz", "t", "sigma_t")
SEABED_SLACK = 1.0  # cells: a receiver of PS data may lie this far above the solid, since the seabed is smoothed


def _limits(model: EarthModel) -> Limits:
    return two_point.limits_of(model.medium, model.grid.ground)


class Times(Observations):
    """The residual is the modelled time less the picked one."""

    def __init__(self, table: Table, spec: DirectSpec | ReflectionSpec, start: EarthModel, screen: Integers) -> None:
        self.sources, self.receivers = (
            np.nan_to_num(each, posinf=0, neginf=0) for each in end_points(table, start.grid)
        )
        super().__init__(table, screen, (self.sources + self.receivers) / 2)
        self.times, self.sigmas = table.numbers("t")[:, 0], sigma_column(table, "sigma_t", spec.sigma_t)

    @abstractmethod
    def trace(self, model: EarthModel, previous: TwoPointRays | None = None) -> TwoPointRays: ...

    def predict(self, model: EarthModel, previous: Prediction | None = None) -> Prediction:
        rays = self.trace(model, previous.rays if previous else None)
        picked = self.times - self.errors(model)[:, 0]
        return Prediction(rays.status, ((rays.times - picked) / self.sigmas)[:, None], rays)

    def sensitivity(self, prediction: Prediction) -> Floats:
        return np.asarray(-along("t") / np.where(self.sigmas > 0, self.sigmas, 1)[:, None, None])

    def linearise(self, model: EarthModel, prediction: Prediction) -> Rows:
        scales = 1 / np.where(self.sigmas > 0, self.sigmas, 1)
        rays = prediction.rays._replace(status=prediction.status)
        return two_point.time_rows(model.medium, _limits(model), rays, scales, model.layout.columns())

    @property
    def offsets(self) -> Floats:
        return np.asarray(np.linalg.norm((self.receivers - self.sources)[:, :2], axis=1))

    def describe(self, model: EarthModel, prediction: Prediction) -> dict[str, Variable]:
        return {
            "residual_t": per_pick(prediction.residual[:, 0] * self.sigmas, "s", "modelled less picked time"),
            "horizontal_offset": per_pick(self.offsets, "m", "horizontal distance from the source to the receiver"),
        }


class Direct(Times):
    """First-arrival times between two stations, in any layers: diving waves, checkshots and crosswell times."""

    kind = "direct"

    def __init__(self, table: Table, spec: DirectSpec, start: EarthModel, screen: Integers, reciprocal: bool) -> None:
        """If `reciprocal`, searches spread from the receivers."""
        super().__init__(table, spec, start, screen)
        self._ends = (self.receivers, self.sources) if reciprocal else (self.sources, self.receivers)

    def trace(self, model: EarthModel, previous: TwoPointRays | None = None) -> TwoPointRays:
        screen, layers = self.screen.copy(), np.column_stack([model.layer_of(each) for each in self._ends])
        if len(model.interface_names) == model.layers:
            below = [each[:, 2] > model.interface_depths(each)[-1] + 1e-6 for each in self._ends]
            screen[(screen == status.FITTED) & (below[0] | below[1])] = status.LEFT_GRID
        return two_point.first_arrivals(model.medium, _limits(model), *self._ends, layers, screen, previous)


class Reflection(Times):
    kind = "reflection"

    def __init__(self, table: Table, spec: ReflectionSpec, start: EarthModel, screen: Integers) -> None:
        super().__init__(table, spec, start, screen)
        self.reflector = start.interface_names.index(spec.interface)
        converted = _solid(start) & (spec.mode == "PS")
        self._waves = np.where(converted, S_WAVE, P_WAVE)
        vp, vs = (_mean(start, self.reflector, name) for name in ("vp", "vs"))
        self._slower = vp / vs if converted[self.reflector] else 1.0

    def trace(self, model: EarthModel, previous: TwoPointRays | None = None) -> TwoPointRays:
        screen, ends = self.screen.copy(), (self.sources, self.receivers)
        below = [each[:, 2] >= model.interface_depths(each)[self.reflector] - 1e-6 for each in ends]
        screen[(screen == status.FITTED) & (below[0] | below[1])] = status.BELOW_REFLECTOR
        return two_point.reflections(
            model.medium, _limits(model), *ends, self.reflector, self._waves, self._slower, screen, previous
        )

    def describe(self, model: EarthModel, prediction: Prediction) -> dict[str, Variable]:
        points, variables = model.grid.world(prediction.rays.turns()), super().describe(model, prediction)
        if S_WAVE in self._waves:
            meaning = "1 if the S leg runs in or beside a cusp of the qSV wavefront, so that the time may be wrong"
            variables["in_cusp"] = per_pick(self._in_cusp(model, prediction).astype(np.int8), "1", meaning)
        return variables | {
            f"reflection_{name}": per_pick(points[:, k], "m", f"{name} of the reflection point")
            for k, name in enumerate(model.grid.names)
        }

    def _in_cusp(self, model: EarthModel, prediction: Prediction) -> Mask:
        found = np.zeros(len(self.times), bool)
        if S_WAVE in self._waves:
            found[prediction.traced] = in_cusp(model, prediction.rays.paths, np.flatnonzero(prediction.traced))
        return found

    def caveats(self, model: EarthModel, prediction: Prediction, ranks: Ranks) -> list[str]:
        wrong = self._in_cusp(model, prediction)
        if not (count := ranks.sum(int(wrong.sum()))):
            return []
        nearest = ranks.min(float(self.offsets[wrong].min(initial=np.inf)))
        farthest = ranks.max(float(self.offsets[wrong].max(initial=0.0)))
        return [
            f"{count:,} of the picks in '{self.name}', at offsets from {nearest:,.0f} to {farthest:,.0f} m, come up in "
            "or beside a cusp of the qSV wavefront. Their modelled times may not be those of the picked arrival, which "
            "biases the model. The results flag them as in_cusp: leave them out."
        ]


def _mean(model: EarthModel, layer: int, field: str) -> float:
    return model.mean(Parameter(layer, field))


def _solid(model: EarthModel) -> Mask:
    return np.array([_mean(model, layer, "vs") > 0 for layer in range(model.layers)])


def _require_shear(screen: Screen, receivers: Floats, spec: ReflectionSpec, model: EarthModel) -> None:
    """S waves must be able to reach each receiver from the reflector."""
    reflector = model.interface_names.index(spec.interface)
    fluids = np.flatnonzero(~_solid(model)[: reflector + 1])
    if not len(fluids):
        return
    deepest = fluids[-1]
    height = model.interface_depths(np.nan_to_num(receivers))[deepest] - receivers[:, 2]
    slack = 0.0 if deepest == reflector else SEABED_SLACK * model.grid.spacing[2]
    text = (
        f"PS data need vs from '{spec.interface}' up to the receiver, and layer {deepest + 1} has none. Give it vs, "
        "or, if it is water, put the receivers on its base"
    )
    screen.reject(height > slack, status.NO_SHEAR, text)


def _screen(table: Table, spec: DirectSpec | ReflectionSpec, model: EarthModel) -> Screen:
    screen, (sources, receivers) = Screen(table, model), end_points(table, model.grid)
    screen.require_numbers([*end_columns(table, model.grid), "t"])
    screen.require_sigmas(sigma_column(table, "sigma_t", spec.sigma_t))
    screen.require_seconds(table.numbers("t")[:, 0])
    screen.require_inside(sources, "source")
    screen.require_inside(receivers, "receiver")
    if isinstance(spec, ReflectionSpec) and spec.mode == "PS":
        _require_shear(screen, receivers, spec, model)
    return screen


def _shared(table: Table, spec: DirectSpec | ReflectionSpec, model: EarthModel, places: Floats, ranks: Ranks) -> Table:
    """Judge a table and share it among the ranks. Collective."""
    screen = _screen(table, spec, model)
    screen.judge(ranks)
    work = np.where(screen.status == status.FITTED, table.numbers("t")[:, 0], 0.0)
    return partition(table, model.grid, places, work, ranks)


def _distinct(points: Floats, ranks: Ranks) -> int:
    """How many different points the ranks hold together. Collective."""
    own = np.unique(np.nan_to_num(points, posinf=0, neginf=0), axis=0)
    counter = (np.abs(own).sum(axis=1) % ranks.size).astype(np.int64)
    return ranks.sum(len(np.unique(ranks.route(own, counter), axis=0)))


def direct_from(table: Table, spec: DirectSpec, model: EarthModel, ranks: Ranks) -> Direct:
    """Picks are gathered by source, or by receiver if there are fewer of those. Collective."""
    ends = end_points(table, model.grid)
    reciprocal = _distinct(ends[1], ranks) < _distinct(ends[0], ranks)
    table = straightened(
        table, model.grid, ranks, of_source=float(reciprocal)
    )  # searches spread from the end that stays
    table = _shared(table, spec, model, ends[reciprocal], ranks)
    table = table.take(np.lexsort(end_points(table, model.grid)[reciprocal].T))
    return Direct(table, spec, model, _screen(table, spec, model).status, reciprocal)


def reflection_from(table: Table, spec: ReflectionSpec, model: EarthModel, ranks: Ranks) -> Reflection:
    """Screen a table of reflection times, and share it among the ranks. Collective."""
    table = straightened(table, model.grid, ranks)
    table = _shared(table, spec, model, np.mean(end_points(table, model.grid), axis=0), ranks)
    return Reflection(table, spec, model, _screen(table, spec, model).status)


def read_direct(spec: DirectSpec, model: EarthModel, ranks: Ranks) -> Direct:
    return direct_from(read_table(spec, COLUMNS, ranks), spec, model, ranks)


def read_reflection(spec: ReflectionSpec, model: EarthModel, ranks: Ranks) -> Reflection:
    return reflection_from(read_table(spec, COLUMNS, ranks), spec, model, ranks)
