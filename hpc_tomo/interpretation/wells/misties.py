"""What the wells say of the bars: misties, left-out misties, and the scale that the bars would need."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.interpretation.horizons.picking_error import PickingError
from hpc_tomo.interpretation.maps.ensemble import Ensemble
from hpc_tomo.interpretation.wells.markers import LeftOut, Markers
from hpc_tomo.interpretation.wells.tie import AtMarkers, Tie
from hpc_tomo.job.reading import Job
from hpc_tomo.model.grid import Grid
from hpc_tomo.results.summary import MarkerSummary
from hpc_tomo.results.tree import Results, Variable

OWN_SIGMAS = 2.0  # a mistie within so many of its own errors asks nothing of the model's bars
SURPRISING = 2.0  # rms of left-out misties, in their standard deviations


@dataclass(frozen=True)
class Untied:
    """Maps of a surface before it was tied."""

    depth: Floats
    std: Floats


@dataclass(frozen=True)
class WellTie:
    """Misties are positive where the surface is deeper than the well found it, and NaN where they are unknown."""

    markers: Markers
    misties: Floats
    tied: Floats
    left_out: LeftOut
    scale: float
    rescaled: bool
    idle: bool  # horizons have markers, but there are no realisations to tie
    untied: dict[str, Untied]  # of each surface that was tied

    @property
    def applied_scale(self) -> float:
        return self.scale if self.rescaled else 1.0

    def record(self, results: Results, grid: Grid) -> None:
        markers, dims = self.markers, ("marker",)
        if not len(markers):
            return
        world = grid.world(np.column_stack([markers.places, np.zeros(len(markers))]))
        lengths = {name: (world[:, k], name) for k, name in enumerate(grid.names[:-1])} | {
            "z": (markers.z, "the marker's depth"),
            "sigma_z": (markers.sigma, "the marker's standard deviation"),
            "mistie": (self.misties, "the surface's depth in the final model less the marker's"),
            "mistie_tied": (self.tied, "the tied surface's depth less the marker's"),
            "mistie_left_out": (self.left_out.misties, "the mistie when this well is left out and the others are kept"),
            "mistie_left_out_std": (self.left_out.std, "its predicted standard deviation, with the marker's own"),
        }
        variables = {key: Variable(values, dims, "m", meaning) for key, (values, meaning) in lengths.items()}
        variables["well"] = Variable(markers.well, dims, "1", "the well's name")
        variables["surface"] = Variable(markers.surface, dims, "1", "the horizon or interface")
        results.add("markers", variables)
        scores = (self.left_out.misties / self.left_out.std)[np.isfinite(self.left_out.misties)]
        rms = float(np.sqrt(np.mean(scores**2))) if len(scores) else np.nan
        within = float(np.mean(np.abs(scores) <= 1.96)) if len(scores) else np.nan
        results.summary.markers = MarkerSummary(len(markers), rms, within, self.scale, self.rescaled)
        if (off_map := np.isnan(self.misties)).any():
            results.warnings.append(
                f"{off_map.sum()} of the markers lie where their horizon is not mapped, and were not used (first: "
                f"'{markers.surface[off_map][0]}' in the well {markers.well[off_map][0]})."
            )
        if self.idle:
            results.warnings.append("The horizons were not tied to their markers, which needs uncertainty.samples.")
        if rms > SURPRISING:
            advice = f" Setting realisations.rescale = true widens the bars {self.scale:.2f} times."
            results.warnings.append(
                f"Wells that are left out miss by {rms:.1f} predicted standard deviations (rms), so the bars are too "
                f"narrow or a marker is wrong.{advice if self.scale > self.applied_scale else ''}"
            )


def bar_scale(at: AtMarkers, errors: Sequence[PickingError], ensemble: Ensemble) -> float:
    """The least factor, not under 1, that brings every marker within the resolved bar, as Messud et al. propose.

    Where nothing is resolved, the total bar stands in.
    """
    own_error = at.markers.sigma.copy()
    for error in errors:
        on = at.markers.of([error.name])
        sigma = ensemble.surfaces[error.name].at(at.markers.places[on], [error.sigma])[0]
        own_error[on] = np.hypot(own_error[on], sigma)
    to_contour = np.nan_to_num(ensemble.to_contour, nan=1.0)
    resolved, total = (np.abs(to_contour * each.T).max(axis=1, initial=0) for each in (at.resolved, at.total))
    bars, excess = np.where(resolved > 0, resolved, total), np.abs(at.misties) - OWN_SIGMAS * own_error
    return float(np.max(excess[bars > 0] / bars[bars > 0], initial=1.0))


def _tie_interpretation(
    ensemble: Ensemble, markers: Markers, errors: Sequence[PickingError], cell: float, seed: int
) -> Iterator[tuple[str, Untied]]:
    """Markers that were data have moved the model already, and what they still say is of the horizon's own error."""
    for error in errors:
        surface = ensemble.surfaces[error.name]
        alone = replace(surface, total=[0 * each for each in surface.total])
        error.add_to(only := replace(ensemble, surfaces={error.name: alone}))
        if len(own := markers.take(markers.of([error.name]))):
            yield error.name, Untied(surface.depth, ensemble.statistics(surface)["std"])
            tie = Tie.of(AtMarkers.of(own, ensemble), cell, AtMarkers.of(own, only).total)
            tie.apply(surface, seed, ensemble.ranks, alone.total)


def tie_to_wells(
    ensemble: Ensemble, markers: Markers, inverted: LeftOut, errors: Sequence[PickingError], job: Job
) -> WellTie:
    """Rescale the model's part of the realisations, add the interpretation's, and tie them to the horizons' markers.

    Markers that were data of the inversion are in the samples already; `inverted` has their left-out misties.
    Collective.
    """
    at = AtMarkers.of(markers, ensemble)
    used = markers.of([spec.name for spec in job.horizon]) & np.isfinite(at.depth)
    scale, surfaces = bar_scale(at.take(used), errors, ensemble), ensemble.surfaces.values()
    left_out, joint = LeftOut(inverted.misties.copy(), inverted.std.copy()), job.inversion.horizon_markers
    if job.realisations.rescale:
        for departure in (each for surface in surfaces for each in (*surface.total, *surface.resolved)):
            departure *= scale
    for error in errors:
        error.add_to(ensemble)
    untied, cell = {}, max((surface.map.spacing[0] for surface in surfaces), default=0.0)
    if used.any() and ensemble.count and joint:
        untied = dict(_tie_interpretation(ensemble, markers.take(used), errors, cell, job.seed))
    elif used.any() and ensemble.count:
        tie = Tie.of(AtMarkers.of(markers.take(used), ensemble), cell)
        left_out.misties[used], left_out.std[used] = tie.left_out()
        for surface in surfaces:
            untied[surface.name] = Untied(surface.depth, ensemble.statistics(surface)["std"])
            tie.apply(surface, job.seed, ensemble.ranks)
    tied = AtMarkers.of(markers, ensemble).misties
    rescaled, idle = job.realisations.rescale, bool(used.any() and not ensemble.count and not joint)
    return WellTie(markers, at.misties, tied, left_out, scale, rescaled, idle, untied)
