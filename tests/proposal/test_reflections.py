"""What hpc-tomo init states of the earth under slope picks."""

import numpy as np
import pandas as pd
import pytest

from hpc_tomo.cli import main
from hpc_tomo.job.reading import read_job
from hpc_tomo.workflow.problem import Problem
from tests.support import SERIAL

DIP = 0.04


def floor_at(x):
    return 400 + DIP * x


def line(speed=1500.0):
    """A dipping floor under a uniform cover, and hyperbolas of level reflectors in 2,000 m/s below it."""
    sx, offset = (each.ravel() for each in np.meshgrid(np.arange(0, 4000, 100.0), np.arange(100, 1600, 200.0)))

    def on_floor(sx, rx):
        normal = np.array([-DIP, 1]) / np.hypot(DIP, 1)
        image = 2 * floor_at(sx) * normal[1] * normal[:, None]
        return np.hypot(sx + image[0] - rx, image[1]) / speed

    def level(t0):
        squared = (speed**2 * 0.64 + 2000**2 * (t0 - 0.64)) / t0
        return lambda sx, rx: np.sqrt(t0**2 + (rx - sx) ** 2 / squared)

    rx, events = sx + offset, []
    for time in (on_floor, *map(level, (1.1, 1.4, 1.7, 2.0))):
        slopes = {"psx": time(sx + 0.5, rx) - time(sx - 0.5, rx), "prx": time(sx, rx + 0.5) - time(sx, rx - 0.5)}
        events.append(pd.DataFrame({"sx": sx, "sz": 0.0, "rx": rx, "rz": 0.0, "t": time(sx, rx), **slopes}))
    return pd.concat(events)


def init(folder, picks, *options):
    picks.to_csv(folder / "picks.csv", index=False)
    assert main(["init", str(folder / "picks.csv"), "--force", *map(str, options)]) == 0
    return read_job(folder / "job.toml")


def test_a_marine_line_gets_its_sea_floor_and_no_anisotropy_in_the_water(tmp_path):
    (tmp_path / "job-sea-floor.csv").write_text("mine")
    job = init(tmp_path, line())
    water, rock = job.layer
    floor = pd.read_csv(water.base.start.file).query("200 < x < 4400")
    assert floor.z.to_numpy() == pytest.approx(floor_at(floor.x.to_numpy()), abs=1)
    assert (tmp_path / "job-sea-floor.csv").read_text() == "mine"
    assert (water.delta, water.eta, job.data[0].statics.source) == (None, None, None)
    assert (rock.delta.start, rock.delta.sigma, rock.eta.sigma, rock.vp.nmo) == (0.05, 0.05, 0.05, True)
    assert rock.vp.start.values[0] == pytest.approx(2000, rel=0.03)
    assert Problem.read(job, SERIAL).first_state().traced() > 0.9 * len(line())


def test_a_land_line_gets_statics_and_no_sea(tmp_path):
    job = init(tmp_path, line(1750.0), "--medium", "Isotropic")
    (rock,) = job.layer
    assert (rock.delta, job.data[0].statics.source, job.data[0].statics.receiver) == (None, 0.002, 0.002)


def test_what_the_user_knows_goes_into_the_job(tmp_path):
    for name in ("top 1.csv", "tops.csv", "vsp.csv"):
        (tmp_path / name).write_text("x,z\n0,400\n5000,600\n")
    wells = "--markers", tmp_path / "tops.csv", "--checkshot", tmp_path / "vsp.csv"
    horizons = "--horizon", tmp_path / "top 1.csv", "--horizon", f"base={tmp_path / 'tops.csv'}"
    job = init(tmp_path, line(), "--medium", "tti", "--sea-floor", tmp_path / "vsp.csv", *wells, *horizons)
    assert [each.name for each in job.horizon] == ["top 1", "base"]
    assert [each.kind for each in job.data] == ["slopes", "markers", "direct"]
    assert (job.layer[0].base.start.file.name, job.layer[1].tilt.follow) == ("vsp.csv", ("picks",))
    assert job.inversion.horizon_markers
    assert init(tmp_path, line(), "--sea-floor", 450).layer[0].base.start == 450
    assert len(init(tmp_path, line(), "--sea-floor", "none").layer) == 1


@pytest.mark.parametrize(
    ("option", "cause"), [("--sea-floor=-400", "positive down"), ("--horizon=absent.csv", "absent.csv: no such file")]
)
def test_an_impossible_wish_gets_its_cause_and_no_job(tmp_path, capsys, option, cause):
    line().to_csv(tmp_path / "picks.csv", index=False)
    assert main(["init", str(tmp_path / "picks.csv"), option]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "job.toml").exists()


def test_first_breaks_join_the_slopes_and_share_their_statics(tmp_path, capsys):
    (tmp_path / "breaks.csv").write_text("sx,sz,rx,rz,t\n2000,0,2200,0,0.114\n")
    slopes, breaks = init(tmp_path, line(1750.0), "--first-breaks", tmp_path / "breaks.csv").data
    assert (breaks.kind, breaks.statics.source, breaks.statics.receiver) == ("direct", 0.002, slopes.statics.receiver)
    assert "stations at x " in capsys.readouterr().out
