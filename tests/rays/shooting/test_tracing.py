import numpy as np
import pytest

from hpc_tomo.inversion.packed import PIECE, pack
from hpc_tomo.inversion.products import add_normal
from hpc_tomo.model.bundled import layered_bundle
from hpc_tomo.model.start import start_model
from hpc_tomo.rays import status
from hpc_tomo.rays.shooting.bundle import MODELS, Bundle
from hpc_tomo.rays.shooting.tracing import shoot
from hpc_tomo.synthetic.slopes import random_picks, reflect
from tests.support import SERIAL, job_of, launch, prior_draw, slopes_of

TOP, GRADIENT, DOWN = 1800.0, 0.6, [0.0, 0.0, 1.0]
STEP_ERROR = 0.4  # m: in a rough model, steps of one cell leave up to a thousandth of a cell


@pytest.mark.parametrize("dimension", [2, 3])
def test_rays_in_a_gradient_are_circles(dimension):
    take_off, time = np.radians(np.linspace(1, 35, 9)), 0.55
    heading = np.array([0.8, 0.6, 0]) if dimension == 3 else np.array([1.0, 0, 0])
    start, p = np.array([500.0, 400.0 * (dimension - 2), 0]), np.sin(take_off) / TOP
    found = shoot(start_model(job_of(dimension)).medium, np.tile(start, (9, 1)), np.outer(p, heading), DOWN, time)
    angle = 2 * np.arctan(np.tan(take_off / 2) * np.exp(GRADIENT * time))
    across, depth = (np.cos(take_off) - np.cos(angle)) / (p * GRADIENT), (np.sin(angle) / p - TOP) / GRADIENT
    assert found.points == pytest.approx(start + np.outer(across, heading) + np.outer(depth, DOWN), abs=5e-3)


def test_a_ray_sent_back_returns_to_its_source():
    medium, start = prior_draw(job_of(3), 0).medium, np.array([[1500.0, 1200.0, 0.0]])
    down = shoot(medium, start, [1e-4, -5e-5, 0], DOWN, 0.5)
    up = shoot(medium, down.points, -down.slowness * [1, 1, 0], [0, 0, -1], ceilings=0.0)
    assert up.points == pytest.approx(start, abs=STEP_ERROR)
    assert up.times == pytest.approx(0.5, abs=STEP_ERROR / 2500)


@pytest.mark.parametrize(
    ("slope", "time", "fate"),
    [(1.01 / TOP, 0.1, status.TOO_STEEP), (0.95 / TOP, 1.5, status.TURNED), (0.0, 2.0, status.LEFT_GRID)],
)
def test_a_failed_ray_says_why(slope, time, fate):
    assert shoot(start_model(job_of(2)).medium, np.array([[100.0, 0, 0]]), [slope, 0, 0], DOWN, time).status == [fate]


@pytest.mark.parametrize("dimension", [2, 3])
def test_sources_and_receivers_may_stand_at_different_depths(dimension):
    model, count = prior_draw(job_of(dimension), 1), 20
    points = np.random.default_rng(0).uniform(0.4, 0.7, (count, 3)) * model.grid.extent
    facets = points, np.zeros((count, 2)), np.full(count, 0.3), np.full(count, 0.7 * (dimension - 2))
    shallow, deep = reflect(model, *facets, datum=30.0), reflect(model, *facets, datum=210.0)
    picks = shallow.assign(**{name: deep[name] for name in deep if name[0] == "r" or name[:2] == "pr"})
    starts = model.grid.local(deep[["r" + name for name in model.grid.names]].to_numpy())
    slopes = np.column_stack([deep.prx, deep.get("pry", 0 * deep.t), 0 * deep.t])
    picks["t"] -= shoot(model.medium, starts, slopes, [0, 0, -1], ceilings=30.0).times
    data = slopes_of(picks, model)
    assert data.predict(model).rays.points[np.argsort(data.table.rows)] == pytest.approx(points, abs=STEP_ERROR)


def test_the_kernels_give_the_same_numbers_as_plain_python():
    script = "from tests.rays.shooting.test_tracing import few_numbers; print(*few_numbers())"
    plain = launch("-c", script, environment={"NUMBA_DISABLE_JIT": "1"})
    assert plain.returncode == 0, plain.stderr
    assert np.array(plain.stdout.split(), float) == pytest.approx(few_numbers(), rel=1e-5, abs=1e-9)


def few_numbers():
    model = prior_draw(job_of(3), 2)
    data = slopes_of(random_picks(prior_draw(job_of(3), 3), 2, np.random.default_rng(0)), model)
    found = data.predict(model)
    rows, fields = pack(data.linearise(model, found)), model.medium.fields[0, 0, ..., None]
    normal = np.zeros(model.layout.size + PIECE)
    add_normal(rows, np.ones(2), np.ones_like(normal), normal)
    bundle = Bundle(model.grid.mesh, (fields * np.linspace(1, 1.001, MODELS)).astype(np.float32))
    depths = found.rays.points[:, 2] + data.displacements_in_bundle(bundle, model, found)[:, 2, -1]
    lanes = layered_bundle(model, SERIAL, lambda _: bundle.vp)
    in_lanes = found.rays.points[:, 2] + data.displacements_in_bundle(lanes, model, found)[:, 2, -1]
    return [*found.residual.ravel(), *found.rays.points.ravel(), np.abs(normal).sum(), *depths, *in_lanes]
