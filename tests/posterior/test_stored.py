import numpy as np
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.model.stored import load_model, record_model, record_samples
from hpc_tomo.results.tree import Results, write_results
from tests.support import SERIAL, job_of, prior_draw

LAYERS = """
[[layer]]
vp = {{ start = {{ top = 1800, gradient = 0.6 }}, sigma = 120, correlation = {field} }}
delta = {{ start = 0.05 }}
base = {{ name = "sea bed", start = 700, sigma = 40, correlation = {base} }}
[[layer]]
vp = {{ start = 3000, sigma = 120, correlation = {field} }}
"""


def layered(dimension):
    return job_of(dimension, LAYERS.format(field=[1500] * dimension, base=[2000] * (dimension - 1)))


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_results_file_alone_gives_back_the_model_and_its_samples(tmp_path, dimension):
    final, *samples = (prior_draw(layered(dimension), seed) for seed in range(3))
    results = Results()
    record_model(final, results)
    record_samples(final.layout, np.array([each.update - final.update for each in samples]), results)
    write_results(tmp_path / "results.h5", results, SERIAL)
    for number, model in [(None, final), *enumerate(samples)]:
        loaded = load_model(tmp_path, number)
        assert (loaded.layout, loaded.interface_names) == (model.layout, ("sea bed",))
        np.testing.assert_allclose(loaded.medium.fields, model.medium.fields, rtol=1e-12)
        np.testing.assert_allclose(loaded.update, model.update, atol=1e-10)
    with pytest.raises(InputError, match="samples 0 to 1, so not number 2"):
        load_model(tmp_path, 2)


def test_a_file_that_is_not_a_result_is_refused_with_the_cause(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load_model(tmp_path)
    write_results(tmp_path / "results.h5", Results(), SERIAL)
    with pytest.raises(InputError, match="holds no model"):
        load_model(tmp_path)
    (tmp_path / "results.h5").write_text("x,y\n")
    with pytest.raises(InputError, match="not a whole HDF5 file"):
        load_model(tmp_path)
