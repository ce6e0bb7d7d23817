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
from hpc_tomo.report.overlays import volume_sheet
from hpc_tomo.report.parts import Part, Plot, Run, Section
from hpc_tomo.report.viewer import Viewer

ORDER = 41

LAYERS = [
    Layer("z_std", "depth std", BARS, caption="the standard deviation of depth, with the picks' own noise"),
    Layer("z_bar_total", "total depth bar", BARS, caption="the total bar of depth"),
    Layer("z_bar_resolved", "resolved depth bar", BARS, caption="the resolved bar of depth"),
    Layer("x_bar_total", "total bar in x", BARS, caption="the total bar of position in x"),
    Layer("y_bar_total", "total bar in y", BARS, caption="the total bar of position in y"),
    Layer("fold", "fold", COUNTS, caption="the fold, which is the number of fitted picks at each node"),
]
PRINTED = [layer for layer in LAYERS if layer.name[0] not in "xy"]


def build(run: Run) -> Iterator[Section]:
    if "volume" not in run.file:
        return
    volume = run.file["volume"]
    section = Section(
        "Error bars on position" if run.summary["samples"] else "Fold",
        part=Part.ANSWER if run.summary["samples"] else Part.TRUST,
    )
    if run.summary["samples"]:
        section.items.append(
            "All picks are migrated through every sample of the model, and their bars are averaged at the nodes. In "
            "the grey there is no pick."
        )
    sheet = volume_sheet(run, volume, [layer for layer in LAYERS if layer.name in volume])
    cuts = cuts_of(volume)
    section.items.append(Viewer("The picks' bars at the model's nodes.", [sheet], ("z_std", "fold")))
    for row in rows_of(volume, PRINTED):
        section.items.append(Plot(caption_of(row), volume_figure, volume, row, cuts, stands_in=True))
    yield section
