"""Assembling the page."""

import contextlib
import gc
import importlib
import pkgutil
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import h5py
import jinja2
import numpy as np

from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.report import sections
from hpc_tomo.report.parts import Item, Part, Plot, Run, Section
from hpc_tomo.report.title import subtitle_of, title_of
from hpc_tomo.report.verdict import answers, grounds, headline_of
from hpc_tomo.report.viewer import Packed, Viewer, within_page
from hpc_tomo.results.disk import write_text
from hpc_tomo.results.folder import REPORT, RESULTS

MOST_DRAWING = 16  # ranks; there are seldom more plots, and each rank that draws opens the results


Undrawn = Plot | Viewer
Parts = list[tuple[Part | None, list[Section]]]


def _undrawn(body: list[Section]) -> list[Undrawn]:
    return [item for section in body for item in section.items if isinstance(item, Undrawn)]


def _with_drawn(body: list[Section], draw: Callable[[Undrawn], Item]) -> list[Section]:
    return [
        replace(section, items=[draw(item) if isinstance(item, Undrawn) else item for item in section.items])
        for section in body
    ]


def _fitted(body: list[Section]) -> list[Section]:
    """With the page's room shared among its viewers."""
    viewers = within_page([item for item in _undrawn(body) if isinstance(item, Viewer)])
    return _with_drawn(body, lambda item: viewers[item] if isinstance(item, Viewer) else item)


def _source(name: str) -> str:
    return resources.files("hpc_tomo.report").joinpath(name).read_text(encoding="utf-8")


def _filled(parts: Parts, **texts: str | list[str]) -> str:
    has_viewer = any(isinstance(item, Packed) for _, body in parts for section in body for item in section.items)
    scripts = ["page.js", *["drawing.js", "viewer.js"] * has_viewer]
    template = jinja2.Environment(autoescape=True).from_string(_source("page.html"))
    return template.render(parts=parts, scripts=scripts, source=_source, **texts)


def render(
    title: str, headline: str, sentences: list[str], warnings: list[str], body: list[Section], footer: str = ""
) -> str:
    """Any page of sections, in the report's style. They keep their order, and none is folded."""
    parts: Parts = [(None, _with_drawn(_fitted(body), lambda item: item.drawn()))]
    return _filled(parts, title=title, headline=headline, sentences=sentences, warnings=warnings, footer=footer)


def _report(run: Run, name: str, body: list[Section]) -> str:
    return _filled(
        [(part, own) for part in Part if (own := [section for section in body if section.part is part])],
        title=title_of(run, name),
        subtitle=subtitle_of(run),
        headline=headline_of(run),
        warnings=run.summary["warnings"],
        sentences=answers(run),
        grounds=grounds(run),
        footer=run.file.attrs["job"],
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
            body.append(Section(name.capitalize(), [_apology("This section", error)], Part.TRUST))
    return _fitted(body)


def _drawn(plot: Undrawn) -> Item:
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


def write_report(folder: Path, name: str, summary: dict[str, Any], ranks: Ranks) -> None:
    """Ranks each lay out the sections, which is quick, and take turns at drawing their plots. Collective.

    The `name` of the work begins the title.
    """
    ranks.everyone(None)  # the root has closed the file
    drawing = min(ranks.size, MOST_DRAWING)
    with contextlib.ExitStack() as stack:
        body: list[Section] = []
        if ranks.rank < drawing:
            stack.enter_context(_old_objects_frozen())
            run = Run(stack.enter_context(h5py.File(folder / RESULTS, "r", locking=False)), summary)
            body = _sections(run)
        plots = _undrawn(body)
        if len(set(ranks.everyone(len(plots))[:drawing])) > 1:  # a section failed on some ranks alone
            drawing, plots = 1, plots if ranks.is_root else []
        own = [_drawn(plot) for plot in plots[ranks.rank :: drawing]]
        gathered = ranks.gather(np.array(own, object))
        page = ""
        if ranks.is_root:
            in_turns = [plot for rank in range(drawing) for plot in plots[rank::drawing]]
            pictures = dict(zip(in_turns, gathered, strict=True))
            page = _report(run, name, _with_drawn(body, pictures.__getitem__))
    write_text(folder / REPORT, lambda: page, ranks)
