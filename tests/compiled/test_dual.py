import numpy as np
import pytest

from hpc_tomo.compiled.dual import Dual


def test_dual_numbers_carry_a_polynomials_derivatives_in_plain_python():
    x, y, two = Dual(3.0, np.array([1.0, 0, 0, 0])), Dual(5.0, np.array([0, 1.0, 0, 0])), np.float64(2)
    found = (two * x * y - y + 1.0) * (7.0 - x) + (two + x * 4.0) - two  # (2xy − y + 1)(7 − x) + 4x
    assert found.real == 116
    assert found.change == pytest.approx([10 * 4 - 26 + 4, 5 * 4, 0, 0])
