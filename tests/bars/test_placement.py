"""A survey moved and turned on the map, with its grid, gives the same earth."""

import numpy as np
import pandas as pd
import pytest
import xarray

from hpc_tomo.base.frame import Frame
from hpc_tomo.results.tree import write_results
from tests.support import GRID, SERIAL, results_of, write_survey

EAST, NORTH, COS, SIN = 431000.25, 6477000.5, 0.6, 0.8
ROTATION = float(np.degrees(np.arctan2(SIN, COS)))
BRIEF = "[inversion]\niterations = 1\n[uncertainty]\nsamples = 0\n"


def turned(x, y):
    return COS * x - SIN * y, SIN * x + COS * y


def on_map(picks, slopes=True):
    moved = picks.copy()
    for end in "sr":
        x, y = turned(picks[f"{end}x"], picks.get(f"{end}y", 0.0))
        moved[f"{end}x"], moved[f"{end}y"] = EAST + x, NORTH + y
        if slopes:
            moved[f"p{end}x"], moved[f"p{end}y"] = turned(picks[f"p{end}x"], picks.get(f"p{end}y", 0.0))
    return moved


def rerun(job, picks, grid):
    picks.to_csv(job.parent / "picks.csv", index=False)
    job.write_text(grid + job.read_text()[job.read_text().index("[[layer]]") :])
    return results_of(job)


def values(results, group, *names):
    return [results.groups[group][name].values for name in names]


@pytest.mark.parametrize("streamers", [False, True])
def test_a_rotated_survey_gives_the_rotated_result(tmp_path, streamers):
    job, _ = write_survey(tmp_path, 3, 150, more=BRIEF)
    picks = pd.read_csv(tmp_path / "picks.csv")
    if streamers:
        picks = picks.assign(pmy=picks.psy + picks.pry).drop(columns=["psy", "pry"])
    plain = rerun(job, picks, GRID[3])
    grid = GRID[3].replace("[0, 0, 0]", f"[{EAST}, {NORTH}, 0]") + f"rotation = {ROTATION}\n"
    rotated = rerun(job, on_map(picks, slopes=not streamers), grid)
    assert "map_x" not in plain.groups["model"]
    for name in ("x", "y", "z", "vp"):
        np.testing.assert_allclose(*(values(each, "model", name)[0] for each in (plain, rotated)), atol=0.05)
    x, y = turned(*values(plain, "data/picks", "x", "y"))
    np.testing.assert_allclose(values(rotated, "data/picks", "x", "y"), [EAST + x, NORTH + y], rtol=0, atol=0.02)
    dips = [np.tan(np.radians(values(each, "data/picks", "dip_x", "dip_y"))) for each in (plain, rotated)]
    np.testing.assert_allclose(turned(*dips[0]), dips[1], atol=1e-4)

    write_results(tmp_path / "results.h5", rotated, SERIAL)
    with xarray.open_datatree(tmp_path / "results.h5", engine="h5netcdf") as tree:
        for group, name in (("model", "vp"), ("volume", "fold")):
            node, (x, y) = tree[group][name].sel(x=1000, y=500, z=300), turned(1000, 500)
            np.testing.assert_allclose([node.map_x, node.map_y], [EAST + x, NORTH + y], rtol=0, atol=1e-6)
            assert Frame.from_attributes(tree[group].attrs) == Frame(EAST, NORTH, ROTATION)


@pytest.mark.parametrize("slopes_on_map", [False, True])
def test_a_line_in_map_coordinates_gives_the_result_of_its_distances(tmp_path, slopes_on_map):
    job, _ = write_survey(tmp_path, 2, 150, more=BRIEF)
    picks, plain = pd.read_csv(tmp_path / "picks.csv"), results_of(job)
    aside = np.where(np.arange(len(picks)) == 7, 300.0, 2.0)
    grid = GRID[2] + f"line = [[{EAST}, {NORTH}], [{EAST + 600}, {NORTH + 800}]]\n"
    placed = rerun(job, on_map(picks.assign(sy=-aside, ry=-aside), slopes_on_map), grid)
    np.testing.assert_allclose(*(values(each, "data/picks", "x", "z") for each in (plain, placed)), atol=0.01)
    np.testing.assert_allclose(values(placed, "data/picks", "off_line")[0], aside, atol=1e-6)
    for group in ("model", "data/picks"):
        x, map_y = values(placed, group, "x", "map_y")
        np.testing.assert_allclose(map_y, NORTH + SIN * x, rtol=0, atol=1e-6)
    assert any("300.0 m off the line" in warning for warning in placed.warnings)


def test_ignored_y_coordinates_are_warned_of(tmp_path):
    job, _ = write_survey(tmp_path, 2, 50, more=BRIEF)
    picks = pd.read_csv(tmp_path / "picks.csv")
    results = rerun(job, picks.assign(sy=picks.sx, ry=picks.rx), GRID[2])
    assert any("set grid.line" in warning for warning in results.warnings)
