"""Conditioning on wells, against dense algebra and against leaving the wells out."""

import numpy as np
import pandas as pd
import pytest

from hpc_tomo.interpretation.horizons.picking_error import unit_fields
from hpc_tomo.interpretation.maps.ensemble import Ensemble, Realisations
from hpc_tomo.interpretation.maps.grid import MapGrid
from hpc_tomo.interpretation.wells.markers import Markers
from hpc_tomo.interpretation.wells.tie import AtMarkers, Tie
from tests.support import GRID, SERIAL, results_of

LINE = MapGrid((0.0, 0.0), (50.0, 1.0), (201, 1))


def fields(count, name="a", grid=LINE, correlation=900):
    return np.array(list(unit_fields(grid, correlation, 1, name, range(count))))


def tie_of(departures, nodes, z, wells=None, sigma=0.5):
    maps = [list(departures.astype(np.float32)) for _ in range(2)]
    surface = Realisations("a", LINE, np.zeros(LINE.shape), *maps)
    names, sigmas = np.array(["a"] * len(nodes), object), np.full(len(nodes), sigma)
    markers = Markers(
        names, np.array(wells or nodes, object), LINE.nodes()[nodes, 0], np.array(z), sigmas, *[0 * sigmas] * 3
    )
    return surface, Tie.of(AtMarkers.of(markers, Ensemble({"a": surface}, np.ones(len(departures)), SERIAL)), 50.0)


def test_interpretation_errors_have_unit_variance_and_the_priors_correlation():
    drawn = fields(300, grid=MapGrid((0.0, 0.0), (100.0, 150.0), (30, 20)))
    assert drawn.std() == pytest.approx(1, rel=0.04)
    # Matérn of order 3 at three times its scale: 27 K₃(3) / 8.
    assert np.mean(drawn[:, 9:] * drawn[:, :-9]) == pytest.approx(0.412, abs=0.05)
    assert np.mean(drawn[:, :, 6:] * drawn[:, :, :-6]) == pytest.approx(0.412, abs=0.05)


def test_tied_realisations_have_the_gaussian_conditional_mean_and_spread():
    departures, nodes, z = 10 * fields(1000), [30, 40, 120], [5.0, -3.0, 8.0]
    covariance = departures[..., 0].T @ departures[..., 0] / 1000
    gain = covariance[:, nodes] @ np.linalg.inv(covariance[np.ix_(nodes, nodes)] + 0.25 * np.eye(3))
    surface, tie = tie_of(departures, nodes, z)
    tie.apply(surface, 1, SERIAL)
    assert surface.depth[:, 0] == pytest.approx(gain @ z, abs=1e-3)
    assert np.std(surface.total, axis=0)[:, 0] == pytest.approx(
        np.sqrt(np.diag(covariance - gain @ covariance[nodes])), rel=0.07
    )


def test_a_left_out_mistie_is_that_of_tying_the_other_wells():
    departures, z = 10 * fields(100), [5.0, -3.0, -2.0, 8.0]
    misties, _ = tie_of(departures, [30, 40, 42, 55], z, ["A", "B", "B", "C"])[1].left_out()
    surface, others = tie_of(departures, [30, 55], [5.0, 8.0])
    others.apply(surface, 1, SERIAL)
    assert misties[1:3] == pytest.approx(surface.depth[[40, 42], 0] - z[1:3], abs=1e-3)


def test_more_markers_than_realisations_do_not_collapse_the_spread_elsewhere():
    departures, nodes = 10 * fields(40, correlation=200), list(range(0, 120, 2))
    surface, tie = tie_of(departures, nodes, 10 * fields(1, "truth", correlation=200)[0, nodes, 0])
    tie.apply(surface, 1, SERIAL)
    assert np.std(surface.total, axis=0)[150:] == pytest.approx(departures.std(axis=0)[150:], rel=0.02)
    assert np.std(surface.total, axis=0)[nodes].mean() == pytest.approx(0.5, rel=0.3)


def test_the_many_markers_of_one_well_keep_their_reach():
    assert tie_of(10 * fields(20), [30] * 5, [1.0] * 5)[1].reach == np.inf


def test_an_interfaces_left_out_mistie_is_that_of_inverting_without_the_well(tmp_path):
    def run(markers):
        markers.to_csv(tmp_path / "tops.csv", index=False)
        layer = "vp = { start = 2000 }\nbase = { name = 'h', start = 900, sigma = 60, correlation = [1500] }\n"
        rest = "[[data]]\nkind = 'markers'\nfile = 'tops.csv'\nsigma_z = 2\n[uncertainty]\nsamples = 300\nrank = 5\n"
        (tmp_path / "job.toml").write_text(GRID[2] + "[[layer]]\n" + layer + rest)
        return results_of(tmp_path / "job.toml")

    markers = pd.DataFrame({"x": [800, 1600, 2800], "z": [930, 880, 850], "name": "h"})
    found, without = run(markers), run(markers.drop(1)).groups["interfaces/h"]
    left_out = {name: each.values[1] for name, each in found.groups["markers"].items()}
    assert left_out["mistie_left_out"] == pytest.approx(without["z"].values[4] - 880, abs=0.1)
    assert left_out["mistie_left_out_std"] == pytest.approx(np.hypot(without["z_std"].values[4], 2), rel=0.1)
    assert found.groups["interfaces/h"]["z_std"].values[4] == pytest.approx(2, rel=0.12)  # counted once, not twice
