"""One pass through every phase of a job, with each rank's counts: what the scaling benchmarks start on their ranks.

Usage: python -m benchmarks.phases JOB OUTPUT.json SAMPLES EIGENPAIRS
"""

import json
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hpc_tomo.bars.pick_bars import PickBars
from hpc_tomo.inversion.step import DampedSystem
from hpc_tomo.job.reading import read_job
from hpc_tomo.job.uncertainty import UncertaintySpec
from hpc_tomo.parallel.memory import bytes_per_rank
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.start import world
from hpc_tomo.posterior.sampling import Posterior
from hpc_tomo.posterior.spectrum import resolved_space
from hpc_tomo.workflow.problem import Problem

PHASES = ("tracing", "Jacobian", "solve", "spectrum", "sampling", "migration")


def main(job_path: Path, output: Path, samples: int, eigenpairs: int) -> None:
    ranks, progress, sent = world(), Progress(), dict.fromkeys(PHASES, 0)

    @contextmanager
    def phase(name: str) -> Iterator[None]:
        before = ranks.bytes_sent
        with progress.stage(name):
            yield
            ranks.everyone(None)
        sent[name] += ranks.bytes_sent - before

    job = read_job(job_path)
    job = job.model_copy(update={"uncertainty": UncertaintySpec(samples=samples, rank=eigenpairs)})
    problem = Problem.read(job, ranks)
    with phase("tracing"):
        state = problem.first_state()
    with phase("Jacobian"):
        hessian, residual = state.linearise()
    with phase("solve"):
        step = DampedSystem(hessian, [data.table.rows for data in state.data]).solve(-residual, -state.w, 0.01)
    hessian.jacobian.close()
    del hessian
    with phase("tracing"):
        rms_start, state = state.rms(), state.moved(step.w)
    with phase("Jacobian"):
        hessian, _ = state.linearise()
    with phase("spectrum"):
        spectrum = resolved_space(hessian, eigenpairs)
    bars, drawn = PickBars(state), Posterior(state, hessian, spectrum, 1).samples(range(samples))
    for _ in range(samples):
        with phase("sampling"):
            sample = next(drawn)
        with phase("migration"):
            bars.add(sample)
    found = {
        "ranks": ranks.size,
        "picks": problem.size.picks,
        "unknowns": problem.prior.size,
        "storage": hessian.jacobian.storage,
        "rms": [rms_start, state.rms()],
        "krylov": step.iterations,
        "depth_std": ranks.median(bars.spreads[0].statistics()["std"][:, -1]),
        "seconds": progress.seconds,
        "nonzeros": ranks.everyone(hessian.jacobian.nonzeros),
        "peak_bytes": ranks.everyone(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss),
        "predicted_bytes": problem.size.plan(ranks.size, ranks.node.size, bytes_per_rank(ranks))[0],
        "bytes_sent": {name: int(np.max(ranks.everyone(count))) for name, count in sent.items()},
        "size": vars(problem.size),
    }
    if ranks.is_root:
        output.write_text(json.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]), int(sys.argv[4]))
