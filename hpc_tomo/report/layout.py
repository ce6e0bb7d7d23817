"""A figure whose panels are placed by arithmetic. Matplotlib's own layout engines take longer than the drawing."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator
from matplotlib.transforms import Bbox, ScaledTranslation

DOTS_PER_INCH = 100

# In inches, for text of 9 points.
WIDTH = 10.5
CHARACTER = 0.08  # the width of a digit
LINE = 0.17  # the height of a line of text
TICK = 0.11  # from a panel to its tick labels
GAP = 0.07
OVERHANG = 0.22  # of the last tick label, beyond a panel's right side
BAR = 0.12  # the width of a colour bar
USUAL_BAR = 1.0  # with its labels: so that the panels of one picture line up with those of the next
FOOTER = 0.3  # for a legend or a label under all panels
WIDEST_TILE = 7.0  # that can be read on a phone


def _fix_ticks(axis: Axis) -> None:
    """Keep only those in view: making a tick is the dearest part of a panel."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    axis.set_major_locator(FixedLocator([at for at in axis.get_majorticklocs() if low - slack <= at <= high + slack]))


def _tick_width(axes: Axes) -> float:
    """Of the ticks and their labels on the y axis."""
    axis = axes.yaxis
    labels = axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))
    style = axis.get_tick_params()
    is_labelled = style.get("labelleft") or style.get("labelright")
    return TICK + CHARACTER * max(map(len, labels), default=0) if is_labelled else 0.0


def _y_width(axes: Axes) -> float:
    """Of all that belongs to the y axis."""
    return _tick_width(axes) + (LINE + GAP if axes.get_ylabel() else 0.0)


class Panels(Figure):
    """Panels of one size in rows, at the page's width. `height` is a row's, in inches."""

    def __init__(self, count: int, columns: int, height: float) -> None:
        self._rows, self._columns = math.ceil(count / columns), columns
        super().__init__(figsize=(WIDTH, self._rows * height), dpi=DOTS_PER_INCH)
        self.panels = [self.add_axes((0, 0, 1 / columns, 1 / self._rows)) for _ in range(count)]
        self._bars: dict[Axes, Axes] = {}
        self._cells: list[Bbox] = []  # of each panel with its labels, in inches
        for axes in self.panels:
            axes.locator_params(nbins=5 if columns > 1 else 8)

    def colour_bar(self, image: Any, beside: Axes, label: str = "", downward: bool = False) -> None:
        """`downward` puts the greatest value at the bottom, as suits depths."""
        bar = self._bars[beside] = self.add_axes((0, 0, 1, 1))
        self.colorbar(image, cax=bar, label=label, ticks=MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        if downward:
            bar.invert_yaxis()

    def arrange(self) -> None:
        """Place all, with room for their labels. Call it when they have been drawn in."""
        for axes in self.axes:
            _fix_ticks(axes.xaxis)
            _fix_ticks(axes.yaxis)
        # A column that is empty keeps the first one's room.
        columns = [self.panels[k :: self._columns] or self.panels[:1] for k in range(self._columns)]
        lefts = [GAP + max(map(_y_width, column)) for column in columns]
        rights = [max(map(self._right_margin, column)) for column in columns]
        width = (WIDTH - sum(lefts) - sum(rights)) / self._columns
        starts = np.cumsum(np.add(lefts, [0, *np.add(rights, width)][:-1]))

        footer = FOOTER if self.legends or self.get_supxlabel() else 0.0
        row_height = (self.get_figheight() - footer) / self._rows
        below = TICK + LINE + (LINE + GAP) * any(axes.get_xlabel() for axes in self.panels)
        above = 2 * GAP + LINE * max(len(axes.get_title().splitlines()) for axes in self.panels)
        for index, axes in enumerate(self.panels):
            row, column = divmod(index, self._columns)
            bottom = footer + (self._rows - 1 - row) * row_height + below
            self._place(axes, starts[column], bottom, width, row_height - below - above)
            left, right = WIDTH * axes.get_position().intervalx  # a map keeps its shape, so it may not fill its place
            cell = left - lefts[column], bottom - below, right + rights[column], bottom - below + row_height
            self._cells.append(Bbox.from_extents(*cell))

    def tiles(self) -> list[list[int]]:
        """The left, top, width and height in pixels of each panel and legend, by which a narrow screen sets them one
        under another. None if a panel is too wide for that. Call it when the figure has been rendered."""
        if any(cell.width > WIDEST_TILE for cell in self._cells):
            return []
        boxes = [cell.transformed(self.dpi_scale_trans) for cell in self._cells]
        boxes += [each.get_window_extent() for each in (*self.legends, *self.texts)]
        return [[round(each) for each in (box.x0, self.bbox.height - box.y1, box.width, box.height)] for box in boxes]

    def _right_margin(self, axes: Axes) -> float:
        return max(BAR + _y_width(self._bars[axes]) + 3 * GAP, USUAL_BAR) if axes in self._bars else OVERHANG

    def _place(self, axes: Axes, left: float, bottom: float, width: float, height: float) -> None:
        size = self.get_size_inches()
        axes.set_position(tuple(np.divide([left, bottom, width, height], [*size, *size])))
        axes.xaxis.set_label_coords(0.5, 0, self._shifted(axes, 0, -TICK - LINE))
        axes.yaxis.set_label_coords(0, 0.5, self._shifted(axes, -_tick_width(axes) - GAP / 2, 0))
        if (bar := self._bars.get(axes)) is not None:
            box = axes.get_position()  # a map keeps its shape, so it may not fill its place
            bar.set_position((box.x1 + GAP / WIDTH, box.y0, BAR / WIDTH, box.height))
            bar.yaxis.set_label_coords(1, 0.5, self._shifted(bar, _tick_width(bar) + GAP / 2, 0))

    def _shifted(self, axes: Axes, right: float, up: float) -> Any:
        return axes.transAxes + ScaledTranslation(right, up, self.dpi_scale_trans)
