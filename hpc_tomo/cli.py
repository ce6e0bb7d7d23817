"""The command line. Exit status: 0 done, 2 bad input, 75 stopped at a checkpoint, 1 anything else."""

import argparse
import contextlib
import importlib
import io
import itertools
import logging
import os
import pkgutil
import sys
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING, TextIO

from hpc_tomo import commands
from hpc_tomo.base.errors import InputError, NotConverged, Stopped
from hpc_tomo.parallel.launcher import launched_rank

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks

STOPPED = 75  # EX_TEMPFAIL, which Python lacks on Windows
PATIENCE = 3.0  # seconds that a failed rank waits for the others to fail too, before it ends them


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib.metadata import version

        print("hpc-tomo", version("hpc-tomo"))
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hpc-tomo",
        description="Seismic slope tomography with error bars. Under mpiexec or srun it uses every rank.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    choices = parser.add_subparsers(metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        about = (module.__doc__ or "").strip()
        command = choices.add_parser(found.name, help=about.split("\n")[0], description=about, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser


def _split_solver_options(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Our own words, and PETSc's -tomo_ and -log_ options with their values."""
    ours: list[str] = []
    solvers: list[str] = []
    for before, word in itertools.pairwise(["", *words]):
        is_value = before.startswith("-tomo_") and not (word.startswith("--") or word.endswith(".toml"))
        is_value |= before.startswith("-log_") and ":" in word and not word.startswith("--")  # a viewer, as :log.txt
        (solvers if is_value or word.startswith(("-tomo_", "-log_")) else ours).append(word)
    return ours, solvers


def _describe(error: BaseException) -> tuple[str, int]:
    if isinstance(error, InputError):
        return f"hpc-tomo: {error}", 2
    if isinstance(error, Stopped):
        return "hpc-tomo: stopped at a checkpoint, as asked. Carry on with --resume", STOPPED
    if isinstance(error, KeyboardInterrupt):
        return "hpc-tomo: interrupted", 130
    if isinstance(error, OSError | MemoryError | NotConverged):
        return f"hpc-tomo: {str(error) or 'out of memory'}", 1
    return "".join(traceback.format_exception(error)).rstrip(), 1


def _say(message: str) -> None:
    with contextlib.suppress(OSError):  # the log may be on the disk that is full
        print(message, file=sys.stderr, flush=True)


def _flush(stream: TextIO | None) -> OSError | None:
    """If what is left cannot be written, drop it: Python would try again as it ends, and exit with 120."""
    try:
        if stream:
            stream.flush()
    except OSError as error:
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())  # type: ignore[union-attr]
        return error
    return None


def _fail(error: BaseException, ranks: "Ranks") -> int:
    """Say why, once. If the other ranks have not failed too they are waiting for this one, and must be ended."""
    message, status = _describe(error)
    together = ranks.all_arrive(PATIENCE * (1 + ranks.rank / ranks.size))  # if several failed, the first speaks
    if ranks.is_root or not together:
        _say(message)
    if not together:
        ranks.abort(status)
    ranks.everyone(None)  # no rank leaves, and has the launcher end the rest, before the message is out
    return status


def _execute(arguments: argparse.Namespace, solver_options: list[str], speaks: bool) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from hpc_tomo.parallel.start import world

        ranks = world(tuple(solver_options))
    except (InputError, KeyboardInterrupt) as error:
        message, status = _describe(error)
        if speaks:
            _say(message)
        return status if speaks else 0
    try:
        arguments.execute(arguments, ranks)
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error, ranks)
    return 0


def main(words: Sequence[str] | None = None) -> int:
    """Run the command in `words`, by default the process's arguments, and give the exit status.

    Every rank calls this. A failure is reported by one rank, and ends them all.
    """
    ours, solver_options = _split_solver_options(sys.argv[1:] if words is None else words)
    speaks = launched_rank() == 0
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal's code page lacks must not end a run
        sys.stdout.reconfigure(errors="backslashreplace")
    with contextlib.ExitStack() as stack:
        for redirect in () if speaks else (contextlib.redirect_stdout, contextlib.redirect_stderr):
            stack.enter_context(redirect(io.StringIO()))
        try:
            arguments = _parser().parse_args(ours)
        except SystemExit as stop:  # a launcher ends all ranks when one fails, so only the one that speaks does
            return int(stop.code or 0) if speaks else 0
    if not speaks:
        logging.getLogger("hpc_tomo").setLevel(logging.ERROR)
    status = _execute(arguments, solver_options, speaks)
    if (error := _flush(sys.stdout)) and not status:
        _say(f"hpc-tomo: the standard output cannot be written: {error.strerror}")
        status = 1
    _flush(sys.stderr)
    return status
