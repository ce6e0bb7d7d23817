"""A first job, as a mapping."""

import io
import os
import tomllib
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from hpc_tomo.api.given import PathLike, path_of, ranks_of, require_same
from hpc_tomo.api.holding import contents_from
from hpc_tomo.api.mappings import tables_of
from hpc_tomo.base.errors import InputError
from hpc_tomo.job.held import SUFFIX, contents_of, held
from hpc_tomo.proposal.additions import Additions
from hpc_tomo.proposal.choices import Wishes
from hpc_tomo.proposal.draft import Draft, require_writable


class _Files:
    """Paths for the arguments of `init`, and the way back from a job's text to those that were in memory."""

    def __init__(self) -> None:
        self.given: dict[str, Any] = {}
        self.digests: list[str] = []

    def one(self, name: str, value: Any) -> Path:
        if isinstance(value, str | os.PathLike):
            return Path(value)
        contents = contents_from(value, f"init: {name}")
        self.given[name + SUFFIX] = value
        self.digests.append(contents.digest)
        return held(name, contents)

    def several(self, name: str, values: Any) -> list[Path]:
        values = [] if values is None else values if isinstance(values, list | tuple) else [values]
        return [self.one(f"{name}-{k}" if k > 1 else name, each) for k, each in enumerate(values, 1)]

    def among(self, converted: Any, original: Any) -> None:
        """Note the tables that `tables_of` found among a table's keys."""
        if isinstance(converted, Path) and (contents := contents_of(converted)):
            self.given[str(converted)] = original
            self.digests.append(contents.digest)
        elif isinstance(converted, dict | list):
            for key, each in converted.items() if isinstance(converted, dict) else enumerate(converted):
                if isinstance(each, Path | dict | list):
                    self.among(each, original[key])

    def restored(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.restored(each) for each in value]
        if not isinstance(value, dict):
            return self.given.get(value, value) if isinstance(value, str) else value
        table = {key: self.restored(each) for key, each in value.items()}
        is_held_data = "kind" in value and value["file"] in self.given
        return {"name": value["file"].removesuffix(SUFFIX), **table} if is_held_data else table


def _floor(sea_floor: Any, files: _Files) -> Path | float | Literal["none"] | None:
    if sea_floor is None or isinstance(sea_floor, Real):
        return None if sea_floor is None else "none" if sea_floor is False else float(sea_floor)
    return "none" if isinstance(sea_floor, str) and sea_floor.lower() == "none" else files.one("floor", sea_floor)


def init(
    picks: Any,
    output: PathLike | None = None,
    *,
    medium: Literal["isotropic", "vti", "tti"] | None = None,
    sea_floor: Any = None,
    horizons: Mapping[str, Any] | None = None,
    markers: Any = None,
    checkshots: Any = None,
    first_breaks: Any = None,
    force: bool = False,
    quiet: bool = False,
    communicator: Any = None,
    **keys: Any,
) -> dict[str, Any]:
    """Propose a job for slope picks or first arrivals, as ``hpc-tomo init`` does.

    Its grid is turned to the survey, and its start model and prior are fitted to the picks. Read it before you run it:
    the error bars depend on its prior, and on the noise, which is a guess where the picks state none.

    Parameters
    ----------
    picks : path or table
        In SI units, unless the headings or `keys` say otherwise. A table is whatever a job's ``file`` may be.
    output : path, optional
        Also write the job there, with comments on each choice. All its tables must then be files.
    medium : {"isotropic", "vti", "tti"}, optional
        For slope picks; by default ``"vti"``, with the anisotropy unknown.
    sea_floor : float, path, table or "none", optional
        Its depth in m, or points x, (y), z on it. By default it is looked for among slope picks.
    horizons : mapping of str to path or table, optional
        Unmigrated two-way times x, (y), t, by the horizon's name.
    markers, checkshots, first_breaks : path, table or a list of them, optional
        Wells' tops, wells' times, and the first breaks of the same shots.
    force : bool
        Replace `output` if it exists.
    quiet : bool
        Do not print what was found and assumed.
    communicator : mpi4py communicator, optional
        The ranks that share the work; by default all.
    **keys
        Keys for reading the picks, as in a ``[[data]]`` table: ``units={"t": "ms"}``, ``columns=[...]``.

    Returns
    -------
    dict
        The job, to change and to give to `run`. Its paths are relative to the working folder. Picks in memory have the
        name ``"picks"``.

    Examples
    --------
    >>> import hpc_tomo
    >>> earth = {
    ...     "grid": {"origin": [0, 0], "extent": [4000, 2000], "spacing": [500, 500]},
    ...     "layer": [{"vp": {"start": {"top": 1800, "gradient": 0.6}}}],
    ... }
    >>> job = hpc_tomo.init(hpc_tomo.simulate_picks(earth, 300), medium="isotropic", quiet=True)
    >>> round(job["layer"][0]["vp"]["start"]["gradient"], 1)
    0.6
    >>> job["uncertainty"]["samples"] = 50
    """
    ranks, files = ranks_of(communicator), _Files()
    with ranks.agree():
        if medium not in (None, "isotropic", "vti", "tti"):
            raise InputError(f'init: medium is {medium!r}; give "isotropic", "vti" or "tti"')
        if not isinstance(horizons := {} if horizons is None else horizons, Mapping) or hasattr(horizons, "dims"):
            raise InputError('init: give horizons by name, as in horizons={"top": times}')
        path, wishes = files.one("picks", picks), Wishes(medium, _floor(sea_floor, files))
        additions = Additions(
            {str(name): files.one(f"horizon-{k}", each) for k, (name, each) in enumerate(horizons.items(), 1)},
            files.several("markers", markers),
            files.several("checkshots", checkshots),
            files.several("first_breaks", first_breaks),
        )
        files.among(reading := tables_of(keys), keys)
        job = None if output is None else path_of(output, "output is a job file's path")
        if job and files.given:
            names = ", ".join(name.removesuffix(SUFFIX) for name in files.given)
            raise InputError(f"{job}: a job file can only name files. Save {names} first, or leave out output")
        if job:
            require_writable(job, path, force)
    require_same(files.digests, ranks)
    draft = Draft.of(path, reading, wishes, additions, ranks, "init")
    if job:
        draft.write(job, force, ranks)
    if ranks.is_root and not quiet:
        print(f"{f'Wrote {job}' if job else 'A job'} for {draft.description}")
    floor = files.one("floor", pd.read_csv(io.StringIO(table))) if (table := draft.floor_table) else None
    return dict(files.restored(tomllib.loads(draft.text(Path("job.toml"), floor))))
