"""Slope picks worked out by hand from plane waves, in media that are uniform within each layer."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from hpc_tomo.model.anomaly import with_anomaly
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.model.start import start_model
from hpc_tomo.rays import status
from hpc_tomo.rays.shooting.tracing import shoot
from tests.support import job_of, slopes_of

DOWN = np.array([0.0, 0.0, 1.0])


def frequency(p, vp, vs=0.0, epsilon=0.0, delta=0.0, tilt=0.0, azimuth=0.0):
    """|p| times the exact qP phase velocity, in Tsvankin's form."""
    lean, turn = np.radians([tilt, azimuth])
    axis = np.array([np.sin(lean) * np.cos(turn), np.sin(lean) * np.sin(turn), np.cos(lean)])
    sine2, f = 1 - (p @ axis) ** 2 / (p @ p), 1 - (vs / vp) ** 2
    root = np.sqrt((1 + 2 * epsilon * sine2 / f) ** 2 - 8 * (epsilon - delta) * sine2 * (1 - sine2) / f)
    return vp * np.sqrt(p @ p) * np.sqrt(1 + epsilon * sine2 - f / 2 + f / 2 * root)


def rising(tangent, normal, medium):
    """The slowness with this part along a plane, of the wave that leaves it upward, and its group velocity."""
    p = tangent - normal * optimize.brentq(
        lambda q: frequency(tangent - q * normal, **medium) - 1, 1e-9, 1e-2, xtol=1e-18
    )
    return p, np.array([frequency(p + h, **medium) - frequency(p - h, **medium) for h in 1e-9 * np.eye(3)]) / 2e-9


def leg(point, tangent, normal, layers):
    """Up through (medium, the depth of its top at x = y = 0, that top's slopes), deepest first."""
    time = 0.0
    for medium, depth, slopes in layers:
        p, velocity = rising(tangent - (tangent @ normal) * normal, normal, medium)
        normal = np.array([-slopes[0], -slopes[1], 1.0])
        duration = (depth - point @ normal) / (velocity @ normal)
        point, time, tangent, normal = point + duration * velocity, time + duration, p, normal / np.linalg.norm(normal)
    return point, tangent, time


def picks_by_hand(layers, dimension, x=(1200, 1800)):
    random, flat, rows = np.random.default_rng(0), [1, dimension - 2, 1], []
    for _ in range(8):
        point = random.uniform([x[0], 1100, 850], [x[1], 1400, 1000]) * flat
        normal = (DOWN + random.uniform(-0.15, 0.15, 3)) * flat
        normal, tangent = normal / np.linalg.norm(normal), random.uniform(-1.2e-4, 1.2e-4, 3) * flat
        (s, ps, ts), (r, pr, tr) = (leg(point, sign * tangent, normal, layers) for sign in (1, -1))
        rows.append([*s[:2], 0.0, *r[:2], 0.0, ts + tr, *ps[:2], *pr[:2], *point])
    names = ["sx", "sy", "sz", "rx", "ry", "rz", "t", "psx", "psy", "prx", "pry", "true_x", "true_y", "true_z"]
    return pd.DataFrame(rows, columns=names)[[name for name in names if dimension == 3 or "y" not in name]]


def model_of(layers, dimension):
    """`layers` from the top: (medium, the depth of its top, that top's slopes)."""
    text = ""
    for number, (medium, *_) in enumerate(layers, 1):
        text += "[[layer]]\n" + "".join(f"{name}.start = {value}\n" for name, value in medium.items())
        if number < len(layers):
            lengths = [900] * (dimension - 1)
            text += f'base = {{ name = "b{number}", start = {100 * number}, sigma = 9, correlation = {lengths} }}\n'
    model = start_model(job_of(dimension, text))
    for number, (_, depth, (a, b)) in enumerate(layers[1:], 1):
        model = with_anomaly(
            model, Parameter(number - 1, BASE), lambda x, y, z, c=depth - 100 * number, a=a, b=b: c + a * x + b * y
        )
    return model


def assert_migrate_home(picks, model):
    data = slopes_of(picks, model)
    found = data.predict(model)
    assert found.traced.all()
    assert found.size.max() < 0.01
    truth = model.grid.local(data.table.numbers(*(f"true_{name}" for name in model.grid.names)))
    assert found.rays.points == pytest.approx(truth, abs=0.05)


