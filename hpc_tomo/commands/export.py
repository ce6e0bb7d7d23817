"""Write a result as SEG-Y, Irap, ZMAP+, XYZ, netCDF, CSV or VTK; or the rays of chosen shots."""

import tempfile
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


def _export_traced(arguments: Namespace) -> None:
    from hpc_tomo.exports.writing import export
    from hpc_tomo.parallel.ranks import Ranks
    from hpc_tomo.results.tree import write_results
    from hpc_tomo.workflow.stored_rays import traced_anew

    made, picks = traced_anew(arguments.results, arguments.name, arguments.shots)
    with tempfile.TemporaryDirectory() as folder:
        write_results(Path(folder, "traced.h5"), made, Ranks())
        export(arguments.results, arguments.name, arguments.output, Path(folder, "traced.h5"))
    print(f"wrote {arguments.output}, for {picks}")


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.base.errors import InputError
    from hpc_tomo.exports.writing import contents, export

    if (arguments.name is None) != (arguments.output is None):
        raise InputError(
            "export needs both a name and --output, as in: model/vp --output vp.sgy; or neither, for a list"
        )
    is_traced = (arguments.name or "").strip("/").startswith(("rays/", "coverage/"))
    if arguments.shots is not None and not is_traced:
        raise InputError("--shots is for rays/FILE and coverage/FILE, where FILE names a table of picks")
    with ranks.agree():
        if ranks.is_root and arguments.name is None:
            print(contents(arguments.results))
        elif ranks.is_root and is_traced:
            _export_traced(arguments)
        elif ranks.is_root:
            export(arguments.results, arguments.name, arguments.output)
            print(f"wrote {arguments.output}")
