"""The page as a whole, and the placing of panels."""

import base64
import io
import json
import re
import shutil

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread
from scipy.stats import binned_statistic_2d

from hpc_tomo.report.figures import STYLE, label_axes, panels
from hpc_tomo.report.page import write_report
from hpc_tomo.report.sections import fit, moveout, spectrum
from tests.support import ROOT, SERIAL, launch

WRITE = """
import json, sys
from pathlib import Path
from hpc_tomo.parallel.start import world
from hpc_tomo.report.page import write_report
from hpc_tomo.report.sections import fit
folder, ranks = Path(sys.argv[1]), world(())
summary = json.loads((folder / "summary.json").read_text())
write_report(folder, "job", summary, ranks)
if ranks.is_root:
    (folder / "report.html").rename(folder / "shared.html")
else:
    fit.build = None
write_report(folder, "job", summary, ranks)
"""


@pytest.fixture
def output(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/version1/output", tmp_path / "output")


def page_of(output):
    write_report(output, "job", json.loads((output / "summary.json").read_text()), SERIAL)
    return (output / "report.html").read_text()


def test_a_section_or_a_picture_that_fails_leaves_a_note_and_the_rest_of_the_page(output, monkeypatch):
    def fail(*_):
        raise ValueError("<no ink>")

    monkeypatch.setattr(fit, "build", fail)
    monkeypatch.setattr(spectrum, "_linearity", fail)
    with pytest.warns(RuntimeWarning, match="no ink"):
        page = page_of(output)
    assert page.count("could not be made (ValueError: &lt;no ink&gt;)") == 2
    pictures = [imread(io.BytesIO(base64.b64decode(each))) for each in re.findall(r'base64,([^"]+)"', page)]
    assert len(pictures) > 5
    assert all(each.shape[1] == 1050 and each.std() > 0.02 for each in pictures)


@pytest.mark.mpi
def test_the_page_is_the_same_on_two_ranks_even_if_a_section_fails_on_one_of_them(output):
    done = launch("-c", WRITE, output, ranks=2, environment={"PYTHONWARNINGS": ""}, timeout=120)
    assert done.returncode == 0, done.stderr
    assert (output / "shared.html").read_text() == (output / "report.html").read_text() == page_of(output)


def test_panels_with_map_coordinates_and_colour_bars_keep_apart_and_on_the_page():
    with matplotlib.rc_context(STYLE):
        figure, grid = panels(2, 3, 2.7)
        for power, axes in enumerate(grid.flat):
            image = axes.imshow([[0, -(10.0**power)]], extent=(460_000, 463_000, 5_930_000, 5_932_500))
            label_axes(axes, "x", "y")
            axes.set_title("two\nlines")
            figure.colour_bar(image, axes, "change (m)")
        figure.arrange()
        boxes = [axes.get_tightbbox(FigureCanvasAgg(figure).get_renderer()) for axes in figure.axes]
    panel_boxes, bar_boxes = boxes[:6], boxes[6:]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert [box.count_overlaps(panel_boxes) for box in panel_boxes] == [1] * 6
    assert all(bar_boxes[k].x1 < panel_boxes[k + 1].x0 for k in (0, 1, 3, 4))


def test_move_out_is_binned_as_scipy_bins_it():
    offsets, depths, values = np.random.default_rng(0).normal(size=(3, 500)) * 100
    edges = [moveout._edges(depths), moveout._edges(offsets)]
    expected = binned_statistic_2d(depths, offsets, values, "median", edges)[0]
    assert np.isnan(expected).any()
    assert moveout._medians(offsets, depths, values) == pytest.approx(expected, nan_ok=True)
