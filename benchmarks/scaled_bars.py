"""Messud et al.'s resolved bar, scaled at wells, against the total bar and the standard deviation, on the same truths.

They multiply the resolved bar by the one factor that brings every well's marker within it. Here each truth is a draw
from a prior, a line is shot over it, and a horizon's bars are scored at its nodes, away from the wells.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import hpc_tomo
from benchmarks.common import SIGMA_P, SIGMA_T, print_table
from hpc_tomo.base.arrays import Floats
from hpc_tomo.job.reading import Job, parse_job
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import solve

DEPTH, SCORED, WELLS, PLACINGS = 1600.0, (1000, 5000), (1, 3, 8), 50
DELTA = "delta = {{ start = 0.05, sigma = {0}, correlation = [4000, 2000] }}\neta.start = 0.0"
CASES = {  # vp's sigma and any further fields: of the truths, and of the job
    "isotropic, right prior": ((100, ""), (100, "")),
    "delta free, right prior": ((100, DELTA.format(0.03)), (100, DELTA.format(0.03))),
    "delta free, sigmas stated at half": ((100, DELTA.format(0.03)), (50, DELTA.format(0.015))),
}


def job_in(folder: Path, sigma: float, more: str) -> Job:
    text = f"""
        [grid]
        origin = [0, 0]
        extent = [6000, 2000]
        spacing = [400, 200]
        [[layer]]
        vp = {{ start = {{ top = 1800, gradient = 0.6 }}, sigma = {sigma}, correlation = [1500, 700] }}
        {more}
        [[data]]
        kind = "slopes"
        file = "picks.csv"
        sigma_t = {SIGMA_T}
        sigma_p = {SIGMA_P}
        [[horizon]]
        name = "top"
        file = "top.csv"
        [uncertainty]
        samples = 100
        linearity_samples = 0"""
    return parse_job(text, folder / "job.toml")


def trial(earth: Job, job: Job, seed: int) -> dict[str, Floats]:
    """The horizon's `error` and its bars, at the nodes that are scored."""
    start, folder = start_model(earth), job.path.parent
    prior = Prior(earth, start.layout, Ranks())
    truth = hpc_tomo.Model(prior.model_at(start, np.random.default_rng(seed).normal(size=prior.size)))
    hpc_tomo.simulate_picks(truth, 400, sigma_t=SIGMA_T, sigma_p=SIGMA_P, seed=seed).to_csv(folder / "picks.csv")
    stations = hpc_tomo.Acquisition.lattice(range(500, 5501, 100), 0)
    times = hpc_tomo.simulate_picks(truth, hpc_tomo.Acquisition(stations, stations), [DEPTH])
    times.rename(columns={"sx": "x"})[["x", "t"]].to_csv(folder / "top.csv", index=False)
    top = solve(Problem.read(job.model_copy(update={"seed": seed}), Ranks()), Progress()).groups["horizons/top"]
    found = {name: top[name].values for name in ("z", "z_std", "z_bar_total", "z_bar_resolved")}
    scored = (top["x"].values >= SCORED[0]) & (top["x"].values <= SCORED[1]) & np.isfinite(sum(found.values()))
    return {name: values[scored] for name, values in (found | {"error": np.abs(found["z"] - DEPTH)}).items()}


def scores(found: dict[str, Floats], random: np.random.Generator) -> dict[str, Floats]:
    """For each kind of bar and each placing of the wells: the share of nodes that it holds, and its mean length."""
    error, resolved = found["error"], found["z_bar_resolved"]
    plain = {"std": found["z_std"], "2 std": 2 * found["z_std"], "total": found["z_bar_total"], "resolved": resolved}
    scored = {name: np.array([[np.mean(error <= bar), bar.mean()]]) for name, bar in plain.items()}
    for count in WELLS:
        rows = []
        for _ in range(PLACINGS):
            wells, others = np.split(random.permutation(len(error)), [count])
            bar = resolved * np.max(error[wells] / resolved[wells])
            rows.append([np.mean((error <= bar)[others]), bar.mean()])
        scored[f"resolved, scaled at {count}"] = np.array(rows)
    return scored


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true")
    truths, random = 2 if parser.parse_args().small else 20, np.random.default_rng(0)
    for case, keys in CASES.items():
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            earth, job = (job_in(Path(folder), *each) for each in keys)
            trials = [scores(trial(earth, job, seed), random) for seed in range(truths)]
        rows = []
        for name in trials[0]:
            held, length = np.array([each[name] for each in trials]).T  # (placing, truth)
            error = held.mean(axis=0).std(ddof=1) / np.sqrt(truths)
            rows.append(
                [name, f"{100 * held.mean():.0f} ± {100 * error:.0f}", 100 * np.mean(held < 0.5), length.mean()]
            )
        print_table([case, "nodes held (%)", "surveys with under half held (%)", "mean bar (m)"], rows)


if __name__ == "__main__":
    main()
