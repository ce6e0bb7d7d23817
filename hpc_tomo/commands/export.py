"""Write a result as SEG-Y, Irap, ZMAP+, XYZ, netCDF, CSV or VTK; or the rays of chosen shots."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("results", type=Path, help="the output folder of a run, or its results.h5")
    parser.add_argument("name", nargs="?", help="a variable or a group, such as model/vp; leave it out for a list")
    parser.add_argument(
        "--output",
        type=Path,
        metavar="FILE",
        help="its suffix sets the format: .sgy for a volume; .irap, .gri, .zmap or .xyz for a surface; .nc; .csv; .vtk",
    )
    parser.add_argument("--shots", metavar="LIST", help="for rays/FILE and coverage/FILE, as in 1,4-6; default: all")


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.base.errors import InputError
    from hpc_tomo.exports.writing import contents
    from hpc_tomo.workflow.exporting import export_any

    if (arguments.name is None) != (arguments.output is None) or (arguments.shots and not arguments.name):
        raise InputError(
            "export needs both a name and --output, as in: model/vp --output vp.sgy; or neither, for a list"
        )
    with ranks.agree():
        if ranks.is_root and arguments.name is None:
            print(contents(arguments.results))
        elif ranks.is_root:
            picks = export_any(arguments.results, arguments.name, arguments.output, arguments.shots)
            print(f"wrote {arguments.output}" + (f", for {picks}" if picks else ""))
