"""What is drawn over sections and maps: surfaces, and the wells' markers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.frame import Frame
from hpc_tomo.report.figures import Layer
from hpc_tomo.report.parts import Run
from hpc_tomo.report.viewer import Mark, Sheet


def surfaces_of(run: Run) -> list[tuple[str, Any]]:
    """The names and the variables of depth of the ground, the interfaces and the horizons."""
    ground = [("ground", run.file["model/ground"])] if "ground" in run.file["model"] else []
    return ground + [(name, group["z"]) for kind in ("interfaces", "horizons") for name, group in run.groups(kind)]


def markers_of(run: Run, group: Any, surface: str | None = None) -> tuple[Floats, list[str]]:
    """The markers of one surface or of all, as rows of x, y and z along a group's axes, and their wells' names."""
    if "markers" not in run.file:
        return np.empty((3, 0)), []
    markers = run.file["markers"]
    places = np.column_stack([markers["x"][:], markers["y"][:] if "y" in markers else 0 * markers["x"][:]])
    places = Frame.from_attributes(group.attrs).from_map(places) if "y" in markers else places
    chosen = slice(None) if surface is None else markers["surface"].asstr()[:] == surface
    return np.column_stack([places, markers["z"][:]])[chosen].T, list(markers["well"].asstr()[:][chosen])


def well_mark(run: Run, group: Any, axes: str, surface: str | None = None) -> Mark:
    """Those markers on some of the axes, such as "xz"."""
    places, wells = markers_of(run, group, surface)
    return Mark("well markers", "dot", "#ffffff", places[["xyz".index(axis) for axis in axes]], wells)


def volume_sheet(run: Run, group: Any, layers: Sequence[Layer]) -> Sheet:
    """Layers on the model's grid, under all surfaces and markers."""
    return Sheet("", group, layers, [well_mark(run, group, "xyz" if "y" in group else "xz")], surfaces_of(run))
