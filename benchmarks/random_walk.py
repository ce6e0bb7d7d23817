"""The chains against a plain random-walk Metropolis, which uses nothing but the cost of traced rays.

Eight imprecise reflection times leave a layer's velocity, its anisotropy and its depth to trade along a curved valley.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import hpc_tomo
from benchmarks.common import print_table
from hpc_tomo.base.arrays import Floats
from hpc_tomo.job.reading import parse_job
from hpc_tomo.job.uncertainty import UncertaintySpec
from hpc_tomo.model.layout import Parameter
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.posterior.mixing import mixing
from hpc_tomo.posterior.sampling import Posterior
from hpc_tomo.posterior.spectrum import resolved_space
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import fit_model

JOB = """
[grid]
origin = [0, 0]
extent = [3000, 3000]
spacing = [1500, 1500]
[[layer]]
vp = { start = 2000, distribution = "lognormal", log_sigma = 0.3, correlation = [inf, inf] }
epsilon = { start = 0.1, distribution = "lognormal", log_sigma = 0.7, correlation = [inf, inf] }
base = { name = "base", start = 1200, sigma = 300, correlation = [inf] }
[[data]]
kind = "reflection"
interface = "base"
file = "times.csv"
sigma_t = 0.04
"""
NAMES, CHAINS = ("vp, m/s", "epsilon", "depth, m", "vertical time, s"), 4


def posterior_in(folder: Path, samples: int) -> Posterior:
    (job := folder / "job.toml").write_text(JOB)
    line = hpc_tomo.Acquisition([[200, 0]] * 8, hpc_tomo.Acquisition.lattice(np.linspace(300, 1000, 8), 0))
    hpc_tomo.simulate_picks(job, line, interface="base").to_csv(folder / "times.csv", index=False)
    state = fit_model(Problem.read(parse_job(JOB, job), Ranks()), Progress(), Results()).final
    hessian = state.linearise()[0]
    spec = UncertaintySpec(sampler="mcmc", samples=samples, chains=CHAINS)
    return Posterior(state, hessian, resolved_space(hessian, spec.rank), 1, spec)


def random_walk(posterior: Posterior, proposals: Floats, random: np.random.Generator) -> Floats:
    here, path = np.zeros(len(proposals)), []
    cost = posterior.cost(here)
    for proposal in proposals.T:
        if (trial := posterior.cost(here + proposal)) - cost < random.exponential():
            here, cost = here + proposal, trial
        path.append(here)
    return np.transpose(path)


def quantities(posterior: Posterior, steps: Floats) -> Floats:
    """(step, quantity). Each field is constant, so one coefficient is its value."""
    state, fields = posterior.state, [Parameter(0, name) for name in ("vp", "epsilon", "base")]
    layout, changes = state.model.layout, state.prior.change(state.model, np.ascontiguousarray(steps))
    changes = changes.reshape(-1, layout.plane, steps.shape[1])
    vp, epsilon, z = (state.model.coefficients(each).flat[0] + layout.part(changes, each)[0, 0, 0] for each in fields)
    return np.column_stack([vp, epsilon, z, 2 * z / vp])


def moments(values: Floats) -> Floats:
    """(mean or standard deviation, estimate or its standard error, quantity), from (draw, chain, quantity)."""
    mean, std = values.mean(axis=(0, 1)), values.std(axis=(0, 1))
    squares = (values - mean) ** 2
    of_std = squares.std(axis=(0, 1)) / np.sqrt(mixing(squares)[1]) / (2 * std)
    return np.array([[mean, std / np.sqrt(mixing(values)[1])], [std, of_std]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true")
    samples, length = (32, 400) if parser.parse_args().small else (800, 20_000)
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        posterior, random = posterior_in(Path(folder), samples), np.random.default_rng(0)
        gaussian, began = (
            posterior.root.apply(random.normal(size=(posterior.state.prior.size, length)))[0],
            time.process_time(),
        )
        walk = moments(quantities(posterior, random_walk(posterior, gaussian, random))[:, None])
        chains = moments(quantities(posterior, posterior.sampler.steps(range(samples)).total).reshape(-1, CHAINS, 4))
        cheap = moments(quantities(posterior, gaussian)[:, None])
    rows = []
    for column, name in enumerate(NAMES):
        for row, what in enumerate(("mean", "std")):
            found = [each[row, :, column] for each in (walk, chains, cheap)]
            apart = [float((each[0] - found[0][0]) / np.hypot(each[1], found[0][1])) for each in found[1:]]
            rows.append([f"{name}: {what}", *(f"{value:.4g} ± {error:.2g}" for value, error in found), *apart])
    print_table(["", "random walk", "chains", "linearised", "chains off, in errors", "linearised off"], rows)
    print(f"{length:,} steps of the walk. {posterior.sampler.description()} {time.process_time() - began:.0f} CPU s")


if __name__ == "__main__":
    main()
