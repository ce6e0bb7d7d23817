"""The narrowing that a well is expected to give, against wells drilled in further realisations."""

import numpy as np
import pytest

from hpc_tomo.interpretation.prospects.next_well import NextWell
from tests.support import SERIAL

X = np.linspace(-1000, 1000, 41)
DOME = 2000 + 1e-4 * X**2


def realisations(count, seed):
    """Tops with a smooth error that grows toward +x, and their volumes above a contact."""
    root = np.linalg.cholesky(np.exp(-(((X[:, None] - X) / 500) ** 2)) + 1e-9 * np.eye(len(X)))
    tops = DOME + (8 + X / 250) * (np.random.default_rng(seed).normal(size=(count, len(X))) @ root.T)
    return tops, 50 * (2050 - tops).clip(0).sum(axis=1)


def expected(tops, volumes):
    well = NextWell(DOME, volumes[0])
    for top, volume in zip(tops, volumes, strict=True):
        well.add(top, volume)
    return well.narrowing(len(tops), SERIAL)


def test_the_expected_narrowing_is_what_simulated_wells_achieve():
    found, (tops, volumes) = expected(*realisations(1000, 0)), realisations(40_000, 1)
    # Realisations in which the well finds nearly the same depth are what is left possible after it.
    after = [np.sqrt(volumes[np.argsort(depths)].reshape(200, -1).var(axis=1, ddof=1).mean()) for depths in tops.T]
    achieved = 1 - np.array(after) / volumes.std()
    assert found == pytest.approx(achieved, abs=0.03)
    assert achieved[found.argmax()] > 0.97 * achieved.max() > 0.3


def test_a_known_depth_tells_nothing_and_too_few_realisations_give_no_map():
    tops, volumes = realisations(50, 0)
    tops[:, 3], tops[7, 5] = DOME[3] + 1, np.nan
    assert expected(tops, volumes)[[3, 5]] == pytest.approx([0, np.nan], nan_ok=True)
    assert expected(tops[:10], volumes[:10]) is None
    assert expected(tops, 0 * volumes) is None
