from dataclasses import replace

import numpy as np
import pytest

from hpc_tomo.model.anomaly import with_anomaly
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.rays import status
from hpc_tomo.synthetic.slopes import reflect
from hpc_tomo.synthetic.times import observed, station_table, traveltimes
from tests.observations.layered import (
    ACOUSTIC,
    HARD,
    SOFT,
    TTI,
    VTI,
    WATER,
    in_plane,
    layers_text,
    planar,
    plane_ray,
    stations,
)
from tests.support import SERIAL, VP, as_csr, job_of, taylor_orders

both = pytest.mark.parametrize("dimension", [2, 3])
FINE = "[grid]\norigin = [0, 0]\nextent = [4000, 2000]\nspacing = [100, 100]\n"
STACKS = {
    "isotropic": [SOFT, HARD],
    "vti": [SOFT, VTI],
    "tti": [VTI, TTI],
    "acoustic": [ACOUSTIC, ACOUSTIC | {"vp": 2800}],
}


def dipping(dimension):
    across = dimension == 3
    return [(300, 0.08, -0.04 * across), (1200, -0.1, 0.06 * across)]


def surface_pairs(left, right, depth=0.0):
    return (np.column_stack([x, np.full(len(x), depth)]) for x in np.broadcast_arrays(left, right))


def rough(dimension, layers, planes, seed, size=1.0):
    """Planar layers plus a draw from the prior, and another draw."""
    model = planar(dimension, layers, planes)
    job = job_of(dimension, layers_text(dimension, layers, [100 * (k + 1) for k in range(len(planes))]))
    prior, random = Prior(job, model.layout, SERIAL), np.random.default_rng(seed)
    one, two = (prior.root(random.normal(size=prior.size)) for _ in range(2))
    return model.moved(size * one), two


@both
def test_first_arrivals_in_a_gradient_follow_circles(dimension):
    model, random = start_model(job_of(dimension)), np.random.default_rng(0)
    sources, receivers = stations(model, 60, random, margin=0), stations(model, 60, random, (0, 1000), margin=0)
    receivers[:20, -1], receivers[20] = 0, sources[20]
    speeds = (1800 + 0.6 * sources[:, -1]) * (1800 + 0.6 * receivers[:, -1])
    exact = np.arccosh(1 + 0.6**2 * np.sum((sources - receivers) ** 2, axis=1) / (2 * speeds)) / 0.6
    np.testing.assert_allclose(traveltimes(model, sources, receivers), exact, atol=2e-5)


@both
@pytest.mark.parametrize("stack", STACKS)
def test_transmitted_times_obey_snell_at_a_dipping_interface(dimension, stack):
    layers, plane, random = in_plane(STACKS[stack], dimension), dipping(dimension)[0], np.random.default_rng(1)
    model, source = planar(dimension, layers, [plane]), (2000, 1200 * (dimension == 3), 0)
    legs = [(layers[0], False, 1, plane), (layers[1], False, 1, (1100, 0, 0))]
    rays = [plane_ray(source, random.uniform(-1.1e-4, 1.1e-4, 2) * [1, dimension == 3], legs) for _ in range(12)]
    receivers, exact = map(np.array, zip(*rays, strict=True))
    sources, receivers = model.grid.world(np.tile(source, (12, 1)).astype(float)), model.grid.world(receivers)
    np.testing.assert_allclose(traveltimes(model, sources, receivers), exact, atol=1e-7)
    np.testing.assert_allclose(traveltimes(model, receivers, sources), exact, atol=1e-7)


@both
@pytest.mark.parametrize(("stack", "mode"), [(s, m) for s in STACKS for m in ("PP", "PS") if s + m != "acousticPS"])
def test_reflections_obey_snell_at_dipping_interfaces(dimension, stack, mode):
    layers, planes, random = in_plane(STACKS[stack], dimension), dipping(dimension), np.random.default_rng(2)
    model, source, shear = planar(dimension, layers, planes), (1400, 1300 * (dimension == 3), 0), mode == "PS"
    legs = [(layers[0], False, 1, planes[0]), (layers[1], False, 1, planes[1])]
    legs += [(layers[1], shear, -1, planes[0]), (layers[0], shear, -1, (0, 0, 0))]
    rays = [plane_ray(source, random.uniform(-8e-5, 8e-5, 2) * [1, dimension == 3], legs) for _ in range(12)]
    receivers, exact = map(np.array, zip(*rays, strict=True))
    sources = model.grid.world(np.tile(source, (12, 1)).astype(float))
    np.testing.assert_allclose(traveltimes(model, sources, model.grid.world(receivers), "h2", mode), exact, atol=1e-7)


