"""The layers and statics of a first job for slope picks: all that such picks cannot tell is left free."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from hpc_tomo.base.digits import significant
from hpc_tomo.model.grid import Grid
from hpc_tomo.proposal.picks import toml_value
from hpc_tomo.proposal.sea import WATER, SeaFloor
from hpc_tomo.proposal.trend import Trend

Medium = Literal["isotropic", "vti", "tti"]

FLOOR = "sea_floor"
WATER_SIGMA = 15.0  # m/s: 4 °C
FLOOR_CELLS = 6  # over which its error is correlated
FLOOR_SIGMA = 0.02  # of the water's depth: that error of speed, and the picks' own
# Sonic logs have a power-law spectrum: beds, lenses and whole formations all depart from the trend. The prior's lengths
# are those of the largest, and this Matérn smoothness leaves room for the rest.
SMOOTHNESS = 1
COMPLEX, SMOOTH_CELLS = 0.05, 7  # above this scatter a rough model would focus rays to fit the picks' noise
PER_SCATTER = 3.0  # local velocities vary more than their averages along rays
SHARES = (0.1, 0.15)  # limits of the prior's sigma, as shares of the start
# Thomsen's (1986) shales have delta = 0.08 ± 0.10 and his sandstones 0.01 ± 0.06; a thick interval averages them.
ANISOTROPY, ANISOTROPY_SIGMA = 0.05, 0.05
FORMATION = (2.0, 0.35)  # the size of a unit with one anisotropy, sideways and down, in the grid's depths
STATIC = 0.002  # s: what is left of a shot's or a station's delay after the usual corrections
WAVELET_DELAY = 1 / 32  # periods


def _list(values: list[float]) -> str:
    return "[" + ", ".join(significant(each, 2) for each in values) + "]"


@dataclass(frozen=True)
class Reflections:
    """What slope picks say of the earth. Under a `sea`, the `trend` is from its floor down."""

    medium: Medium
    trend: Trend
    sea: SeaFloor | None
    period: float | None  # of the wavelet, for picks from `hpc-tomo pick`
    has_stations: bool  # whether the picks are from fixed stations on land

    def describe(self) -> str:
        """A sentence for the terminal."""
        medium = "isotropic" if self.medium == "isotropic" else f"{self.medium.upper()}, with delta and eta unknown"
        return f"The rock is {medium}, " + (
            f"under a sea floor at {self.sea.depth:,.0f} m." if self.sea else "with no sea."
        )

    def floor_table(self, grid: Grid, axes: Grid) -> str | None:
        """A floor that was found, at the grid's nodes, as CSV. `axes` are those that it is local to."""
        if self.sea is None or self.sea.points is None:
            return None
        nodes = np.stack(np.meshgrid(grid.nodes(0), grid.nodes(1), 0.0, indexing="ij"), axis=-1).reshape(-1, 3)
        table = grid.world(nodes)
        table[:, -1] = self.sea.at(axes.local(table)[:, :2]) + axes.origin[2]
        rows = (",".join(f"{each:.2f}" for each in row) for row in table)
        return "\n".join([",".join(grid.names), *rows, ""])

    def _water_lines(self, sea: SeaFloor, grid: Grid, file: Path | None, job: Path) -> list[str]:
        if sea.points is None:
            why = "# The sea floor is as it was given to init."
        else:
            why = (
                f"# The earliest event moves out at {sea.speed:,.0f} m/s, so it is taken for the sea floor, and its "
                f"{len(sea.points):,} picks\n# were migrated at {WATER:,.0f} m/s. On land, use --sea-floor none."
            )
        constant, sigma = ", ".join(["inf"] * len(grid.axes)), FLOOR_SIGMA * (sea.depth - grid.origin[2])
        start = toml_value(file or sea.file or sea.depth, job.parent)
        return [
            why,
            "[[layer]]",
            f"vp = {{ start = {WATER:g}, sigma = {WATER_SIGMA:g}, correlation = [{constant}] }}  # m/s, to about 4 °C",
            f'base.name = "{FLOOR}"',
            f"base.start = {start}",
            f"base.sigma = {significant(sigma, 2)}  # m: {FLOOR_SIGMA:.0%} of its depth",
            f"base.correlation = {_list([FLOOR_CELLS * each for each in grid.spacing[: len(grid.axes) - 1]])}",
            "",
        ]

    def _velocity_lines(self, grid: Grid, top: float, correlation: list[float]) -> list[str]:
        gradient, depth = self.trend.gradient, grid.extent[2]
        if self.sea is None:
            fitted = "at the grid's top, and m/s per metre"
            start = f"{{ top = {significant(top)}, gradient = {significant(gradient)} }}"
        else:
            floor, fitted = self.sea.depth - grid.origin[2], "at the sea floor and the grid's bottom"
            top, bottom = self.trend.top, self.trend.at(depth - floor)
            start = f"{{ depths = [{floor:.0f}, {depth:.0f}], values = [{significant(top)}, {significant(bottom)}] }}"
        share = float(np.clip(PER_SCATTER * self.trend.scatter, *SHARES))
        return [
            f"# m/s {fitted}: fitted to the picks.",
            f"vp.start = {start}",
            'vp.distribution = "lognormal"  # so that the prior is a share of the velocity, which stays positive',
            f"# The picks' own velocities scatter by {self.trend.scatter:.1%} about the start's. The earth may be "
            f"{PER_SCATTER:g} times as far from it,\n# but from {SHARES[0]:.0%} to {SHARES[1]:.0%}.",
            f"vp.log_sigma = {significant(share, 2)}",
            *self._shape_lines(grid, correlation),
        ]

    def _shape_lines(self, grid: Grid, correlation: list[float]) -> list[str]:
        if self.trend.scatter > COMPLEX:
            lengths = [SMOOTH_CELLS * grid.spacing[axis] for axis in grid.axes]
            return [
                f"# With a scatter above {COMPLEX:.0%} the earth is complex: rays hold only in a smooth model.",
                f"vp.correlation = {_list(lengths)}  # m: {SMOOTH_CELLS} cells",
            ]
        return [
            f"vp.correlation = {_list(correlation)}  # m: the size of whole formations",
            f"vp.smoothness = {SMOOTHNESS}  # rough, as logs are, so that a lens or a fast bed can be held too",
        ]

    def _anisotropy_lines(self, grid: Grid) -> list[str]:
        if self.medium == "isotropic":
            return ["# Isotropic, as was stated. A delta of 0.05 would make every depth in this layer 5% less."]
        lengths = [FORMATION[0] * grid.extent[2]] * (len(grid.axes) - 1) + [FORMATION[1] * grid.extent[2]]
        prior = f"{{ start = {ANISOTROPY}, sigma = {ANISOTROPY_SIGMA}, correlation = {_list(lengths)} }}"
        return [
            "vp.nmo = true  # the lines above are of the move-out velocity, vp × √(1 + 2 delta), which picks see",
            "# Surface data cannot tell delta, which scales depth. These are the values of ordinary shales and sands,",
            "# over whole formations. Wells narrow them; if you know the rock to be isotropic, use --medium isotropic.",
            f"delta = {prior}",
            f"eta = {prior}",
            *(['tilt.follow = "picks"  # the axis is normal to the migrated dips'] if self.medium == "tti" else []),
        ]

    def layer_lines(self, grid: Grid, top: float, correlation: list[float], floor: Path | None, job: Path) -> list[str]:
        """The [[layer]]s of a job at the path `job`. `top` is the velocity at the grid's top, if there is no sea, and
        `floor` is where `floor_table` is stored."""
        water = self._water_lines(self.sea, grid, floor, job) if self.sea else []
        rock = [*self._velocity_lines(grid, top, correlation), *self._anisotropy_lines(grid)]
        return [*water, "# The start model is also the prior's median.", "[[layer]]", *rock]

    def statics_lines(self) -> list[str]:
        """For the picks' [[data]] table."""
        lines = []
        if self.has_stations:
            lines.append(
                "# No sea floor was found, so shots and stations may have delays. The run widens these if need be."
            )
            lines += [f"statics.{end} = {STATIC}  # s" for end in ("source", "receiver")]
        if self.period:
            delay = significant(WAVELET_DELAY * self.period, 2)
            lines.append(f"statics.common = {delay}  # s: a 32nd of a period, for a wavelet that is not zero-phase")
        return lines
