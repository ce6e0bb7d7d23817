"""The error-bar stage: draw the samples, and pass each to everything that gathers statistics."""

from collections.abc import Sequence
from typing import Protocol

from hpc_tomo.bars.gaussian_bars import record_gaussian_bars
from hpc_tomo.base.errors import InputError
from hpc_tomo.inversion.linearised import Linearised
from hpc_tomo.job import fingerprint
from hpc_tomo.job.reading import Job
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.physical import unphysical
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.parallel.petsc_log import logged
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.posterior.checks.evidence import Evidence
from hpc_tomo.posterior.checks.linearity import Linearity
from hpc_tomo.posterior.checks.modes import record_modes
from hpc_tomo.posterior.checks.neighbours import record_shared_noise
from hpc_tomo.posterior.checks.resolution import record_resolution
from hpc_tomo.posterior.checks.retrace import Retrace
from hpc_tomo.posterior.functionals import functionals
from hpc_tomo.posterior.macros import Macros
from hpc_tomo.posterior.samplers.cholesky import require_room
from hpc_tomo.posterior.sampling import Posterior, Sample
from hpc_tomo.posterior.saved import SavedSamples
from hpc_tomo.posterior.spectrum import resolved_space
from hpc_tomo.results.checkpoints import Checkpoints
from hpc_tomo.results.tree import Results

SMALLEST_SQUARE = 2  # node spacings: the splines cannot hold a finer checkerboard


class Observer(Protocol):
    """Gathers statistics as samples pass. Both methods are collective; `record` is called even with no samples."""

    def add(self, sample: Sample) -> None: ...

    def record(self, results: Results) -> None: ...


def check_appraisal(job: Job, start: EarthModel, prior: Prior) -> None:
    """Refuse before the inversion what `appraise` could not do after it. Collective."""
    spec, grid = job.uncertainty, start.grid
    if spec.samples and spec.sampler == "cholesky":
        require_room(prior)
    least = [SMALLEST_SQUARE * grid.spacing[axis] for axis in grid.axes]
    sizes = least if spec.checkerboard is None else spec.checkerboard
    if len(sizes) != len(least) or any(size < limit for size, limit in zip(sizes, least, strict=True)):
        raise InputError(f"uncertainty.checkerboard: give a size per axis, of two node spacings or more: {least}")
    functionals(job.macro, start, prior.ranks)


def samples_name(job: Job) -> str:
    """For the checkpoints of the job's samples."""
    return f"samples-{fingerprint.of_keys(job, 'seed', 'uncertainty')}"


def _pass_samples(
    posterior: Posterior, observers: Sequence[Observer], results: Results, progress: Progress, checkpoints: Checkpoints
) -> None:
    spec, state, faults = posterior.spec, posterior.state, []
    is_chain = spec.sampler == "mcmc"
    own: list[Observer] = [
        Linearity(state, posterior.hessian, spec.linearity_samples, spec.iterations > 0 or is_chain, posterior.solver),
        SavedSamples(state, min(spec.save, spec.samples)),
        *([Retrace(state, spec.retraced)] if spec.retrace else []),
    ]
    samples = posterior.samples(range(spec.samples), checkpoints)
    for sample in progress.count(samples, spec.samples, "samples migrated"):
        faults.append(unphysical(sample.total, state.ranks))
        with logged("TomoMigrate"):
            for observer in (*own, *observers):
                observer.add(sample)
    for observer in own:
        observer.record(results)
    faults = [fault for fault in faults if fault]
    about = {"method": spec.sampler, "description": posterior.sampler.description(), "iterations": spec.iterations}
    results.add("sampler", {}, **about, **posterior.sampler.diagnostics())
    summary = results.summary.posterior
    summary.samples, summary.sampler, summary.unphysical_samples = spec.samples, spec.sampler, len(faults)
    if is_chain:
        found = posterior.sampler.diagnostics()
        summary.r_hat, summary.effective_samples = found["r_hat"], found["effective_samples"]
        record_gaussian_bars(posterior, results)
    results.warnings += posterior.sampler.caveats()
    if faults:
        results.warnings.append(
            f"{len(faults)} of the {spec.samples} samples are unphysical somewhere (first: {faults[0]}). Rays that "
            "meet such a place are left out of the bars; a distribution, a min or a smaller sigma avoids it."
        )


def appraise(
    job: Job, problem: Linearised, observers: Sequence[Observer], results: Results,
    progress: Progress, checkpoints: Checkpoints | None = None,
) -> None:  # fmt: skip
    """Find the resolved space, pass every sample to the observers, and make the checks that the job asks for.

    Collective.
    """
    spec, state, hessian, residual = job.uncertainty, problem.state, problem.hessian, problem.residual
    macros: list[Macros] = []
    checkpoints = checkpoints or Checkpoints(state.ranks)
    results.summary.posterior.samples = results.summary.posterior.rank = 0
    if job.macro:
        with progress.stage("macro-parameters"):
            macros.append(Macros(job.macro, state, hessian))
    if state.prior.size and (spec.samples or spec.evidence or spec.resolution or spec.modes):
        with progress.stage("spectrum"):
            record_shared_noise(state, results)
            spectrum = resolved_space(hessian, spec.rank, checkpoints, spec.cutoff)
            spectrum.record(results)
            if spec.modes and len(spectrum.values):
                record_modes(state.model, state.prior, spectrum, spec.modes, results)
            cut = ", cut short by rank" if spectrum.capped else ""
            progress.say(f"resolved space: {len(spectrum.values)} eigenpairs{cut}")
        if spec.samples:
            with progress.stage("error bars"):
                posterior = Posterior(state, hessian, spectrum, job.seed, spec, problem.solver)
                _pass_samples(
                    posterior, [*macros, *observers], results, progress, checkpoints.within(samples_name(job))
                )
        if spec.evidence and not len(spectrum.values):
            results.warnings.append("The prior's evidence was not computed, as the resolved space is empty.")
        elif spec.evidence:
            with progress.stage("evidence"):
                Evidence(job, state, hessian, residual, spectrum).record(results)
        if spec.resolution:
            with progress.stage("resolution"):
                record_resolution(job, spec.checkerboard, state.model, hessian, spectrum, results)
    for each in macros:
        each.record(results)
