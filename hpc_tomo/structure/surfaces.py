"""Everything about a job's surfaces: reading them, and gathering their realisations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.arrays import Floats
from hpc_tomo.files.results import Results, Variable
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.job.reading import Job
from hpc_tomo.job.structure import ProspectSpec
from hpc_tomo.model.earth import Model
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.gridded import axis_variable, without_y
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.posterior.appraisal import Observer
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.structure.calibration import calibrate
from hpc_tomo.structure.ensemble import EXCEEDED, Ensemble, Realisations, keep_order
from hpc_tomo.structure.export import export_surface
from hpc_tomo.structure.horizon_bars import HorizonBars
from hpc_tomo.structure.horizons import Horizon, read_horizon
from hpc_tomo.structure.interface_bars import InterfaceBars
from hpc_tomo.structure.interpretation import Interpretation
from hpc_tomo.structure.left_out import left_out_of_inversion
from hpc_tomo.structure.markers import Markers, markers_of
from hpc_tomo.structure.prognosis import PlannedWell
from hpc_tomo.structure.prospect import Prospect
from hpc_tomo.structure.spread import bar_variables
from hpc_tomo.structure.volumes import Volumes

Part = InterfaceBars | HorizonBars


@dataclass(frozen=True)
class Surfaces:
    job: Job
    horizons: list[Horizon]
    wells: list[PlannedWell]
    prospects: list[Prospect]

    @classmethod
    def read(cls, job: Job, start: Model, ranks: Ranks) -> "Surfaces":
        """Prospects are tried in the start model, so that a fault in one does not cost an inversion. Collective."""
        horizons = [read_horizon(spec, start, ranks) for spec in job.horizon]
        with ranks.agree():
            wells = [PlannedWell.read(spec, start.grid) for spec in job.well]
            prospects = [Prospect.read(spec.name, spec, start.grid) for spec in job.prospect]
        surfaces = cls(job, horizons, wells, prospects)
        central = {part.name: _central(part, start.grid) for part in surfaces.parts(start, ranks)} if prospects else {}
        for spec, prospect in zip(job.prospect, prospects, strict=True):
            top = central[spec.top]
            prospect.check(top.map, *_Reservoir(spec, central).maps(), (f"'{spec.top}'", f"'{spec.base}'"))
        return surfaces

    def parts(self, model: Model, ranks: Ranks) -> list[Part]:
        """The interfaces, then the horizons, in a model. Collective."""
        interfaces = [InterfaceBars(layer, model, ranks) for layer in range(len(model.interface_names))]
        return [*interfaces, *(HorizonBars(horizon, model, ranks) for horizon in self.horizons)]

    def observers(self, final: State, linearised: tuple[Hessian, Floats] | None = None) -> list[Observer]:
        """Given `final.linearise()`, the interfaces' markers get left-out misties too. Collective."""
        markers = markers_of(final)
        inverted = np.full((2, len(markers)), np.nan)
        if linearised and self.job.uncertainty.samples:
            inverted = left_out_of_inversion(markers, final, *linearised)
        return [SurfaceBars(self, final, markers, inverted)]


def _central(part: Part, grid: Grid) -> Realisations:
    return Realisations(part.name, part.map, part.depth + grid.origin[2])


class _Reservoir:
    """A prospect's top and base, both on the top's map."""

    def __init__(self, spec: ProspectSpec, surfaces: Mapping[str, Realisations]) -> None:
        self._top, self._base, self._thickness = (
            surfaces[spec.top],
            surfaces[spec.base or spec.top],
            spec.thickness or 0,
        )
        self._resample = self._base.on(self._top.map)

    def maps(self, index: int | None = None) -> tuple[Floats, Floats]:
        """In one of this rank's realisations, or in the central case."""
        top, base = (each.depth + (0 if index is None else each.total[index]) for each in (self._top, self._base))
        return top, self._resample.interpolate(base) + self._thickness


