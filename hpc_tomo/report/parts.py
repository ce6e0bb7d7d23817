"""What a section is made of. All text is plain: the page escapes it."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg

from hpc_tomo.report.figures import STYLE
from hpc_tomo.report.layout import Panels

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

    @classmethod
    def of(cls, figure: Panels, caption: str) -> "Picture":
        """Lay out a figure's panels and render it as a PNG."""
        figure.arrange()
        buffer = io.BytesIO()
        FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": COMPRESSION})  # type: ignore[no-untyped-call]
        return cls(caption, base64.b64encode(buffer.getvalue()).decode())


class Plot:
    """A picture that is yet to be drawn, by `draw(*arguments)`. The ranks share a report's plots."""

    def __init__(self, caption: str, draw: Callable[..., Panels], *arguments: Any) -> None:
        self.caption, self._draw, self._arguments = caption, draw, arguments

    def drawn(self) -> Picture:
        """The picture, drawn now in the report's style."""
        with matplotlib.rc_context(STYLE):
            return Picture.of(self._draw(*self._arguments), self.caption)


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


Item = str | Plot | Picture | Listing


@dataclass(frozen=True)
class Section:
    """Its items are paragraphs, pictures and tables."""

    title: str
    items: list[Item] = field(default_factory=list)
