"""What the viewers carry, and the page in a real browser."""

import base64
import json
import re
import shutil
from dataclasses import replace

import h5py
import matplotlib
import numpy as np
import pytest

from hpc_tomo.report import viewer
from hpc_tomo.report.page import write_report
from hpc_tomo.report.parts import Run
from hpc_tomo.report.sections import model
from tests.support import SERIAL

NAME = "<img src=x onerror=alert(1)> \"&' {{ 1 }} " + "long" * 12
WELL = "</script><b>A-1"
AXES = {"x": 100.0 * np.arange(13), "y": 150.0 * np.arange(7), "z": 50.0 * np.arange(-1, 10)}
ORIGIN, ROTATION = (460_000.0, 5_930_000.0), 30.0
LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
QUIET = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
SUMMARY = {"picks": 9, "picks_used": 9, "iterations": 0, "rms_final": 1.0, "samples": 8, "warnings": [WELL]}
SUMMARY |= {"data": {"picks": {"kind": "slopes", "status": {"fitted": 9}, "noise_scale": 1.0}}, "unknowns": 99}
SUMMARY |= {"markers": {"left_out_rms": 1.0, "left_out_within_95": 1.0, "bar_scale": 1.0}}


def add(file, path, units="m", **variables):
    group = file.require_group(path)
    group.attrs.update(map_origin_x=ORIGIN[0], map_origin_y=ORIGIN[1], rotation=ROTATION)
    for name, values in variables.items():
        group[name] = values
        group[name].attrs["units"] = units


def write_results(path, axes):
    """Random values, so that a wrong node shows. The grid is turned, and the horizons have nodes of their own."""
    random, shape = np.random.default_rng(0), [len(nodes) for nodes in axes.values()]
    with h5py.File(path, "w") as file:
        file.attrs["job"] = f"# {WELL}"
        add(file, "model", **axes)
        fields = {name: random.uniform(1500, 4000, shape) for name in ("vp", "vp_start")}
        fields |= {name: random.lognormal(2, 2, shape) for name in ("vp_std", "vp_bar_total", "vp_bar_resolved")}
        fields["vp"][..., 0] = np.nan
        add(file, "model", "m/s", **fields)
        add(file, "model", "1", coverage=random.integers(0, 5000, shape))
        for name, depth, count in (("base", 400, 9), (NAME, 200, 21)):
            own = {axis: np.linspace(50, 850, count) for axis in axes if axis != "z"}
            z, std, bar = random.uniform(1, 30, (3, *[count] * len(own)))
            add(file, f"horizons/{name}", **own, z=depth + z, z_std=std, z_bar_total=bar, z_p90=z, z_p10=z + 1)
        places = {"x": [ORIGIN[0] + 200], "y": [ORIGIN[1] + 500]} if "y" in axes else {"x": [300.0]}
        ties = {f"mistie{kind}": [1.0] for kind in ("", "_tied", "_left_out", "_left_out_std")}
        add(file, "markers", **places, **ties, z=[210.0], well=[WELL], surface=[NAME])
        add(file, "spectrum", eigenvalue=[9.0, 3.0])
        file["spectrum"].attrs["capped"] = [0]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """By dimension."""
    made = {dimension: tmp_path_factory.mktemp("report") for dimension in (2, 3)}
    for dimension, folder in made.items():
        write_results(folder / "results.h5", {k: nodes for k, nodes in AXES.items() if k != "y" or dimension == 3})
        write_report(folder, WELL, SUMMARY, SERIAL)
    return made


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    path = shutil.which("chromium") or shutil.which("google-chrome") or pytest.skip("needs chromium")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=path, args=[f"--{flag}" for flag in QUIET.split()])
        yield launched
        launched.close()


@pytest.fixture
def opened(browser, folders):
    """Opens a report, and gives the page and the results. It must log no error and ask for nothing."""
    faults, closing = [], []

    def open_report(dimension=3, **options):
        address, page = (folders[dimension] / "report.html").as_uri(), browser.new_page(**options)
        closing.extend([page, h5py.File(folders[dimension] / "results.h5")])
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type != "error" or faults.append(message.text))
        page.on("request", lambda request: request.url == address or faults.append(request.url))
        page.goto(address)
        return closing[-2:]

    yield open_report
    for each in closing:
        each.close()
    assert faults == []


