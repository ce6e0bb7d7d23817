"""Whether the bars mean what they say: their coverage, and how they change with the node spacing and with copies."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import SIGMA_P, SIGMA_T, print_table
from hpc_tomo.calibration.trials import run_trials
from hpc_tomo.job.reading import Job, parse_job
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.synthetic.slopes import random_picks, with_noise
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import solve

SPACING = 300  # metres along x, and half that in depth
ALLOWANCE = "shared_noise = { distance = 50, time = 0.01 }"


def job_in(folder: Path, samples: int, refinement: int = 1, file: str = "picks.csv", more: str = "") -> Job:
    text = f"""
        [grid]
        origin = [0, 0]
        extent = [6000, 2400]
        spacing = [{SPACING / refinement}, {SPACING / 2 / refinement}]
        [[layer]]
        vp = {{ start = {{ top = 1800, gradient = 0.6 }}, sigma = 150, correlation = [1500, 700] }}
        [[data]]
        kind = "slopes"
        file = "{file}"
        sigma_t = {SIGMA_T}
        sigma_p = {SIGMA_P}
        {more}
        [uncertainty]
        samples = {samples}
        linearity_samples = 0"""
    return parse_job(text, folder / "job.toml")


def write_picks(folder: Path, count: int) -> None:
    """In a draw from the prior: once, and four times over."""
    job, random = job_in(folder, 0), np.random.default_rng(0)
    start = start_model(job)
    prior = Prior(job, start.layout, Ranks())
    truth = start.moved(prior.root(random.normal(size=prior.size)))
    picks = with_noise(random_picks(truth, count, random), SIGMA_T, SIGMA_P, random)
    picks.to_csv(folder / "picks.csv", index=False)
    pd.concat([picks] * 4).to_csv(folder / "copies.csv", index=False)


def median_stds(job: Job) -> list[float]:
    """Of the picks' depths, and of the velocity at the nodes that both spacings have."""
    groups = solve(Problem.read(job, Ranks()), Progress()).groups
    depths, every = groups[f"data/{job.data[0].file.stem}"]["z_std"].values, round(SPACING / job.grid.spacing[0])
    return [float(np.nanmedian(depths)), float(np.median(groups["model"]["vp_std"].values[::every, ::every]))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true")
    picks, truths, samples = (150, 3, 32) if parser.parse_args().small else (1000, 30, 512)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        folder = Path(scratch)
        write_picks(folder, picks)
        trials = run_trials(Problem.read(job_in(folder, min(samples, 128)), Ranks()), truths, Progress())
        rows = [
            [name, *(f"{100 * each[f'cover_{key}']:.1f} ± {100 * each[f'error_{key}']:.1f}" for key in (68, 95))]
            for name, each in trials.summary.as_dict()["coverage"].items()
        ]
        print_table([f"over {truths} truths", "in the 68.3% interval (%)", "in the 95% interval (%)"], rows)
        jobs = {
            "the job": job_in(folder, samples),
            "half the node spacing": job_in(folder, samples, refinement=2),
            "every pick four times": job_in(folder, samples, file="copies.csv"),
            "the same, with shared_noise": job_in(folder, samples, file="copies.csv", more=ALLOWANCE),
        }
        stds = {name: median_stds(job) for name, job in jobs.items()}
        rows = [[name, z, f"{z / stds['the job'][0] - 1:+.1%}", vp] for name, (z, vp) in stds.items()]
        print_table(["", "median depth std (m)", "change", "median vp std (m/s)"], rows)


if __name__ == "__main__":
    main()
