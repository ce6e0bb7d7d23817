"""Error bars on position throughout the volume."""

from collections.abc import Iterator

from hpc_tomo.report.figures import BARS, COUNTS, Layer, volume_figure
from hpc_tomo.report.parts import Picture, Run, Section

ORDER = 41

LAYERS = [
    Layer("z_std", "depth std", BARS),
    Layer("z_bar_total", "total depth bar", BARS),
    Layer("z_bar_resolved", "resolved depth bar", BARS),
    Layer("x_bar_total", "total bar along x", BARS),
    Layer("y_bar_total", "total bar along y", BARS),
    Layer("fold", "fold", COUNTS),
]


def build(run: Run) -> Iterator[Section]:
    if "volume" in run.file:
        text = (
            "All picks are migrated through every sample of the model, and their bars are averaged at the nodes. A bar "
            "is the largest move over the samples on the 68.3% contour: about three times the model's standard "
            "deviation. The standard deviation shown here also holds each pick's own noise."
        )
        figure, _ = volume_figure(run.file["volume"], LAYERS)
        picture = Picture.of(figure, "Grey: no pick nearby.")
        yield Section("Error bars on position", [text, picture] if run.summary["samples"] else [picture])
