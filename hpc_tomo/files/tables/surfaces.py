"""Surfaces: Irap and ZMAP+ grids, and points as XYZ, OpendTect, IESX or any table."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.grids.maps import write_map
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.tables.headings import Request
from hpc_tomo.files.tables.opening import open_sheet, table_from
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks

FORMATS = {".irap": "irap", ".gri": "irap-binary", ".zmap": "zmap", ".xyz": "xyz"}  # by suffix
CENTIMETRE = 0.01


@dataclass(frozen=True)
class Surface:
    """World places, (n, 2) or on a 2D line (n, 1), and their values in SI units, NaN in holes.

    With a lattice the places are all its nodes, and `values.reshape(lattice.shape)` is the map.
    """

    places: Floats
    values: Floats
    lattice: Lattice | None = None

    @classmethod
    def on(cls, lattice: Lattice, values: Floats) -> "Surface":
        """The surface with these values, shaped as the lattice or flat, at a lattice's nodes."""
        return cls(lattice.nodes().reshape(-1, 2), values.ravel(), lattice)

    def at(self, places: Floats) -> Floats:
        """Linear interpolation at (n, 2) or (n, 1) world places; NaN outside."""
        if self.lattice is not None:
            return self.lattice.interpolate(self.values.reshape(self.lattice.shape), places)
        known = np.isfinite(self.values)
        own, values = self.places[known], self.values[known]
        if own.shape[1] == 1:
            order = np.argsort(own[:, 0])
            return np.asarray(np.interp(places[:, 0], own[order, 0], values[order], np.nan, np.nan))
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import QhullError

        try:
            return np.asarray(LinearNDInterpolator(own - own[0], values)(places - own[0]))
        except QhullError:
            raise InputError("a surface needs three or more points that are not all on a line") from None


def read_surface(source: TableFile | Path, value: str = "z", dimension: int = 3) -> Surface:
    """The whole of a surface in depth ("z") or two-way time ("t"). Not collective."""
    source = TableFile(file=source) if isinstance(source, Path) else source
    names = [*"xy"[: dimension - 1], value]
    request = Request(source, names)
    sheet = open_sheet(request)
    if sheet.lattice is None:
        numbers = table_from(sheet, request, Ranks()).numbers(*names)
        numbers = numbers[np.isfinite(numbers[:, :-1]).all(axis=1)]
        surface = Surface(numbers[:, :-1], numbers[:, -1])
    else:
        scale, (x, y), (dx, dy) = source.unit("x", "length").scale or 1.0, sheet.lattice.origin, sheet.lattice.spacing
        lattice = replace(sheet.lattice, origin=(scale * x, scale * y), spacing=(scale * dx, scale * dy))
        surface = Surface.on(lattice, table_from(sheet, request, Ranks()).numbers(value))
    if not np.isfinite(surface.values).any():
        raise InputError(f"{source.file}: has no point with a value")
    return surface


def write_surface(path: Path, surface: Surface, form: str | None = None) -> None:
    """Write a surface as Irap, ZMAP+ or XYZ: `form` is one of FORMATS, by default the suffix's.

    ZMAP+ has no rotation, so a rotated map is resampled.
    """
    form, lattice = form or FORMATS.get(path.suffix.lower()), surface.lattice
    if form not in FORMATS.values():
        raise InputError(f"{path}: the name of a surface must end in one of {', '.join(FORMATS)}")
    if form == "xyz":
        rows = np.column_stack([surface.places, surface.values])[np.isfinite(surface.values)]
        np.savetxt(path, rows, fmt=["%.3f"] * surface.places.shape[1] + ["%.9g"])
    elif lattice is None or min(lattice.shape) < 2:
        raise InputError(f"{path.name}: Irap and ZMAP+ hold maps, and this is a line or a set of points; use XYZ")
    elif form == "zmap":
        upright = lattice.upright()
        write_map(path, "zmap_ascii", upright, surface.at(upright.nodes().reshape(-1, 2)).reshape(upright.shape))
    else:
        moved = float(np.abs(np.array(lattice.origin, np.float32) - np.array(lattice.origin)).max())
        if form == "irap-binary" and moved > CENTIMETRE:
            raise InputError(
                f"{path.name}: binary Irap has single precision, which would move this map by {moved:.2f} m; "
                "write it as text (.irap)"
            )
        write_map(
            path, "irap_ascii" if form == "irap" else "irap_binary", lattice, surface.values.reshape(lattice.shape)
        )
