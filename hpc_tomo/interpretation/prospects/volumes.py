"""A prospect's statistics, gathered as its realisations pass."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Array, Floats
from hpc_tomo.interpretation.maps.ensemble import EXCEEDED, SHARES, in_order
from hpc_tomo.interpretation.maps.grid import MapGrid
from hpc_tomo.interpretation.prospects.next_well import NextWell
from hpc_tomo.interpretation.prospects.prospect import Prospect
from hpc_tomo.interpretation.prospects.tracker import AREA_LEVELS, Tracker, Trap
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.gridded import axis_variable, without_y
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.summary import CentralTrap, ProspectSummary
from hpc_tomo.results.tree import Results, Variable

CURVE_DEPTHS = 101
NOTABLE_SHARE = 0.05  # of the realisations
NOTABLE_UNKNOWN = 0.01  # of the area

# What is kept of each realisation: the attribute of a Trap, its units, and its meaning.
KEPT = {
    "grv": ("m3", "gross rock volume"),
    "crest_z": ("m", "depth of the crest"),
    "spill_z": ("m", "depth of the spill point"),
    "contact": ("m", "depth of the contact, or of the spill point if that is shallower"),
    "column": ("m", "height from the contact to the crest"),
    "area": ("m2", "area above the contact"),
    "closure_area": ("m2", "area of the closure"),
    "unknown_area": ("m2", "area above the contact where the top or the base is unknown"),
    "spill_at_edge": ("1", "1 if the spill point is on the edge of the map"),
    "faults": ("1", "sealing faults that the closure lies against"),
}


def quantiles_with_errors(values: Floats) -> tuple[Floats, Floats]:
    """At SHARES. The share of n values under a quantile is binomial; the standard error is half the distance between
    the quantiles that lie one standard deviation of that share to either side."""
    shares = np.array(SHARES)
    reach = np.sqrt(shares * (1 - shares) / len(values))
    low, middle, high = np.quantile(values, np.clip([shares - reach, shares, shares + reach], 0, 1))
    return middle, (high - low) / 2


def _world(grid: Grid, places: Floats) -> dict[str, Floats]:
    world = grid.world(np.column_stack([places, np.zeros(len(places))]))
    return {name: world[:, k] for k, name in enumerate(grid.names[:-1])}


class Volumes:
    """Each rank adds its own realisations in turn, and keeps no map of any."""

    def __init__(self, prospect: Prospect, grid: Grid, on: MapGrid, top: Floats, base: Floats, seed: int) -> None:
        """`top` and `base` are the central case."""
        self._prospect, self._grid, self._map, self._top, self._seed = prospect, grid, on, top, seed
        self._tracker = Tracker(prospect, on, top)
        self.central = self._tracker.measure(top, base, prospect.contact_at(0.0))
        self._next_well = NextWell(top, self.central.grv)
        self._counts = np.zeros((2, top.size))  # of realisations with the node in the closure, and above the contact
        self._kept: dict[str, list[Any]] = {key: [] for key in (*KEPT, "crest", "spill", "areas")}
        self._outlines: list[Floats] = []

    def add(self, number: int, top: Floats, base: Floats) -> None:
        trap = self._tracker.measure(top, base, self._prospect.contact_of(number, self._seed))
        self._keep(number, trap)
        self._next_well.add(top, trap.grv)

    def _keep(self, number: int, trap: Trap) -> None:
        self._counts[0, trap.nodes] += 1
        self._counts[1, trap.nodes[: trap.filled]] += 1
        for key, values in self._kept.items():
            values.append(getattr(trap, key))
        self._outlines.append(np.column_stack([np.full(len(trap.outline), number), trap.outline]))

    def _of_all(self, key: str, count: int, ranks: Ranks) -> Floats:
        """An attribute of the trap in every realisation. Collective."""
        shape = np.shape(getattr(self.central, key))
        return in_order(np.array(self._kept[key], float).reshape(-1, *shape), count, ranks)

    def record(self, results: Results, count: int, ranks: Ranks) -> None:
        """With no realisations, the central case stands as the only one. Collective."""
        if not count and ranks.is_root:
            self._keep(0, self.central)
        kept = {key: self._of_all(key, count or 1, ranks) for key in self._kept}
        variables = {key: Variable(kept[key], ("realisation",), *about) for key, about in KEPT.items()}
        variables |= self._places("crest", "realisation", kept["crest"], "the crest")
        variables |= self._places("spill", "realisation", kept["spill"], "the spill point")
        chances = ranks.broadcast(ranks.sum(self._counts) / (count or 1), shared=True)
        variables |= self._maps(chances) | self._lines(ranks) | _area_curves(kept)
        summary, where = self._summary(kept, count), self._prospect.where
        narrowing = ranks.broadcast(self._next_well.narrowing(count, ranks), shared=True)
        if narrowing is not None and np.nanmax(narrowing) > 0:
            meaning = "expected fall of the volume's standard deviation, as a share, from a well at the node"
            variables["well_narrowing"] = Variable(
                without_y(self._grid, narrowing), self._grid.names[:-1], "1", meaning
            )
            summary = replace(summary, next_well=self._best_well(narrowing))
        results.add(f"prospects/{self._prospect.name}", variables)
        results.summary.prospects[self._prospect.name] = summary
        results.warnings += [f"{where[0].upper()}{where[1:]}: {each}." for each in self._doubts(kept, count)]

    def _best_well(self, narrowing: Floats) -> dict[str, float]:
        node = np.unravel_index(np.nanargmax(narrowing.round(6)), narrowing.shape)  # rounding must not order equals
        place = _world(self._grid, np.array([[self._map.axis(k)[node[k]] for k in range(2)]]))
        return {name: float(each[0]) for name, each in place.items()} | {"narrowing": float(narrowing[node])}

    def _places(self, prefix: str, dim: str, places: Floats, meaning: str) -> dict[str, Variable]:
        world = _world(self._grid, places)
        return {f"{prefix}_{name}": Variable(each, (dim,), "m", f"{name} of {meaning}") for name, each in world.items()}

    def _maps(self, chances: Floats) -> dict[str, Variable]:
        grid, dims = self._grid, self._grid.names[:-1]
        maps = {
            "top_z": (self._top, "m", "depth of the top in the central case"),
            "closure_probability": (chances[0], "1", "share of the realisations that have the node in the closure"),
            "fill_probability": (chances[1], "1", "share of the realisations that have it above the contact too"),
        }
        return {name: axis_variable(grid, k, self._map.axis(k)) for k, name in enumerate(dims)} | {
            key: Variable(without_y(grid, values.reshape(self._map.shape)), dims, units, meaning)
            for key, (values, units, meaning) in maps.items()
        }

    def _lines(self, ranks: Ranks) -> dict[str, Variable]:
        """Outlines and faults. NaN ends each loop or line."""
        outlines = ranks.gather(np.concatenate([np.empty((0, 3)), *self._outlines]))
        outlines = outlines[np.argsort(outlines[:, 0], kind="stable")]
        variables: dict[str, Variable] = {}
        if ranks.sum(len(outlines)):
            variables |= self._places("outline", "vertex", outlines[:, 1:], "the spill contours")
            numbers: Array = outlines[:, 0].astype(np.int32)
            variables["outline_realisation"] = Variable(numbers, ("vertex",), "1", "whose outline it is, from 0")
        if faults := [part for fault in self._prospect.faults for part in (fault, np.full((1, 2), np.nan))]:
            variables |= self._places("fault", "fault_vertex", np.concatenate(faults), "the sealing faults")
        return variables

    def _central_summary(self) -> CentralTrap:
        trap = self.central
        return CentralTrap(
            grv_m3=trap.grv,
            crest_z=trap.crest_z,
            spill_z=trap.spill_z,
            places={
                f"{prefix}_{name}": float(each[0])
                for prefix, place in (("crest", trap.crest), ("spill", trap.spill))
                for name, each in _world(self._grid, place[None]).items()
            },
            contact_z=trap.contact,
            column_m=trap.column,
            area_m2=trap.area,
            closure_area_m2=trap.closure_area,
            closure=("four-way", "three-way", "two-way")[min(trap.faults, 2)] if len(trap.nodes) else "none",
            spill_at_edge=trap.spill_at_edge,
        )

    def _summary(self, kept: dict[str, Floats], count: int) -> ProspectSummary:
        quantiles: dict[str, float] = {}
        for percent, value, error in zip(EXCEEDED, *quantiles_with_errors(kept["grv"]), strict=True):
            quantiles[f"grv_p{percent}"] = float(value)
            quantiles[f"grv_p{percent}_error"] = float(error) if count > 1 else np.nan
        return ProspectSummary(
            **quantiles,
            grv_mean=float(kept["grv"].mean()),
            realisations=count,
            without_closure=int(np.isnan(kept["spill_z"]).sum()) if count else 0,
            spilling_at_edge=int(kept["spill_at_edge"].sum()) if count else 0,
            central=self._central_summary(),
            next_well=None,
        )

    def _doubts(self, kept: dict[str, Floats], count: int) -> Iterable[str]:
        def often(which: Array) -> str:
            return f" in {int(which.sum())} of {count} realisations" if count else ""

        if idle := self._tracker.idle_faults:
            yield f"{idle} of the {len(self._prospect.faults)} faults do not cross the map"
        if (is_open := np.isnan(kept["spill_z"])).any():
            yield f"there is no closure{often(is_open)}, which counts as a volume of zero"
        is_full = kept["contact"] == kept["spill_z"]
        if (cut_short := is_full & (kept["spill_at_edge"] > 0)).mean() > NOTABLE_SHARE:
            yield f"the trap is full to a spill point on the edge of the map{often(cut_short)}, so it may be larger"
        if self._prospect.contact is not None and is_full.mean() > NOTABLE_SHARE:
            yield f"the contact is below the spill point{often(is_full)}, so the trap is filled only to the latter"
        if (is_dry := ~is_open & (kept["column"] == 0)).mean() > NOTABLE_SHARE:
            yield f"the contact is above the crest{often(is_dry)}, so the volume is zero"
        if (unknown := kept["unknown_area"].sum()) > NOTABLE_UNKNOWN * kept["area"].sum():
            yield f"top or base is unknown in {unknown / kept['area'].sum():.0%} of the area, which counts as empty"


def _area_curves(kept: dict[str, Floats]) -> dict[str, Variable]:
    """Below its spill point a closure grows no more."""
    closed = np.flatnonzero(np.isfinite(kept["spill_z"]))
    if not len(closed):
        return {}
    depths = np.linspace(np.nanmin(kept["crest_z"]), np.nanmax(kept["spill_z"]), CURVE_DEPTHS)
    curves = np.zeros((len(kept["areas"]), CURVE_DEPTHS))
    for row in closed:
        levels = np.linspace(kept["crest_z"][row], kept["spill_z"][row], AREA_LEVELS)
        curves[row] = np.interp(depths, levels, kept["areas"][row])
    return {"depth": Variable(depths, ("depth",), "m", "depth, positive down")} | {
        f"area_p{percent}": Variable(curve, ("depth",), "m2", f"area above the depth, exceeded in {percent}% of cases")
        for percent, curve in zip(EXCEEDED, np.quantile(curves, SHARES, axis=0), strict=True)
    }
