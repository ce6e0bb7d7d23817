"""A job in another letter case, or with pasted spaces, is the clean job."""

import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.job.reading import parse_job
from tests.support import GRID

CLEAN = (
    GRID[2]
    + """[[layer]]
vp = { start = 2000, sigma = 100, correlation = [900, 900], follow = "Top A" }
base = { name = "h1", start = 900, sigma = 50, correlation = [900] }
[[data]]
kind = "reflection"
file = "line one.csv"
interface = "h1"
mode = "PP"
[[stage]]
free = ["vp", "h1"]
data = ["line one"]
[[horizon]]
name = "Top A"
file = "top.csv"
domain = "depth"
[[prospect]]
name = "p"
top = "Top A"
base = "h1"
[[constraint]]
on = "vp"
derivative = "z"
min = 0
[uncertainty]
sampler = "spectral"
"""
)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" ", "\u00a0"),
        (" = ", "\u202f=\u200b "),
        ('kind = "reflection"\nfile = "line one.csv"', 'Kind = "Reflection"\nFILE = "Line One.CSV"'),
        ('"h1"\nmode = "PP"', '"H1"\nmode = "pp"'),
        ('["vp", "h1"]\ndata = ["line one"]', '["Vp", "H1"]\ndata = ["LINE ONE"]'),
        ('top = "Top A"', 'top = "TOP A"'),
        ('follow = "Top A"', 'follow = "top a"'),
        ('"vp"\nderivative = "z"', '"VP"\nderivative = "Z"'),
        ('"depth"', '"Depth"'),
        ('[uncertainty]\nsampler = "spectral"', '[Uncertainty]\nsampler = "SPECTRAL"'),
    ],
)
def test_case_and_spaces_change_nothing(tmp_path, old, new):
    (tmp_path / "line one.csv").touch()
    assert old in CLEAN
    clean, other = (parse_job(text, tmp_path / "job.toml") for text in (CLEAN, CLEAN.replace(old, new)))
    assert other.model_dump() == clean.model_dump()


def test_a_key_in_two_cases_is_refused(tmp_path):
    with pytest.raises(InputError, match="'min' is given twice"):
        parse_job(CLEAN.replace("min = 0", "min = 0\nMIN = 1"), tmp_path / "job.toml")
