"""From a results file and a name to a file for another program."""

import contextlib
import textwrap
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5netcdf

from hpc_tomo.base import limits
from hpc_tomo.base.errors import InputError
from hpc_tomo.exports.gridded import write_segy, write_surface
from hpc_tomo.exports.items import all_items, find_item
from hpc_tomo.exports.picture import write_picture
from hpc_tomo.exports.raster import write_raster
from hpc_tomo.exports.spreadsheet import write_csv
from hpc_tomo.exports.vtk import write_vtk
from hpc_tomo.files.hdf5 import open_to_read
from hpc_tomo.files.tables import surfaces
from hpc_tomo.results.folder import replacing, results_file
from hpc_tomo.results.ownership import Claim
from hpc_tomo.results.tree import FORMAT_VERSION

SUFFIXES = {
    "volume": (".sgy", ".segy", ".nc", ".vtk", ".csv"),
    "surface": (*surfaces.FORMATS, ".nc", ".vtk", ".csv"),
    "table": (".csv", ".vtk"),
}
OF_ONE_FIELD = {".sgy": write_segy, ".segy": write_segy} | dict.fromkeys(surfaces.FORMATS, write_surface)
OF_ONE_FIELD[".nc"] = write_raster
WRITERS = OF_ONE_FIELD | {".png": write_picture, ".vtk": write_vtk, ".csv": write_csv}


@contextlib.contextmanager
def opened(results: Path) -> Iterator[Any]:
    """A run's results as an h5netcdf file. Any other file is an InputError."""
    path = results_file(results)
    limits.size_of(path)
    try:
        file = open_to_read(h5netcdf.File, path)
    except OSError:
        raise InputError(f"{path}: is not a whole results file; give the output folder of a run") from None
    with file:
        if "format_version" not in file.attrs:
            raise InputError(f"{path}: is not a results file of hpc-tomo; give the output folder of a run")
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: was written by a later version of hpc-tomo; read it with that one")
        yield file


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(each)


def _require_no_input(output: Path, results: Path, job_text: str) -> None:
    """Results do not say where their job was. It is usually beside their folder, or in it, or here."""
    folder = results_file(results).absolute().parent
    named = [text for text in _texts_in(tomllib.loads(job_text)) if Path(text).name == output.name]
    inputs = {(home / text).resolve() for home in (folder.parent, folder, Path()) for text in named}
    if output.exists() and output.resolve() in inputs:
        raise InputError(f"{output}: is an input of this run's job, and was left as it is. Give another --output")


def contents(results: Path) -> str:
    """A list of what can be exported."""
    with opened(results) as file:
        items = list(all_items(file))
    lines = []
    wrapper = textwrap.TextWrapper(100, initial_indent="  ", subsequent_indent="      ")
    for kind, suffixes in SUFFIXES.items():
        entries = [wrapper.fill(f"{item.path}: {' '.join(item.variables)}") for item in items if item.kind == kind]
        lines += [f"{kind.capitalize()}s ({' '.join(suffixes)})", *entries] if entries else []
    traced = [
        item.path.removeprefix("data/") for item in items if item.path.startswith("data/") and "sx" in item.variables
    ]
    lines += ["Traced anew, for any --shots (.png too)"] * bool(traced) + [
        f"  rays/{each} coverage/{each}" for each in traced
    ]
    return "\n".join(lines)


def export(results: Path, name: str, output: Path, made: Path | None = None) -> None:
    """Write a group or a variable of a run's results, such as "model/vp", in the format of the output's suffix.

    A file that is already there is replaced only once the new one is whole. `made` is a file like the results, of
    things worked out from them, that holds the name in their place.
    """
    suffix = output.suffix.lower()
    with opened(made or results) as file:
        _require_no_input(output, results, file.attrs.get("job", ""))
        item = find_item(file, name, results, one_field=suffix in OF_ONE_FIELD)
        if suffix not in (*SUFFIXES[item.kind], ".png"):
            raise InputError(
                f"{output}: '{name}' is a {item.kind}, so this name must end in one of {', '.join(SUFFIXES[item.kind])}"
            )
        with replacing(output, claim=Claim("export", inputs=[results_file(results)])) as aside:
            WRITERS[suffix](aside, item)