class SurfaceBars:
    """Keeps every surface's departure in each sample s, on the rank s mod size. Wells, quantiles and volumes follow
    once all samples have passed, because the wells' weights depend on them all."""

    def __init__(self, surfaces: Surfaces, final: State, markers: Markers, inverted: Floats) -> None:
        self._surfaces, self._job, self._grid, self._ranks = surfaces, surfaces.job, final.model.grid, final.ranks
        self._markers, self._inverted, self._is_fixed = markers, inverted, not final.prior.size
        self.parts = surfaces.parts(final.model, final.ranks)
        self._interfaces = [part for part in self.parts if isinstance(part, InterfaceBars)]
        self._horizons = [part for part in self.parts if isinstance(part, HorizonBars)]
        self.to_contour: dict[int, float] = {}  # of every sample
        self.departures: dict[int, list[Floats]] = {}  # of this rank's samples: for each part, (total, resolved) maps

    def add(self, sample: Sample) -> None:
        keeper = sample.number % self._ranks.size
        self.to_contour[sample.number] = sample.to_contour
        found = [part.add(sample, keeper) for part in self.parts]
        if keeper == self._ranks.rank:
            self.departures[sample.number] = [np.asarray(maps, np.float32) for maps in found]

    def ensemble(self) -> Ensemble:
        """It shares the departures' memory. A model with no unknowns has no samples, and none of its realisations
        departs."""
        to_contour = [self.to_contour[number] for number in sorted(self.to_contour)]
        ensemble = Ensemble(
            {}, np.array([1.0] * self._job.uncertainty.samples if self._is_fixed else to_contour), self._ranks
        )
        for index, part in enumerate(self.parts):
            maps = [
                np.array([0 * part.depth] * 2, np.float32) if self._is_fixed else self.departures[number][index]
                for number in ensemble.own
            ]
            total, resolved = [each[0] for each in maps], [each[1] for each in maps]
            ensemble.surfaces[part.name] = replace(_central(part, self._grid), total=total, resolved=resolved)
        return ensemble

    def record(self, results: Results) -> None:
        job, ensemble = self._job, self.ensemble()
        errors = [Interpretation.of(part, job.seed) for part in self._horizons if part.horizon.spec.correlation]
        calibration = calibrate(ensemble, self._markers, self._inverted, errors, job)
        calibration.record(results, self._grid)
        keep_order([ensemble.surfaces[part.name] for part in self._interfaces if calibration.untied])
        for upper, lower, share in keep_order([ensemble.surfaces[part.name] for part in self._horizons]):
            results.warnings.append(
                f"The horizon '{lower}' rises through '{upper}' over {share:.1%} of their overlap, and was left so."
            )
        for part in self.parts:
            self._record_maps(results, part, ensemble, calibration.untied.get(part.name), calibration.applied_scale)
            part.record(results, len(self.to_contour))
        for well in self._surfaces.wells:
            well.record(results, ensemble)
        for spec, prospect in zip(job.prospect, self._surfaces.prospects, strict=True):
            reservoir = _Reservoir(spec, ensemble.surfaces)
            volumes = Volumes(prospect, self._grid, ensemble.surfaces[spec.top].map, *reservoir.maps(), job.seed)
            for index, number in enumerate(ensemble.own):
                volumes.add(number, *reservoir.maps(index))
            volumes.record(results, ensemble.count, self._ranks)

    def _record_maps(
        self,
        results: Results,
        part: Part,
        ensemble: Ensemble,
        untied: Floats | None,
        scale: float,
    ) -> None:
        grid, dims, surface = self._grid, self._grid.names[:-1], ensemble.surfaces[part.name]
        maps = {"z": (surface.depth, "depth in the final model" + ", tied to the wells" * (untied is not None))}
        if untied is not None:
            maps["z_untied"] = untied[0], "depth in the final model"
            maps["z_untied_std"] = untied[1], "standard deviation of the depth without the horizons' markers"
        if ensemble.count:
            for percent, depth in zip(EXCEEDED, ensemble.quantiles(surface), strict=True):
                maps[f"z_p{percent}"] = depth, f"the depth that {percent}% of realisations exceed"
        whole = {key: Variable(values, dims, "m", meaning) for key, (values, meaning) in maps.items()}
        if ensemble.count:
            whole |= bar_variables("z", ensemble.statistics(surface), dims, "m")
        if self._job.realisations.export is not None:
            exported = {key: variable.values for key, variable in whole.items()}
            export_surface(results, self._job.realisations, grid, ensemble, surface, exported)
        variables = {name: axis_variable(grid, k, part.map.axis(k)[:: part.stride]) for k, name in enumerate(dims)}
        for key, variable in whole.items():
            variables[key] = replace(variable, values=without_y(grid, variable.values[:: part.stride, :: part.stride]))
        at_points = {key: scale * self._ranks.join(each) for key, each in part.lateral.statistics().items()}
        for k, name in enumerate(dims if self.to_contour else ()):
            lateral = {key: without_y(grid, part.on_map(each[:, k])) for key, each in at_points.items()}
            variables |= bar_variables(name, lateral, dims, "m")
        results.add(part.group, variables)
