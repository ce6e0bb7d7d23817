"""Realisations as files that interpretation software reads."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hpc_tomo.arrays import Floats
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.results import Results
from hpc_tomo.files.surfaces import CENTIMETRE, Surface, write_surface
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


def _suffix(spec: RealisationsSpec, grid: Grid, surface: Realisations, results: Results) -> str:
    """The job's format if it can hold the map. To refuse it now would lose the whole run."""
    if min(surface.map.shape) < 2:
        return "xyz"
    corner = grid.on_map(np.array(surface.map.corner))
    if spec.format == "gri" and (moved := np.abs(corner.astype(np.float32) - corner).max()) > CENTIMETRE:
        results.warnings.append(
            f"'{surface.name}' was exported as text Irap: the single precision of binary Irap would move it by "
            f"{moved:.2f} m."
        )
        return "irap"
    return spec.format


def export_surface(
    results: Results, spec: RealisationsSpec, grid: Grid, ensemble: Ensemble, surface: Realisations,
    maps: Mapping[str, Floats],
) -> None:  # fmt: skip
    """Have some named maps and the first realisations written with the results."""
    suffix, ranks = _suffix(spec, grid, surface, results), ensemble.ranks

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

    results.files.append(write_all)
