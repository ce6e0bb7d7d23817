"""Picks on gathers whose events are exact hyperbolas: thin beds, direct waves, slow ground and multiples."""

import numpy as np
import pandas as pd
import pytest

from hpc_tomo.cli import main
from hpc_tomo.traces.picking import multiples
from tests.support import hpc_tomo
from tests.traces.picking.shooting import picks_of
from tests.waves.survey import write_shots

FREQUENCY, INTERVAL = 20.0, 0.004


def hyperbolic_line(path, events, offsets, seconds, shots=12, step=50.0, noise=0.02, lines=()):
    """A towed line over level beds. `events` are rows of zero-offset time, velocity and amplitude.

    `lines` are the same for straight events.
    """
    times, gather = np.arange(0, seconds, INTERVAL), 0
    for join, rows in ((np.hypot, events), (np.add, lines)):
        for zero, speed, amplitude in rows:
            phase = np.minimum((np.pi * FREQUENCY * (times - join(zero, offsets / speed)[:, None])) ** 2, 50)
            gather += amplitude * (1 - 2 * phase) * np.exp(-phase)
    traces = np.tile(gather, (shots, 1)) + np.random.default_rng(0).normal(0, noise, (shots * len(offsets), len(times)))
    sources = np.repeat(step * np.arange(shots), len(offsets))
    write_shots(path, traces, INTERVAL, sources[:, None], (sources + np.tile(offsets, shots))[:, None])
    return path


def with_move_out(picks, speed):
    """Adds the offset, and the move-out's error against a uniform medium's, in its own sigmas."""
    offsets = picks["rx"] - picks["sx"]
    error = (picks["prx"] - picks["psx"]) / 2 - offsets / (speed**2 * picks["t"])
    return picks.assign(offset=offsets, score=error * np.sqrt(2) / picks["sigma_p"])


def test_sigmas_hold_the_interference_of_thin_beds(tmp_path):
    random = np.random.default_rng(1)
    beds = [(zero, 2000, random.normal(0, 0.4)) for zero in np.arange(0.3, 1.7, 0.004)]
    path = hyperbolic_line(tmp_path / "a.sgy", beds, np.arange(100, 1500, 25.0), 1.8)
    picks = with_move_out(picks_of(path, spacing=150), 2000)
    assert len(picks) > 200
    assert abs(picks["score"].mean()) < 0.3
    assert 0.4 < picks["score"].std() < 1.3


def test_a_shallow_sea_floor_is_picked_beside_a_strong_direct_wave(tmp_path):
    events = [(0, 1500, 8), (0.22, 1500, 1), (0.7, 1800, 0.3)]
    picks = picks_of(hyperbolic_line(tmp_path / "a.sgy", events, np.arange(100, 900, 25.0), 1.1))
    floor = with_move_out(picks[picks["t"] < 0.5], 1500)
    assert floor["sx"].nunique() >= 5
    assert floor["t"].to_numpy() == pytest.approx(np.hypot(0.22, floor["offset"] / 1500), abs=INTERVAL)
    speeds = np.sqrt(2 * floor["offset"] / floor["t"] / (floor["prx"] - floor["psx"]))
    assert speeds.median() == pytest.approx(1500, rel=0.01)


def test_a_head_wave_that_comes_after_the_mute_is_not_picked(tmp_path):
    events, offsets = [(zero, 2000, 1) for zero in (1.6, 1.8, 2.0)], np.arange(1200, 2000, 25.0)
    picks = picks_of(hyperbolic_line(tmp_path / "a.sgy", events, offsets, 2.5, lines=[(0.9, 2600, 1)]))
    assert len(picks) > 150
    assert (picks["t"] ** 2 - ((picks["rx"] - picks["sx"]) / 2000) ** 2).min() > 1.59**2


@pytest.mark.parametrize(("speed", "settings"), [(1500, {}), (700, {"mute": (0.1, 700), "max_slope": 1.3e-3})])
def test_slow_ground_gives_unbiased_slopes_at_the_nearest_offsets(tmp_path, speed, settings):
    events, scale = [(zero, speed, 1) for zero in (0.45, 0.7, 0.9)], speed / 1500
    path = hyperbolic_line(tmp_path / "a.sgy", events, scale * np.arange(40, 700, 20.0), 1.2, 30, 25 * scale, 0.1)
    picks = with_move_out(picks_of(path, **settings), speed)
    nearest = picks[picks["offset"] < 90 * scale]
    assert len(nearest) > 20
    assert abs(nearest["score"].mean()) < 0.8
    assert picks["score"].std() < 1.4


FLOOR, PRIMARIES = (0.4, 1500), [(0.55, 1640), (0.68, 1750), (1.07, 2050), (1.47, 2300)]


def echo(first, second):
    time = first[0] + second[0]
    return time, np.sqrt((first[0] * first[1] ** 2 + second[0] * second[1] ** 2) / time)


