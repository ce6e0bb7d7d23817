"""What a section is made of. All text is plain: the page escapes it."""

import base64
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure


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
    caption: str
    png: str  # base 64

    @classmethod
    def of(cls, figure: Figure, caption: str) -> "Picture":
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 4})
        return cls(caption, base64.b64encode(buffer.getvalue()).decode())


@dataclass(frozen=True)
class Listing:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    """Its items are paragraphs, pictures and tables."""

    title: str
    items: list[str | Picture | Listing] = field(default_factory=list)
