"""The shape of a survey, which decides the slopes that it can measure."""

from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.files.gathers.prestack import Prestack

LINE, STREAMER, AREAL = "line", "streamer", "areal"
SAMPLED_TRACES = 5000
THIN = 0.1  # stations whose width is under this share of their length lie on a line
NARROW = 0.3  # offsets whose width is under this share of their length have one azimuth
ALONG_X = 0.005  # m; a line that strays less than this from one y is written without y


def _principal(vectors: Floats) -> tuple[Floats, float]:
    """The direction in which vectors are longest, and their rms size across it over that along it."""
    sizes, directions = np.linalg.eigh(vectors.T @ vectors)
    direction = directions[:, 1] * np.sign(directions[np.argmax(np.abs(directions[:, 1])), 1])
    return direction, float(np.sqrt(max(sizes[0], 0) / max(sizes[1], 1e-30)))


def _is_thin(stations: Floats, reach: float) -> bool:
    """Judged over a spread's length at a time, since a line may bend."""
    widths = []
    for station in stations[:: len(stations) // 40 + 1]:
        near = stations[np.hypot(*(stations - station).T) <= reach]
        widths.append(_principal(near - near.mean(axis=0))[1])
    return bool(np.median(widths) < THIN)


@dataclass(frozen=True)
class SurveyGeometry:
    """`axes` are unit vectors on the map: the one along a line, or the two of a 3D survey."""

    layout: str
    axes: Floats
    origin: Floats  # on the map: the first source
    needs_y: bool = True

    @classmethod
    def of(cls, data: Prestack, layout: str | None = None) -> "SurveyGeometry":
        which = data.some(SAMPLED_TRACES)
        sources, receivers = data.sources[which, :2], data.receivers[which, :2]
        stations, (heading, width) = np.vstack([sources, receivers]), _principal(receivers - sources)
        if layout is None:
            thin = _is_thin(stations, data.offsets(which).max() / 2) and width < NARROW
            layout = LINE if thin else STREAMER if width < NARROW else AREAL
        if layout == LINE:
            along_x = np.ptp(stations[:, 1]) < ALONG_X
            direction = np.array([1.0, 0.0]) if along_x else _principal(stations - stations.mean(axis=0))[0]
            return cls(LINE, direction[None], data.sources[0, :2], not along_x)
        axes = np.array([heading, [-heading[1], heading[0]]]) if layout == STREAMER else np.eye(2)
        return cls(layout, axes, data.sources[0, :2])

    def coordinates(self, data: Prestack) -> Floats:
        """Each trace's source and then its receiver along the axes, from the origin."""
        return np.hstack([(ends[:, :2] - self.origin) @ self.axes.T for ends in (data.sources, data.receivers)])

    @property
    def slopes(self) -> dict[str, Floats]:
        """The slope columns of a table of picks, each as a combination of the slopes by `coordinates`."""
        if self.layout == STREAMER:
            return {"psx": np.eye(4)[0], "prx": np.eye(4)[2], "pmy": np.array([0.0, 1.0, 0.0, 1.0])}
        on_map = zip(("psx", "psy", "prx", "pry"), np.kron(np.eye(2), self.axes.T), strict=True)
        return {name: row for name, row in on_map if self.needs_y or name.endswith("x")}

    @property
    def measured(self) -> Floats:
        """The independent slopes among those, as rows."""
        return np.eye(2) if self.layout == LINE else np.array(list(self.slopes.values()))

    @property
    def sigmas(self) -> dict[str, slice]:
        """The columns that state the slopes' errors, each with the rows of `measured` that it stands for."""
        return {"sigma_p": slice(2), "sigma_pmy": slice(2, 3)} if self.layout == STREAMER else {"sigma_p": slice(None)}

    def describe(self) -> str:
        heading = f"{np.degrees(np.arctan2(self.axes[0, 1], self.axes[0, 0])):.1f}° from +x toward +y"
        return {LINE: f"a 2D line at {heading}", STREAMER: f"3D streamers at {heading}"}.get(self.layout, "areal 3D")
