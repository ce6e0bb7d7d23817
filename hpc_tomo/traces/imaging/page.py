"""A page of depth images: a run's error bars over the stack, and gathers in each model."""

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.frame import Frame
from hpc_tomo.rays.status import FITTED
from hpc_tomo.report.figures import STYLE, panels, thinned
from hpc_tomo.report.page import render
from hpc_tomo.report.parts import Listing, Picture, Run, Section
from hpc_tomo.traces.imaging.kirchhoff import Image
from hpc_tomo.traces.imaging.section import Plane

GATHERS = 9
BALANCE = 0.06  # of the depth range: stacks are drawn with about one rms over such a window
BAR_CELLS = (20, 12)  # one pick's bar is drawn in each
TOTAL, RESOLVED, SURFACE = "#d93025", "#ffd400", "#1a66b3"
LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}  # names lie on strong events


def _clip(values: Floats) -> float:
    return float(np.percentile(np.abs(values[values != 0]), 99.5)) if values.any() else 1.0


def _extent(plane: Plane) -> tuple[float, float, float, float]:
    across, down = plane.axis[1], plane.world_depths
    half, half_row = plane.distances[1] / 2, plane.depths[1] / 2
    return across[0] - half, across[-1] + half, down[-1] + half_row, down[0] - half_row


def _bottom(image: Image) -> float:
    """The greatest depth that the traces reach."""
    return float(image.plane.world_depths[np.flatnonzero(image.gathers.any(axis=(0, 1))).max(initial=1)])


def _draw_stack(axes: Axes, image: Image, title: str) -> None:
    stack, extent = image.stack, _extent(image.plane)
    level = np.sqrt(ndimage.gaussian_filter1d(np.mean(stack**2, axis=0, dtype=float), stack.shape[1] * BALANCE))
    stack = stack / (level + 0.1 * level.max() + 1e-300)
    axes.imshow(stack.T, "gray_r", aspect="auto", vmin=-_clip(stack), vmax=_clip(stack), extent=extent)
    axes.set(xlabel=f"{image.plane.axis[0]} (m)", ylabel="depth (m)", title=title)
    axes.set(xlim=extent[:2], ylim=(_bottom(image), extent[3]))


def _on_plane(group: Any, name: str, plane: Plane) -> Floats:
    """A volume's values (column, row), or a surface's (column), by linear interpolation; NaN off it."""
    grid, values = plane.grid, group[name][...]
    places = plane.axis[1][:, None]
    if "y" in group:
        places = Frame.from_attributes(group.attrs).from_map(grid.on_map(plane.places()))
    axes = [group[axis][:] for axis in "xy"[: places.shape[1]]]
    columns = RegularGridInterpolator(axes, values, bounds_error=False)(places)
    if columns.ndim == 1:
        return np.asarray(columns)
    return np.array([np.interp(plane.world_depths, group["z"][:], column) for column in columns])


def _draw_surfaces(axes: Axes, run: Run, plane: Plane) -> None:
    for name, group in (*run.groups("horizons"), *run.groups("interfaces")):
        across, depth = plane.axis[1], _on_plane(group, "z", plane)
        axes.plot(across, depth, color=SURFACE, linewidth=1)
        if "z_bar_total" in group:
            bar = _on_plane(group, "z_bar_total", plane)
            axes.fill_between(across, depth - bar, depth + bar, color=SURFACE, alpha=0.3, linewidth=0)
        for first in np.flatnonzero(np.isfinite(depth))[:1]:
            place = across[first], depth[first]
            axes.annotate(name, place, (3, 8), textcoords="offset points", color=SURFACE, bbox=LABEL_BOX)


def _draw_picks(axes: Axes, run: Run, plane: Plane) -> None:
    """The fitted pick nearest the plane in each cell of the picture, within a cell of the model."""
    grid = plane.grid
    for group in (group for _, group in run.groups("data") if "z_bar_total" in group):
        points = grid.local(np.column_stack([thinned(group[name]) for name in grid.names]))
        total, resolved = thinned(group["z_bar_total"]), thinned(group["z_bar_resolved"])
        away = plane.distance_to(points[:, :2])
        near = np.flatnonzero((thinned(group["status"]) == FITTED) & np.isfinite(total) & (away <= grid.spacing[0] / 2))
        spots = np.column_stack([(points[near, :2] - plane.start) @ plane.direction, points[near, 2]])
        cells = spots / (plane.distances[-1], plane.depths[-1]) * BAR_CELLS
        order = np.argsort(away[near] / grid.spacing[0] + np.abs(cells[:, 0] % 1 - 0.5))
        chosen = order[np.unique(np.floor(cells[order]) @ (1, 1j), return_index=True)[1]]
        x, z = (spots[chosen] + (plane.axis[1][0], grid.origin[2])).T
        axes.errorbar(x, z, total[near[chosen]], fmt="none", color=TOTAL, capsize=2.5, linewidth=1)
        axes.errorbar(x, z, resolved[near[chosen]], fmt="none", color=RESOLVED, linewidth=1.6)


