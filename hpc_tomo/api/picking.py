"""Picking, with the command's options as keywords."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from hpc_tomo.api.given import PathLike, ranks_of
from hpc_tomo.base.errors import InputError
from hpc_tomo.commands import pick as command
from hpc_tomo.job.base import nearest
from hpc_tomo.parallel.progress import Progress


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"pick: {message}")


def _word(name: str, value: Any) -> str:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if not isinstance(value, Real):
        raise InputError(f"pick: {name} takes numbers, texts or paths, not a {type(value).__name__}")
    return np.format_float_positional(float(value), trim="-")  # argparse would take -1e-05 for an option


def _words(name: str, value: Any) -> Iterator[str]:
    option = f"--{name.replace('_', '-')}"
    if isinstance(value, bool | np.bool_):
        yield from [option] * bool(value)
    elif isinstance(value, Mapping):
        yield from (f"{option}={key}={_word(name, each)}" for key, each in value.items())
    elif isinstance(value, list | tuple | np.ndarray):
        yield from (option, *(_word(name, each) for each in value)) if len(value) else ()
    elif value is not None:
        yield f"{option}={_word(name, value)}"


def _arguments(traces: Any, options: Mapping[str, Any]) -> Namespace:
    """By the command's own parser, so that both have the same options, defaults and limits."""
    parser = _Parser(add_help=False, allow_abbrev=False)
    command.add_arguments(parser)
    known = sorted(vars(parser.parse_args(["traces"])).keys() - {"traces"})
    for name in options.keys() - known:
        raise InputError(f"pick: unknown option '{name}'; the nearest is '{nearest(name, known)}'")
    files = [_word("traces", each) for each in (traces if isinstance(traces, list | tuple) else [traces])]
    return parser.parse_args([*(word for each in options.items() for word in _words(*each)), "--", *files])


def pick(
    traces: PathLike | Sequence[PathLike],
    output: PathLike | None = None,
    *,
    first_breaks: bool = False,
    quiet: bool = False,
    communicator: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Pick locally coherent events, or first breaks, on pre-stack traces, as ``hpc-tomo pick`` does.

    Parameters
    ----------
    traces : path or list of paths
        SEG-Y, Seismic Unix or SEG-2 files, or a folder of them.
    output : path, optional
        The CSV file to write; by default ``FILE-picks.csv`` or ``FILE-breaks.csv`` in the working folder. The page
        ``CSV-qc.html`` beside it shows the picks on the traces.
    first_breaks : bool
        Pick first arrivals in place of times and slopes.
    quiet : bool
        Print no progress.
    communicator : mpi4py communicator, optional
        The ranks that share the work; by default all.
    **options
        The command's options, with ``_`` for ``-``: ``aperture=200`` (m), ``max_slope=4e-4`` (s/m), ``band=(8, 40)``
        (Hz), ``keep_multiples=True``, ``header={"interval": 0.002}`` (s), and so on.

    Returns
    -------
    pandas.DataFrame
        The whole table, on every rank: positions in m, times in s and slopes in s/m, with their errors.

    Examples
    --------
    >>> import hpc_tomo
    >>> earth = {
    ...     "grid": {"origin": [0, 0], "extent": [4000, 2000], "spacing": [500, 500]},
    ...     "layer": [{"vp": {"start": 2000}}],
    ... }
    >>> lattice = hpc_tomo.Acquisition.lattice
    >>> line = hpc_tomo.Acquisition.towed(lattice(range(500, 1001, 25), 0), lattice(range(100, 801, 25), 0))
    >>> events = hpc_tomo.write_gathers("shots.sgy", earth, [900], line)
    >>> picks = hpc_tomo.pick("shots.sgy", "picks.csv", aperture=150, quiet=True)
    >>> depths = ((2000 * picks["t"]) ** 2 - (picks["rx"] - picks["sx"]) ** 2) ** 0.5 / 2
    >>> round(depths.median())
    900
    """
    ranks = ranks_of(communicator)
    arguments = _arguments(traces, {"output": output, "first_breaks": first_breaks, **options})
    written = command.pick(arguments, ranks, Progress(ranks.is_root and not quiet))
    with ranks.agree():
        picks = pd.read_csv(written, compression=None) if ranks.is_root else None
    return ranks.broadcast(picks)
