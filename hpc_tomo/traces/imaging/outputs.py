"""The image command's folder: images in one or more models as netCDF and SEG-Y, and their page."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np
from threadpoolctl import threadpool_limits

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers.survey import Survey
from hpc_tomo.files.grids.cubes import read_cube
from hpc_tomo.files.segy.depth_traces import DepthLayout, write_in_depth
from hpc_tomo.job.tables import CubeFile
from hpc_tomo.model.stored import load_model
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.folder import results_file, staging
from hpc_tomo.results.ownership import Claim
from hpc_tomo.results.tree import Results, Variable, write_results
from hpc_tomo.traces.imaging.kirchhoff import Image, Migration, MigrationSettings
from hpc_tomo.traces.imaging.page import image_page
from hpc_tomo.traces.imaging.section import Plane, section_ends
from hpc_tomo.traces.preprocessing.conditioning import Conditioning

IMAGES, PAGE = "image.h5", "image.html"
DRAWN = 1000  # samples of a user's image along each axis


def _variables(image: Image) -> dict[str, Variable]:
    plane, (name, axis) = image.plane, image.plane.axis
    x, y = plane.grid.on_map(plane.places()).T
    return {
        name: Variable(axis, (name,), "m", "along the section"),
        "z": Variable(plane.world_depths, ("z",), "m", "depth, positive down"),
        "offset": Variable(image.offsets, ("offset",), "m", "the middle of the class of offsets"),
        "map_x": Variable(x, (name,), "m", "x on the map"),
        "map_y": Variable(y, (name,), "m", "y on the map"),
        "stack": Variable(image.stack, (name, "z"), "1", "the sum of the gathers over offset"),
        "gathers": Variable(image.gathers, ("offset", name, "z"), "1", "migrated amplitude by offset"),
    }


def _write_segy(folder: Path, name: str, image: Image) -> None:
    plane, title = image.plane, f"Kirchhoff depth migration in the model '{name}'"
    places, depths = plane.grid.on_map(plane.places())[None], plane.world_depths
    write_in_depth(folder / f"{name}-stack.sgy", title, DepthLayout(places, depths), [image.stack])
    by_column = image.gathers.transpose(1, 0, 2)
    write_in_depth(folder / f"{name}-gathers.sgy", title, DepthLayout(places, depths, image.offsets), by_column)


def _write_page(
    folder: Path, run: Path, title: str, images: dict[str, Image], sentences: list[str], warnings: list[str]
) -> None:
    with h5py.File(results_file(run), "r", locking=False) as file:
        (folder / PAGE).write_text(image_page(file, title, images, sentences, warnings), encoding="utf-8")


def migrate(
    run: Path,
    samples: Sequence[int | None],
    data: Survey,
    conditioning: Conditioning,
    settings: MigrationSettings,
    output: Path,
    ranks: Ranks,
    progress: Progress,
) -> None:
    """Image in a run's saved samples, and for None in its final model. Collective."""
    with ranks.agree():
        models = {"final" if each is None else f"sample_{each}": load_model(run, each) for each in samples}
        final = models.get("final") or load_model(run)
    migration = Migration(data, conditioning, final, settings)
    about = f"{migration.count:,} traces on the section {migration.plane.describe()}; {conditioning.describe()}"
    progress.say(about)
    warnings, images, results = list(data.warnings), {}, Results()
    if migration.outside:
        warnings.append(f"{migration.outside:,} traces have a station outside the model, and are left out.")
        progress.say(f"warning: {warnings[-1]}")
    segy = [f"{name}-{kind}.sgy" for name in models for kind in ("stack", "gathers")]
    claim = Claim("image", [IMAGES, PAGE, *segy], [results_file(run), *data.file.paths])
    with threadpool_limits(1), staging(output, ranks, claim) as aside:
        for name, model in models.items():
            image = migration.image(model, ranks, progress)
            if not image.gathers.any():
                raise InputError(f"{data.file.path}: nothing reaches the section. Check --mute, --section and --dip")
            if ranks.is_root:
                images[name] = image
                results.add(name, _variables(image), flatness=image.flatness)
                progress.say(f"{name}: the gathers' semblance is {image.flatness:.3f}")
            with ranks.agree():
                if ranks.is_root:
                    _write_segy(aside, name, image)
        with ranks.agree():
            if ranks.is_root:
                write_results(aside / IMAGES, results, Ranks())
                _write_page(aside, run, data.file.path.name, images, [f"A Kirchhoff migration of {about}."], warnings)


def _supplied_image(run: Path, path: Path, settings: MigrationSettings) -> Image:
    grid, cube = load_model(run).grid, read_cube(CubeFile(file=path), "stack")
    on_map = len(grid.axes) == 3 or (grid.is_line and not cube.x_is_distance)
    corners = np.array([[cube.along[i], cube.across[j]] for i in (0, -1) for j in (0, -1)]) @ cube.directions
    corners = np.column_stack([corners + cube.origin, np.full(4, grid.origin[2])])
    places = grid.local(corners if on_map else corners[:, ::2])[:, :2]
    if cube.is_section and len(grid.axes) == 3 and settings.section is None:
        ends = places[[0, -1]]
    else:
        ends = section_ends(grid, settings.section, places)
    missed = InputError(f"{path}: covers {cube.extent}, which is not on the section. It must be in depth, on the model")
    length = float(np.linalg.norm(ends[1] - ends[0]))
    if not length:
        raise missed
    plane = Plane.between(grid, ends, *(settings.step or (length / DRAWN, grid.extent[2] / DRAWN)))
    points = grid.world(plane.points())
    if on_map:
        points = np.dstack([grid.on_map(plane.points()), points[..., -1]])
    values = cube.at(points)
    if not np.isfinite(values).any():
        raise missed
    return Image(plane, np.zeros(1), np.nan_to_num(values)[None])


def draw_over(run: Path, path: Path, settings: MigrationSettings, output: Path, ranks: Ranks) -> None:
    """A page with a run's error bars over the user's own depth image. Collective."""
    with ranks.agree():
        images = {path.name: _supplied_image(run, path, settings)} if ranks.is_root else {}
    with staging(output, ranks, Claim("image", [PAGE], [results_file(run), path])) as aside, ranks.agree():
        for image in images.values():
            _write_page(aside, run, path.name, images, [f"The image is cut {image.plane.describe()}."], [])
