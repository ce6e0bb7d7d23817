"""Pick a smooth residual move-out, gamma, on the gathers or semblance panels of a depth migration."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_tomo.base.errors import InputError

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks

SMOOTHING_PANELS = 1.5  # enough to average the noise of neighbours, and to carry a pick across a few bad panels


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("panels", type=Path, help="netCDF: semblance by gamma, or gathers by offset or angle, such as image.h5")
    add("--output", type=Path, metavar="CSV", help="default: PANELS-gamma.csv, here")
    add("--smoothing", type=float, metavar="M", help=f"along reflectors; default: {SMOOTHING_PANELS} panel spacings")
    add("--semblance", type=float, default=0.4, metavar="LEAST", help="of a pick; default: 0.4")
    add("--realisation", type=int, default=0, metavar="N", help="from 1: a random picking; default: 0, the likeliest")


def _pick(source: Path, output: Path, smoothing: float | None, least: float, realisation: int) -> str:
    from hpc_tomo.results.folder import replacing
    from hpc_tomo.traces.picking.gamma import pick_gamma
    from hpc_tomo.traces.picking.panels import read_panels, table_of_picks

    if smoothing is not None and not 0 < smoothing < 1e6:
        raise InputError(f"--smoothing is {smoothing:g}; give a positive length in metres")
    if realisation < 0:
        raise InputError(f"--realisation is {realisation}; they are numbered from 1, and 0 has no noise")
    if output.resolve() == source.resolve():
        raise InputError(f"{output}: holds the panels. Name another with --output")
    panels, frame = read_panels(source)
    field = pick_gamma(panels, smoothing or SMOOTHING_PANELS * max(panels.steps), realisation)
    picks = table_of_picks(panels, field, frame, least)
    if picks.empty:
        raise InputError(
            f"{source}: no peak inside the scan reaches a semblance of {least:g}; the largest value is "
            f"{panels.semblance.max():.3g}. Lower --semblance, or scan a wider range of gamma"
        )
    with replacing(output) as aside:
        picks.to_csv(aside, index=False, float_format="%.10g")
    lacking = "" if panels.scan else ", with the offset or angle of the scan"
    return f'{len(picks):,} picks in {output}. Use them as kind = "moveout"{lacking}.'


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.results.folder import output_file
    from hpc_tomo.results.ownership import Claim

    default = Path(f"{arguments.panels.stem}-gamma.csv")
    with output_file(arguments.output, default, Claim("gamma"), ranks) as output, ranks.agree():
        if ranks.is_root:
            print(
                "done:",
                _pick(arguments.panels, output, arguments.smoothing, arguments.semblance, arguments.realisation),
            )
