import numpy as np
import pandas as pd
import pytest

from hpc_tomo.cli import main
from hpc_tomo.files.gathers.survey import read_prestack
from hpc_tomo.traces.picking import first_breaks_gathers as breaks
from hpc_tomo.traces.picking.first_breaks_reciprocity import check_reciprocity
from tests.support import SERIAL, hpc_tomo
from tests.traces.picking.refracting import PERIOD, TIMES, causal, recorded, ricker, spread, write

SOURCES, RECEIVERS = spread()


def picked(folder, values, sources=SOURCES, receivers=RECEIVERS):
    """The records in the traces' order, and what reciprocity made of them."""
    data = read_prestack(write(folder / "a.sgy", sources, receivers, values), SERIAL)
    settings = breaks.choose_settings(data, None, None, None)
    records = np.concatenate([breaks.pick_gather(data, which, settings) for which in breaks.gathers_of(data)])
    records = records[np.argsort(records["trace"])]
    return records, check_reciprocity(data, records, settings.period)


def assert_true(records, times, share=0.85):
    good = records["status"] == breaks.PICKED
    errors = (records["t"] - times)[good]
    assert good.mean() > share
    assert np.median(np.abs(errors)) < PERIOD / 20
    assert np.mean(np.abs(errors) < 3 * records["sigma_t"][good]) > 0.95
    assert np.median(records["sigma_t"][good]) < PERIOD / 10


@pytest.mark.parametrize(("wavelet", "noise"), [(causal, 0), (causal, 0.1), (ricker, 0.03)])
def test_a_weak_head_wave_is_picked_before_the_direct_wave_and_the_ground_roll(tmp_path, wavelet, noise):
    values, times = recorded(SOURCES, RECEIVERS, noise, wavelet, seed=1)
    assert_true(picked(tmp_path, values)[0], times)


def test_bad_traces_are_rejected_with_their_cause_and_spoil_no_neighbour(tmp_path):
    values, times = recorded(SOURCES, RECEIVERS, 0.05)
    values[30], values[35] = 0, np.random.default_rng(0).normal(size=len(TIMES))
    values[40, 20:30] += 5 * np.hanning(10)  # a footstep before the arrival
    values[44] *= -1
    records = picked(tmp_path, values)[0]
    assert records["status"][[0, 30, 35]].tolist() == [breaks.AT_SOURCE, breaks.SILENT, breaks.UNCLEAR]
    assert records["status"][40] != breaks.PICKED or abs(records["t"][40] - times[40]) < PERIOD / 8
    near = [29, 31, 34, 36, 39, 41, 43, 45]
    assert records["t"][near] == pytest.approx(times[near], abs=PERIOD / 12)
    assert abs(records["t"][44] - times[44]) < 3 * records["sigma_t"][44]


@pytest.mark.parametrize("layout", ["patch", "walkaway"])
def test_stations_need_not_be_on_a_line_or_share_a_shot(tmp_path, layout):
    random = np.random.default_rng(0)
    many, one = np.round(random.uniform(1, 70, (90, 3))) * [1, 1, 0], np.tile([30.0, 30, 0], (90, 1))
    ends = (one, many) if layout == "patch" else (many, one + np.array([0, 0, 10]))
    values, times = recorded(*ends, 0.05)
    assert_true(picked(tmp_path, values, *ends)[0], times)


def test_reciprocity_finds_a_late_trigger_and_a_skipped_cycle(tmp_path):
    sources, receivers = spread(range(0, 96, 12), range(0, 96, 4))
    values, _ = recorded(sources, receivers, 0.03, late=0.008 * (sources[:, :1] == 36))
    records, check = picked(tmp_path, values, sources, receivers)
    assert check.shots == pytest.approx(np.array([[36, 0, 0, 0.008]]), abs=1e-3)
    assert np.median(np.abs(check.mismatches)) < PERIOD / 30
    records["t"][15] += PERIOD
    records["misfit"][15] += PERIOD / 2
    check_reciprocity(read_prestack(tmp_path / "a.sgy", SERIAL), records, PERIOD)
    assert np.flatnonzero(records["status"] == breaks.UNRECIPROCAL).tolist() == [15]


def test_noise_that_swells_over_several_periods_is_no_arrival(tmp_path):
    values, times = recorded(SOURCES, RECEIVERS, 0.05)
    far = np.abs(RECEIVERS - SOURCES)[:, 0] > 50
    values[far] = np.random.default_rng(1).normal(size=values[far].shape) * np.exp(TIMES.clip(0.06, 0.2) / 0.06)
    records = picked(tmp_path, values)[0]
    assert np.mean(records["status"][far] == breaks.PICKED) < 0.1
    assert_true(records[~far], times[~far])


def test_gained_traces_earn_a_warning(tmp_path):
    values = recorded(SOURCES, RECEIVERS, 0.1)[0]
    for gain, count in ((1, 0), (TIMES**2, 1)):
        data = read_prestack(write(tmp_path / "a.sgy", SOURCES, RECEIVERS, values * gain), SERIAL)
        assert sum("a gain" in each for each in breaks.choose_settings(data, None, None, None).warnings) == count


def test_noise_alone_gives_hardly_a_pick(tmp_path):
    records = picked(tmp_path, np.random.default_rng(0).normal(size=(len(SOURCES), len(TIMES))))[0]
    assert np.mean(records["status"] == breaks.PICKED) < 0.02


def test_options_for_slopes_are_refused(capsys):
    assert main(["pick", "a.sgy", "--first-breaks", "--aperture", "50"]) == 2
    assert "--aperture is for slopes" in capsys.readouterr().err


@pytest.mark.mpi
def test_two_ranks_write_the_table_of_one_from_shot_files_and_side_tables(tmp_path):
    values, folder = recorded(SOURCES, RECEIVERS, 0.05)[0], tmp_path / "<b>"
    folder.mkdir()
    for shot, which in enumerate(np.split(np.arange(len(values)), 5)):
        write(folder / f"{shot}.sgy", SOURCES[which] + [1, 0, 0], 0 * RECEIVERS[which], values[which])
    (tmp_path / "spread.csv").write_text("channel,x\n" + "".join(f"{k + 1},{2 * k + 1}\n" for k in range(48)))
    (tmp_path / "ground.txt").write_text("0 200\n100 210\n")
    sides = ["--positions", tmp_path / "spread.csv", "--topography", tmp_path / "ground.txt"]
    done = hpc_tomo("pick", folder, "--first-breaks", "--output", tmp_path / "breaks.csv", *sides, ranks=2)
    assert done.returncode == 0, done.stderr
    assert "stations at x 1 to 95, y 0, elevation 200.1 to 209.5 m; offsets 0 to 94 m" in done.stdout
    table, alone = pd.read_csv(tmp_path / "breaks.csv"), picked(tmp_path, values)[0]
    assert " ".join(table) == "sx sz rx rz t sigma_t"
    assert table["rz"].to_numpy() == pytest.approx(-200 - table["rx"].to_numpy() / 10)
    assert table["t"].to_numpy() == pytest.approx(alone["t"][alone["status"] == breaks.PICKED], abs=1e-6)
    page = (tmp_path / "breaks-qc.html").read_text()
    assert (page.count("<img"), "<b>" in page) == (2, False)
