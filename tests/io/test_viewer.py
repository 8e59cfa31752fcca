"""The HTML page, driven in headless Chromium with the network off."""

import io
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from usct_mpi import Image
from usct_mpi.core.errors import DO_NOT_TRUST
from usct_mpi.core.image import plane
from usct_mpi.io.viewer import layers
from usct_mpi.io.viewer.page import write_page
from usct_mpi.io.voxels import Voxels

MARKUP = "</script><img src=x onerror='document.title=1'> & <!-- $style"
SPOT = (26, -14, -21)


def speed(x, y, z):
    """Of a place in mm."""
    return 1500 + x + 0.3 * y - 2 * z


def volume():
    """Off the origin, with unequal sides and steps, and one fast voxel."""
    x, y, z = 10 + 2 * np.arange(12), -20 + 3 * np.arange(7), -30 + 1.5 * np.arange(10)
    values = speed(x, y[:, None], z[:, None, None])
    axes = (x / 1e3, y / 1e3, z / 1e3)
    rays = Image(values - 100, *axes)
    values[list(z).index(SPOT[2]), list(y).index(SPOT[1]), list(x).index(SPOT[0])] = 1700
    record = {
        "warnings": [MARKUP, f"the waves skipped a cycle; {DO_NOT_TRUST}"],
        "result": "waves",
        "held_out": {"pairs": 40, "start": 0.5, "end": 0.07},
    }
    return Image(values, *axes, attenuation=values / 1e3, record=record, stages={"rays": rays})


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    if not (program := next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)):
        pytest.skip("found no Chromium; scripts/test installs it on Debian")
    with api.sync_playwright() as playwright:
        # WebGL on the processor, as a machine with no graphics card needs.
        flags = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens an image's page, and afterwards checks that it raised no error and fetched nothing."""
    context = browser.new_context(offline=True, viewport={"width": 800, "height": 520})
    page, faults = context.new_page(), []
    page.set_default_timeout(120_000)
    page.on("pageerror", faults.append)
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "data:", "blob:")) or faults.append(request),
    )

    def open_page(image, **options):
        write_page(tmp_path / "image.html", image, **options)
        page.goto((tmp_path / "image.html").as_uri())
        settle(page)
        assert page.inner_text("#failure") == ""
        return page

    yield open_page
    context.close()
    assert faults == []


def settle(page):
    page.wait_for_selector('body[aria-busy="false"]', state="attached")


def enter(page, **values):
    for name, value in values.items():
        page.fill(f"#{name}", str(value))
        page.dispatch_event(f"#{name}", "change")


def choose(page, name, value):
    page.select_option(f"#{name}", value)
    settle(page)


def crosshair(page):
    return tuple(float(page.input_value(f"#{name}")) for name in "xyz")


def pointed_at(page, left, top):
    """The value and the place that the page shows for the pointer."""
    page.mouse.move(left, top)
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", page.inner_text("#pointer"))]


def white_spots(page):
    """The middle of what is white in each plane, in the page's pixels."""
    from scipy import ndimage

    white = ndimage.binary_opening(
        imread(io.BytesIO(page.screenshot()))[..., :3].min(-1) > 0.97, np.ones((7, 7))
    )
    spots, count = ndimage.label(white)
    return [place[::-1] for place in ndimage.center_of_mass(white, spots, range(1, count + 1))]


def test_a_user_finds_a_known_voxel_in_its_place(opened):
    page = opened(volume(), title=MARKUP, place=(0.012, -0.005, -0.027))
    assert crosshair(page) == (12, -5, -27)
    assert page.inner_text("#value") == f"{speed(12, -5, -27):.2f} m/s"

    # With a window that leaves only the fast voxel white, it is drawn in all three planes.
    page.uncheck("#lines")
    assert white_spots(page) == []
    enter(page, x=SPOT[0], y=SPOT[1], z=SPOT[2], level=1650, window=20)
    assert page.inner_text("#value") == "1700.00 m/s"
    spots = white_spots(page)
    assert [pointed_at(page, *spot) for spot in spots] == [[1700, *SPOT]] * 3

    # In the x-y plane, x runs to the right and y upward. A click moves the other planes.
    choose(page, "planes", "AXIAL")
    ((left, top),) = white_spots(page)
    value, x, y, z = pointed_at(page, left + 60, top - 70)
    assert x > SPOT[0] and y > SPOT[1] and value == pytest.approx(speed(x, y, z), abs=0.06)
    page.mouse.click(left + 60, top - 70)
    assert crosshair(page) == (x, y, z)
    page.mouse.wheel(0, 100)
    page.wait_for_function(f"() => document.getElementById('z').value != {z}")
    x, y, scrolled = crosshair(page)
    assert abs(scrolled - z) == 1.5

    # A drag with the right button widens the window and raises the level.
    page.mouse.down(button="right")
    page.mouse.move(left + 100, top - 100)
    page.mouse.up(button="right")
    assert float(page.input_value("#window")) > 20 and float(page.input_value("#level")) > 1650

    choose(page, "map", "attenuation")
    assert float(page.inner_text("#value").split()[0]) == pytest.approx(speed(x, y, scrolled) / 1e3, abs=1e-4)
    choose(page, "stage", "rays")
    assert float(page.inner_text("#value").split()[0]) == pytest.approx(speed(x, y, scrolled) - 100, abs=0.06)

    assert page.title() == page.inner_text("h1") == page.inner_text("#warnings li") == MARKUP
    assert page.locator("img[src=x]").count() == 0
    assert page.is_visible("#doubts") and "skipped a cycle" in page.inner_text("#doubts")
    assert "waves: 7.00% on 40 held-out pairs" in page.inner_text("#misfits")
    assert "NiiVue" in page.text_content("#licences")


def test_a_2d_image_too_large_for_the_page_is_thinned_and_says_so(opened, monkeypatch):
    monkeypatch.setattr(layers, "PAGE_VOXELS", 30)
    page = opened(replace(plane(volume(), -0.03), attenuation=None), place=(0.018, -0.014, None))
    assert "thinned" in page.inner_text("#notes")
    assert float(page.inner_text("#value").split()[0]) == pytest.approx(speed(18, -14, -30), abs=0.01)
    assert not page.is_visible("#z") and not page.is_visible("#doubts")


def test_thinning_keeps_each_value_in_its_place():
    voxels = layers.thinned(Voxels.of(volume().stages["rays"], "sound_speed"), 100)
    assert 30 < voxels.grid.size <= 100
    np.testing.assert_allclose(voxels.values, speed(*(1e3 * axis for axis in voxels.grid.mesh())) - 100)