@both
@pytest.mark.parametrize("height", [0.0, 0.5, -0.5, 20.0])
def test_converted_waves_reach_receivers_at_the_seabed(dimension, height):
    (seabed, base), source = dipping(dimension), (1400, 1300 * (dimension == 3), 5)
    model, level = planar(dimension, [WATER, VTI], [seabed, base]), (seabed[0] - height, *seabed[1:])
    legs = [(WATER, False, 1, seabed), (VTI, False, 1, base), (VTI, True, -1, seabed if height > 0 else level)]
    legs += [(WATER, False, -1, level)] * (height > 0)
    rays = [plane_ray(source, (p, 0.3 * p * (dimension == 3)), legs) for p in np.linspace(-2e-4, 2e-4, 9)]
    receivers, exact = map(np.array, zip(*rays, strict=True))
    sources = model.grid.world(np.tile(source, (9, 1)).astype(float))
    np.testing.assert_allclose(traveltimes(model, sources, model.grid.world(receivers), "h2", "PS"), exact, atol=1e-7)


@both
@pytest.mark.parametrize("on_interface", [False, True])
def test_the_head_wave_overtakes_the_direct_one(dimension, on_interface):
    (a, b, c), random = (100, 0.05, 0.03 * (dimension == 3)), np.random.default_rng(3)
    model, normal = planar(dimension, [WATER, HARD], [(a, b, c)]), np.array([-b, -c, 1]) / np.linalg.norm([b, c, 1])
    sources, receivers = (model.grid.local(stations(model, 80, random)) for _ in range(2))
    receivers[:, 2] = on_interface * (a + receivers[:, :2] @ [b, c])
    heights, chord = 2 * a * normal[2] - (sources + receivers) @ normal, receivers - sources
    along = np.linalg.norm(chord - np.outer(chord @ normal, normal), axis=1)
    head = np.where(along > heights / np.sqrt(3), along / 3000 + heights * np.sqrt(1500**-2 - 3000**-2), np.inf)
    direct = np.linalg.norm(chord, axis=1) / 1500
    errors = traveltimes(model, model.grid.world(sources), model.grid.world(receivers)) - np.minimum(head, direct)
    assert 10 < np.sum(head < direct) < 80
    # At the very crossover, so coarse a graph may offer only the later of the two.
    either = np.where(np.abs(head / direct - 1) < 0.01, np.abs(head - direct), 0)
    assert (np.minimum(np.abs(errors), np.abs(errors - either)) < 1e-5).all()


@both
@pytest.mark.parametrize("stack", ["isotropic", "tti"])
def test_reflections_under_a_wedge_agree_with_shot_rays(dimension, stack):
    upper, wedge = in_plane(STACKS[stack], dimension)
    planes = [(500, 0, 0), (150, 0.2, 0.03 * (dimension == 3)), (1200, 0, 0)]
    (model, _), random = rough(dimension, [upper, wedge, upper | {"vp": 2400}], planes, 4), np.random.default_rng(4)
    points, base = model.grid.local(stations(model, 150, random)), Parameter(2, BASE)
    points[:, 2] = model.at_points(base, points) - 1e-4
    dips = np.column_stack([model.at_points(base, points, (1, 0, 0)), model.at_points(base, points, (0, 1, 0))])
    picks = reflect(model, points, dips, random.uniform(0, 0.5, 150), random.uniform(0, 6.3, 150) * (dimension == 3))
    sources, receivers = (picks[[end + name for name in model.grid.names]].to_numpy() for end in "sr")
    errors = traveltimes(model, sources, receivers, "h3") - picks["t"]
    # Two rays may join a pair of stations by the wedge's edge, and bending may find the other.
    assert len(picks) > 100
    assert np.percentile(np.abs(errors), 95) < 2e-5
    assert np.abs(errors).to_numpy().max() < 5e-3


def test_no_head_wave_runs_along_a_layer_that_is_pinched_out():
    # The fast wedge ends at x = 2000, and the wave leaves by its edge.
    model = planar(2, [WATER, HARD, WATER], [(200, 0, 0), (600, -0.2, 0)], FINE)
    x = np.array([2500.0, 3000, 3800])
    exact = 1900 / 3000 + 200 * np.sqrt(1500**-2 - 3000**-2) + np.hypot(x - 2000, 200) / 1500
    np.testing.assert_allclose(traveltimes(model, *surface_pairs(100, x)), exact, atol=1e-5)


def test_a_reflection_says_why_it_is_lost():
    model = planar(2, [SOFT, HARD], [(600, 0, 0), (1500, -0.3, 0)])
    points = np.array([[1500.0, 0], [3900, 0], [1500, 1200]])
    data = observed(model, station_table(model, points, points), "h2")
    codes = data.predict(model).status[np.argsort(data.table.rows)]
    assert list(codes) == [status.FITTED, status.NO_INTERFACE, status.BELOW_REFLECTOR]
    model = planar(2, [SOFT], [(600, 0.2, 0)])
    data = observed(model, station_table(model, *surface_pairs([10, 2000], [20, 2100])), "h1")
    assert list(data.predict(model).status[np.argsort(data.table.rows)]) == [status.LEFT_GRID, status.FITTED]


