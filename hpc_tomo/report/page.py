"""Assembling the page."""

import importlib
import pkgutil
from pathlib import Path
from typing import Any

import h5py
import jinja2
import matplotlib

from hpc_tomo.files.folder import REPORT, RESULTS
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.report import sections
from hpc_tomo.report.figures import STYLE
from hpc_tomo.report.parts import Run, Section
from hpc_tomo.report.verdict import verdict


def render(
    title: str, headline: str, sentences: list[str], warnings: list[str], body: list[Section], footer: str = ""
) -> str:
    """Any page of sections, in the report's style."""
    environment = jinja2.Environment(loader=jinja2.PackageLoader("hpc_tomo.report", "."), autoescape=True)
    template = environment.get_template("page.html")
    return template.render(
        title=title, headline=headline, sentences=sentences, warnings=warnings, sections=body, footer=footer
    )


def write_report(folder: Path, title: str, summary: dict[str, Any], ranks: Ranks) -> None:
    """The ranks share the drawing. Collective."""
    modules = [
        importlib.import_module(f"{sections.__name__}.{each.name}") for each in pkgutil.iter_modules(sections.__path__)
    ]
    modules.sort(key=lambda module: module.ORDER)
    ranks.everyone(None)  # the root has closed the file
    with h5py.File(folder / RESULTS, "r", locking=False) as file, matplotlib.rc_context(STYLE):
        run = Run(file, summary)
        own = {module.ORDER: list(module.build(run)) for module in modules[ranks.rank :: ranks.size]}
        built = {order: found for part in ranks.everyone(own) for order, found in part.items()}
        if ranks.is_root:
            body = [section for order in sorted(built) for section in built[order]]
            headline, sentences = verdict(run)
            page = render(title, headline, sentences, summary["warnings"], body, file.attrs["job"])
            (folder / REPORT).write_text(page, encoding="utf-8")
