import math

import numpy as np
import pytest
from scipy import special

from hpc_tomo.base.errors import InputError
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.prior import gaussian as prior_module
from hpc_tomo.model.prior.dips import Dips
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from tests.model.prior import on_ranks
from tests.support import SERIAL, VP, job_of, launch


def prior_of(fields, spacing=(200, 100), slope=0.0):
    size = [4000, 3000, 2000] if len(spacing) == 3 else [4000, 2000]
    grid = f"[grid]\norigin = {[0] * len(spacing)}\nextent = {size}\nspacing = {list(spacing)}\n"
    job = job_of(layers=f"[[layer]]\n{fields}\n", grid=grid)
    layout = start_model(job).layout
    dips = Dips(layout.grid, np.broadcast_to([slope, 0.0], (*layout.grid.shape, 2)))
    return Prior(job, layout, SERIAL, {("picks",): dips})


def loadings(prior, points, parameter=VP, derivative=(0, 0, 0)):
    """(mode, point): two points' columns multiply to their covariance."""
    return prior.root_transpose(prior.layout.point_rows(parameter, np.array(points, float), derivative).T.toarray())


def nodes(prior):
    return np.stack(np.meshgrid(*map(prior.layout.grid.nodes, range(3)), indexing="ij"), axis=-1).reshape(-1, 3)


def matern(offsets, lengths, axes):
    """The correlation whose spectrum in so many dimensions is (1 + Σ (k · length / 3)²)⁻⁴."""
    order, distance = 4 - axes / 2, np.maximum(np.linalg.norm(3 * offsets / lengths, axis=-1), 1e-9)
    return 2 ** (1 - order) / math.gamma(order) * distance**order * special.kv(order, distance)


@pytest.mark.parametrize("kind", on_ranks.KINDS)
def test_every_prior_has_its_transposes_and_its_inverse(kind, tmp_path):
    on_ranks.write_sigma(tmp_path)
    on_ranks.check(kind, tmp_path, SERIAL)


@pytest.mark.mpi
@pytest.mark.slow
def test_four_ranks_in_any_arrangement_give_the_priors_of_one(tmp_path):
    on_ranks.write_sigma(tmp_path)
    done = launch("-m", "mpi4py", on_ranks.__file__, tmp_path, ranks=4)
    assert done.stdout.count("all hold") == 4, done.stdout + done.stderr


@pytest.mark.parametrize("spacing", [(200, 100), (400, 250), (500, 500, 400)])
def test_the_covariance_is_matern_at_any_spacing_and_at_the_edges(spacing):
    lengths = [1200, 1500, 600] if len(spacing) == 3 else [1200, 600]
    prior = prior_of(f"vp = {{ start = 2000, sigma = 50, correlation = {lengths} }}", spacing)
    points = nodes(prior)
    columns = loadings(prior, points)
    exact = matern(points[:, None] - points, [1200, 1500, 600], len(spacing))
    assert np.abs(columns.T @ columns / 50**2 - exact).max() < 0.04
    assert np.linalg.norm(columns, axis=0) == pytest.approx(50, rel=0.02)


def test_a_smoothness_of_one_gives_the_covariance_r_times_k1():
    prior = prior_of("vp = { start = 2000, sigma = 50, correlation = [3000, 1500], smoothness = 1 }", (200, 100))
    points = nodes(prior)
    columns, r = loadings(prior, points), np.linalg.norm(3 * (points[:, None] - points) / [3000, 1, 1500], axis=-1)
    assert np.abs(columns.T @ columns / 50**2 - (r + 1e-9) * special.k1(r + 1e-9)).max() < 0.06


def test_an_infinite_correlation_makes_the_field_constant_along_that_axis():
    prior = prior_of("vp = { start = 2000, sigma = 50, correlation = [inf, 600] }")
    points = nodes(prior)[::7]
    columns = loadings(prior, points)
    assert prior.size == prior.layout.grid.shape[2]
    assert columns.T @ columns / 50**2 == pytest.approx(matern(points[:, None] - points, [np.inf, 1, 600], 1), abs=0.03)


def test_damping_and_laplacian_have_the_precision_of_their_stacked_rows():
    prior = prior_of("vp = { start = 2000, damping = 80, laplacian = [900, 300] }", (500, 400))
    nx, _, nz = prior.layout.grid.shape
    first_x, first_z = np.diff(np.eye(nx), axis=0) / 500, np.diff(np.eye(nz), axis=0) / 400
    laplacian = 900**2 * np.kron(first_x.T @ first_x, np.eye(nz)) + 300**2 * np.kron(np.eye(nx), first_z.T @ first_z)
    rows, root = np.vstack([np.eye(nx * nz), laplacian]) / 80, prior.root(np.eye(prior.size))
    assert root @ root.T @ rows.T @ rows == pytest.approx(np.eye(nx * nz), abs=1e-9)


