"""Migrate pre-stack traces along a section in a run's model, and draw the error bars over the image.

With --over, the bars are drawn over a depth image of your own, and nothing is migrated.
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_tomo.base.errors import InputError
from hpc_tomo.traces.preprocessing.options import add_trace_options, between, given, read_traces

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks

MOST_OFFSETS = 500


def _sample(text: str) -> int | None:
    if text != "final" and not text.isdecimal():
        raise ArgumentTypeError(f"'{text}' is neither a sample's number, from 0, nor 'final'")
    return None if text == "final" else int(text)


def _offsets(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= MOST_OFFSETS):
        raise ArgumentTypeError(f"'{text}' is not a whole number from 1 to {MOST_OFFSETS}")
    return int(text)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", type=Path, help="a run's output folder, or its results.h5")
    add("traces", type=Path, nargs="*", metavar="FILE", help="SEG-Y, SU or SEG-2 gathers, or a folder of them")
    add("--over", type=Path, metavar="IMAGE", help="a stacked depth image, SEG-Y or netCDF, in place of the traces")
    add("--output", type=Path, metavar="DIR", help="default: the folder image, beside results.h5")
    add("--sample", type=_sample, nargs="+", metavar="N", help="saved samples to migrate in, or 'final', the default")
    add("--section", type=between(), nargs="+", metavar="M", help="X0 X1, or in 3D X0 Y0 X1 Y1; default: the middle")
    add(
        "--step",
        type=between(0.001, 1e4, "m"),
        nargs=2,
        metavar=("ALONG", "DOWN"),
        help="in metres; default: from the band",
    )
    add("--offsets", type=_offsets, metavar="COUNT", help="classes of offset in a gather; default: 12")
    add("--dip", type=between(1, 85, "degrees"), metavar="DEGREES", help="the steepest that is imaged; default: 45")
    add_trace_options(parser)


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.parallel.progress import Progress
    from hpc_tomo.results.folder import results_file
    from hpc_tomo.traces.imaging import outputs
    from hpc_tomo.traces.imaging.kirchhoff import MigrationSettings

    if bool(arguments.traces) == bool(arguments.over):
        raise InputError("give either pre-stack traces to migrate, or --over with a depth image")
    if arguments.over and arguments.sample:
        raise InputError("--sample needs pre-stack traces to migrate; with --over, the image is yours as it is")
    progress, run, settings = (
        Progress(visible=ranks.is_root),
        arguments.results,
        MigrationSettings(**given(arguments, MigrationSettings)),
    )
    output = arguments.output or results_file(run).parent / "image"
    if arguments.over:
        outputs.draw_over(run, arguments.over, settings, output, ranks)
    else:
        survey, conditioning = read_traces(arguments, ranks, progress)
        outputs.migrate(run, arguments.sample or [None], survey, conditioning, settings, output, ranks, progress)
    progress.say(f"done. Open {output / outputs.PAGE}")