def viewer_in(page, heading):
    return page.locator("section", has=page.get_by_role("heading", name=heading, exact=True)).locator(".viewer")


def place_read(figure, group, variables):
    """The cursor's place, once each value that is read off there is found to be the stored one, to its last digit."""
    text, titles, cells = figure.evaluate(
        "f => ['.reading', 'dt', 'dd'].map(s => [...f.querySelectorAll(s)].map(each => each.textContent))"
    )
    place = {axis: float(at) for axis, at in re.findall(r"([xyz])\s=\s(\S+)\sm", text[0])}
    node = tuple(np.flatnonzero(np.isclose(group[axis][:], at)).item() for axis, at in place.items())
    for title, name in variables.items():
        stored, shown = group[name][node], cells[titles.index(title)].split()[0]
        if np.isnan(stored):
            assert shown == "unknown"
        else:
            assert float(shown) == pytest.approx(stored, abs=0.501 * 10.0 ** -len(shown.partition(".")[2]))
            assert float(shown) == pytest.approx(stored, rel=0.005)
    assert text[0].startswith(cells[0])
    return place


def overflow(page):
    return page.evaluate("document.documentElement.scrollWidth") - page.viewport_size["width"]


FIELDS = {"vp": "vp", "vp: standard deviation": "vp_std", "vp: total bar": "vp_bar_total", "coverage": "coverage"}
DEPTHS = {"depth": "z", "standard deviation": "z_std"}


def test_a_volume_is_stepped_through_and_read_by_keyboard_and_pointer(opened):
    page, file = opened(viewport=LAPTOP)
    figure, group = viewer_in(page, "Model"), file["model"]
    plot = figure.locator(".plot").first
    assert place_read(figure, group, FIELDS) == {"x": 600, "y": 450, "z": 200}
    for key in ("ArrowRight", "ArrowDown", "ArrowDown", "PageUp"):
        plot.press(key)
    assert place_read(figure, group, FIELDS) == {"x": 700, "y": 300, "z": 300}
    east, north = map(float, re.search(r"map: (.*), (.*)\)", figure.locator(".reading").first.inner_text()).groups())
    turned = complex(*ORIGIN) + complex(700, 300) * np.exp(1j * np.radians(ROTATION))
    assert (east, north) == pytest.approx((turned.real, turned.imag), abs=0.051)

    figure.get_by_label("plane").select_option("section along y")
    figure.get_by_label("next").click()
    plot.press("Shift+ArrowUp")
    assert place_read(figure, group, FIELDS) == {"x": 800, "y": 300, "z": -50}
    figure.get_by_label("plane").select_option("depth slice")
    figure.get_by_label("position").fill("4")
    before = figure.locator(".cursor").first.bounding_box()
    plot.press("ArrowUp")
    assert place_read(figure, group, FIELDS) == {"x": 800, "y": 450, "z": 150}
    assert figure.locator(".cursor").first.bounding_box()["y"] < before["y"]
    page.mouse.move(before["x"] + before["width"] / 2, before["y"] + before["height"] / 2)
    assert place_read(figure, group, FIELDS) == {"x": 800, "y": 300, "z": 150}


def test_the_colour_under_the_cursor_is_that_of_the_value_read(opened):
    page, file = opened(viewport=LAPTOP)
    figure = viewer_in(page, "Model")
    figure.get_by_label("quantity").last.select_option("coverage")
    for _ in range(2):  # clear of the horizons, which are drawn over the colours
        figure.locator(".plot").last.press("ArrowUp")
    for plane in ("section along x", "section along y", "depth slice"):
        figure.get_by_label("plane").select_option(plane)
        figure.locator(".plot").last.press("ArrowLeft")
        place, counts = place_read(figure, file["model"], FIELDS), file["model/coverage"][:]
        count = counts[tuple(list(AXES[axis]).index(at) for axis, at in place.items())]
        colour = figure.locator(".plot").last.evaluate(
            """({children: [canvas, {style}]}) =>
            [...canvas.getContext("2d").getImageData(parseInt(style.left), parseInt(style.top), 1, 1).data]"""
        )
        expected = matplotlib.colormaps["cividis"](count / np.percentile(counts, 99.5), bytes=True)
        assert colour == pytest.approx(expected, abs=4)


