"""A run's output folder, as users read it."""

import json
import os
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from hpc_tomo.api.given import PathLike, path_of
from hpc_tomo.api.overview import as_html, as_text
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.exports.writing import opened
from hpc_tomo.job.base import nearest
from hpc_tomo.results.folder import RESULTS, SUMMARY, results_file
from hpc_tomo.workflow.exporting import export_any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _Missing(InputError, KeyError):
    __str__ = InputError.__str__


def _summary_beside(path: Path) -> dict[str, Any]:
    file = path.with_name(SUMMARY)
    try:
        return dict(json.loads(file.read_bytes())) if path.name == RESULTS and file.exists() else {}
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{file}: cannot be read: {error}") from None


class Results:
    """What a run stored, from `open_results`.

    ``results["model"]`` is a group as an `xarray.Dataset`, and ``results["model/vp_std"]`` a variable as an
    `xarray.DataArray`. Each is read when it is asked for, and has its SI unit in ``attrs["units"]``. The object stands
    for its path in `load_model`, `export` and jobs. It keeps the results that it opened, even if a later run replaces
    them; but its path then leads to the new ones.

    Attributes
    ----------
    path : pathlib.Path
        The file ``results.h5``.
    summary : dict
        The contents of ``summary.json``; empty if that is not beside the file.
    groups : list of str
        The groups that hold variables, such as ``"model"``, ``"data/picks"`` and ``"horizons/top"``.

    Examples
    --------
    >>> import hpc_tomo
    >>> results = hpc_tomo.open_results("job-results")
    >>> results["model/vp_std"].sel(z=600, method="nearest").attrs["units"]
    'm/s'
    >>> picks = results["data/picks"].to_dataframe()
    """

    def __init__(self, path: PathLike) -> None:
        self.path = results_file(path_of(path, "results are named by their folder's path")).absolute()
        with opened(self.path):
            raw = self.path.open("rb")  # by name, HDF5 would lock it, and xarray might reopen another run's
        self._tree = xr.open_datatree(raw, engine="h5netcdf", decode_times=False, decode_timedelta=False)
        weakref.finalize(self, _close, self._tree, raw)
        self.summary = _summary_beside(self.path)
        self.groups = [node.path[1:] for node in self._tree.subtree if node.parent is not None and node.data_vars]

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __reduce__(self) -> tuple[Any, ...]:
        return Results, (self.path,)

    def __iter__(self) -> Iterator[str]:
        return iter(self.groups)

    def __contains__(self, name: str) -> bool:
        try:
            self._tree[name.strip("/")]
        except KeyError:
            return False
        return True

    def _unread(self, name: str) -> Any:
        """A variable carries its group's place on the map, so that another job can take it as a file."""
        name = name.strip("/")
        if name not in self:
            known = [*self.groups, *(f"{group}/{each}" for group in self.groups for each in self._tree[group])]
            raise _Missing(f"{self.path}: has no '{name}'; the nearest is '{nearest(name, known or ['model'])}'")
        found = self._tree[name]
        if isinstance(found, xr.DataArray):
            return self._unread(name.rpartition("/")[0])[found.name]
        if found.children and not found.data_vars:
            inside = ", ".join(each for each in self.groups if each.startswith(name))
            raise _Missing(f"{self.path}: '{name}' holds several things; name one of {inside}")
        group = found.to_dataset().copy()
        group.set_close(None)
        for each in group.data_vars.values() if "map_origin_x" in group.attrs else ():
            each.attrs.update(Frame.from_attributes(group.attrs).attributes)
        return group

    def __getitem__(self, name: str) -> Any:
        return self._unread(name).compute()

    def _ipython_key_completions_(self) -> list[str]:
        return self.groups

    def _under(self, *parents: str) -> dict[str, xr.Dataset]:
        """The groups just below these, unread, by their own names."""
        parts = (each.split("/") for each in self.groups)
        return {each[1]: self._unread("/".join(each)) for each in parts if len(each) == 2 and each[0] in parents}

    def _contents(self) -> dict[str, list[str]]:
        shown = (each for each in self.groups if not each.startswith(("coefficients", "maps")))
        return {group: [str(name) for name in self._tree[group].data_vars] for group in shown}

    def __repr__(self) -> str:
        return as_text(self.path, self.summary, self._contents(), "model/y" in self)

    def _repr_html_(self) -> str:
        return as_html(self.path, self.summary, self._contents(), "model/y" in self)

    def plot_section(
        self, field: str = "vp", *, x: float | None = None, y: float | None = None, axes: "Sequence[Axes] | None" = None
    ) -> "Figure":
        """Draw a vertical section of a field, and beside it the field's standard deviation.

        Horizons and interfaces are drawn on the field, each in a band of two standard deviations on either side.

        Parameters
        ----------
        field : str
            A variable of the group ``"model"``.
        x, y : float, optional
            In 3D, one of these places the section, in m on the results' axes. The nearest nodes are taken; by default
            those at the middle of y.
        axes : sequence of two matplotlib Axes, optional
            Where to draw; by default in a new pyplot figure. Results without bars use only the first.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hpc_tomo
        >>> hpc_tomo.open_results("job-results").plot_section().savefig("section.png")
        """
        from hpc_tomo.api import plots

        return plots.section(self._unread("model"), self._under("interfaces", "horizons"), field, x, y, axes)

    def plot_map(
        self, name: str | None = None, *, z: float | None = None, axes: "Sequence[Axes] | None" = None
    ) -> "Figure":
        """Draw a surface's depth, or a depth slice of a field, and beside it the standard deviation.

        In 2D a surface is drawn as a profile.

        Parameters
        ----------
        name : str, optional
            A horizon or an interface; by default the first. With `z` it is a field; by default ``"vp"``.
        z : float, optional
            The depth of a slice through a 3D model, in m. The nearest nodes are taken.
        axes : sequence of two matplotlib Axes, optional
            As for `plot_section`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hpc_tomo
        >>> hpc_tomo.open_results("job-results").plot_map("top").savefig("top.png")
        """
        from hpc_tomo.api import plots

        if z is not None:
            return plots.depth_slice(self._unread("model"), name or "vp", z, axes)
        return plots.surface(self._under("horizons") | self._under("interfaces"), name, axes)

    def plot_fit(self, name: str | None = None, *, axes: "Sequence[Axes] | None" = None) -> "Figure":
        """Draw the rms residual at each iteration, and the picks' residuals before and after, in the job's sigmas.

        Parameters
        ----------
        name : str, optional
            The data set whose residuals are shown; by default all together.
        axes : sequence of two matplotlib Axes, optional
            Where to draw; by default in a new pyplot figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hpc_tomo
        >>> hpc_tomo.open_results("job-results").plot_fit().savefig("fit.png")
        """
        from hpc_tomo.api import plots

        return plots.fit(self["inversion/rms"], self._under("data"), name, axes)

    def plot_prospect(self, name: str | None = None, *, axes: "Sequence[Axes] | None" = None) -> "Figure":
        """Draw a prospect's probability of closure, and the chance of exceeding each gross rock volume.

        Parameters
        ----------
        name : str, optional
            By default the first prospect.
        axes : sequence of two matplotlib Axes, optional
            Where to draw; by default in a new pyplot figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hpc_tomo
        >>> hpc_tomo.open_results("job-results").plot_prospect("dome").savefig("dome.png")
        """
        from hpc_tomo.api import plots

        return plots.prospect(self._under("prospects"), name, self.summary.get("prospects", {}), axes)


