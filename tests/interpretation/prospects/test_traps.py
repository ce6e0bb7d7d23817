"""Closures and volumes against closed forms."""

import numpy as np
import pytest
from scipy import ndimage, stats

from hpc_tomo.interpretation.maps.grid import MapGrid
from hpc_tomo.interpretation.prospects.prospect import Prospect
from hpc_tomo.interpretation.prospects.tracker import Tracker
from hpc_tomo.interpretation.prospects.volumes import Volumes, quantiles_with_errors
from hpc_tomo.job.structure import TrapSpec
from hpc_tomo.model.grid import Grid
from hpc_tomo.results.tree import Results
from tests.support import SERIAL

GRID = Grid((0.0, 0.0, 0.0), (10.0, 12.5, 1.0), (200, 128, 1))
MAP = MapGrid((0.0, 0.0), (10.0, 12.5), (201, 129))  # 2000 by 1600 m
X, Y = np.moveaxis(MAP.nodes(), -1, 0)
CURVATURE = 2e-4


def dome(x=1000, y=800, crest=1000):
    return crest + CURVATURE * ((X - x) ** 2 + (Y - y) ** 2)


def cap(height):
    """The volume of a paraboloid's cap."""
    return np.pi * height**2 / (2 * CURVATURE)


def prospect_of(grid=GRID, **keys):
    return Prospect.read("a", TrapSpec(**keys), grid)


def trap_of(top, thickness=1e4, contact=np.inf, central=None, **keys):
    return Tracker(prospect_of(**keys), MAP, top if central is None else central).measure(top, top + thickness, contact)


def test_a_dome_holds_a_paraboloids_cap_and_spills_at_the_nearest_edge():
    trap = trap_of(dome(y=700))
    assert (trap.crest_z, *trap.crest) == (1000, 1000, 700)
    assert (trap.spill_z, *trap.spill) == pytest.approx((1098, 1000, 0))
    assert trap.spill_at_edge
    assert trap.column == pytest.approx(98)
    assert trap.area == pytest.approx(np.pi * 700**2, rel=3e-3)
    assert trap.grv == pytest.approx(cap(98), rel=1e-3)
    assert np.linalg.norm(trap.outline[:-1] - (1000, 700), axis=1) == pytest.approx(700, abs=0.2)
    assert trap.areas == pytest.approx(np.linspace(0, trap.area, len(trap.areas)), abs=0.005 * trap.area)


def test_the_base_and_the_contact_cut_the_cap():
    assert trap_of(dome(), 20, 1050).grv == pytest.approx(cap(50) - cap(30), rel=1e-3)
    assert trap_of(dome(), contact=990).grv == 0
    assert trap_of(dome(), contact=5000).grv == trap_of(dome()).grv


TWINS = np.minimum(dome(700), dome(1300, crest=1006))  # they meet at x = 1025, where the saddle is at 1021.125


def test_two_domes_fill_apart_above_their_saddle_and_together_below_it():
    assert trap_of(TWINS, contact=1020).grv == pytest.approx(cap(20), rel=2e-3)
    lower = trap_of(TWINS, contact=1020, point=[1500, 1000])
    assert (lower.crest_z, lower.grv) == pytest.approx((1006, cap(14)), rel=2e-3)
    assert trap_of(TWINS, contact=1020, polygon=[[1100, 500], [1600, 500], [1300, 1200]]).grv == lower.grv
    merged = trap_of(TWINS, contact=1030, point=[1500, 1000])
    assert merged.crest_z == 1000
    assert merged.grv == pytest.approx(np.clip(1030 - TWINS, 0, None).sum() * MAP.cell_area)


def test_a_dome_spills_at_its_saddle_if_its_neighbour_is_open():
    top = np.minimum(dome(1400), dome(2000, crest=1000))
    trap = trap_of(top)
    assert (trap.spill_z, *trap.spill) == pytest.approx((1018, 1700, 800))
    assert not trap.spill_at_edge
    assert trap.grv == pytest.approx(cap(18), rel=2e-3)


