"""Error bars on the position of every slope pick, and their average through the volume."""

import itertools
from collections.abc import Container
from dataclasses import fields
from functools import partial

import numpy as np

from hpc_tomo.bars.statistics import MEANINGS, SampleStatistics, bar_variables
from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.hessian import BLOCK
from hpc_tomo.inversion.state import State
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.gridded import node_axes, without_y
from hpc_tomo.observations.slopes import Slopes
from hpc_tomo.parallel.halo import Halo
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.rays.shooting.migration import Migration
from hpc_tomo.rays.status import FITTED
from hpc_tomo.results.checkpoints import Checkpoints, Scattered
from hpc_tomo.results.tree import Results, Variable

NOTABLE_LOSS = 0.02  # of all migrations through the samples
FIRST_FIELDS = ("count", "squares", "bar_total", "bar_resolved")  # in a checkpoint that does not list its own


def sum_on_nodes(grid: Grid, points: Floats, values: Floats, ranks: Ranks) -> Floats:
    """Share each point's row of values linearly among the corners of its cell. Gives this rank's x planes."""
    shape, position = grid.node_shape, points / grid.spacing
    corner = np.clip(position.astype(int), 0, np.maximum(np.array(grid.cells) - 1, 0))
    fraction, nodes, shares = np.clip(position - corner, 0, 1), [], []
    for offset in itertools.product(*(range(min(count, 2)) for count in shape)):
        nodes.append(np.ravel_multi_index(tuple((corner + offset).T), shape))
        shares.append(np.where(offset, fraction, 1 - fraction).prod(axis=1))
    needed, place = np.unique(np.concatenate(nodes), return_inverse=True)
    share = np.array(shares)
    sums = np.column_stack([np.bincount(place, (share * column).ravel(), len(needed)) for column in values.T])
    halo = Halo(ranks, needed, ranks.split(shape[0]) * shape[1] * shape[2])
    return halo.add_back(sums.astype(float)).reshape(-1, *shape[1:], values.shape[1])


def own_noise(grid: Grid, migrated: Migration) -> Floats:
    """The standard deviations of the picks' world coordinates that come from their own noise."""
    turn = grid.world_vectors(np.eye(3))
    variance = migrated.noise**2 @ turn**2 + 2 * migrated.noise_xy * turn[0] * turn[1]
    return np.asarray(np.sqrt(variance.clip(0)))


class PickBars:
    """Migrating the picks is the dearest part of a sample, so its sums are saved after every block of `expected`."""

    def __init__(self, state: State, expected: int = 0, checkpoints: Checkpoints | None = None) -> None:
        self._expected, self._checkpoints = expected, checkpoints or Checkpoints(state.ranks)
        self._grid, self._ranks, self.samples = state.model.grid, state.ranks, 0
        self._final = state.model
        self._sets = [(data, fit, noise) for data, fit, noise in state.sets() if isinstance(data, Slopes)]
        self.spreads = [SampleStatistics.of_shape((len(data.table), len(self._grid.axes))) for data, _, _ in self._sets]
        if stored := self._checkpoints.load("picks"):
            self.samples = stored.facts["samples"]
            for key, sums in self._sums(stored.facts.get("fields", FIRST_FIELDS)).items():
                sums.values[:] = stored.rows(key, sums.numbers)

    def _sums(self, names: Container[str]) -> dict[str, Scattered]:
        return {
            f"{name}{index}": Scattered(values, data.table.rows)
            for index, ((data, _, _), spread) in enumerate(zip(self._sets, self.spreads, strict=True))
            for name, values in vars(spread).items()
            if name in names
        }

    def add(self, sample: Sample) -> None:
        if sample.number < self.samples:
            return
        self.samples += 1
        for (data, fit, _), spread in zip(self._sets, self.spreads, strict=True):
            models = sample.models(data, partial(data.displacements_in_bundle, final=self._final, reference=fit))
            total, resolved = (data.displacements(model, self._final, fit, known) for model, known in models)
            spread.add(self._grid.world_vectors(total), self._grid.world_vectors(resolved), sample.to_contour)
        if self.samples % BLOCK == 0 or self.samples == self._expected:
            names = [each.name for each in fields(SampleStatistics)]
            self._checkpoints.save("picks", {"samples": self.samples, "fields": names}, self._sums(names))

    def record(self, results: Results) -> None:
        if not self._sets:
            return
        grid, ranks, points, columns = self._grid, self._ranks, [], []
        for (data, fit, noise), spread in zip(self._sets, self.spreads, strict=True):
            statistics = spread.statistics()
            statistics["std"] = np.hypot(statistics["std"], noise.scale * own_noise(grid, fit.rays))
            for k, name in enumerate(grid.names if self.samples else ()):
                ordered = {key: data.table.in_input_order(ranks, each[:, k]) for key, each in statistics.items()}
                results.add(f"data/{data.name}", bar_variables(name, ordered, ("pick",), "m", distributed=True))
            kept = (noise.statuses(fit) == FITTED) & ((spread.count[:, 0] > 0) | (self.samples == 0))
            points.append(fit.rays.points[kept])
            columns.append(np.hstack([np.ones((len(kept), 1)), *(statistics.values() if self.samples else ())])[kept])
        self._record_volume(
            results, without_y(grid, sum_on_nodes(grid, np.concatenate(points), np.concatenate(columns), ranks))
        )
        self._record_losses(results)

    def _record_volume(self, results: Results, sums: Floats) -> None:
        names, fold = self._grid.names, sums[..., 0]
        meaning = "fitted picks at the node, each shared among the corners of its cell"
        variables = node_axes(self._grid) | {"fold": Variable(fold, names, "1", meaning, distributed=True)}
        means = sums[..., 1:] / np.where(fold > 0, fold, np.nan)[..., None]
        for k, name in enumerate(names if self.samples else ()):
            statistics = {suffix: means[..., index * len(names) + k] for index, suffix in enumerate(MEANINGS)}
            variables |= bar_variables(name, statistics, names, "m", distributed=True)
        results.add("volume", variables)

    def _record_losses(self, results: Results) -> None:
        tried = self.samples * self._ranks.sum(sum(int(fit.traced.sum()) for _, fit, _ in self._sets))
        lost = tried - self._ranks.sum(sum(int(spread.count[:, 0].sum()) for spread in self.spreads))
        results.summary.posterior.sample_migrations_lost = lost
        if lost > NOTABLE_LOSS * tried:
            results.warnings.append(
                f"{lost / tried:.1%} of the picks' migrations through the samples failed, "
                "so those picks' bars are too narrow."
            )
