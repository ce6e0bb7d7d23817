"""Realisations as files that interpretation software reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.tables.surfaces import CENTIMETRE, Surface, write_surface
from hpc_tomo.interpretation.maps.ensemble import Ensemble, Realisations, own_numbers
from hpc_tomo.interpretation.maps.grid import MapGrid
from hpc_tomo.job.reading import Job
from hpc_tomo.job.structure import RealisationsSpec
from hpc_tomo.model.grid import Grid
from hpc_tomo.results.tree import Results

FOLDER = "surfaces"


def names_to_export(job: Job) -> list[str]:
    """Patterns of the files that a job's run may export, within its output folder."""
    if job.realisations.export is None:
        return []
    names = [*job.interface_names, *(horizon.name for horizon in job.horizon)]
    stems = ("z", "z_untied*", "z_p[0-9][0-9]", "z_std", "z_bar_*", "realisation-[0-9]*")
    chosen = job.realisations.format if len(job.grid.origin) == 3 else "xyz"
    suffixes = (chosen, "irap") if chosen == "gri" else (chosen,)  # see Export._suffix
    return [f"{FOLDER}/{name}/{stem}.{suffix}" for name in names for stem in stems for suffix in suffixes]


def left_over(output: Path, aside: Path) -> list[str]:
    """A warning if the output folder has surfaces that the run being written `aside` will not replace."""
    stale = any((output / FOLDER).glob("*/z.*")) and not (aside / FOLDER).is_dir()
    return [f"This run exported no surfaces, so those in the output's '{FOLDER}' folder are not its own."] * stale


def as_surface(grid: Grid, on: MapGrid, values: Floats) -> Surface:
    """In the map's coordinates, as far as the grid knows them."""
    if len(grid.axes) == 3:
        x, y = grid.on_map(np.array(on.corner))
        return Surface.on(Lattice((float(x), float(y)), on.spacing, on.shape, grid.rotation), values)
    return Surface(grid.on_map(on.nodes()[:, 0])[:, : 1 + grid.is_line], values[:, 0])


@dataclass(frozen=True)
class Export:
    spec: RealisationsSpec
    grid: Grid
    ensemble: Ensemble

    def _suffix(self, surface: Realisations, results: Results) -> str:
        """The job's format if it can hold the map. To refuse it now would lose the whole run."""
        if min(surface.map.shape) < 2:
            return "xyz"
        corner = self.grid.on_map(np.array(surface.map.corner))
        if self.spec.format == "gri" and (moved := np.abs(corner.astype(np.float32) - corner).max()) > CENTIMETRE:
            results.warnings.append(
                f"'{surface.name}' was exported as text Irap: the single precision of binary Irap would move it by "
                f"{moved:.2f} m."
            )
            return "irap"
        return self.spec.format

    def add(self, results: Results, surface: Realisations, maps: Mapping[str, Floats]) -> None:
        """Have some named maps of a surface, and its first realisations, written with the results."""
        suffix, ranks = self._suffix(surface, results), self.ensemble.ranks
        numbers = own_numbers(min(self.spec.export or 0, self.ensemble.count), ranks)

        def write(output: Path, stem: str, values: Floats) -> None:
            (folder := output / FOLDER / surface.name).mkdir(parents=True, exist_ok=True)
            write_surface(folder / f"{stem}.{suffix}", as_surface(self.grid, surface.map, values))

        def write_all(output: Path) -> None:
            with ranks.agree():
                for stem in list(maps)[ranks.rank :: ranks.size]:
                    write(output, stem, maps[stem])
                for number, departure in zip(numbers, surface.total, strict=False):
                    write(output, f"realisation-{number:04d}", surface.depth + departure)

        results.files.append(write_all)