@pytest.mark.parametrize("keys", [{}, {"point": [1200, 800]}])
def test_a_ramp_closes_two_ways_between_two_faults(keys):
    ramp = 1000 + 0.1 * X
    assert trap_of(ramp, **keys).grv == 0
    trap = trap_of(ramp, faults=[[[305, 800], [1505, 150]], [[305, 800], [1505, 1450]]], **keys)
    assert (trap.faults, trap.spill_at_edge) == (2, False)
    assert (trap.crest_z, trap.spill_z) == pytest.approx((1030.5, 1150.5), abs=1.1)
    assert trap.grv == pytest.approx(1300 * 1200 / 2 * 120 / 3, rel=0.025)  # a pyramid


@pytest.mark.parametrize("depth", ["", " 1000"])
def test_a_file_without_headings_may_hold_several_faults(tmp_path, depth):
    rows = ["305 800", "1505 150", "999 999", "305 800", "1505 1450", "999 999"]
    (tmp_path / "faults.pol").write_text("".join(f"{row}{depth}\n" for row in rows))
    faults = prospect_of(faults=[tmp_path / "faults.pol"]).faults
    assert np.array(faults).tolist() == [[[305, 800], [1505, 150]], [[305, 800], [1505, 1450]]]


def test_a_nose_closes_three_ways_against_a_fault():
    nose, dip = 1000 + 0.1 * X + CURVATURE * (Y - 800) ** 2, 0.1
    trap = trap_of(nose, contact=1100, faults=[[[505, -50], [505, 1700]]])
    height = 1100 - 1050.5
    assert trap.faults == 1
    assert trap.grv == pytest.approx(8 / 15 * height**2.5 / (dip * np.sqrt(CURVATURE)), rel=2e-3)
    assert np.nanmin(trap.outline[:, 0]) == pytest.approx(505, abs=1)


def test_a_fault_seals_the_edge_of_the_mapped_area():
    nose = np.where(X > 500, 1000 + 0.1 * X + CURVATURE * (Y - 800) ** 2, np.nan)
    assert trap_of(nose).grv == 0
    assert trap_of(nose, faults=[[[505, -50], [505, 1700]]]).spill_z == pytest.approx(1051 + 128)


def test_a_hole_neither_leaks_nor_holds_rock_but_a_gap_to_the_edge_leaks():
    radius = np.hypot(X - 1000, Y - 800)
    trap = trap_of(np.where(radius < 200, np.nan, dome()))
    assert trap.spill_z == pytest.approx(1128)
    assert trap.unknown_area == pytest.approx(np.pi * 200**2, rel=0.02)
    assert trap.grv == pytest.approx(cap(120), rel=3e-3)
    trap = trap_of(np.where((X > 1500) & (Y == 800), np.nan, dome()))
    assert (trap.spill_z, trap.spill_at_edge) == (1050, True)


def test_a_hole_in_a_ramp_is_no_trap():
    bite = (np.abs(np.hypot(X - 1000, Y - 800) - 400) < 40) & (X < 1000)
    assert trap_of(np.where(bite, np.nan, 1000 + 0.1 * X)).grv == 0


def test_depths_rounded_into_terraces_keep_their_trap():
    top = np.round(np.minimum(dome(), 980 + 0.4 * X) / 5) * 5
    assert trap_of(top).crest_z == 1000
    assert trap_of(np.full(MAP.shape, 1000.0)).grv == 0


def test_a_trap_that_vanishes_is_not_replaced_by_another():
    beyond = np.minimum(dome(300, crest=900), 900 + 0.1 * X)
    for keys in ({}, {"point": [1500, 800]}):
        assert trap_of(beyond, central=np.minimum(dome(1600), dome(2200)), **keys).grv == 0