def cases(dimension):
    level, dipping = (0, 0), (0.1, -0.06 * (dimension - 2))
    vti = {"vp": 2600, "epsilon": 0.22, "delta": 0.06}
    tti = vti | {"tilt": 35, "azimuth": 70 * (dimension - 2)}
    return {
        "vti": [(vti, 0, level)],
        "elastic vti": [(vti | {"vs": 1400}, 0, level)],
        "tti": [(tti, 0, level)],
        "elastic tti leaning back": [(tti | {"vs": 1400, "tilt": -50}, 0, level)],
        "dipping layers": [({"vp": 2000}, 0, level), ({"vp": 3000}, 250, dipping), ({"vp": 2500}, 750, level)],
        "water over elastic tti": [({"vp": 1500}, 0, level), (tti | {"vs": 1200}, 300, dipping)],
        "tti over vti": [(tti, 0, level), (vti | {"vp": 3100}, 400, dipping)],
    }


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("case", cases(2))
def test_picks_from_plane_waves_migrate_to_their_reflectors(case, dimension):
    layers = cases(dimension)[case]
    assert_migrate_home(picks_by_hand(layers[::-1], dimension), model_of(layers, dimension))


def test_eta_stands_for_its_epsilon():
    picks = picks_by_hand(cases(2)["tti"], 2)
    assert_migrate_home(picks, model_of([({"vp": 2600, "eta": 0.16 / 1.12, "delta": 0.06, "tilt": 35}, 0, None)], 2))


def test_a_pinched_out_layer_bends_no_ray():
    top, wedge, bottom = ({"vp": 2000}, 0, (0, 0)), ({"vp": 3300}, 400, (0, 0)), ({"vp": 2600}, 0, (0.2, 0))
    model = model_of([top, wedge, bottom], 2)  # the wedge opens at x = 2000
    assert_migrate_home(picks_by_hand([(bottom[0], 400, (0, 0)), top], 2, x=(900, 1200)), model)
    assert_migrate_home(picks_by_hand([bottom, wedge, top], 2, x=(2900, 3200)), model)
    assert model.layer_of(np.array([[1000.0, 0, 450], [3000, 0, 450]])).tolist() == [2, 1]


def test_a_ray_passes_an_interface_only_within_the_critical_angle():
    model = model_of([({"vp": 1500}, 0, None), ({"vp": 3000}, 300, (0, 0))], 2)
    slownesses = np.outer([0.99, 1.01], [1 / 3000, 0, 0])
    arrivals = shoot(model.medium, np.array([[200.0, 0, 0]] * 2), slownesses, DOWN, 0.5)
    assert arrivals.status.tolist() == [status.FITTED, status.POST_CRITICAL]
    assert arrivals.slowness[0] * 3000 == pytest.approx([0.99, 0, np.sqrt(1 - 0.99**2)])


def test_a_post_critical_pick_is_kept_with_its_reason():
    model = model_of([({"vp": 1500}, 0, None), ({"vp": 3000}, 300, (0, 0))], 2)
    picks = pd.DataFrame({"sx": 500.0, "sz": 0.0, "rx": 3000.0, "rz": 0.0, "t": [1.6], "psx": -5e-4, "prx": 5e-4})
    assert slopes_of(picks, model).predict(model).status.tolist() == [status.POST_CRITICAL]


@pytest.mark.parametrize(("varying", "lanes"), [("", 1), ("epsilon", 4), ("tilt", 8)])
def test_summing_only_the_fields_that_vary_changes_no_ray(varying, lanes):
    starts = {"vp": (2000, 0.5), "epsilon": (0.1, 1e-4), "delta": (0.05, 0), "tilt": (20, 0.01)}
    text = "".join(
        f"{name}.start = {{ top = {top}, gradient = {gradient} }}\n"
        if name in ("vp", varying)
        else f"{name}.start = {top}\n"
        for name, (top, gradient) in starts.items()
    )
    medium = start_model(job_of(3, f"[[layer]]\n{text}")).medium
    assert medium.varying.tolist() == [lanes]
    fan = np.full((2, 3), [1500.0, 1200, 0]), np.array([[1e-4, 5e-5, 0], [-2e-4, 0, 0]]), DOWN, 0.4
    assert shoot(medium, *fan).points == pytest.approx(
        shoot(medium._replace(varying=np.array([8])), *fan).points, abs=1e-6
    )
