"""The exported page, in a real browser that can reach no network."""

import io
import re
import resource
import shutil
from xml.sax.saxutils import escape

import numpy as np
import pytest
from matplotlib.image import imread

import etafast as ef
from etafast.cli import main

webdriver = pytest.importorskip("selenium.webdriver")

NAME = "</script><!--<img src=x onerror=document.title=1> >DATA< & Søn\u2028s"


@pytest.fixture(scope="module")
def browser(model_file, osm, tmp_path_factory):
    if (driver := shutil.which("chromedriver")) is None:
        pytest.skip("chromedriver is not installed; Debian has it in chromium-driver")
    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        pytest.skip("Chromium does not start under a limit on virtual memory (ulimit -v)")
    folder = tmp_path_factory.mktemp("page")
    (folder / "town.osm").write_text(re.sub(r'(?<="name" v=")[^"]*', escape(NAME), osm.read_text()))
    flags = ["--at", "Tue 08:00", "--osm", str(folder / "town.osm"), "--out", str(folder / "speeds.html")]
    assert main(["export", str(model_file), *flags]) == 0
    options = webdriver.ChromeOptions()
    for flag in (
        "headless",
        "no-sandbox",
        "disable-dev-shm-usage",
        "window-size=1000,800",
        "host-resolver-rules=MAP * ~NOTFOUND",
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.get((folder / "speeds.html").as_uri())
        yield browser
        assert browser.get_log("browser") == []
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def element(browser, name):
    return browser.find_element("id", name)


def red_and_blue(browser):
    pixels = imread(io.BytesIO(element(browser, "map").screenshot_as_png))
    redness = pixels[..., 0] - pixels[..., 2]
    return np.count_nonzero(redness > 0.3), np.count_nonzero(redness < -0.3)


def hover(browser, label):
    """Moves the pointer to the bend of a segment, and returns the tip's text."""
    x, y = browser.execute_script(
        "const box = canvas.getBoundingClientRect(), line = shown[data.ids.indexOf(arguments[0])];"
        "return [box.left + line[2], box.top + line[3]]",
        label,
    )
    actions = webdriver.ActionChains(browser, duration=0)
    actions.w3c_actions.pointer_action.move_to_location(round(x), round(y))
    actions.perform()
    return element(browser, "tip").text


def test_the_slider_changes_the_colours(browser):
    assert element(browser, "when").text == "Tue 08:00"
    slow, quick = red_and_blue(browser)
    element(browser, "hour").send_keys(webdriver.Keys.END + webdriver.Keys.LEFT)
    assert element(browser, "when").text == "Tue 22:00"
    slow_at_night, quick_at_night = red_and_blue(browser)
    assert slow > 1.2 * slow_at_night and quick_at_night > 1.2 * quick


def test_hovering_shows_a_roads_own_figures(browser, model_file):
    element(browser, "hour").send_keys(webdriver.Keys.HOME + webdriver.Keys.RIGHT * 6)
    times = ef.load(model_file).segment_times("Tue 06:00").to_pandas()
    for road in times.nlargest(3, "traversals").itertuples():
        tip = hover(browser, road.segment_id)
        assert f"Segment: {road.segment_id}" in tip and f"history: {road.traversals:.0f}\n" in tip
        assert float(re.search(r"([\d.]+) km/h", tip)[1]) == pytest.approx(road.speed, abs=0.06)


def test_names_stay_text_and_the_map_is_credited(browser):
    hover(browser, browser.execute_script("return data.ids[0]"))
    assert element(browser, "name").get_property("textContent") == NAME
    assert browser.title == "Road speeds" and not browser.find_elements("tag name", "img")
    assert "© OpenStreetMap contributors" in browser.find_element("tag name", "footer").text


def test_the_map_zooms_and_moves(browser):
    scale, x = browser.execute_script("return [view.scale, view.x]")
    canvas, actions = element(browser, "map"), webdriver.ActionChains(browser, duration=0)
    origin = webdriver.common.actions.wheel_input.ScrollOrigin.from_element(canvas)
    actions.scroll_from_origin(origin, 0, -200).pause(0.1).drag_and_drop_by_offset(canvas, 60, 0).perform()
    new_scale, new_x = browser.execute_script("return [view.scale, view.x]")
    assert new_scale > 1.3 * scale and x - new_x == pytest.approx(60 / new_scale, abs=5)
