import runpy

from tests.support import ROOT


def test_eta_and_the_nmo_combination_are_tight_while_their_parts_are_loose(tmp_path):
    found = runpy.run_path(str(ROOT / "examples/bakulin.py"))["main"](tmp_path)
    vp, epsilon, delta, eta, combination = found["std"]
    assert combination < vp / 3
    assert eta < min(epsilon, delta) / 4
    assert (found["error"] < 3 * found["std"]).all()
