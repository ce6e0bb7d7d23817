"""The memory and time that a job will take, from a few of its rays. The constants come from benchmarks/stages.py."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.inversion.global_factor import MOST_MODES
from hpc_tomo.inversion.hessian import BLOCK
from hpc_tomo.inversion.packed import pack
from hpc_tomo.job.reading import Job
from hpc_tomo.model.earth import ANISOTROPY, EarthModel
from hpc_tomo.model.grid import Grid
from hpc_tomo.observations.base import Observations
from hpc_tomo.parallel.memory import SETTING, bytes_per_rank
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.media.medium import LANES
from hpc_tomo.rays.shooting.bundle import MODELS
from hpc_tomo.rays.status import FITTED, NOT_CONVERGED

TRIAL_PICKS = 400  # per data set
LIBRARY_BYTES = 380e6  # Python, PETSc, the compiled kernels and Matplotlib
PICK_BYTES = 2200  # its table row, three migrations, and its bars
# For a node of a surface's map, from benchmarks/horizons.py.
MAP_SHARED_BYTES = 300  # on a machine: points, triangles and the maps of the results
MAP_DIVIDED_BYTES = 160  # among the ranks: its ray, and its lateral bars
MAP_WORK_BYTES = 150  # on a rank that maps a realisation, or finds its trap: for one surface at a time
QHULL_BYTES = 1900  # on the root, while it makes the triangles of one regular horizon; by its resident memory
TILE_BYTES = 4000  # of the tiles' factors, for each unknown or each pick, whichever are fewer
MODELS_HELD = 6  # on a machine: start, final, and two samples of two parts
USABLE = 0.85  # of a rank's memory
# Seconds of one core per non-zero of the Jacobian, for a job of about 15,000 unknowns.
ITERATION_SECONDS, EIGENPAIR_SECONDS, SAMPLE_SECONDS = 6e-7, 3e-9, 1.6e-8


@dataclass(frozen=True)
class Size:
    """The counts of a whole job, from which its memory in bytes and its time in seconds are predicted."""

    unknowns: int
    nodes: int
    medium_values: int
    dimension: int
    eigenpairs: int
    samples: int
    iterations: int
    picks: int = 0
    nonzeros: float = 0.0
    packed_bytes: float = 0.0
    reach: float = 0.0  # the share of the grid's width that a pick's rays span
    map_nodes: int = 0  # of all horizons and interfaces
    largest_map: int = 0
    trials_traced: int = 0  # of the picks that `with_rays` tried

    @classmethod
    def of_model(cls, job: Job) -> "Size":
        """What the job alone tells, before anything is allocated."""
        grid, specs = Grid.from_spec(job.grid), [each for layer in job.layer for each in layer.fields()]
        count, names = math.prod(grid.shape), {name for name, _ in specs}
        free = sum(
            count // grid.shape[2] if name == "base" else count for name, spec in specs if getattr(spec, "size", None)
        )
        lanes = len(job.layer) * (LANES + 1 if names.intersection(ANISOTROPY) else 1 + ("vs" in names))
        samples = job.uncertainty.samples
        eigenpairs = (
            min(job.uncertainty.rank, free) if samples or job.uncertainty.evidence or job.uncertainty.resolution else 0
        )
        return cls(
            free,
            math.prod(grid.node_shape),
            lanes * count,
            len(grid.axes),
            eigenpairs,
            samples,
            job.inversion.iterations,
        )

    def with_rays(self, data: Sequence[Observations], model: EarthModel, ranks: Ranks) -> "Size":
        """With the Jacobian's size, estimated by tracing a sample of the picks in a model. Collective."""
        totals, reach, all_traced = np.zeros(2), 0.0, 0
        for whole in data:
            trial = copy.copy(whole)
            chosen = whole.table.rows % max(whole.table.total // TRIAL_PICKS, 1) == 0
            trial.screen = np.where(chosen, whole.screen, NOT_CONVERGED).astype(np.int8)
            prediction = trial.predict(model)
            rows = trial.linearise(model, prediction)
            usable, traced = ranks.sum(np.array([np.sum(whole.screen == FITTED), prediction.traced.sum()]))
            all_traced += int(traced)
            totals += usable / max(traced, 1) * np.array([rows.values.size, pack(rows).entry_bytes])
            firsts = rows.starts[:-1][np.diff(rows.starts) > 0]
            of_splines = np.where(rows.columns < model.layout.size, rows.columns, 0)  # statics lie nowhere on the map
            spans = (np.maximum.reduceat(of_splines, firsts) - rows.columns[firsts]).clip(0)
            reach = max(reach, float(np.nan_to_num(ranks.quantiles(spans / max(self.unknowns, 1), [0.99])[0])))
        nonzeros, packed = ranks.sum(totals)
        picks = sum(each.table.total for each in data)
        return replace(self, picks=picks, trials_traced=all_traced, nonzeros=nonzeros, packed_bytes=packed, reach=reach)

    def touched(self, ranks: int) -> float:
        """The unknowns that one rank's rays depend on: all below its patch of midpoints, widened by their reach.

        In benchmarks/projection.py that is about twice as many as they touch, which allows for a patch in two pieces.
        """
        axes = self.dimension - 1
        return float(self.unknowns * min(ranks ** (-1 / axes) + self.reach, 1.0) ** axes)

    def shared_bytes(self) -> float:
        """What the ranks of a machine hold once between them, and what the root alone makes for them."""
        bundle = 4 * MODELS * max(self.nodes, self.unknowns) * (self.samples > 1)
        maps = max(MAP_SHARED_BYTES * self.map_nodes, QHULL_BYTES * self.largest_map)
        return 8 * MODELS_HELD * (self.unknowns + self.medium_values) + bundle + maps

    def least_bytes(self, ranks: int, per_node: int) -> float:
        """Per rank, without the Jacobian. A machine's shared memory is divided among its ranks."""
        own, block = self.unknowns / ranks, min(BLOCK, self.samples)
        inverting = 16 * min(MOST_MODES, self.unknowns) ** 2 + 4 * BLOCK * (4 * own + 2.5 * self.touched(ranks))
        factor = 12 * min(MOST_MODES, self.unknowns) ** 2 * (self.samples > 0)
        sampling = factor + own * (8 * self.eigenpairs + 60 * block) + 10 * block * self.touched(ranks)
        stage = max(inverting * (self.iterations > 0), 8 * own * (3 * self.eigenpairs + 30), sampling)
        if self.unknowns > MOST_MODES:
            stage += TILE_BYTES * min(self.unknowns, self.picks) / ranks
        realisations = 8 * math.ceil(self.samples / ranks) * self.map_nodes + MAP_WORK_BYTES * self.largest_map
        everywhere = LIBRARY_BYTES + 6 * self.touched(ranks) + realisations
        divided = PICK_BYTES * self.picks + 150 * self.nodes + MAP_DIVIDED_BYTES * self.map_nodes
        return everywhere + stage + self.shared_bytes() / per_node + divided / ranks

    def plan(self, ranks: int, per_node: int, limit: float = math.inf) -> tuple[float, str]:
        """The bytes per rank that a run takes within a limit, and how it then holds the Jacobian."""
        least, packed = self.least_bytes(ranks, per_node), self.packed_bytes / ranks
        room = USABLE * limit - least
        return (least + packed, "packed") if packed <= room else (least + max(room, 0.0), "traced")

    def core_seconds(self) -> float:
        """A rough guess. Krylov iterations are taken to grow as the root of the unknowns."""
        harder = min(max(math.sqrt(self.unknowns / 15_000), 1.0), 20.0)
        inversion = min(self.iterations, 10) * ITERATION_SECONDS
        return 30 + self.nonzeros * (
            (inversion + self.samples * SAMPLE_SECONDS) * (1 + harder) / 2 + self.eigenpairs * EIGENPAIR_SECONDS
        )

    def require_room(self, ranks: int, per_node: int, limit: float) -> None:
        """Refuse a job that cannot fit, and say what would."""
        need = self.least_bytes(ranks, per_node)
        if need <= limit:
            return
        remedies = []
        if more := next(
            (ranks * 2**k for k in range(1, 14) if self.least_bytes(ranks * 2**k, per_node) <= limit), None
        ):
            remedies.append(f"on {more:,} such ranks")
        for factor in (1.25, 1.5, 2, 3, 4, 6, 10, 20, 50, 100, 1000):
            fewer = {
                name: int(getattr(self, name) / factor**self.dimension)
                for name in ("unknowns", "nodes", "medium_values")
            }
            if replace(self, **fewer).least_bytes(ranks, per_node) <= limit:
                remedies.append(f"with {factor:g} times the grid.spacing")
                break
        for eigenpairs in (100, 30, 0):
            if replace(self, eigenpairs=eigenpairs).least_bytes(ranks, per_node) <= limit:
                remedies.append(f"with uncertainty.rank = {eigenpairs}")
                break
        raise InputError(
            f"the job needs {need / 1e9:,.1f} GB on each of {ranks} rank(s) for its {self.unknowns:,} unknowns, "
            f"and each has {limit / 1e9:,.1f} GB. It would fit {', or '.join(remedies) or 'only in more memory'}. "
            f"({SETTING} overrides the memory per rank.)"
        )

    def claim(self, ranks: Ranks) -> None:
        """Refuse the job if it cannot fit on these ranks; else give the Jacobian what is left. Collective."""
        limit, per_node = bytes_per_rank(ranks), ranks.min(ranks.node.size)
        self.require_room(ranks.size, per_node, limit)
        ranks.room = max(USABLE * limit - self.least_bytes(ranks.size, per_node), 0.0)
