"""Traps and volumes of surfaces that come from files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_tomo.bars.placement import record_placement
from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.files.tables.surfaces import Surface, read_surface
from hpc_tomo.interpretation.maps.ensemble import own_numbers
from hpc_tomo.interpretation.maps.grid import MapGrid
from hpc_tomo.interpretation.maps.regular import on_its_lattice
from hpc_tomo.interpretation.maps.triangles import footprint, triangulate
from hpc_tomo.interpretation.prospects.prospect import Prospect, check_pair
from hpc_tomo.interpretation.prospects.volumes import Volumes
from hpc_tomo.job.structure import TrapSpec, UncertainContact
from hpc_tomo.job.tables import TableFile
from hpc_tomo.model.grid import Grid
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results import folder
from hpc_tomo.results.disk import write_text
from hpc_tomo.results.ownership import Claim
from hpc_tomo.results.tree import Results, write_results

NAME, WHERE, SEED = "trap", "volumes", 1
CONTACT_DRAWS = 500  # realisations of one surface whose contact is uncertain
NOTABLE_CROSSING = 0.01  # of the overlap


def _read(source: TableFile) -> Surface:
    surface = read_surface(source)
    depths = surface.values[np.isfinite(surface.values)]
    if len(depths) < 3:
        raise InputError(f"{source.file}: a surface needs three or more depths, and it has {len(depths)}")
    if np.median(depths) < 0 and "z" not in source.units:
        raise InputError(
            f"{source.file}: its depths are negative ({depths.min():,.1f} to {depths.max():,.1f}), and depth is "
            'positive down. If they are elevations, give --units "m up"; if it does lie above the datum, --units m'
        )
    return on_its_lattice(surface)


@dataclass(frozen=True)
class _Sheet:
    """The map on which all surfaces are compared: the first top's own nodes, or for points, a grid as fine."""

    grid: Grid
    map: MapGrid

    @classmethod
    def under(cls, top: Surface, path: Path) -> "_Sheet":
        if lattice := top.lattice:
            spacing, frame = (lattice.spacing[0], abs(lattice.spacing[1])), Frame(*lattice.origin, lattice.rotation)
            on = MapGrid((0.0, min((lattice.shape[1] - 1) * lattice.spacing[1], 0.0)), spacing, lattice.shape)
        else:
            points = _points(top)
            step, frame = triangulate(points, flat=False, source=path)[1], Frame(*points[0, :2])
            on = MapGrid.around(points - points[0], (step, step), np.zeros(2))
        if min(on.shape) < 3:
            raise InputError(f"{path}: has {on.shape[0]} by {on.shape[1]} nodes, which is too few to hold a trap")
        origin = (0.0, 0.0, 0.0) if frame.rotation else (frame.x, frame.y, 0.0)
        cells = on.shape[0] - 1, on.shape[1] - 1, 1
        return cls(Grid(origin, (*on.spacing, 1.0), cells, frame if frame.rotation else None), on)

    def depths(self, surface: Surface, path: Path) -> Floats:
        if lattice := surface.lattice:
            corners = [0, lattice.shape[1] - 1, len(surface.values) - 1]  # two would allow a square map's transpose
            places = self.grid.on_map(np.array([self.map.place(node) for node in corners]))
            if lattice.shape == self.map.shape and np.abs(places - surface.places[corners]).max() < 1e-6:
                return surface.values.reshape(lattice.shape)
            return surface.at(self.grid.on_map(self.map.nodes()).reshape(-1, 2)).reshape(self.map.shape)
        points = self.grid.local(_points(surface))
        return footprint(self.map, points, triangulate(points, flat=False, source=path)[0]).interpolate(points[:, 2])


