import runpy

import matplotlib.pyplot as plt

from tests.support import ROOT


def test_eta_and_the_nmo_combination_are_tight_while_their_parts_are_loose(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    found = runpy.run_path(str(ROOT / "examples/papers/bakulin.py"))["spread"]
    vp, epsilon, delta, eta, combination = found["std"]
    assert combination < vp / 3
    assert eta < min(epsilon, delta) / 4
    assert (found["error"] < 3 * found["std"]).all()