def kinds_of(events, crossings=True):
    """The kinds given to noisy picks of each event, which dip by 3°. `crossings` are with the floor's echoes."""
    midpoints, offsets = (each.ravel() for each in np.meshgrid(np.arange(0, 600, 100.0), np.arange(100, 1500, 100.0)))
    random, rows = np.random.default_rng(0), []
    for number, (zero, speed) in enumerate(events):
        dip = 0.1 / speed * zero
        vertical, slowness = zero + dip * midpoints, speed**-2 - dip**2 / 4
        times = np.sqrt(vertical**2 + offsets**2 * slowness)
        by_offset, by_end = offsets * slowness / times, vertical * dip / times / 2
        ends = midpoints - offsets / 2, midpoints + offsets / 2
        table = np.column_stack([*ends, times, by_end - by_offset, by_end + by_offset, 0 * times + number])
        rows.append(table[times > offsets / 1500 + 0.1])
    table = np.vstack(rows)
    slopes = table[:, 3:5] + random.normal(0, 2e-6, (len(table), 2))
    picks = multiples.Reflections(table[:, :2], table[:, 2], slopes, np.full(len(table), 2e-6))
    kinds = multiples.recognise(picks, 250, 0.05, 1300)
    zero = FLOOR[0] * (1 + 0.1 / FLOOR[1] * table[:, :2].mean(axis=1))
    echoes = np.hypot(np.outer([2, 3], zero), picks.offsets / FLOOR[1])
    shown = crossings | (np.abs(picks.times - echoes) > 0.07).all(axis=0)
    own = [table[:, 5] == number for number in range(len(events))]
    return [set(kinds[rows & shown]) or set(kinds[rows]) for rows in own]


def test_each_kind_of_multiple_is_told_from_the_primaries():
    others = [echo(FLOOR, FLOOR), echo(PRIMARIES[1], PRIMARIES[1]), (1.68, 1350)]
    *primaries, floor, surface, slow = kinds_of([FLOOR, *PRIMARIES, (1.25, 2150), *others], crossings=False)
    assert primaries == [{multiples.PRIMARY}] * 6
    assert (floor, surface, slow) == ({multiples.SEA_FLOOR}, {multiples.SURFACE}, {multiples.TOO_SLOW})


def test_the_sea_floors_multiple_is_told_by_later_primaries_and_betrays_the_peg_legs():
    primaries = [FLOOR, (0.9, 1850), (1.5, 2150), (1.7, 2250)]
    events = [*primaries, echo(FLOOR, FLOOR), echo(FLOOR, primaries[1])]
    assert kinds_of(events, crossings=False) == [{multiples.PRIMARY}] * 4 + [{multiples.SEA_FLOOR}] * 2
    assert kinds_of(events)[1] == {multiples.PRIMARY, multiples.SEA_FLOOR}  # where it crosses, its slope is spoilt


@pytest.mark.parametrize(
    "events",
    [
        [(0.4 * k, 1500) for k in (1, 2, 3, 4)],
        [(0.4 * k, 1400 + 200 * k) for k in (1, 2, 3, 4)],
        [(0.5, 2000), (0.8, 3000), (0.9, 3100), (1.2, 2900), (1.55, 2800)],
    ],
    ids=["evenly spaced in a uniform medium", "evenly spaced in a gradient", "under a fast bed"],
)
def test_primaries_are_kept_unless_they_are_both_slow_and_repeats(events):
    assert kinds_of(events) == [{multiples.PRIMARY}] * len(events)


@pytest.fixture(scope="module")
def ringing(tmp_path_factory):
    echoes = [echo(FLOOR, FLOOR), echo(FLOOR, PRIMARIES[0]), echo(FLOOR, echo(FLOOR, FLOOR))]
    events = [(*each, 1) for each in (FLOOR, *PRIMARIES)] + [(*each, -0.7) for each in echoes]
    return hyperbolic_line(tmp_path_factory.mktemp("sea") / "a.sgy", events, np.arange(100, 1300, 25.0), 1.9)


def zero_offset_times(path):
    picks = pd.read_csv(path)
    return np.sqrt(picks["t"] ** 2 - picks["t"] * (picks["rx"] - picks["sx"]) * (picks["prx"] - picks["psx"]) / 2)


@pytest.mark.mpi
def test_multiples_are_left_out_and_named_unless_they_are_wanted(ringing, tmp_path):
    done = hpc_tomo("pick", ringing, "--output", tmp_path / "a.csv", ranks=2)
    assert main(["pick", str(ringing), "--output", str(tmp_path / "all.csv"), "--keep-multiples"]) == 0
    primaries = np.array([FLOOR, *PRIMARIES])[:, 0]
    kept, every = (
        np.abs(zero_offset_times(tmp_path / name).to_numpy()[:, None] - primaries).min(axis=1) < 0.025
        for name in ("a.csv", "all.csv")
    )
    assert kept.sum() >= 0.99 * every.sum()
    assert (~kept).sum() < 0.1 * (~every).sum()
    for text in (done.stdout + done.stderr, (tmp_path / "a-qc.html").read_text()):
        assert "as multiples and peg-legs of the sea floor" in text
        assert "Remove the multiples" in text
    shares, unjudged = (pd.read_csv(tmp_path / name)["multiple_share"] for name in ("a.csv", "all.csv"))
    assert shares.max() > 0.2
    assert not unjudged.any()


def test_a_primary_is_given_the_share_of_multiples_at_about_its_time():
    times, numbers = np.linspace(0, 4, 4001), np.arange(4001)
    primary = (times < 2) | (numbers % 4 > 0)
    shares, kept = multiples.shares_near(times, primary, 0.05), times[primary]
    assert shares[kept < 1.3] == pytest.approx(0, abs=1e-3)
    assert shares[kept > 2.7] == pytest.approx(0.25, abs=5e-3)
