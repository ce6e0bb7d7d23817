import h5py
import numpy as np
import pandas as pd
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.job.reading import read_job
from hpc_tomo.rays import status
from hpc_tomo.synthetic.times import station_table, traveltimes
from tests.observations.layered import HARD, SOFT, WATER, layers_text, planar, stations
from tests.support import GRID, hpc_tomo, job_of, results_of

REFLECTION = (
    '[[data]]\nkind = "reflection"\nfile = "{mode}.csv"\ninterface = "{name}"\nmode = "{mode}"\nsigma_t = 0.002\n'
)


def test_an_unknown_interface_is_named_with_the_nearest():
    with pytest.raises(InputError, match=r"data\[2\].interface: unknown interface 'h11'.*nearest is 'h1'"):
        job_of(2, layers_text(2, [SOFT], [500]), REFLECTION.format(name="h11", mode="PP"))


def test_converted_waves_need_vs_at_the_reflector():
    with pytest.raises(InputError, match="PS data need vs, and layer 1"):
        job_of(2, layers_text(2, [WATER], [500]), REFLECTION.format(name="h1", mode="PS"))


def test_converted_waves_need_vs_up_to_the_receiver():
    model = planar(2, [WATER, HARD], [(500, 0, 0), (900, 0, 0)])
    with pytest.raises(InputError, match="line 2: PS data need vs from 'h2' up to the receiver, and layer 1 has none"):
        traveltimes(model, np.array([[500.0, 0]]), np.array([[900.0, 0]]), "h2", "PS")


def write_job(folder):
    """All three kinds, with a bad row in each file, and a single marker so that a rank has none."""
    truth, random = planar(2, [SOFT | {"vp": 2060}, HARD], [(480, 0.02, 0), (1250, -0.02, 0)]), np.random.default_rng(0)
    for name, kind in {"first": (), "PP": ("h2", "PP"), "PS": ("h2", "PS")}.items():
        sources = np.repeat(stations(truth, 5, random), 12, axis=0)
        receivers = stations(truth, 60, random, (0, 0 if kind else 1000))
        times = traveltimes(truth, sources, receivers, *kind) + random.normal(0, 0.002, 60)
        picks = station_table(truth, sources, receivers).assign(t=times)
        picks.loc[7, "sx"] = np.nan
        picks.to_csv(folder / f"{name}.csv", index=False)
    pd.DataFrame({"x": [2000], "z": [520], "name": "h1", "well": "<A>"}).to_csv(folder / "wells.csv", index=False)
    data = '[[data]]\nkind = "direct"\nfile = "first.csv"\nsigma_t = 0.002\n'
    data += '[[data]]\nkind = "markers"\nfile = "wells.csv"\n'
    data += "".join(REFLECTION.format(name="h2", mode=mode) for mode in ("PP", "PS"))
    text = GRID[2] + layers_text(2, [SOFT, HARD], [500, 1200]) + data + "[uncertainty]\nsamples = 0\n"
    (folder / "job.toml").write_text(text)
    return read_job(folder / "job.toml").path


@pytest.mark.mpi
@pytest.mark.slow
def test_times_and_markers_are_fitted_alike_on_one_rank_and_two(tmp_path):
    job = write_job(tmp_path)
    alone, done = results_of(job).groups, hpc_tomo("run", job, "--output", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stderr
    with h5py.File(tmp_path / "out" / "results.h5") as file:
        for name in ("first", "PP", "PS"):
            group = file[f"data/{name}"]
            assert group["status"][7] == status.MISSING_VALUE
            assert np.sum(group["status"][:] == status.FITTED) == 59
            assert np.nanstd(group["residual_t"]) < 0.0025 < np.nanstd(group["residual_t_start"])
            np.testing.assert_allclose(group["residual_t"], alone[f"data/{name}"]["residual_t"].values, atol=2e-4)
    page = (tmp_path / "out" / "report.html").read_text()
    assert all(text in page for text in ("Traveltimes", "Well misties", "&lt;A&gt;", "-20.0"))


def test_start_residuals_are_those_of_a_start_whose_tilt_follows_the_structure(tmp_path):
    """In an ellipse t² = along² / vp² + across² / (vp² (1 + 2 ε)). The axis is normal to a base that dips at 1 in 4."""
    (tmp_path / "h1.csv").write_text("x,z\n0,800\n4000,1800\n")
    (tmp_path / "first.csv").write_text("sx,sz,rx,rz,t\n1500,0,2300,800,0.5\n")
    layer = 'vp.start = 2000\nepsilon.start = 0.2\ndelta.start = 0.2\ntilt.follow = "h1"\n'
    layer += 'base = { name = "h1", start = "h1.csv" }\n'
    data = '[[data]]\nkind = "direct"\nfile = "first.csv"\nsigma_t = 0.002\n[uncertainty]\nsamples = 0\n'
    (tmp_path / "job.toml").write_text(f"{GRID[2]}[[layer]]\n{layer}{data}")
    along, across = np.array([[-1, 4], [4, 1]]) @ [800, 800] / np.sqrt(17)
    found = results_of(tmp_path / "job.toml").groups["data/first"]["residual_t_start"].values
    assert found == pytest.approx([np.sqrt(along**2 + across**2 / 1.4) / 2000 - 0.5], abs=1e-5)
