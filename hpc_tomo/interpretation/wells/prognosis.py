"""The depths at which a planned well will meet each surface."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.interpretation.maps.ensemble import EXCEEDED, SHARES, Ensemble, Realisations, in_order
from hpc_tomo.interpretation.maps.places import local_places
from hpc_tomo.job.structure import WellSpec
from hpc_tomo.model.grid import Grid
from hpc_tomo.results.summary import Prognosis
from hpc_tomo.results.tree import Results, Variable

STEPS_PER_CELL = 32  # along a deviated well, between which the surface counts as straight


@dataclass(frozen=True)
class PlannedWell:
    name: str
    path: Floats  # local (x, y), and the user's depth

    @classmethod
    def read(cls, spec: WellSpec, grid: Grid) -> "PlannedWell":
        where, far = f"well '{spec.name}'", 100 * grid.extent[2]
        rows = spec.path or [[*(spec.point or ()), grid.origin[2] + each] for each in (-far, far)]
        places = local_places([row[:-1] for row in rows], grid, where + (", before each z" if spec.path else ""))
        path = np.column_stack([places, [row[-1] for row in rows]])
        if not grid.contains(np.column_stack([places, np.zeros(len(places))])).any():
            raise InputError(f"{where} is outside the grid; its position is in metres, in the picks' coordinates")
        if path[0, 2] >= path[:, 2].max():
            raise InputError(f"{where}: the path never goes down; list it from the top, with z as depth, positive down")
        return cls(spec.name, path)

    def _meets(self, surface: Realisations) -> tuple[float, Floats]:
        """Where the path first passes down through the central surface and each of this rank's realisations."""
        step = surface.map.spacing[0] / STEPS_PER_CELL
        legs = [np.linspace(a, b, int(np.hypot(*(b - a)[:2]) / step) + 1, False) for a, b in pairwise(self.path)]
        path = np.vstack([*legs, self.path[-1]])
        departures = np.vstack([np.zeros(len(path)), surface.at(path[:, :2], surface.total)])
        below = path[:, 2] - surface.at(path[:, :2], [surface.depth]) - departures
        crosses = (below[:, :-1] < 0) & (below[:, 1:] >= 0)
        depths = np.full(len(below), np.nan)
        for row in np.flatnonzero(crosses.any(axis=1)):
            leg = slice(first := int(crosses[row].argmax()), first + 2)
            depths[row] = np.interp(0.0, below[row, leg], path[leg, 2])
        return float(depths[0]), depths[1:]

    def record(self, results: Results, ensemble: Ensemble) -> None:
        """Add the depth at which the well meets each surface, with its spread and quantiles in metres. Collective."""
        meanings = {"z": "depth in the central case", "z_std": "standard deviation of the depth"}
        meanings |= {f"z_p{each}": f"the depth that {each}% of realisations exceed" for each in EXCEEDED}
        meanings["chance"] = "share of the realisations in which the well meets the surface"
        rows, count = {}, ensemble.count
        for name, surface in ensemble.surfaces.items():
            central, own = self._meets(surface)
            depths = in_order(own, count, ensemble.ranks)
            met = depths[np.isfinite(depths)]
            spread = [met.std(), *np.quantile(met, SHARES)] if len(met) else [np.nan] * 4
            chance = len(met) / count if count else float(np.isfinite(central))
            rows[name] = dict(zip(meanings, map(float, [central, *spread, chance]), strict=True))
        rows = dict(sorted(rows.items(), key=lambda row: np.nan_to_num(row[1]["z"], nan=np.inf)))
        variables = {"surface": Variable(np.array(list(rows), object), ("surface",), "1", "horizon or interface")}
        for key, meaning in meanings.items():
            values = np.array([row[key] for row in rows.values()])
            variables[key] = Variable(values, ("surface",), "1" if key == "chance" else "m", meaning)
        results.add(f"wells/{self.name}", variables)
        results.summary.wells[self.name] = {name: Prognosis(**row) for name, row in rows.items()}
        if not any(row["chance"] for row in rows.values()):
            results.warnings.append(f"The planned well '{self.name}' meets no horizon or interface where it is mapped.")
