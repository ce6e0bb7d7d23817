"""What a section is made of. All text is plain: the page escapes it."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg

from hpc_tomo.report.figures import STYLE
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.viewer import Packed, Viewer

COMPRESSION = 3  # of 9; more takes much longer for little


@dataclass(frozen=True)
class Run:
    """The open results (an h5py.File) and the summary."""

    file: Any
    summary: dict[str, Any]

    def groups(self, parent: str) -> Iterator[tuple[str, Any]]:
        """The groups under one, if it is there."""
        yield from self.file[parent].items() if parent in self.file else ()


@dataclass(frozen=True)
class Picture:
    """A drawn figure and its caption, ready to embed in a page."""

    caption: str
    png: str  # base 64
    tiles: Sequence[Sequence[int]] = ()
    stands_in: bool = False

    @classmethod
    def of(cls, figure: Panels, caption: str, stands_in: bool = False) -> "Picture":
        """Lay out a figure's panels and render it as a PNG."""
        figure.arrange()
        buffer = io.BytesIO()
        FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": COMPRESSION})  # type: ignore[no-untyped-call]
        return cls(caption, base64.b64encode(buffer.getvalue()).decode(), figure.tiles(), stands_in)


class Plot:
    """A picture that is yet to be drawn, by `draw(*arguments)`. The ranks share a report's plots.

    One that `stands_in` for its section's viewer is seen only where that is not: in print, and without JavaScript.
    """

    def __init__(self, caption: str, draw: Callable[..., Panels], *arguments: Any, stands_in: bool = False) -> None:
        self.caption, self._draw, self._arguments, self._stands_in = caption, draw, arguments, stands_in

    def drawn(self) -> Picture:
        """The picture, drawn now in the report's style."""
        with matplotlib.rc_context(STYLE):
            return Picture.of(self._draw(*self._arguments), self.caption, self._stands_in)


@dataclass(frozen=True)
class Listing:
    """A table on a page: column headings, and rows of cells that are already text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @property
    def holds_words(self) -> list[bool]:
        """For each column, whether it is set to the left. Numbers are set to the right."""
        return [
            column == 0 or any(row[column][:1].isalpha() for row in self.rows) for column in range(len(self.header))
        ]


Item = str | Plot | Picture | Viewer | Packed | Listing


class Part(Enum):
    """The parts of a run's report, in order, and their headings."""

    ANSWER = "The answer"
    TRUST = "How far to trust it"
    CHECKS = "Checks for the specialist"

    @property
    def is_folded(self) -> bool:
        return self is Part.CHECKS


@dataclass(frozen=True)
class Section:
    """Its items are paragraphs, pictures, tables, and at most one viewer."""

    title: str
    items: list[Item] = field(default_factory=list)
    part: Part = Part.CHECKS
