from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from hpc_tomo.model.layout import BASE, CoefficientLayout, Parameter
from hpc_tomo.model.pencils import Pencils, arrangement
from hpc_tomo.model.start import start_model
from tests.support import VP, job_of

FREE = VP, Parameter(0, BASE), Parameter(1, "delta")


@pytest.mark.parametrize(("dimension", "size"), [(2, 3), (2, 20), (3, 1), (3, 7), (3, 12), (3, 24), (3, 72)])
def test_each_coefficient_has_one_owner_and_its_place_there(dimension, size):
    layout = CoefficientLayout(start_model(job_of(dimension)).grid, 2, FREE)
    every = [Pencils(layout, SimpleNamespace(rank=rank, size=size)) for rank in range(size)]
    numbers = np.concatenate([each.numbers for each in every])
    assert np.array_equal(np.sort(numbers), np.arange(layout.size))
    assert np.array_equal(every[0].places(numbers), np.arange(layout.size))
    whole = np.arange(layout.size).reshape(-1, layout.plane)
    rows = sparse.csr_array(np.random.default_rng(0).poisson(0.1, (5, layout.size)))
    for each in every:
        assert np.array_equal(each.of(whole), each.numbers)
        assert np.array_equal(each.columns(rows).toarray(), rows.toarray()[:, each.numbers])
        for parameter in FREE:
            assert np.array_equal(each.part(each.numbers, parameter), each.cut(layout.part(whole, parameter)))
    assert dimension == 2 or all(len(each.numbers) for each in every)  # on 9 planes


def test_few_ranks_own_planes_and_many_stand_in_a_square():
    assert [arrangement(size, 27, 23) for size in (1, 2, 4, 8)] == [(1, 1), (2, 1), (4, 1), (8, 1)]
    assert arrangement(1024, 503, 503) == (32, 32)
    assert arrangement(1024, 5003, 1) == (1024, 1)
