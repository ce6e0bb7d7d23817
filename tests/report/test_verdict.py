import h5py
import numpy as np
import pytest

from hpc_tomo.report.figures import cuts_of
from hpc_tomo.report.parts import Run
from hpc_tomo.report.verdict import verdict

SUMMARY = {"picks": 9, "picks_used": 9, "iterations": 0, "rms_final": 1.0, "samples": 8, "warnings": [], "rank": 3}


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "results.h5", "w") as opened:
        yield opened


def test_the_verdict_gives_depths_and_volumes_in_plain_numbers(file):
    file["data/picks/z_std"], file["horizons/top/z_std"], file["prospects/dome/y"] = [151.0], [np.nan, 122.0], [0.0]
    volumes = {"grv_p90": 1e6, "grv_p50": 2e6, "grv_p10": 3.5e6, "realisations": 8}
    text = " ".join(verdict(Run(file, SUMMARY | {"prospects": {"dome": volumes}}))[1])
    assert "of a pick has a standard deviation of 150 m" in text
    assert "'top' has a standard deviation of 120 m" in text
    assert "2.00 million m³ (P50), from 1.00 (P90) to 3.50 (P10)" in text


@pytest.mark.parametrize(("sampler", "harmless"), [("spectral", True), ("truncated", False)])
def test_a_cut_spectrum_is_called_harmless_only_where_it_is(file, sampler, harmless):
    sentences = verdict(Run(file, SUMMARY | {"rank_capped": True, "sampler": sampler}))[1]
    assert ("resolved bars only" in sentences[-1]) == harmless


def test_the_depth_slice_of_picks_passes_through_most_of_them(file):
    file["x"], file["y"], file["z"] = [0, 1], [0, 1], [0, 100, 200, 300, 400]
    file["fold"] = np.tile([0, 2, 0, 5, 0], (2, 2, 1))
    assert cuts_of(file)[2].title == "z = 300 m"
