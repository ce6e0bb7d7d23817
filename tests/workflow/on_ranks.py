"""Run as `python on_ranks.py JOB FOLDER`: the job with every sampler, each into its own results file."""

import sys
from pathlib import Path

from hpc_tomo.job.reading import parse_job
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.start import world
from hpc_tomo.results.tree import write_results
from hpc_tomo.workflow.problem import Problem
from hpc_tomo.workflow.run import solve

VARIANTS = {
    "spectral": "samples = 3\nevidence = true\nresolution = true\nretrace = 3\nmodes = 1",
    **dict.fromkeys(("columns", "cholesky", "truncated", "null_space"), "samples = 3"),
    "perturbed": "samples = 3\niterations = 1",
    "mcmc": "samples = 3\nchains = 1",
    "tree": "branches = [3]\niterations = 1",
}


def run_all(path, folder, ranks):
    for name, keys in VARIANTS.items():
        text = f'{path.read_text()}\n[uncertainty]\nsampler = "{name}"\nsave = 3\nlinearity_samples = 1\n{keys}\n'
        write_results(folder / f"{name}.h5", solve(Problem.read(parse_job(text, path), ranks), Progress()), ranks)


if __name__ == "__main__":
    run_all(Path(sys.argv[1]), Path(sys.argv[2]), world())
