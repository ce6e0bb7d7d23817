"""From a results file and a name to a file for another program."""

import contextlib
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from hpc_tomo import limits
from hpc_tomo.errors import InputError
from hpc_tomo.export.items import Item, all_items, find_item
from hpc_tomo.export.segy import write_segy
from hpc_tomo.export.spreadsheet import write_csv
from hpc_tomo.export.vtk import write_vtk
from hpc_tomo.files import surfaces
from hpc_tomo.files.folder import RESULTS
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.results import FORMAT_VERSION
from hpc_tomo.frame import Frame

SUFFIXES = {
    "volume": (".sgy", ".segy", ".vtk", ".csv"),
    "surface": (*surfaces.FORMATS, ".vtk", ".csv"),
    "table": (".csv", ".vtk"),
}
MANY_FIELDS = (".vtk", ".csv")


def _write_surface(path: Path, item: Item) -> None:
    x, y, values = item.axes["x"], item.axes.get("y"), np.asarray(item.variables[item.name][...], float)
    if not np.isfinite(values).any():
        raise InputError(f"{path.name}: '{item.path}/{item.name}' has no values")
    if y is None:
        surface = surfaces.Surface(x[:, None] if item.frame == Frame() else item.on_map(x), values)
    else:
        (east, north), (dx, dy) = (
            item.on_map(x[:1], y[:1])[0],
            (float(np.ptp(each)) / max(len(each) - 1, 1) for each in (x, y)),
        )
        surface = surfaces.Surface.on(Lattice((east, north), (dx, dy), (len(x), len(y)), item.frame.rotation), values)
    surfaces.write_surface(path, surface)


WRITERS = {".sgy": write_segy, ".segy": write_segy, ".vtk": write_vtk, ".csv": write_csv}


@contextlib.contextmanager
def _opened(results: Path) -> Iterator[Any]:
    path = results / RESULTS if results.is_dir() else results
    limits.size_of(path)
    try:
        file = h5netcdf.File(path, "r")
    except OSError:
        raise InputError(f"{path}: is not a whole results file; give the output folder of a run") from None
    with file:
        if "format_version" not in file.attrs:
            raise InputError(f"{path}: is not a results file of hpc-tomo; give the output folder of a run")
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: was written by a later version of hpc-tomo; export it with that one")
        yield file


def contents(results: Path) -> str:
    """A list of what can be exported."""
    with _opened(results) as file:
        items = sorted(all_items(file), key=lambda item: list(SUFFIXES).index(item.kind))
        parts = [(item.kind, f"{item.path}: {' '.join(item.variables)}") for item in items]
    lines = []
    for kind, suffixes in SUFFIXES.items():
        entries = [
            textwrap.fill(text, 100, initial_indent="  ", subsequent_indent="      ")
            for of, text in parts
            if of == kind
        ]
        lines += [f"{kind.capitalize()}s ({' '.join(suffixes)})", *entries] if entries else []
    return "\n".join(lines)


def export(results: Path, name: str, output: Path) -> None:
    """Write a group or a variable of a run's results, such as "model/vp", in the format of the output's suffix.

    A file that is already there is replaced only once the new one is whole.
    """
    suffix = output.suffix.lower()
    with _opened(results) as file:
        item = find_item(
            file,
            name,
            results,
            one_field=suffix not in MANY_FIELDS and any(suffix in each for each in SUFFIXES.values()),
        )
        if suffix not in SUFFIXES[item.kind]:
            raise InputError(
                f"{output}: '{name}' is a {item.kind}, so this name must end in one of {', '.join(SUFFIXES[item.kind])}"
            )
        try:
            output.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=output.parent) as folder:
                WRITERS.get(suffix, _write_surface)(Path(folder, output.name), item)
                Path(folder, output.name).replace(output)
        except OSError as error:
            raise InputError(f"{output}: cannot be written: {error.strerror or error}") from None
