"""Say what files hold, as they would be read: gathers, picks, surfaces, cubes, wells or results.

Files of traces are taken together as one survey, as pick takes them.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_tomo.base.errors import InputError
from hpc_tomo.job.command_line import add_key_options, keys_of, with_advice
from hpc_tomo.traces.preprocessing.options import add_reading_options, reading_of

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="any that hpc-tomo reads, or a folder")
    parser.add_argument("--output", type=Path, metavar="HTML", help="also write a page, with the geometry drawn")
    add_key_options(parser)
    add_reading_options(parser)


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.inspection.finding import findings_page
    from hpc_tomo.inspection.kinds import inspect
    from hpc_tomo.results.folder import replacing
    from hpc_tomo.results.ownership import Claim

    reading, findings, output = reading_of(arguments), [], arguments.output
    if output and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--output is {output}; give the name of a page, ending in .html")
    for finding in inspect(arguments.files, reading, keys_of(arguments), ranks):
        findings.append(replace(finding, refusal=finding.refusal and with_advice(finding.refusal, "inspect")))
        if ranks.is_root:
            print("\n".join(findings[-1].lines()), flush=True)
    if output:
        with replacing(output, ranks, Claim("inspect", inputs=arguments.files)) as aside, ranks.agree():
            if ranks.is_root:
                aside.write_text(findings_page(findings), encoding="utf-8")
    if unread := [str(finding.refusal) for finding in findings if finding.is_unread]:
        raise InputError("\n".join(unread))
