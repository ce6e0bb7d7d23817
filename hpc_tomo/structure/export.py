"""Realisations as files that interpretation software reads."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from hpc_tomo.arrays import Floats
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.surfaces import Surface, write_surface
from hpc_tomo.job.structure import RealisationsSpec
from hpc_tomo.model.grid import Grid
from hpc_tomo.structure.ensemble import Ensemble, Realisations, own_numbers
from hpc_tomo.structure.maps import MapGrid

FOLDER = "surfaces"


def as_surface(grid: Grid, on: MapGrid, values: Floats) -> Surface:
    """In the map's coordinates, as far as the grid knows them."""
    if len(grid.axes) == 3:
        x, y = grid.on_map(np.array(on.corner))
        return Surface.on(Lattice((float(x), float(y)), on.spacing, on.shape, grid.rotation), values)
    return Surface(grid.on_map(on.nodes()[:, 0])[:, : 1 + grid.is_line], values[:, 0])


def exporter(
    spec: RealisationsSpec, grid: Grid, ensemble: Ensemble, surface: Realisations, maps: Mapping[str, Floats]
) -> Callable[[Path], None]:
    """A collective writer, into an output folder, of some named maps and the first realisations."""
    suffix, ranks = spec.format if min(surface.map.shape) > 1 else "xyz", ensemble.ranks

    def write(output: Path, stem: str, values: Floats) -> None:
        (folder := output / FOLDER / surface.name).mkdir(parents=True, exist_ok=True)
        write_surface(folder / f"{stem}.{suffix}", as_surface(grid, surface.map, values))

    def write_all(output: Path) -> None:
        with ranks.agree():
            for stem in list(maps)[ranks.rank :: ranks.size]:
                write(output, stem, maps[stem])
            for number, departure in zip(
                own_numbers(min(spec.export or 0, ensemble.count), ranks), surface.total, strict=False
            ):
                write(output, f"realisation-{number:04d}", surface.depth + departure)

    return write_all
