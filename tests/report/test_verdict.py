from pathlib import Path

import h5py
import numpy as np
import pytest

from hpc_tomo.report.figures import cuts_of
from hpc_tomo.report.parts import Run
from hpc_tomo.report.sections import scenarios
from hpc_tomo.report.title import job_name, title_of
from hpc_tomo.report.verdict import answers, grounds

SUMMARY = {"picks": 9, "picks_used": 9, "iterations": 0, "rms_final": 1.0, "samples": 8, "warnings": [], "rank": 3}


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "results.h5", "w") as opened:
        yield opened


def test_the_verdict_gives_depths_and_volumes_in_plain_numbers(file):
    file["data/picks/z_std"], file["horizons/top/z_std"], file["prospects/dome/y"] = [151.0], [np.nan, 122.0], [0.0]
    file["horizons/top/z"] = [np.nan, 1500.2, 1620.0]
    volumes = {"grv_p90": 1e6, "grv_p50": 2e6, "grv_p10": 3.5e6, "realisations": 8}
    text = " ".join(answers(Run(file, SUMMARY | {"prospects": {"dome": volumes}})))
    assert "of a pick has a standard deviation of 150 m" in text
    assert "'top' lies at a depth of 1500 to 1620 m, with a standard deviation of 120 m" in text
    assert text.startswith("The prospect 'dome'")
    assert "2.00 million m³ (P50), from 1.00 (P90) to 3.50 (P10)" in text


@pytest.mark.parametrize(("sampler", "harmless"), [("spectral", True), ("truncated", False)])
def test_a_cut_spectrum_is_called_harmless_only_where_it_is(file, sampler, harmless):
    sentences = grounds(Run(file, SUMMARY | {"rank_capped": True, "sampler": sampler}))
    assert ("resolved bars only" in sentences[-1]) == harmless


def test_velocities_are_given_only_where_rays_pass(file):
    file["model/vp"], file["model/vp_std"] = [[1500.0, 9000.0], [1500.0, np.nan]], [[20.0, 600.0], [20.0, np.nan]]
    file["model/coverage"] = [[3, 0], [1, 2]]
    assert answers(Run(file, SUMMARY)) == [
        "Where rays pass, vp is 1500 m/s at nine nodes in ten, with a standard deviation of 20 m/s at the median."
    ]


@pytest.mark.parametrize(("path", "name"), [("north/job.toml", "north"), ("north/tilted.toml", "tilted")])
def test_the_title_names_the_work_and_its_data(file, path, name):
    file["model/y"] = [0.0]
    data = {kind: {"kind": kind} for kind in ("direct", "markers", "slopes")}
    assert title_of(Run(file, {"data": data}), job_name(Path(path))) == f"{name}: 3D slope and first-arrival tomography"


def test_a_scenarios_volume_on_a_line_is_per_metre_and_may_be_zero(file):
    file["prospects/bump/x"], file["scenarios/fast/bars/x"] = [0.0], [0.0]
    job, fast = ({"prospects": {"bump": {"grv_p90": volume}}} for volume in (77_500.0, 0.0))
    listing = scenarios._bars(Run(file, job), {"fast": fast | {"samples": 4, "depth_change": {}}})
    assert listing.rows[0] == ["bump: P90 (thousand m³ per metre)", "77.5", "0"]


def test_the_depth_slice_of_picks_passes_through_most_of_them(file):
    file["x"], file["y"], file["z"] = [0, 1], [0, 1], [0, 100, 200, 300, 400]
    file["fold"] = np.tile([0, 2, 0, 5, 0], (2, 2, 1))
    assert cuts_of(file)[2].title == "z = 300 m"