@pytest.mark.parametrize("dimension", [2, 3])
def test_on_a_phone_surfaces_are_stepped_through_and_read_by_touch(opened, dimension):
    page, file = opened(dimension, viewport=PHONE, has_touch=True, is_mobile=True)
    figure = viewer_in(page, "Horizons and interfaces")
    figure.locator(".plot").first.tap(position={"x": 100, "y": 40})
    top = place_read(figure, file["horizons"][NAME], DEPTHS)
    assert top["x"] < 300
    assert top.get("y", 850) > 600
    figure.get_by_label("next").tap()
    assert place_read(figure, file["horizons/base"], DEPTHS) == pytest.approx(top, abs=50)
    figure = viewer_in(page, "Model")
    figure.locator(".plot").last.tap(position={"x": 100, "y": 170})
    assert place_read(figure, file["model"], FIELDS)["z"] > 300
    page.get_by_text("Spectrum", exact=True).tap()
    assert overflow(page) == 0


def test_the_answer_comes_first_and_names_stay_text_and_print_unfolds_the_checks(opened):
    page, _ = opened(viewport=LAPTOP)
    assert page.title() == f"{WELL}: 3D slope tomography · hpc_tomo"
    _, *parts = page.locator("h2").all_inner_texts()
    assert parts == [
        "The answer",
        "How far to trust it",
        "Checks for the specialist",
    ]
    assert page.get_by_label("surface").locator("option").all_inner_texts() == [NAME, "base"]
    assert page.locator("img[onerror], b:not(.reading b)").count() == 0
    spectrum, stand_in = page.locator("details img"), page.locator(".stand-in").first
    assert (spectrum.is_visible(), stand_in.is_visible(), overflow(page)) == (False, False, 0)
    page.set_viewport_size({"width": 690, "height": 1000})  # A4, within its margins
    page.emulate_media(media="print")
    assert (spectrum.is_visible(), stand_in.is_visible(), overflow(page)) == (True, True, 0)
    assert page.locator(".viewer:visible").count() == 0


def test_without_javascript_pictures_stand_in_for_the_viewers(opened):
    page, _ = opened(viewport=PHONE, java_script_enabled=False)
    assert page.locator(".viewer:visible").count() == 0
    assert page.locator(".stand-in img:visible").count() == page.locator(".stand-in").count() >= 6
    page.get_by_text("Spectrum", exact=True).click()
    assert page.locator("details img").is_visible()
    assert overflow(page) == 0


@pytest.mark.parametrize("room", [60, 900, 3000, 10**6])
def test_a_viewer_keeps_within_its_room_by_skipping_nodes(folders, room):
    with h5py.File(folders[3] / "results.h5") as file:
        (section,) = model.build(Run(file, SUMMARY))
        (sheet,) = json.loads(json.dumps(replace(section.items[0], room=room).drawn().contents))["sheets"]
        kept = tuple(slice(None, None, axis["stride"]) for axis in sheet["axes"])
        stored = file["model/vp"][:][kept]
    values = [np.frombuffer(base64.b64decode(each["values"]), "<f4") for each in sheet["layers"] + sheet["surfaces"]]
    assert min(room / 3, 6 * 13 * 7 * 11) <= sum(map(len, values)) <= room
    np.testing.assert_array_equal(values[0], stored.astype("f4").ravel())
    for axis, nodes, every in zip(sheet["axes"], AXES.values(), kept, strict=True):
        assert axis["first"] + axis["step"] * np.arange(axis["count"]) == pytest.approx(nodes[every])


def test_long_outlines_are_thinned_and_stay_closed_and_apart():
    loop = np.append(np.exp(2j * np.pi * np.arange(4002) / 4001), np.nan)
    loops = np.concatenate([radius * loop for radius in (1, 2, 3)])
    packed = viewer._mark(viewer.Mark("", "line", "", np.array([loops.real, loops.imag])))
    x = np.frombuffer(base64.b64decode(packed["places"][0]), "<f4")
    breaks = np.flatnonzero(np.isnan(x))
    assert len(x) < viewer.MOST_VERTICES
    assert [*x[[0, *breaks[:-1] + 1]]] == [*x[breaks - 1]] == [1, 2, 3]


def test_room_that_small_viewers_do_not_need_goes_to_the_large():
    assert viewer.shares([1000, 10, 5000, 0], 610) == [300, 10, 300, 0]
    assert viewer.shares([1000, 10], 5000) == [1000, 10]
