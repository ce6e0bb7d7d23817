import graphlib
import re

from tests.support import ROOT


def test_imports_between_packages_point_one_way():
    needs = {}
    for file in (ROOT / "hpc_tomo").rglob("*.py"):
        package = file.relative_to(ROOT / "hpc_tomo").parts[0].removesuffix(".py")
        found = re.findall(r"^\s*from hpc_tomo(?:\.| import )(\w+)", file.read_text(encoding="utf-8"), re.MULTILINE)
        needs.setdefault(package, set()).update(set(found) - {package})
    order = list(graphlib.TopologicalSorter(needs).static_order())  # raises on a cycle, and names it
    assert order.index("rays") < order.index("observations") < order.index("inversion") < order.index("workflow")
