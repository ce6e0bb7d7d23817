"""Pick the times and slopes of locally coherent events on pre-stack traces."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_tomo.traces.preprocessing.options import add_trace_options, between, given, read_traces

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks


def add_arguments(parser: ArgumentParser) -> None:
    add, length = parser.add_argument, between(0.01, 1e5, "m")
    add("traces", type=Path, nargs="+", metavar="FILE", help="SEG-Y, SU or SEG-2 gathers, or a folder of them")
    add("--output", type=Path, metavar="CSV", help="default: FILE-picks.csv, here. Its page is CSV-qc.html")
    add("--layout", choices=("line", "streamer", "areal"), help="default: from the stations")
    add("--aperture", type=length, metavar="M", help="a patch's radius; default: two wavelengths, more if sparse")
    add("--spacing", type=length, metavar="M", help="between patches; default: the aperture, or a third on a line")
    add("--semblance", type=between(0.01, 0.99), metavar="LEAST", help="default: 0.4")
    add("--max-slope", type=between(1e-6, 0.02, "s/m"), metavar="S_PER_M", help="default: 5e-4")
    add("--keep-multiples", action="store_true", help="also write the picks that look like multiples")
    add_trace_options(parser)


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.parallel.progress import Progress
    from hpc_tomo.results.folder import output_file
    from hpc_tomo.results.ownership import Claim
    from hpc_tomo.traces.picking.picker import PickerSettings
    from hpc_tomo.traces.picking.picking import pick, qc_page_path

    progress, name = Progress(visible=ranks.is_root), arguments.traces[0].absolute().stem
    claim = Claim("pick", inputs=[each for each in (*(arguments.positions or ()), arguments.topography) if each])
    with output_file(arguments.output, Path(f"{name}-picks.csv"), claim, ranks) as output:
        survey, conditioning = read_traces(arguments, ranks, progress)
        settings = PickerSettings(**given(arguments, PickerSettings))
        count = pick(survey.whole(), output, conditioning, settings, ranks, progress)
    progress.say(f"done: {count:,} picks in {output}. Open {qc_page_path(output)}")