def _points(surface: Surface) -> Floats:
    points = np.column_stack([surface.places, surface.values])
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _write(aside: Path, results: Results, title: str, ranks: Ranks) -> None:
    """Put the results, the page and the summary of one trap into a folder. Collective."""
    from hpc_tomo.report.trap import trap_page  # Matplotlib is slow to import, and most calls write no page

    write_results(aside / folder.RESULTS, results, ranks)
    summary = results.summary.as_dict() | {"warnings": results.warnings}
    write_text(aside / folder.REPORT, lambda: trap_page(aside / folder.RESULTS, title, summary), ranks)
    write_text(aside / folder.SUMMARY, lambda: folder.as_json(summary), ranks)


@dataclass(frozen=True)
class _Files:
    """Tops, with one base, a base each, or none and a thickness."""

    tops: Sequence[TableFile]
    bases: Sequence[TableFile]
    thickness: float

    @classmethod
    def of(cls, tops: Sequence[TableFile], bases: Sequence[TableFile] | float) -> "_Files":
        if not isinstance(bases, Sequence):
            if not 0 < bases < np.inf:
                raise InputError(f"the thickness is {bases:g}; it must be a positive number of metres")
            return cls(tops, [], bases)
        if len(bases) not in (1, len(tops)):
            raise InputError(f"there are {len(tops)} tops and {len(bases)} bases; give one base, or one for each top")
        return cls(tops, bases, 0.0)

    def names(self, number: int) -> tuple[str, str]:
        base = str(self.bases[number % len(self.bases)].file) if self.bases else "its base"
        return str(self.tops[number].file), base

    def base(self, number: int, top: Floats, sheet: _Sheet) -> Floats:
        return sheet.depths(_read(self.bases[number]), self.bases[number].file) if self.bases else top + self.thickness

    def realisation(self, number: int, sheet: _Sheet, first_base: Floats) -> tuple[Floats, Floats]:
        """The maps of one of several tops, and of its base."""
        source = self.tops[number]
        top = sheet.depths(_read(source), source.file)
        if not np.isfinite(top).any():
            raise InputError(f"{source.file} and {self.tops[0].file} do not overlap; check their coordinates")
        base = first_base if len(self.bases) == 1 else self.base(number, top, sheet)
        check_pair(top, base, self.names(number), WHERE)
        return top, base


def volumes_of_files(
    tops: Sequence[TableFile], bases: Sequence[TableFile] | float, trap: TrapSpec, ranks: Ranks, output: Path | None
) -> dict[str, Any]:
    """The figures of the first top's trap, and the statistics of all. `bases` may be a thickness. Each rank reads its
    own realisations, one at a time. Collective."""
    files, results = _Files.of(tops, bases), Results()
    count = len(tops) if len(tops) > 1 else CONTACT_DRAWS * isinstance(trap.contact, UncertainContact)
    with ranks.agree():
        sheet = _Sheet.under(first := _read(tops[0]), tops[0].file)
        top = sheet.depths(first, tops[0].file)
        base, prospect = files.base(0, top, sheet), Prospect.read(NAME, trap, sheet.grid, WHERE)
        prospect.check(sheet.map, top, base, files.names(0))
        if (crossing := (base < top).sum() / np.isfinite(base - top).sum()) > NOTABLE_CROSSING:
            results.warnings.append(f"The base is above the top in {crossing:.0%} of the map, which holds no rock.")
        volumes = Volumes(prospect, sheet.grid, sheet.map, top, base, SEED)
        for number in own_numbers(count, ranks):
            volumes.add(number, *(files.realisation(number, sheet, base) if len(tops) > 1 else (top, base)))
    volumes.record(results, count, ranks)
    record_placement(results, sheet.grid, [], ranks)
    if output is not None:
        inputs = [each.file for each in (*files.tops, *files.bases)]
        claim = Claim("volumes", [folder.RESULTS, folder.SUMMARY, folder.REPORT], inputs)
        with folder.staging(output, ranks, claim) as aside:
            _write(aside, results, tops[0].file.name, ranks)
    found = results.summary.as_dict()["prospects"][NAME]
    return {**found.pop("central"), **found, "warnings": results.warnings}
