"""hpc-tomo volumes."""

import json

import h5py
import numpy as np
import pytest

from hpc_tomo.cli import main
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.tables.surfaces import Surface, write_surface
from tests.support import hpc_tomo

CURVATURE = 2e-4
ROTATED = Lattice((461500.0, 5926500.0), (20.0, 25.0), (81, 61), 30.0)
CREST = ROTATED.nodes()[40, 28]


def cap(height):
    return np.pi * height**2 / (2 * CURVATURE)


def write_dome(path, crest=1000.0, lattice=ROTATED, sign=1):
    write_surface(
        path, Surface.on(lattice, sign * (crest + CURVATURE * np.sum((lattice.nodes() - CREST) ** 2, axis=2)))
    )
    return path


def volumes(capsys, *words):
    status = main(["volumes", *map(str, words), "--json"])
    said = capsys.readouterr()
    return json.loads(said.out) if status == 0 else (status, said.err)


LEFT_HANDED = Lattice(tuple(ROTATED.nodes()[0, -1]), (20.0, -25.0), (81, 61), 30.0)


@pytest.mark.parametrize(("name", "lattice"), [("a.gri", ROTATED), ("a.irap", LEFT_HANDED), ("a.xyz", ROTATED)])
def test_a_rotated_dome_has_its_crest_spill_and_volume(tmp_path, capsys, name, lattice):
    top, base = write_dome(tmp_path / name, 1000, lattice), write_dome(tmp_path / "b.zmap", 1020, ROTATED)
    found = volumes(capsys, "--top", top, "--base", base, "--contact", 1050)
    assert (found["crest_x"], found["crest_y"]) == pytest.approx(CREST, abs=0.01)
    assert (found["crest_z"], found["spill_z"]) == pytest.approx((1000, 1098), abs=0.01)
    assert found["grv_m3"] == pytest.approx(cap(50) - cap(30), rel=0.01)
    assert found["spill_at_edge"]


def test_scattered_points_are_gridded(tmp_path, capsys):
    places = ROTATED.nodes().reshape(-1, 2) + np.random.default_rng(0).uniform(-8, 8, (81 * 61, 2))
    write_surface(tmp_path / "a.xyz", Surface(places, 1000 + CURVATURE * np.sum((places - CREST) ** 2, axis=1)))
    found = volumes(capsys, "--top", tmp_path / "a.xyz", "--thickness", 500, "--contact", 1050)
    assert found["grv_m3"] == pytest.approx(cap(50), rel=0.005)


def test_a_fault_and_a_point_in_map_coordinates_choose_half_the_dome(tmp_path, capsys):
    (tmp_path / "fault.csv").write_text(f"x,y\n{CREST[0] + 0.3},5920000\n{CREST[0] + 0.3},5930000\n")
    top, fault = write_dome(tmp_path / "a.gri"), tmp_path / "fault.csv"
    words = "--thickness", 500, "--contact", 1050, "--fault", fault, "--point", *(CREST + np.array([300, 50]))
    found = volumes(capsys, "--top", top, *words, "--output", tmp_path / "out")
    assert found["closure"] == "three-way"
    assert found["crest_x"] > CREST[0]
    assert found["grv_m3"] == pytest.approx(cap(50) / 2, rel=0.02)
    with h5py.File(tmp_path / "out/results.h5") as file:
        trap = file["prospects/trap"]
        assert trap["map_x"][:][trap["closure_probability"][:] > 0].min() > CREST[0]
    page = (tmp_path / "out/report.html").read_text()
    assert "three-way closure" in page
    assert ">P90<" not in page  # one surface gives no spread


def test_elevations_are_refused_until_their_units_are_given(tmp_path, capsys):
    words = "--top", write_dome(tmp_path / "a.gri", sign=-1), "--thickness", 500
    status, message = volumes(capsys, *words)
    assert status == 2
    assert "positive down" in message
    assert volumes(capsys, *words, "--units", "m up")["grv_m3"] == pytest.approx(cap(98), rel=0.01)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--top b.gri --base a.gri", "is above the top"),
        ("--top a.gri --base far.gri", "do not overlap"),
        ("--top a.gri far.gri --base b.gri", "do not overlap"),
        ("--top a.gri --base b.gri b.gri", "1 tops and 2 bases"),
        ("--top a.gri --base none.gri", "none.gri"),
        ("--top a.gri --thickness -5", "positive number"),
        ("--top a.gri --thickness 5 --contact -1050", "positive down"),
        ("--top a.gri --thickness 5 --contact nan", "--contact: "),
        ("--top a.gri --thickness 5 --contact 1050 --contact-sigma 0", "--contact-sigma: "),
        ("--top a.gri --thickness 5 --point 0 0", "outside the map"),
        ("--top a.gri --thickness 5 --units furlong", "not a known unit"),
        ("--top a.gri --thickness 5 --units ms", "one of time"),
    ],
)
def test_surfaces_that_cannot_be_meant_get_one_message(tmp_path, capsys, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    write_dome(tmp_path / "a.gri")
    write_dome(tmp_path / "b.gri", 1020)
    write_dome(tmp_path / "far.gri", 1020, Lattice((0.0, 0.0), (20.0, 20.0), (5, 5)))
    status, said = volumes(capsys, *words.split())
    assert status == 2
    assert message in said
    assert len(said.splitlines()) == 1


@pytest.mark.mpi
def test_ranks_share_the_files_of_realisations(tmp_path):
    tops = [write_dome(tmp_path / f"{crest}.xyz", crest) for crest in (1000, 1020, 1010)]
    done = hpc_tomo("volumes", "--top", *tops, "--thickness", 500, "--contact", 1060, "--json", ranks=2)
    found = json.loads(done.stdout)
    assert (found["grv_m3"], found["grv_p50"]) == pytest.approx((cap(60), cap(50)), rel=0.01)
    assert found["realisations"] == 3


def test_the_next_well_is_where_the_doubt_that_matters_lies(tmp_path, capsys):
    nodes, random, doubtful = ROTATED.nodes(), np.random.default_rng(0), ROTATED.nodes()[50, 30]
    dome, bump = (np.sum((nodes - place) ** 2, axis=2) for place in (CREST, doubtful))
    for number in range(30):
        error = 4 * random.normal() * np.exp(-bump / 120**2) + 0.3 * random.normal(size=bump.shape)
        write_surface(tmp_path / f"{number}.gri", Surface.on(ROTATED, 1000 + CURVATURE * dome + error))
    words = "--thickness", 500, "--contact", 1060, "--output", tmp_path / "out"
    well = volumes(capsys, "--top", *sorted(tmp_path.glob("*.gri")), *words)["next_well"]
    assert (well["x"], well["y"]) == pytest.approx(doubtful, abs=80)
    assert well["narrowing"] > 0.7
    assert "Where to drill next" in (tmp_path / "out/report.html").read_text()


def test_a_square_base_whose_axes_are_the_tops_swapped_is_not_transposed(tmp_path, capsys):
    x, y = CREST - (400, 800)
    top = write_dome(tmp_path / "a.irap", 1000, Lattice((round(x), round(y)), (20.0, 20.0), (61, 61)))
    base = write_dome(tmp_path / "b.irap", 1010, Lattice((round(x), round(y)), (20.0, -20.0), (61, 61), 90.0))
    found = volumes(capsys, "--top", top, "--base", base, "--contact", 1025)
    assert found["grv_m3"] == pytest.approx(cap(25) - cap(15), rel=0.01)