def test_sigma_may_vary_with_depth_or_come_from_a_file(tmp_path):
    (tmp_path / "sigma.csv").write_text("x,z,sigma\n0,0,100\n4000,0,200\n0,2000,140\n4000,2000,240\n")
    for sigma, by_x in (("{ top = 100, gradient = 0.02 }", 0), (f"'{tmp_path / 'sigma.csv'}'", 0.025)):
        prior = prior_of(f"vp = {{ start = 2000, sigma = {sigma}, correlation = [1200, 600] }}")
        points = nodes(prior)
        assert np.linalg.norm(loadings(prior, points), axis=0) == pytest.approx(
            100 + points @ [by_x, 0, 0.02], rel=0.02
        )


def test_correlated_fields_keep_their_sigmas_and_have_the_stated_correlations():
    lengths = "correlation = [1200, 600]"
    prior = prior_of(
        f"vp = {{ start = 2000, sigma = 50, {lengths} }}\n"
        f"epsilon = {{ start = 0.1, sigma = 0.04, {lengths}, correlated_with = {{ delta = 0.8, vp = -0.3 }} }}\n"
        f"delta = {{ start = 0.0, sigma = 0.02, {lengths} }}"
    )
    sigmas = {"vp": 50, "epsilon": 0.04, "delta": 0.02}
    columns = np.hstack([loadings(prior, [[600, 0, 900]], Parameter(0, name)) / sigmas[name] for name in sigmas])
    assert columns.T @ columns == pytest.approx(np.array([[1, -0.3, 0], [-0.3, 1, 0.8], [0, 0.8, 1]]), abs=0.02)


def test_an_unknown_gradient_is_one_number_for_the_layer():
    prior = prior_of("vp = { start = 2000, sigma = 50, correlation = [1200, inf], gradient_sigma = 0.2 }")
    points = nodes(prior)[::11]
    values, slopes = loadings(prior, points), loadings(prior, points, derivative=(0, 0, 1))
    assert prior.size == prior.layout.grid.shape[0] + 1
    assert slopes.T @ slopes == pytest.approx(np.full((len(points),) * 2, 0.2**2))
    assert np.linalg.norm(values, axis=0) == pytest.approx(np.hypot(50, 0.2 * points[:, 2]), rel=0.01)


@pytest.mark.parametrize(("slope", "spacing"), [(0.0, 200), (0.33, 200), (-0.8, 100)])
def test_a_prior_that_follows_a_dip_is_the_sheared_matern(slope, spacing):
    fields = 'vp = { start = 2000, sigma = 50, correlation = [3000, 400], follow = "picks" }'
    prior = prior_of(fields, (spacing, 100), slope)
    points = nodes(prior)[::4]
    columns, flat = loadings(prior, points), points - slope * points[:, :1] * [0, 0, 1]
    assert np.abs(columns.T @ columns / 50**2 - matern(flat[:, None] - flat, [3000, 1, 400], 2)).max() < 0.04


def test_a_large_following_prior_says_that_it_has_no_inverse(tmp_path, monkeypatch):
    monkeypatch.setattr(prior_module, "MOST_DENSE", 100)
    prior = on_ranks.prior_of("following", tmp_path)
    with pytest.raises(InputError, match="remove follow"):
        prior.whiten(np.zeros(prior.unknowns.own_size))


FREE = "sigma = 1, correlation = [900, 500]"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (f"vp = {{ start = 2000, {FREE}, damping = 5 }}", "not both kinds"),
        ("vp = { start = 2000, laplacian = [9, 9] }", "laplacian needs damping"),
        ("vp = { start = 2000, damping = 5, laplacian = [9] }", r"vp.laplacian: give 2 length"),
        ('vp = { start = 2000, follow = "picks" }', "needs sigma or damping"),
        (f"vp = {{ start = 2000, {FREE}, gradient_sigma = 0.1 }}", "the last length inf"),
        ("vp = { start = 2000, sigma = { top = 9, gradient = -1 }, correlation = [9, 9] }", "must stay positive"),
        (f"vp = {{ start = 2000, {FREE}, correlated_with = {{ vs = 0.5 }} }}", "'vs' is not another free field"),
        (
            f"vp = {{ start = 2000, {FREE}, correlated_with = {{ vs = 0.5 }} }}\n"
            "vs = { start = 900, sigma = 1, correlation = [9, 9] }",
            "need the same lengths",
        ),
        (
            f"vp = {{ start = 2000, {FREE}, correlated_with = {{ vs = 0.9, delta = 0.9 }} }}\n"
            f"vs = {{ start = 900, {FREE} }}\ndelta = {{ start = 0, {FREE} }}",
            "make them weaker",
        ),
    ],
)
def test_a_prior_that_makes_no_sense_is_refused_with_the_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        prior_of(fields)
