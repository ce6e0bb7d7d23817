import numpy as np
import pandas as pd
import pytest
import xarray

from hpc_tomo.cli import main

GAMMAS, WIDTH, SLOPE, TOPS = np.linspace(0.8, 1.2, 33), 0.02, 0.2, np.array([400.0, 700.0, 1000.0])


def true_gamma(x, reflector):
    return 1 + 0.03 * np.sin(x / 600) + 0.02 * (reflector - 1)


def panels_of(noise=0.1, y=None, width=WIDTH):
    """Three dipping reflectors. On every fifth panel a multiple is stronger than they are."""
    x, z = np.arange(0.0, 2001, 50), np.arange(200.0, 1600, 10)
    at_x, at_z, gamma = np.meshgrid(x, z, GAMMAS, indexing="ij")
    semblance = np.random.default_rng(0).uniform(0, noise, at_x.shape)
    for reflector, top in enumerate(TOPS):
        wavelet = np.exp(-(((at_z - top - SLOPE * at_x) / 20) ** 2) / 2)
        for centre, height in ((true_gamma(at_x, reflector), 0.6), (1.15, 0.85 * (at_x % 250 == 100))):
            semblance += height * wavelet * np.exp(-(((gamma - centre) / width) ** 2) / 2)
    panels = xarray.Dataset({"semblance": (("x", "z", "gamma"), semblance)}, {"x": x, "z": z, "gamma": GAMMAS})
    return panels if y is None else panels.expand_dims(y=y)


def picks_of(panels, folder, engine="h5netcdf", more=()):
    panels.to_netcdf(folder / "panels.nc", engine=engine)
    assert main(["gamma", str(folder / "panels.nc"), "--output", str(folder / "gamma.csv"), *more]) == 0
    return pd.read_csv(folder / "gamma.csv")


def test_the_shrinking_window_follows_the_reflectors_past_stronger_multiples(tmp_path):
    panels = panels_of()
    picks = picks_of(panels, tmp_path)
    reflector = np.rint((picks.z - SLOPE * picks.x - TOPS[0]) / 300).astype(int)
    assert len(set(zip(picks.x, reflector, strict=True))) == 3 * len(panels.x)
    errors = picks.gamma - true_gamma(picks.x, reflector)
    assert np.abs(errors).max() < 0.006
    assert np.abs(picks.z - TOPS[reflector] - SLOPE * picks.x).median() < 3
    assert picks.dip_x.median() == pytest.approx(np.degrees(np.arctan(SLOPE)), abs=2)
    assert np.sqrt(picks.gamma_variance).median() == pytest.approx(WIDTH, rel=0.15)


def test_axes_may_come_in_any_order_and_sense(tmp_path):
    panels = panels_of()
    shuffled = panels.transpose("gamma", "x", "z").isel(gamma=slice(None, None, -1), x=slice(None, None, -1))
    pd.testing.assert_frame_equal(picks_of(shuffled.rename(z="depth"), tmp_path, "scipy"), picks_of(panels, tmp_path))


def test_rotated_panels_give_places_and_dips_on_the_map(tmp_path):
    panels = panels_of(0.0, y=[0.0, 50.0]).assign_attrs(map_origin_x=431000.0, map_origin_y=6477000.0, rotation=90.0)
    picks = picks_of(panels, tmp_path)
    assert set(picks.x.round(3)) == {431000, 430950}
    np.testing.assert_allclose((picks.z - SLOPE * (picks.y - 6477000)) % 300, 100, atol=1)
    np.testing.assert_allclose([picks.dip_x.median(), picks.dip_y.median()], [0, 11.3], atol=1)


def test_realisations_scatter_about_the_picking_in_proportion_to_the_peaks_width(tmp_path):
    def spread(panels):
        tables = [picks_of(panels, tmp_path, more=["--realisation", str(number)]) for number in (1, 2)]
        assert not tables[0].equals(tables[1])
        picks = pd.concat(tables)
        errors = picks.gamma - true_gamma(picks.x, np.rint((picks.z - SLOPE * picks.x - TOPS[0]) / 300))
        assert abs(errors.median()) < WIDTH / 4
        return errors.abs().median() / 0.674  # some follow a multiple

    plain = spread(panels_of())
    assert WIDTH / 5 < plain < WIDTH
    assert spread(panels_of(width=WIDTH / 2)) == pytest.approx(plain / 2, rel=0.25)


@pytest.mark.parametrize("axis", ["offset", "angle"])
def test_gathers_are_scanned_and_give_the_moveout_of_their_events(tmp_path, axis):
    def depth(at):
        """Of a level reflector at 1000 m, migrated 6% too fast: from its hyperbola, or from its plane waves."""
        if axis == "offset":
            return np.sqrt(1.06**2 * (1000**2 + at**2 / 4) - at**2 / 4)
        return 1000 * np.sqrt(1.06**2 - np.sin(np.radians(at)) ** 2) / np.cos(np.radians(at))

    z, values = np.arange(500.0, 1500, 5), np.linspace(0, 2000 if axis == "offset" else 45, 16)
    phase = ((z - depth(values)[:, None]) / 15) ** 2
    gathers = xarray.Dataset({"gathers": ((axis, "z"), (1 - 2 * phase) * np.exp(-phase))}, {"z": z, axis: values})
    picks = picks_of(gathers.expand_dims(x=[0.0, 50.0, 100.0]), tmp_path)
    at = picks[axis].to_numpy()
    assert len(picks) == 3
    np.testing.assert_allclose(picks.scan_gamma, 1.06, atol=0.003)
    np.testing.assert_allclose(picks.z, depth(at), atol=3)
    np.testing.assert_allclose(picks.moveout, depth(at + 0.5) - depth(at - 0.5), rtol=0.05)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda panels: panels.rename(semblance="power"), "needs a variable 'semblance'"),
        (lambda panels: panels.assign_coords(gamma=100 * GAMMAS), "1 for a flat event"),
        (lambda panels: panels.isel(x=[0, 1, 5]), "evenly spaced"),
        (lambda panels: panels.isel(x=0), "it needs x, (y), z and gamma"),
        (lambda panels: panels * 0, "no peak inside the scan"),
    ],
)
def test_unusable_panels_are_refused_with_the_cause(tmp_path, capsys, spoil, cause):
    spoil(panels_of()).to_netcdf(tmp_path / "panels.nc", engine="h5netcdf")
    assert main(["gamma", str(tmp_path / "panels.nc"), "--output", str(tmp_path / "gamma.csv")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "gamma.csv").exists()
