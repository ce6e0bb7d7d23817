"""Pick the times and slopes of locally coherent events on pre-stack traces, or their first breaks."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_tomo.base.errors import InputError
from hpc_tomo.traces.preprocessing.options import add_trace_options, between, given, read_gathers, read_traces

if TYPE_CHECKING:
    from hpc_tomo.parallel.progress import Progress
    from hpc_tomo.parallel.ranks import Ranks


def add_arguments(parser: ArgumentParser) -> None:
    add, length = parser.add_argument, between(0.01, 1e5, "m")
    add("traces", type=Path, nargs="+", metavar="FILE", help="SEG-Y, SU or SEG-2 gathers, or a folder of them")
    add("--output", type=Path, metavar="CSV", help="default: FILE-picks.csv, here. Its page is CSV-qc.html")
    add("--layout", choices=("line", "streamer", "areal"), help="default: from the stations")
    add("--aperture", type=length, metavar="M", help="a patch's radius; default: two wavelengths, more if sparse")
    add("--spacing", type=length, metavar="M", help="between patches; default: the aperture, or a third on a line")
    add("--semblance", type=between(0.01, 0.99), metavar="LEAST", help="of the weakest event to keep; default: 0.4")
    add(
        "--max-slope",
        type=between(1e-6, 0.02, "s/m"),
        metavar="S_PER_M",
        help="the steepest that is scanned; default: 5e-4",
    )
    add("--keep-multiples", action="store_true", help="also write the picks that look like multiples")
    add_trace_options(parser)
    breaks = parser.add_argument_group("first breaks").add_argument
    breaks("--first-breaks", action="store_true", help="pick these instead, by default into FILE-breaks.csv")
    breaks("--phase", choices=("minimum", "zero"), help="pick onsets, or envelopes' peaks; default: from the traces")


def _first_breaks(arguments: Namespace, output: Path, ranks: "Ranks", progress: "Progress") -> int:
    from hpc_tomo.traces.picking.first_breaks import pick_first_breaks
    from hpc_tomo.traces.picking.first_breaks_gathers import choose_settings

    for name in ("layout", "aperture", "spacing", "semblance", "max_slope", "gain"):
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} is for slopes; leave it out with --first-breaks")
    survey = read_gathers(arguments, ranks, progress)
    typical = survey.swath(survey.middle())[0]
    with ranks.agree():
        settings = choose_settings(typical, arguments.band, arguments.mute, arguments.phase)
    return pick_first_breaks(survey, output, settings, progress)


def _slopes(arguments: Namespace, output: Path, ranks: "Ranks", progress: "Progress") -> int:
    from hpc_tomo.traces.picking.picker import PickerSettings
    from hpc_tomo.traces.picking.picking import pick as pick_slopes

    if arguments.phase:
        raise InputError("--phase is for --first-breaks; slopes are picked at the envelope's peak, whatever the phase")
    survey, conditioning = read_traces(arguments, ranks, progress)
    return pick_slopes(survey, output, conditioning, PickerSettings(**given(arguments, PickerSettings)), progress)


def pick(arguments: Namespace, ranks: "Ranks", progress: "Progress") -> Path:
    """Pick as the options say, for the command and for `hpc_tomo.pick`. Gives the table's path. Collective."""
    from hpc_tomo.results.folder import output_file
    from hpc_tomo.results.ownership import Claim
    from hpc_tomo.traces.picking.output import qc_page_path

    name = arguments.traces[0].absolute().stem
    claim = Claim("pick", inputs=[each for each in (*arguments.positions, arguments.topography) if each])
    kind, picker = ("breaks", _first_breaks) if arguments.first_breaks else ("picks", _slopes)
    with output_file(arguments.output, Path(f"{name}-{kind}.csv"), claim, ranks) as output:
        count = picker(arguments, output, ranks, progress)
    progress.say(f"done: {count:,} picks in {output}. Open {qc_page_path(output)}")
    return output


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.parallel.progress import Progress

    pick(arguments, ranks, Progress(visible=ranks.is_root))