def _close(tree: xr.DataTree, raw: Any) -> None:
    tree.close()
    raw.close()


def open_results(results: PathLike) -> Results:
    """Open what a run stored, for xarray and for plots. It starts no MPI.

    Parameters
    ----------
    results : path
        An output folder, or its ``results.h5``, of this version or an earlier one.

    Returns
    -------
    Results

    Examples
    --------
    >>> import hpc_tomo
    >>> results = hpc_tomo.open_results("job-results")
    >>> top = results["horizons/top"].sel(x=1500, method="nearest")
    >>> low, high = top["z"] - 2 * top["z_std"], top["z"] + 2 * top["z_std"]
    """
    return Results(results)


def export(results: PathLike, name: str, output: PathLike, *, shots: str | Sequence[int] | None = None) -> Path:
    """Write a result in another program's format, as ``hpc-tomo export`` does. Call it on one rank only.

    Parameters
    ----------
    results : path or Results
        An output folder, or its ``results.h5``.
    name : str
        A variable or a group, such as ``"model/vp"`` or ``"horizons/top"``; or ``"rays/NAME"`` or ``"coverage/NAME"``
        for the data set of that name.
    output : path
        Its suffix sets the format: ``.sgy`` for a volume; ``.irap``, ``.gri``, ``.zmap`` or ``.xyz`` for a surface;
        ``.nc``, ``.csv``, ``.vtk`` or ``.png``. Values are in SI units.
    shots : str or sequence of int, optional
        For rays and coverage, the shots' numbers from 1, as in ``"1,4-6"`` or ``[1, 4, 5, 6]``; by default all.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import hpc_tomo
    >>> hpc_tomo.export("job-results", "model/vp", "vp.sgy").name
    'vp.sgy'
    """
    listed = shots if shots is None or isinstance(shots, str) else ",".join(map(str, shots))
    path = path_of(output, "output is a file's path")
    export_any(path_of(results, "results are named by their folder's path"), name, path, listed)
    return path