@pytest.mark.parametrize("seed", range(5))
def test_volume_never_falls_as_the_contact_deepens_and_the_spill_is_where_the_fill_first_leaks(seed):
    top = dome() + 300 * ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=MAP.shape), 5)
    tracker = Tracker(prospect_of(point=[900, 700]), MAP, top)
    traps = [tracker.measure(top, top + 30, contact) for contact in np.linspace(950, 1200, 25)]
    assert np.all(np.diff([trap.grv for trap in traps]) >= 0)
    assert traps[0].grv == 0 < traps[-1].grv
    for level, leaks in ((traps[-1].spill_z - 1e-9, False), (traps[-1].spill_z, True)):
        pools = ndimage.label(top <= level, np.ones((3, 3)))[0]
        pool = pools == pools.flat[traps[-1].nodes[0]]
        assert (pool.sum() > pool[1:-1, 1:-1].sum()) == leaks
        assert leaks or pool.sum() == len(traps[-1].nodes)


def test_in_2d_a_volume_is_per_metre_across_the_line():
    grid, line = Grid((0.0, 0.0, 0.0), (10.0, 1.0, 1.0), (200, 0, 1)), MapGrid((0.0, 0.0), (10.0, 1.0), (201, 1))
    top = dome()[:, 64:65]
    whole, half = (
        Tracker(prospect_of(grid, **keys), line, top).measure(top, top + 1e3, 1050)
        for keys in ({}, {"faults": [[[1005]]], "point": [1500]})
    )
    assert whole.grv == pytest.approx(4 / 3 * 50 * 500, rel=1e-3)
    assert half.grv == pytest.approx(whole.grv / 2 - 5 * 50, rel=1e-3)


def recorded(tops, **keys):
    results, volumes = Results(), Volumes(prospect_of(**keys), GRID, MAP, dome(), dome() + 1e4, seed=1)
    for number, top in enumerate(tops):
        volumes.add(number, top, top + 1e4)
    volumes.record(results, len(tops), SERIAL)
    return results


@pytest.mark.parametrize(
    ("contact", "law"),
    [({"mean": 1050, "sigma": 8}, stats.norm(50, 8)), ({"min": 1030, "max": 1070}, stats.uniform(30, 40))],
)
def test_an_uncertain_contact_gives_the_volumes_of_its_quantiles(contact, law):
    summary = recorded([dome()] * 100, contact=contact).summary.as_dict()["prospects"]["a"]
    for percent in (90, 50, 10):
        value, error = summary[f"grv_p{percent}"], summary[f"grv_p{percent}_error"]
        assert value == pytest.approx(cap(law.isf(percent / 100)), abs=4 * error)
        assert error < 0.15 * value


def test_a_realisation_without_closure_counts_as_zero_and_is_reported():
    results = recorded([dome(), 1000 + 0.1 * X, dome(), dome()], contact=1050)
    group = {name: each.values for name, each in results.groups["prospects/a"].items()}
    assert group["grv"] == pytest.approx(np.array([1, 0, 1, 1]) * cap(50), rel=1e-3)
    assert group["closure_probability"][[100, 100, 0], [64, 10, 0]].tolist() == [0.75, 0.75, 0]
    assert group["fill_probability"][100, [64, 10]].tolist() == [0.75, 0]
    assert set(group["outline_realisation"]) == {0, 2, 3}
    assert group["area_p50"] == pytest.approx(np.pi * (group["depth"] - 1000) / CURVATURE, abs=8e3)
    assert results.warnings == [
        "Prospect 'a': there is no closure in 1 of 4 realisations, which counts as a volume of zero."
    ]


def test_the_sampling_error_of_a_quantile_is_its_scatter_over_repeats():
    found = np.array([quantiles_with_errors(each) for each in np.random.default_rng(0).lognormal(0, 0.3, (400, 200))])
    assert found[:, 1].mean(axis=0) == pytest.approx(found[:, 0].std(axis=0), rel=0.12)
