"""Assembling the page."""

import contextlib
import gc
import importlib
import pkgutil
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import jinja2
import numpy as np

from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.report import sections
from hpc_tomo.report.parts import Item, Picture, Plot, Run, Section
from hpc_tomo.report.verdict import verdict
from hpc_tomo.results.disk import write_text
from hpc_tomo.results.folder import REPORT, RESULTS

MOST_DRAWING = 16  # ranks; there are seldom more plots, and each rank that draws opens the results


def _with_plots(body: list[Section], draw: Callable[[Plot], Item]) -> list[Section]:
    return [
        replace(section, items=[draw(item) if isinstance(item, Plot) else item for item in section.items])
        for section in body
    ]


def render(
    title: str, headline: str, sentences: list[str], warnings: list[str], body: list[Section], footer: str = ""
) -> str:
    """Any page of sections, in the report's style."""
    body = _with_plots(body, Plot.drawn)
    environment = jinja2.Environment(loader=jinja2.PackageLoader("hpc_tomo.report", "."), autoescape=True)
    template = environment.get_template("page.html")
    return template.render(
        title=title, headline=headline, sentences=sentences, warnings=warnings, sections=body, footer=footer
    )


def _apology(what: str, error: Exception) -> str:
    """A fault in the report must not cost the run its results, so it only leaves this note."""
    note = f"{what} could not be made ({type(error).__name__}: {error}). The results are not affected."
    warnings.warn(f"in the report: {note}", RuntimeWarning, stacklevel=2)
    return note


def _sections(run: Run) -> list[Section]:
    names = [each.name for each in pkgutil.iter_modules(sections.__path__)]
    modules = {name: importlib.import_module(f"{sections.__name__}.{name}") for name in names}
    body: list[Section] = []
    for name in sorted(names, key=lambda name: modules[name].ORDER):
        try:
            body += modules[name].build(run)
        except Exception as error:
            body.append(Section(name.capitalize(), [_apology("This section", error)]))
    return body


def _drawn(plot: Plot) -> Picture | str:
    try:
        return plot.drawn()
    except Exception as error:
        return _apology(f'The picture "{plot.caption}"', error)


@contextlib.contextmanager
def _old_objects_frozen() -> Iterator[None]:
    """Matplotlib makes objects fast enough to set off full collections, each of which would walk all of Numba."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def write_report(folder: Path, title: str, summary: dict[str, Any], ranks: Ranks) -> None:
    """Ranks each lay out the sections, which is quick, and take turns at drawing their plots. Collective."""
    ranks.everyone(None)  # the root has closed the file
    drawing = min(ranks.size, MOST_DRAWING)
    with contextlib.ExitStack() as stack:
        body: list[Section] = []
        if ranks.rank < drawing:
            stack.enter_context(_old_objects_frozen())
            run = Run(stack.enter_context(h5py.File(folder / RESULTS, "r", locking=False)), summary)
            body = _sections(run)
        plots = [item for section in body for item in section.items if isinstance(item, Plot)]
        if len(set(ranks.everyone(len(plots))[:drawing])) > 1:  # a section failed on some ranks alone
            drawing, plots = 1, plots if ranks.is_root else []
        own = [_drawn(plot) for plot in plots[ranks.rank :: drawing]]
        gathered = ranks.gather(np.array(own, object))
        page = ""
        if ranks.is_root:
            in_turns = [plot for rank in range(drawing) for plot in plots[rank::drawing]]
            pictures = dict(zip(in_turns, gathered, strict=True))
            headline, sentences = verdict(run)
            body = _with_plots(body, pictures.__getitem__)
            page = render(title, headline, sentences, summary["warnings"], body, run.file.attrs["job"])
    write_text(folder / REPORT, lambda: page, ranks)
