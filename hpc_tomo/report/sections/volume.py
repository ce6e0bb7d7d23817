"""Error bars on position throughout the volume."""

from collections.abc import Iterator

from hpc_tomo.report.figures import (
    BARS,
    COUNTS,
    Layer,
    caption_of,
    cuts_of,
    rows_of,
    volume_figure,
)
from hpc_tomo.report.parts import Plot, Run, Section

ORDER = 41

LAYERS = [
    Layer("z_std", "depth std", BARS, caption="the standard deviation of depth, with the picks' own noise"),
    Layer("z_bar_total", "total depth bar", BARS, caption="the total bar of depth"),
    Layer("z_bar_resolved", "resolved depth bar", BARS, caption="the resolved bar of depth"),
    Layer("x_bar_total", "total bar in x", BARS, caption="the total bar of position in x"),
    Layer("y_bar_total", "total bar in y", BARS, caption="the total bar of position in y"),
    Layer("fold", "fold", COUNTS, caption="the fold, which is the number of fitted picks at each node"),
]


def build(run: Run) -> Iterator[Section]:
    if "volume" not in run.file:
        return
    volume, section = run.file["volume"], Section("Error bars on position" if run.summary["samples"] else "Fold")
    if run.summary["samples"]:
        section.items.append(
            "All picks are migrated through every sample of the model, and their bars are averaged at the nodes. In "
            "the grey there is no pick."
        )
    cuts = cuts_of(volume)
    for row in rows_of(volume, LAYERS):
        section.items.append(Plot(caption_of(row), volume_figure, volume, row, cuts))
    yield section
