"""The demo, and its report in a real browser."""

import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.synthetic.demo import write_demo
from tests.support import hpc_tomo

PROBE = """<script>addEventListener("load", () => { document.title = JSON.stringify({
    drawn: [...document.images].map(image => image.naturalWidth > 0),
    overflows: document.documentElement.scrollWidth > innerWidth,
    fetched: performance.getEntriesByType("resource").length,
    dead_links: [...document.links].filter(link => !document.getElementById(link.hash.slice(1))).length,
    opening: document.querySelector("#verdict").innerText,
    headings: [...document.querySelectorAll("h3")].map(heading => heading.innerText),
})})</script>"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    done = hpc_tomo("demo", "--output", folder, environment={"HPC_TOMO_SOLVER": "scipy"})
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


def test_the_demo_ends_with_a_volume_that_brackets_the_truth(demo):
    folder, output = demo
    summary, share = json.loads((folder / "summary.json").read_text()), 50 / 150
    # Of a Gaussian dome, above the contact at which its relief is this share of the whole.
    truth = np.pi * 900 * 750 * 150 * (1 - share + share * np.log(share))
    assert summary["prospects"]["dome"]["grv_p90"] < truth < summary["prospects"]["dome"]["grv_p10"]
    assert re.search(r"P90 .* P50 .* P10 ", output.splitlines()[-1])
    assert summary["warnings"] == []


def test_the_demo_keeps_its_job_once_that_is_edited(demo, tmp_path):
    folder = shutil.copytree(demo[0], tmp_path / "copy")
    (folder / "job.toml").write_text(text := (folder / "job.toml").read_text() + "# mine\n")
    with pytest.raises(InputError, match="would overwrite"):
        write_demo(folder)
    assert (folder / "job.toml").read_text() == text


def test_the_demo_overwrites_no_job_but_its_own(tmp_path):
    (tmp_path / "job.toml").write_text("mine")
    with pytest.raises(InputError, match="would overwrite"):
        write_demo(tmp_path)
    assert (tmp_path / "job.toml").read_text() == "mine"


@pytest.mark.parametrize("width", [500, 1200])
def test_the_report_shows_whole_in_a_browser(demo, tmp_path, width):
    browser = shutil.which("chromium") or shutil.which("google-chrome") or pytest.skip("needs chromium")
    (tmp_path / "page.html").write_text((demo[0] / "report.html").read_text() + PROBE)
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    quiet += " disable-component-update disable-sync"
    flags = [f"--{flag}" for flag in quiet.split()] + ["--no-sandbox"] * (os.geteuid() == 0)
    words = [browser, *flags, f"--user-data-dir={tmp_path}/profile", f"--window-size={width},900", "--dump-dom"]
    page = subprocess.run(
        [*words, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, timeout=180, check=True
    )
    seen = json.loads(re.search("<title>(.*)</title>", page.stdout)[1])
    assert len(seen["drawn"]) >= 9
    assert all(seen["drawn"])
    assert (seen["overflows"], seen["fetched"], seen["dead_links"]) == (False, 0, 0)
    assert seen["opening"].startswith("The run passed its checks")
    assert {"Convergence", "Model", "Migrated picks", "Spectrum", "Linearity check"} <= set(seen["headings"])
