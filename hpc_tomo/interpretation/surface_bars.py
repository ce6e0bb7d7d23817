"""The realisations of all a job's surfaces, and what follows from them: ties, maps, prognoses and volumes."""

import numpy as np

from hpc_tomo.bars.statistics import bar_variables
from hpc_tomo.base.arrays import Floats
from hpc_tomo.interpretation.horizons.causes import variance_causes
from hpc_tomo.interpretation.horizons.export import Export
from hpc_tomo.interpretation.horizons.horizon_bars import HorizonBars
from hpc_tomo.interpretation.horizons.interface_bars import InterfaceBars
from hpc_tomo.interpretation.horizons.order import keep_order
from hpc_tomo.interpretation.horizons.picking_error import PickingError
from hpc_tomo.interpretation.maps.ensemble import EXCEEDED, Ensemble, Realisations, own_numbers
from hpc_tomo.interpretation.prospects.reservoir import Reservoir
from hpc_tomo.interpretation.prospects.volumes import Volumes
from hpc_tomo.interpretation.surfaces import Mapped, Surfaces, as_stored, central_case
from hpc_tomo.interpretation.wells.left_out import left_out_of_inversion
from hpc_tomo.interpretation.wells.markers import LeftOut, markers_of
from hpc_tomo.interpretation.wells.misties import Untied, WellTie, tie_to_wells
from hpc_tomo.inversion.linearised import Linearised
from hpc_tomo.model.gridded import without_y
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.results.tree import Results, Variable


class SurfaceBars:
    """Keeps every surface's departure in each sample s, on the rank s mod size. Wells, quantiles and volumes follow
    once all samples have passed, because the wells' weights depend on them all. All methods are collective."""

    def __init__(self, surfaces: Surfaces, problem: Linearised) -> None:
        final = problem.state
        self._surfaces, self._job = surfaces, surfaces.job
        self._grid, self._ranks = final.model.grid, final.ranks
        self._is_fixed = not final.prior.size
        self._markers = markers_of(final)
        self._left_out = LeftOut.unknown(len(self._markers))
        if self._job.uncertainty.samples:
            self._left_out = left_out_of_inversion(self._markers, problem)
        self._mapped = surfaces.mapped(final.model, final.ranks)
        self._causes = {}
        if self._job.uncertainty.samples:
            self._causes = variance_causes([each for each in self._mapped if isinstance(each, HorizonBars)], problem)
        self._realisations = {each.name: central_case(each, self._grid, self._ranks) for each in self._mapped}
        self._to_contour: list[float] = []  # of every sample

    def add(self, sample: Sample) -> None:
        self._to_contour.append(sample.to_contour)
        for surface in self._mapped:
            if (departures := surface.add(sample, sample.number % self._ranks.size)) is not None:
                self._realisations[surface.name].append(*departures)

    def _ensemble(self) -> Ensemble:
        if not self._is_fixed:
            return Ensemble(self._realisations, np.array(self._to_contour), self._ranks)
        # A model with no unknowns has no samples, but interpretations and contacts may still be uncertain.
        count = self._job.uncertainty.samples
        for surface in self._realisations.values():
            for _ in own_numbers(count, self._ranks):
                surface.append(0 * surface.depth, 0 * surface.depth)
        return Ensemble(self._realisations, np.ones(count), self._ranks)

    def record(self, results: Results) -> None:
        ensemble = self._ensemble()
        horizons = [each for each in self._mapped if isinstance(each, HorizonBars)]
        errors = [PickingError.of(each, self._job.seed) for each in horizons if each.horizon.spec.correlation]
        tie = tie_to_wells(ensemble, self._markers, self._left_out, errors, self._job)
        tie.record(results, self._grid)
        results.summary.horizons = self._causes
        self._uncross(results, was_tied=bool(tie.untied))
        for surface in self._mapped:
            self._record_maps(results, surface, ensemble, tie)
            surface.record(results, len(self._to_contour))
        for well in self._surfaces.wells:
            well.record(results, ensemble)
        self._record_volumes(results, ensemble)

    def _uncross(self, results: Results, was_tied: bool) -> None:
        """Horizons are ordered among themselves, and so are interfaces. A horizon is not ordered against an interface:
        it may be that very reflector, and to lay it there would cut off half of its spread."""

        def of_kind(kind: type[Mapped]) -> list[Realisations]:
            return [self._realisations[each.name] for each in self._mapped if isinstance(each, kind)]

        if was_tied:  # else they are in order, as in the samples
            keep_order(of_kind(InterfaceBars))
        for crossing in keep_order(of_kind(HorizonBars)):
            results.warnings.append(
                f"The horizon '{crossing.lower}' rises through '{crossing.upper}' over {crossing.share:.1%} of their "
                "overlap, and was left so."
            )

    def _record_maps(self, results: Results, surface: Mapped, ensemble: Ensemble, tie: WellTie) -> None:
        realisations = self._realisations[surface.name]
        maps = _depth_variables(realisations, ensemble, tie.untied.get(surface.name), self._grid.names[:-1])
        if self._job.realisations.export is not None:
            export = Export(self._job.realisations, self._grid, ensemble)
            export.add(results, realisations, {key: variable.values for key, variable in maps.items()})
        results.add(surface.group, as_stored(maps, surface, self._grid))
        if self._to_contour:
            results.add(surface.group, self._lateral_variables(surface, tie.applied_scale))

    def _lateral_variables(self, surface: Mapped, scale: float) -> dict[str, Variable]:
        dims = self._grid.names[:-1]
        variables: dict[str, Variable] = {}
        at_points = {key: scale * self._ranks.gather(each) for key, each in surface.lateral.statistics().items()}
        found = self._ranks.once(
            lambda: np.array([[surface.on_map(values) for values in each.T] for each in at_points.values()])
        )
        for k, axis in enumerate(dims):
            maps = {key: without_y(self._grid, each[k]) for key, each in zip(at_points, found, strict=True)}
            variables |= bar_variables(axis, maps, dims, "m")
        return variables

    def _record_volumes(self, results: Results, ensemble: Ensemble) -> None:
        for spec, prospect in zip(self._job.prospect, self._surfaces.prospects, strict=True):
            reservoir = Reservoir(spec, ensemble.surfaces)
            volumes = Volumes(prospect, self._grid, reservoir.map, *reservoir.central(), self._job.seed)
            for index, number in enumerate(ensemble.own):
                volumes.add(number, *reservoir.realisation(index))
            volumes.record(results, ensemble.count, self._ranks)
            del volumes  # and its maps, before the next prospect's are made


def _depth_variables(
    surface: Realisations, ensemble: Ensemble, untied: Untied | None, dims: tuple[str, ...]
) -> dict[str, Variable]:
    """On the surface's whole map. Collective."""

    def metres(values: Floats, meaning: str) -> Variable:
        return Variable(values, dims, "m", meaning)

    variables = {"z": metres(surface.depth, "depth in the final model" + (", tied to the wells" if untied else ""))}
    if untied:
        variables["z_untied"] = metres(untied.depth, "depth in the final model")
        variables["z_untied_std"] = metres(untied.std, "standard deviation of the depth without the horizons' markers")
    if ensemble.count:
        for percent, depth in zip(EXCEEDED, ensemble.quantiles(surface), strict=True):
            variables[f"z_p{percent}"] = metres(depth, f"the depth that {percent}% of realisations exceed")
        variables |= bar_variables("z", ensemble.statistics(surface), dims, "m")
    return variables
