"""What was found in a file, and its picture in a terminal and on a page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.extent import span
from hpc_tomo.report.figures import AFTER, ALERT, label_axes, panels
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.page import render
from hpc_tomo.report.parts import Item, Listing, Plot, Section

COLUMNS, ROWS = 72, 12  # of a picture in a terminal
DRAWN = 5000  # points of each kind
MARKS = ".*"  # for the first kind of point and the second
FLAT = 1e-3  # of their length: stations that stray less from a line are drawn in section


@dataclass(frozen=True)
class View:
    """Points (n, 2) of one or two kinds by name, in metres. The axes are "x", "y", or "z" for depth."""

    across: str
    down: str
    points: Mapping[str, Floats]

    def lines(self) -> Iterator[str]:
        """The picture in characters, stretched to fill its frame."""
        together = np.concatenate(list(self.points.values()))
        low, high = together.min(axis=0), together.max(axis=0)
        size = np.array([COLUMNS, ROWS if high[1] > low[1] else 1])
        canvas = np.full(size[::-1], " ")
        for mark, points in zip(MARKS, self.points.values(), strict=False):
            column, row = np.round((points - low) / np.maximum(high - low, 1e-9) * (size - 1)).astype(int).T
            canvas[row if self.down == "z" else -1 - row, column] = mark
        key = ", ".join(f"{mark} {name}" for mark, name in zip(MARKS, self.points, strict=False))
        down = f"{'depth' if self.down == 'z' else self.down} {span(low[1], high[1])}"
        yield f"{self.across} {span(low[0], high[0])} across, {down} {'down' if self.down == 'z' else 'up'}; {key}"
        yield from (f"|{''.join(row)}|" for row in canvas)


def views_of(points: Mapping[str, Floats]) -> list[View]:
    """A map and a section of (n, 3) points, whichever show anything; the more telling first."""
    known = {name: each[np.isfinite(each).all(axis=1)] for name, each in points.items()}
    known = {name: each[:: len(each) // DRAWN + 1] for name, each in known.items() if len(each)}
    if not known:
        return []
    x, y, z = np.ptp(np.concatenate(list(known.values())), axis=0)
    along = int(y > x)
    plan = View("x", "y", {name: each[:, :2] for name, each in known.items()})
    section = View("xy"[along], "z", {name: each[:, [along, 2]] for name, each in known.items()})
    return [section] if min(x, y) <= FLAT * max(x, y) else [plan, section] if z else [plan]


@dataclass(frozen=True)
class Finding:
    """`refusal` is why another command would not take the file as it is, if it would not."""

    title: str
    sentences: Sequence[str] = ()
    listing: Listing | None = None
    views: Sequence[View] = field(default_factory=list)
    warnings: Sequence[str] = ()
    refusal: str | None = None

    @property
    def is_unread(self) -> bool:
        """Whether there is nothing to say but the refusal."""
        return bool(self.refusal) and self.listing is None

    def lines(self) -> Iterator[str]:
        """For a terminal. Control characters in a user's text do not reach it."""
        body = [*self.sentences, *(f"warning: {each}" for each in self.warnings)]
        if self.refusal and not self.is_unread:
            body.append(f"warning: it would be refused: {self.refusal}")
        if self.listing and self.listing.rows:
            rows = [self.listing.header, *self.listing.rows]
            widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
            body += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        body += [line for view in self.views[:1] for line in view.lines()]
        for line in (self.title, *(f"  {each}" for each in body)):
            yield "".join(letter if letter.isprintable() else "?" for letter in line)


def _draw(views: Sequence[View]) -> Panels:
    figure, (row,) = panels(1, len(views), 4.0)
    for axes, view in zip(row, views, strict=True):
        for colour, (name, points) in zip((AFTER, ALERT), view.points.items(), strict=False):
            axes.scatter(*points.T, 8, colour, lw=0, label=name)
        label_axes(axes, view.across, view.down)
        axes.legend(loc="upper right")
    return figure


def findings_page(findings: Sequence[Finding]) -> str:
    """One page of HTML for them all."""
    body = []
    for each in findings:
        items: list[Item] = [*each.sentences, *each.warnings, *filter(None, [each.refusal])]
        items += [Plot("The geometry, as it was read.", _draw, each.views)] if each.views else []
        body.append(Section(each.title, [*items, *filter(None, [each.listing])]))
    return render("inspect", "What the files hold", [], [], body)
