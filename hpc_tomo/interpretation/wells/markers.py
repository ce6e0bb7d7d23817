"""Wells' markers, whole on every rank: there are few."""

from dataclasses import dataclass, fields, replace

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers, Mask
from hpc_tomo.inversion.state import State
from hpc_tomo.model.grid import Grid
from hpc_tomo.observations.markers import Markers as MarkerData
from hpc_tomo.observations.markers import names_of
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays import status


@dataclass(frozen=True)
class Markers:
    surface: Array  # names
    well: Array
    places: Floats  # local (x, y)
    z: Floats  # the user's depth
    sigma: Floats
    weight: Floats  # of its mistie in the inversion, in 1/m; 0 if it is not data
    data_set: Integers  # its file's place among the job's data
    row: Integers  # and its own in that file

    def __len__(self) -> int:
        return len(self.z)

    def take(self, which: Mask) -> "Markers":
        return Markers(*(getattr(self, each.name)[which] for each in fields(self)))

    def of(self, names: list[str]) -> Mask:
        return np.array([name in names for name in self.surface], bool)

    def by_well(self) -> list[Array]:
        """The indices of each well's markers."""
        return [np.flatnonzero(self.well == well) for well in dict.fromkeys(self.well)]


@dataclass(frozen=True)
class LeftOut:
    """Each marker's mistie when its well is left out, and that mistie's standard deviation; NaN if it was not."""

    misties: Floats
    std: Floats

    @classmethod
    def unknown(cls, count: int) -> "LeftOut":
        return cls(np.full(count, np.nan), np.full(count, np.nan))


def _of_file(index: int, data: MarkerData, weights: Floats, grid: Grid, ranks: Ranks) -> Markers:
    def whole(values: Array) -> Array:
        return ranks.join(data.table.in_input_order(ranks, values))

    wells = data.table.columns.get("well", np.full(len(data.table), np.nan))
    wells = names_of(replace(data.table, columns={"name": wells}))
    for row in np.flatnonzero(wells == ""):
        wells[row] = "at " + ", ".join(f"{each:.10g}" for each in grid.world(data.places[row])[:-1])
    markers = Markers(
        surface=whole(names_of(data.table)),
        well=whole(wells),
        places=whole(data.places[:, :2]),
        z=whole(data.places[:, 2] + grid.origin[2]),
        sigma=whole(data.own_sigmas),
        weight=whole(weights / np.where(weights > 0, data.sigmas, 1.0)),
        data_set=whole(np.full(len(weights), index)),
        row=whole(data.table.rows),
    )
    return markers.take(whole(np.isin(data.screen, (status.FITTED, status.ON_HORIZON))))


def markers_of(state: State) -> Markers:
    """The sound rows of all files of markers, in their order. Collective."""
    none = Markers(
        np.empty(0, object), np.empty(0, object), np.empty((0, 2)), *np.empty((3, 0)), *np.empty((2, 0), int)
    )
    parts = [none] + [
        _of_file(index, data, noise.weights(prediction), state.model.grid, state.ranks)
        for index, (data, prediction, noise) in enumerate(state.sets())
        if isinstance(data, MarkerData)
    ]
    return Markers(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(none)))