def test_nothing_is_modelled_below_the_last_base():
    text = '[[layer]]\nvp = { start = { top = 1800, gradient = 2.0 } }\nbase = { name = "h1", start = 300 }\n'
    model, slowness = start_model(job_of(2, text, grid=FINE)), 1 / 2400
    cosine = np.sqrt(1 - (1800 * slowness) ** 2)
    exact = 2 * np.arctanh(cosine) / 2.0 + (3800 - 2 * cosine / (2.0 * slowness)) * slowness
    times = traveltimes(model, np.array([[100.0, 0]] * 2), np.array([[3900.0, 0], [3900, 500]]))
    assert times[0] == pytest.approx(exact, abs=3e-4)
    assert np.isnan(times[1])


def test_first_arrivals_go_round_a_valley():
    model, x = planar(2, [SOFT], grid=FINE), np.linspace(0, 4000, 4001)
    ground = 800 - 2e-4 * (model.grid.knots(0) - 2000) ** 2 + 2e-4 * 100**2 / 3
    model = replace(model, layout=replace(model.layout, grid=replace(model.grid, ground=ground.reshape(-1, 1, 1))))
    along = np.hypot(1, np.diff(2e-4 * (x[500:3501] - 2000) ** 2)).sum()
    assert traveltimes(model, *surface_pairs([500], [3500], 350.0))[0] == pytest.approx(along / 2000, abs=1e-3)


def test_a_warm_start_leaves_a_local_minimum():
    def lens_at(depth):
        model = planar(2, [SOFT], grid=FINE)
        return with_anomaly(model, VP, lambda x, y, z: -1200 * np.exp(-((x - 2000) ** 2 + (z - depth) ** 2) / 300**2))

    data = observed(lens_at(900), station_table(lens_at(900), *surface_pairs([500], [3500], 1000.0)))
    below = data.trace(lens_at(900))
    above = data.trace(lens_at(1100), below)
    assert below.paths.rows[:, 2].max() > 1200
    assert above.paths.rows[:, 2].min() < 800
    assert above.times == pytest.approx(below.times, abs=1e-5)


def test_the_soonest_branch_of_a_syncline_is_found():
    def syncline(centre):
        model = planar(2, [SOFT], [(1000, 0, 0)], FINE)
        return with_anomaly(model, Parameter(0, BASE), lambda x, y, z: 400 * np.exp(-(((x - centre) / 400) ** 2)))

    data = observed(syncline(1900), station_table(syncline(1900), *surface_pairs([2000], [2000])), "h1")
    x = np.linspace(0, 4000, 8001)
    exact = np.hypot(x - 2000, 1000 + 400 * np.exp(-(((x - 1900) / 400) ** 2))).min() / 1000
    right = data.trace(syncline(1900))
    left = data.trace(syncline(2100), right)
    np.testing.assert_allclose([right.times, left.times], exact, atol=1e-4)
    assert left.turns()[0, 0] < 2000 < right.turns()[0, 0]


KINDS = [(None, "PP"), ("h2", "PP"), ("h2", "PS")]


@both
@pytest.mark.parametrize(("stack", "kind"), [(s, k) for s in STACKS for k in KINDS if (s, k[1]) != ("acoustic", "PS")])
def test_rows_are_the_derivatives_of_the_times(dimension, stack, kind):
    model, direction = rough(dimension, in_plane(STACKS[stack], dimension), dipping(dimension), 5)
    random = np.random.default_rng(5)
    receivers = stations(model, 40, random, (0, 0) if kind[0] else (0, 750), margin=0.25)
    data = observed(model, station_table(model, stations(model, 40, random, margin=0.25), receivers), *kind)
    here = data.predict(model)
    jacobian = as_csr([data.linearise(model, here)], model.layout.size)
    # Each parameter alone, by central differences, since vp would hide the others.
    for parameter in model.layout.free:
        alone = np.zeros_like(model.update)
        alone[:, model.layout.entries(parameter)] = 0.05
        step = alone.ravel() * direction
        change = (data.trace(model.moved(step), here.rays).times - data.trace(model.moved(-step), here.rays).times) / 2
        assert np.percentile(np.abs(jacobian @ step - change), 90) < 2e-3 * np.abs(change).max() + 1e-10, parameter
    assert taylor_orders(data, model, direction, (0.2, 0.1, 0.05)).min() > 1.8


@both
@pytest.mark.parametrize("kind", [(None, "PP"), ("h3", "PP"), ("h3", "PS")])
def test_rows_hold_with_water_and_a_pinch_out(dimension, kind):
    planes = [(200, 0.02, 0), (700, -0.25, 0.03 * (dimension == 3)), (1200, 0, 0)]
    (model, direction), random = rough(dimension, [WATER, HARD, SOFT], planes, 6, 0.5), np.random.default_rng(6)
    receivers = model.grid.local(stations(model, 60, random))
    receivers[:, 2] = model.interface_depths(receivers)[0] - 15
    data = observed(model, station_table(model, stations(model, 60, random), model.grid.world(receivers)), *kind)
    assert data.predict(model).traced.all()
    assert taylor_orders(data, model, direction, (0.1, 0.05)).min() > 1.7
