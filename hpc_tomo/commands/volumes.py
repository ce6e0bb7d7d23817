"""Find a trap on depth surfaces from elsewhere, and its gross rock volume.

The trap is the one at the shallowest crest, unless --point or --polygon chooses another. Several tops are realisations
of one surface, and give P90, P50 and P10; the first is also the central case.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks


def add_arguments(parser: ArgumentParser) -> None:
    files: dict[str, Any] = {"type": Path, "metavar": "FILE"}
    parser.add_argument("--top", nargs="+", required=True, **files, help="Irap, ZMAP+ or a table of x, y, z")
    below = parser.add_mutually_exclusive_group(required=True)
    below.add_argument("--base", nargs="+", **files, help="one, or one for each top")
    below.add_argument("--thickness", type=float, metavar="METRES", help="vertical, in place of --base")
    parser.add_argument("--contact", type=float, metavar="Z", help="in metres; default: filled to the spill point")
    parser.add_argument("--contact-sigma", type=float, metavar="METRES", help="makes the contact uncertain")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--point", type=float, nargs=2, metavar=("X", "Y"), help="the trap up dip of it")
    choice.add_argument("--polygon", **files, help="a table of x, y: the trap at the shallowest crest inside")
    parser.add_argument("--fault", nargs="+", action="extend", default=[], **files, help="tables of x, y that seal")
    parser.add_argument("--units", metavar="UNIT", help='of the surfaces\' depths, such as "ft" or "m up"')
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--output", type=Path, metavar="DIR", help="also write results.h5, summary.json and a report")


def _text(found: dict[str, Any]) -> str:
    lines = ["no closure"]
    if found["closure"] != "none":
        lines = [
            f"{found['closure']} closure of {found['closure_area_m2'] / 1e6:,.3f} km²",
            f"crest    {found['crest_z']:,.1f} m at x {found['crest_x']:.1f}, y {found['crest_y']:.1f}",
            f"spill    {found['spill_z']:,.1f} m at x {found['spill_x']:.1f}, y {found['spill_y']:.1f}"
            + ", on the edge of the map" * found["spill_at_edge"],
            f"contact  {found['contact_z']:,.1f} m, under a column of {found['column_m']:,.1f} m",
        ]
    lines.append(f"gross rock volume {found['grv_m3'] / 1e6:,.2f} million m³")
    if found["realisations"]:
        volumes = ", ".join(f"P{p} {found[f'grv_p{p}'] / 1e6:,.2f}" for p in (90, 50, 10))
        lines.append(f"{found['realisations']} realisations: {volumes} million m³")
    return "\n".join(lines + [f"warning: {each}" for each in found["warnings"]])


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from pydantic import ValidationError

    from hpc_tomo.base.errors import InputError
    from hpc_tomo.job.structure import TrapSpec
    from hpc_tomo.job.tables import TableFile
    from hpc_tomo.results.folder import as_json
    from hpc_tomo.workflow.volumes import volumes_of_files

    contact = arguments.contact
    if arguments.contact_sigma is not None:
        if contact is None:
            raise InputError("--contact-sigma needs --contact")
        contact = {"mean": contact, "sigma": arguments.contact_sigma}
    try:
        trap = TrapSpec(contact=contact, point=arguments.point, polygon=arguments.polygon, faults=arguments.fault)
        units = {"z": arguments.units} if arguments.units else {}
        tops, bases = ([TableFile(file=f, units=units) for f in each or ()] for each in (arguments.top, arguments.base))
    except ValidationError as error:
        fault = error.errors()[0]
        flag = "contact-sigma" if "sigma" in fault["loc"] else fault["loc"][0]
        raise InputError(f"--{flag}: {fault['msg'].removeprefix('Value error, ')}") from None
    found = volumes_of_files(tops, bases or arguments.thickness, trap, ranks, arguments.output)
    if ranks.is_root:
        print(as_json(found).rstrip() if arguments.json else _text(found))
