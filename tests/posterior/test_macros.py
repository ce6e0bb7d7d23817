import numpy as np
import pytest
from scipy.stats import chi2

from hpc_tomo.base.errors import InputError
from hpc_tomo.job.macros import MacroSpec
from hpc_tomo.model.anomaly import with_anomaly
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.start import start_model
from hpc_tomo.posterior.functionals import functional
from hpc_tomo.posterior.macros import Macros
from hpc_tomo.report.sections.macros import ellipse
from hpc_tomo.results.tree import Results
from tests.posterior.fitted import fitted
from tests.support import SERIAL, job_of

GRID = "[grid]\norigin = [1000, 5000, -100]\nextent = [3000, 2000, 1500]\nspacing = [500, 500, 250]\n"
LAYERS = """
[[layer]]
vp = { start = { top = 1800, gradient = 0.6 }, sigma = 120, correlation = [1500, 1500, 900] }
base = { name = "upper", start = 400, sigma = 40, correlation = [2000, 2000] }
[[layer]]
vp = { start = 3000 }
base = { name = "lower", start = 900, sigma = 40, correlation = [2000, 2000] }
"""


@pytest.fixture(scope="module")
def model():
    """The lower interface dips by 0.1 toward +x."""
    return with_anomaly(start_model(job_of(3, LAYERS, grid=GRID)), Parameter(1, "base"), lambda x, y, z: 0.1 * x)


@pytest.mark.parametrize(
    ("keys", "value", "units"),
    [
        ({"on": "vp", "layer": 1}, 1800 + 0.6 * 250, "m/s"),
        ({"on": "vp", "layer": 1, "derivative": "z"}, 0.6, "1/s"),
        ({"on": "vp", "region": {"z": [150, 650]}}, (1800 + 0.6 * 375 + 3000) / 2, "m/s"),
        ({"on": "lower", "region": {"x": [2000, 2000], "y": [5500, 5500]}}, 1000, "m"),
        ({"on": "lower", "derivative": "x"}, 0.1, "1"),
        ({"on": "thickness", "layer": 1}, 500, "m"),
        ({"on": "thickness", "layer": 2, "region": {"x": [3000, 9000]}}, 750, "m"),
    ],
)
def test_a_macro_parameter_is_the_mean_that_it_names_and_is_linear(model, keys, value, units):
    spec = MacroSpec(name="it", **keys)
    found, change = functional(spec, model, SERIAL), np.random.default_rng(0).normal(size=model.layout.size)
    assert (found.value, found.units) == (pytest.approx(value), units)
    assert functional(spec, model.moved(change), SERIAL).value - value == pytest.approx(found.row @ change, abs=1e-8)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"on": "lowr"}, "nearest that it has is 'lower'"),
        ({"on": "vp", "layer": 3}, "no layer 3"),
        ({"on": "thickness"}, "needs `layer`"),
        ({"on": "upper", "derivative": "z"}, "has no axis z"),
        ({"on": "vp", "region": {"x": [0, 900]}}, "region.x is outside the grid, which runs from 1000 to 4000"),
        ({"on": "vp", "layer": 1, "region": {"z": [600, 700]}}, "no point of the region lies in layer 1"),
    ],
)
def test_a_macro_parameter_that_means_nothing_is_refused(model, keys, cause):
    with pytest.raises(InputError, match=f"macro 'it': .*{cause}"):
        functional(MacroSpec(name="it", **keys), model, SERIAL)


def test_the_covariance_of_macro_parameters_is_the_dense_one():
    dense, results = fitted(), Results()
    specs = [MacroSpec(name=f"at {z}", on="vp", region={"z": [z, z + 600]}) for z in (0, 500, 1400)]
    rows = np.array([functional(spec, dense.state.model, SERIAL).row for spec in specs]) @ dense.root
    expected = rows @ dense.covariance @ rows.T
    Macros(specs, dense.state, dense.hessian).record(results)
    stds, priors = (
        [each[key] for each in results.summary.as_dict()["macros"].values()] for key in ("std", "prior_std")
    )
    assert stds == pytest.approx(np.sqrt(np.diag(expected)), rel=1e-4)
    assert priors == pytest.approx(np.linalg.norm(rows, axis=1))
    assert results.groups["macros"]["correlation"].values == pytest.approx(expected / np.outer(stds, stds), abs=1e-3)


@pytest.mark.parametrize("probability", [0.683, 0.95])
def test_an_ellipse_lies_at_the_chi_square_quantile(probability):
    points = ellipse(np.array([2.0, 30.0]), -0.8, probability)
    distances = np.sum(points * np.linalg.solve([[4, -48], [-48, 900]], points), axis=0)
    assert distances == pytest.approx(chi2.ppf(probability, 2))


def test_a_combination_has_the_combined_value_and_variance():
    dense = fitted()
    specs = [MacroSpec(name=name, on="vp", region={"z": z}) for name, z in (("a", [0, 600]), ("b", [600, 1200]))]
    found = Macros([*specs, MacroSpec(name="c", combine={"a": 2, "b": -1})], dense.state, dense.hessian)
    weights = np.array([2, -1])
    assert found.values[2] == pytest.approx(weights @ found.values[:2])
    assert found.covariance[2, 2] == pytest.approx(weights @ found.covariance[:2, :2] @ weights, rel=1e-4)
    with pytest.raises(InputError, match="no macro before it"):
        job_of(more='[[macro]]\nname = "c"\ncombine = { a = 1 }\n')


def test_an_illuminated_mean_leaves_out_what_no_pick_reaches():
    model, spec = fitted().state.model, MacroSpec(name="a", on="vp", illuminated=True)
    hits = np.zeros(model.update.shape)
    hits[:, :3] = 2  # to the node at 500 m, so their spline falls to 1 at 750 m
    lit, upper = functional(spec, model, SERIAL, hits.ravel()), MacroSpec(name="a", on="vp", region={"z": [0, 750]})
    assert (lit.value, lit.is_dark) == (pytest.approx(functional(upper, model, SERIAL).value), False)
    assert functional(spec, model, SERIAL, 0 * hits.ravel()).is_dark
    assert np.isfinite(Macros([spec], fitted().state, fitted().hessian).covariance).all()
