"""The error-bar stage: draw the samples, and pass each to everything that gathers statistics."""

from collections.abc import Sequence
from typing import Protocol

from hpc_tomo.arrays import Floats
from hpc_tomo.files.results import Results
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.job.reading import Job
from hpc_tomo.model.physical import unphysical
from hpc_tomo.posterior.linearity import Linearity
from hpc_tomo.posterior.sampling import Posterior, Sample
from hpc_tomo.posterior.spectrum import resolved_space
from hpc_tomo.progress import Progress


class Observer(Protocol):
    """Gathers statistics as samples pass. Both methods are collective; `record` is called even with no samples."""

    def add(self, sample: Sample) -> None: ...

    def record(self, results: Results) -> None: ...


def appraise(
    job: Job, state: State, hessian: Hessian, residual: Floats, observers: Sequence[Observer], results: Results,
    progress: Progress,
) -> None:  # fmt: skip
    """Collective."""
    spec, faults = job.uncertainty, []
    results.summary |= {"samples": 0, "rank": 0}
    if not (spec.samples and state.prior.size):
        return
    with progress.stage("spectrum"):
        spectrum = resolved_space(hessian, spec.rank)
        spectrum.record(results)
        progress.say(
            f"resolved space: {len(spectrum.values)} eigenpairs" + (", cut short by rank" if spectrum.capped else "")
        )
    linearity = Linearity(state, hessian, residual, spec.linearity_samples)
    samples = Posterior(state, hessian, spectrum, job.seed).samples(range(spec.samples))
    with progress.stage("error bars"):
        for sample in progress.count(samples, spec.samples, "samples migrated"):
            faults.append(unphysical(sample.total))
            for observer in (linearity, *observers):
                observer.add(sample)
    linearity.record(results)
    faults = [fault for fault in faults if fault]
    results.summary |= {"samples": spec.samples, "unphysical_samples": len(faults)}
    if faults:
        results.warnings.append(
            f"{len(faults)} of the {spec.samples} samples are unphysical somewhere (first: {faults[0]}). Rays that "
            "meet such a place are left out of the bars; a smaller prior sigma avoids it."
        )
