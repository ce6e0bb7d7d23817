"""The ring test of Zhang and Curtis (2020), by chains; and milder versions, to test the default run's advice.

A disc of 2 km radius lies in 2 km/s, within a ring of 16 stations. In the paper it has 1 km/s, so no ray enters it, and
each of 21 × 21 nodes is uniform from 0.5 to 3 km/s. Here the field is a spline with a correlation of three cells.
"""

import argparse
import tempfile
import time
from itertools import combinations
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table
from hpc_tomo.base.arrays import Floats
from hpc_tomo.job.reading import parse_job, read_job
from hpc_tomo.model.anomaly import with_anomaly
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.start import start_model
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.tree import Results
from hpc_tomo.synthetic.times import station_table, traveltimes
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import solve

SIGMA = 0.05
SHARES = (0.03, 0.15, 0.4, 1.0)  # of the paper's contrast and of its prior's range
PUBLISHED_SOLVES = 25_000  # of the variational example of GeoPVI (Zhao and Curtis)


def write_ring(folder: Path, share: float) -> Path:
    text = f"""
        [grid]
        origin = [-5000, -5000]
        extent = [10000, 10000]
        spacing = [500, 500]
        [[layer]]
        vp.start = 2000
        vp.distribution = "uniform"
        vp.min = {2000 - 1500 * share}
        vp.max = {2000 + 1000 * share}
        vp.correlation = [1500, 1500]
        [[data]]
        kind = "direct"
        file = "times.csv"
        sigma_t = {SIGMA}
        """
    job, angles = folder / "job.toml", np.arange(16) * np.pi / 8
    fine = start_model(parse_job(text.replace("[500, 500]", "[125, 125]"), job))

    def disc(x: Floats, _: Floats, z: Floats) -> Floats:
        return -500 * share * (1 - np.tanh((np.hypot(x - 5000, z - 5000) - 2000) / 100))

    truth, stations = (
        with_anomaly(fine, Parameter(0, "vp"), disc),
        4000 * np.column_stack([np.cos(angles), np.sin(angles)]),
    )
    sources, receivers = stations[np.transpose(list(combinations(range(16), 2)))]
    table = station_table(truth, sources, receivers).assign(t=traveltimes(truth, sources, receivers))
    table.to_csv(folder / "times.csv", index=False)
    job.write_text(text)
    return job


def solved(job: Path, keys: str) -> tuple[dict[str, Floats], Results, float]:
    """The fields, all the results, and the CPU seconds."""
    other, began = job.with_name("run.toml"), time.process_time()
    other.write_text(f"{job.read_text()}[uncertainty]\n{keys}\n")
    results = solve(Problem.read(read_job(other), Ranks()), Progress())
    return {name: each.values for name, each in results.groups["model"].items()}, results, time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true")
    parser.add_argument("--samples", type=int, default=500, help="of the chains")
    parser.add_argument("--shares", type=float, nargs="+", default=SHARES, help="of the paper's contrast")
    arguments = parser.parse_args()
    advice, costs, places = [], [], []
    threadpool_limits(1)
    for share in SHARES[:1] if arguments.small else arguments.shares:
        with tempfile.TemporaryDirectory() as scratch:
            job = write_ring(Path(scratch), share)
            cheap, default, _ = solved(job, "samples = 600")
            exact, chains, seconds = solved(
                job, f'sampler = "mcmc"\nsamples = {16 if arguments.small else arguments.samples}'
            )
        distance = np.hypot(cheap["vp_mean"] - exact["vp_mean"], cheap["vp_std"] - exact["vp_std"]) / cheap["vp_std"]
        found, summary = chains.attributes["sampler"], default.summary.posterior
        advised = "mcmc" if any("mcmc" in each for each in default.warnings) else "none"
        advice.append([share, summary.linearity, summary.bar_error, advised, float(np.quantile(distance, 0.9))])
        worth, solves = found["effective_samples"], found["solves"]
        costs.append([share, found["widening"], found["r_hat"], worth, solves, solves / worth, seconds / worth])
        radius = np.hypot(exact["x"][:, None], exact["z"])
        for name, nodes in {
            "centre": radius < 1000,
            "rim": abs(radius - 2000) < 300,
            "rays": abs(radius - 3200) < 500,
        }.items():
            places.append(
                [
                    share,
                    name,
                    *(f"{each[key][nodes].mean():.0f}" for each in (exact, cheap) for key in ("vp_mean", "vp_std")),
                ]
            )
    print_table(["contrast", "curvature ratio", "estimated error", "advice", "error against chains"], advice)
    print_table(
        ["contrast", "widening", "R-hat", "effective samples", "solves", "solves for each", "seconds for each"], costs
    )
    print_table(["contrast", "place", "mean", "std", "linearised mean", "linearised std"], places)
    print(f"The published variational run takes {PUBLISHED_SOLVES:,} solves, at a contrast of 1.")


if __name__ == "__main__":
    main()
