"""Picks through samples of layered and anisotropic models: sixteen at once against one at a time, on one core.

The samples are the posterior's own, so their rays draw apart as they do in a run. A second table gives what a
pick costs in the inversion.
"""

import argparse
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import SIGMA_P, SIGMA_T, best_seconds, print_table
from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.state import State
from hpc_tomo.job.reading import parse_job
from hpc_tomo.job.uncertainty import UncertaintySpec
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.posterior.batch import SAMPLES, Batch
from hpc_tomo.posterior.checkpointed import CheckpointedSampler
from hpc_tomo.posterior.sampling import Posterior
from hpc_tomo.posterior.spectrum import resolved_space
from hpc_tomo.results.checkpoints import Checkpoints
from hpc_tomo.synthetic.slopes import random_picks, with_noise
from hpc_tomo.workflow.problem import Problem

GRIDS = {
    2: "[grid]\norigin = [0, 0]\nextent = [10000, 3600]\nspacing = [125, 90]\n",
    3: "[grid]\norigin = [0, 0, 0]\nextent = [6000, 5000, 3000]\nspacing = [250, 250, 150]\n",
}
# In these, MAP stands for a correlation length along each horizontal axis.
WATER = '[[layer]]\nvp = { start = 1500 }\nbase = { name = "floor", start = 400, sigma = 30, correlation = [MAP] }\n'
ROCK = "[[layer]]\nvp = { start = { top = 1700, gradient = 0.55 }, sigma = 200, correlation = [MAP, 600] }\n"
VTI = """delta = { start = 0.05, sigma = 0.04, correlation = [MAP, 1500] }
eta = { start = 0.08, sigma = 0.04, correlation = [MAP, 1500] }
"""
TILT = "tilt = { start = 20 }\n"
DATA = f'[[data]]\nkind = "slopes"\nfile = "picks.csv"\nsigma_t = {SIGMA_T}\nsigma_p = {SIGMA_P}\n'


@dataclass(frozen=True)
class Case:
    name: str
    dimension: int
    layers: str


CASES = [
    Case("2D, VTI under water", 2, WATER + ROCK + VTI),
    Case("2D, VTI on land", 2, ROCK + VTI),
    Case("2D, isotropic under water", 2, WATER + ROCK),
    Case("2D, TTI under water", 2, WATER + ROCK + VTI + TILT),
    Case("3D, VTI under water", 3, WATER + ROCK + VTI),
]


def state_of(case: Case, picks: int) -> State:
    """Picks made in a draw of half the prior's size, and migrated in it."""
    lengths, random = ", ".join(["1500"] * (case.dimension - 1)), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        job = parse_job(GRIDS[case.dimension] + case.layers.replace("MAP", lengths) + DATA, Path(scratch, "job.toml"))
        start = start_model(job)
        prior = Prior(job, start.layout, Ranks())
        w = 0.5 * random.normal(size=prior.size)
        table = with_noise(random_picks(start.moved(prior.root(w)), picks, random), SIGMA_T, SIGMA_P, random)
        table.to_csv(Path(scratch, "picks.csv"), index=False)
        return State.at(prior, Problem.read(job, Ranks()).data, start, w)


def steps_of(state: State) -> tuple[Floats, Floats]:
    """A batch of samples, and their resolved parts."""
    hessian, spec = state.linearise()[0], UncertaintySpec(rank=32)
    sampler = Posterior(state, hessian, resolved_space(hessian, spec.rank), 1, spec).sampler
    total, resolved, _ = CheckpointedSampler(sampler, Checkpoints(state.ranks)).steps(range(SAMPLES))
    hessian.jacobian.close()
    return total, resolved


def compare(state: State, total: Floats, resolved: Floats) -> list[Any]:
    """Our time includes making the bundle, and tracing alone the picks that it leaves."""
    (data,), (fit,), final = state.data, state.predictions, state.model
    models = [state.model_after(steps[:, place]) for place in range(SAMPLES) for steps in (total, resolved)]

    def in_bundle() -> list[Any]:
        batch, trace = Batch(state, total, resolved), partial(data.displacements_in_bundle, final=final, reference=fit)
        return [known for place in range(SAMPLES) for known in batch.ahead(place, data, trace)]

    def together() -> Floats:
        return np.array(
            [data.displacements(each, final, fit, known) for each, known in zip(models, in_bundle(), strict=True)]
        )

    def alone() -> Floats:
        return np.array([data.displacements(each, final, fit) for each in models])

    ours, theirs = (best_seconds(work, 2, time.process_time) for work in (together, alone))
    each, moves, left = 1e6 / (len(models) * len(data.table)), alone(), np.isnan(in_bundle())[:, fit.traced].mean()
    errors = f"{np.nanstd(together() - moves):.1g} of {np.nanstd(moves):.2g}"
    return [ours * each, theirs * each, f"{theirs / ours:.1f}× faster", f"{left:.2%}", errors]


def iteration(state: State, total: Floats) -> list[float]:
    """Microseconds a pick for the inversion's work: a migration after a step a third of a sample long, and the rows."""
    (data,), (fit,), moved = state.data, state.predictions, state.model_after(total[:, 0] / 3)
    works = partial(data.predict, moved, fit), partial(data.linearise, state.model, fit)
    return [1e6 * best_seconds(work, 2, time.process_time) / len(data.table) for work in works]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a smoke run")
    picks, rows, inverting = 100 if parser.parse_args().small else 6000, [], []
    with threadpool_limits(1):
        for case in CASES:
            state = state_of(case, picks)
            total, resolved = steps_of(state)
            rows.append([case.name, *compare(state, total, resolved)])
            inverting.append([case.name, *iteration(state, total)])
    print_table(["a pick through a sample", "µs", "one at a time", "ratio", "left alone", "rms difference, m"], rows)
    print_table(["a pick in an iteration", "migration, µs", "its rows, µs"], inverting)


if __name__ == "__main__":
    main()