def _bars(run: Run, name: str, image: Image) -> Iterator[Picture | str]:
    figure, grid = panels(1, 1, 6.0)
    _draw_stack(grid[0, 0], image, name)
    _draw_surfaces(grid[0, 0], run, image.plane)
    _draw_picks(grid[0, 0], run, image.plane)
    if "volume/z_bar_total" not in run.file:
        yield Picture.of(figure, "The stack, with any horizons and interfaces in blue.")
        yield "The run has no error bars of slope picks to draw over the image."
        return
    yield Picture.of(
        figure,
        "The stack, with the depth bars of some picks at their true size: total in red, resolved in yellow. Horizons "
        "and interfaces are blue, in a band of their total bar. All lie where the final model puts them.",
    )
    figure, grid = panels(1, 1, 6.0)
    _draw_stack(grid[0, 0], image, name)
    bars, limits = _on_plane(run.file["volume"], "z_bar_total", image.plane), grid[0, 0].axis()
    most = np.nanpercentile(bars, 98) if np.isfinite(bars).any() else 1.0
    wash = grid[0, 0].imshow(bars.T, "turbo", aspect="auto", alpha=0.45, vmin=0, vmax=most, extent=_extent(image.plane))
    grid[0, 0].axis(limits)
    figure.colour_bar(wash, grid[0, 0], label="total depth bar (m)")
    yield Picture.of(figure, "The picks' total depth bar over the stack. There is no colour away from picks.")


def _gathers(name: str, image: Image, scale: Image) -> Picture:
    columns = np.unique(np.linspace(0, image.plane.shape[0] - 1, GATHERS + 2)[1:-1].round().astype(int))
    figure, grid = panels(1, len(columns), 5.0)
    # Classes of offset differ in fold, so each is drawn at one rms.
    levels = np.sqrt(np.mean(scale.gathers[:, columns] ** 2, axis=2, keepdims=True))
    levels = np.maximum(levels, 0.1 * levels.max() + 1e-30)
    clip, half = _clip(scale.gathers[:, columns] / levels), (image.offsets[1] - image.offsets[0]) / 2
    extent = (image.offsets[0] - half, image.offsets[-1] + half, *_extent(image.plane)[2:])
    bottom = _bottom(scale)
    for k, (axes, column) in enumerate(zip(grid[0], columns, strict=True)):
        values = image.gathers[:, column] / levels[:, k]
        axes.imshow(values.T, "gray_r", aspect="auto", vmin=-clip, vmax=clip, extent=extent, interpolation="nearest")
        axes.set(title=f"{image.plane.axis[1][column]:.0f} m", ylim=(bottom, extent[3]))
        axes.locator_params("x", nbins=2)
        axes.tick_params(labelleft=k == 0, labelsize=7)
    grid[0, 0].set_ylabel("depth (m)")
    figure.supxlabel("offset (m)", fontsize=9)
    return Picture.of(figure, f"Offset gathers along the section, in the model: {name}.")


def image_page(file: Any, title: str, images: dict[str, Image], sentences: list[str], warnings: list[str]) -> str:
    """`file` is the run's open results. The bars go over the first image."""
    first_name, first = next(iter(images.items()))
    with matplotlib.rc_context(STYLE):
        body = [Section("Error bars on the image", list(_bars(Run(file, {}), first_name, first)))]
        if len(first.offsets) > 1:
            about = (
                "In a model that fits the data, an event has one depth at all offsets. One that rises with offset "
                "was migrated too slowly, and one that sinks too fast. Samples of the posterior put events at "
                "different depths, and should flatten them about equally well."
            )
            scores = Listing(
                ["model", "semblance across offsets"], [[k, f"{v.flatness:.3f}"] for k, v in images.items()]
            )
            body.append(Section("Gathers", [about, scores, *(_gathers(k, v, first) for k, v in images.items())]))
    return render(title, "Depth image", sentences, warnings, body)
