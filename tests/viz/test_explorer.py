"""The report, in a real browser."""

import re
import shutil

import mne
import numpy as np
import pytest
from conftest import LEFT, RIGHT, TIMES, bump
from playwright.sync_api import sync_playwright

from mne_mpls import make_mpls_inverse, make_template_forward
from mne_mpls.simulation import Source, simulate

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
HOSTILE = '</script><img src=x onerror="alert(1)">@@DATA@@'
PANELS = "butterfly", "measured", "fitted", "brain", "course"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def opened(browser):
    """Open a file, and fail on any error, dialog or request for another."""
    page, events = browser.new_page(viewport={"width": 900, "height": 900}), []
    for kind in "pageerror", "dialog", "request":
        page.on(kind, lambda event: events.append(event))
    yield lambda path: page.goto(path.as_uri()) and page
    page.close()
    assert len(events) == 1


def pictures(page):
    return [page.locator(f".mpls-{name}").last.evaluate("c => c.toDataURL()") for name in PANELS]


def test_dragging_and_picking(sim, inverse, opened, tmp_path):
    evoked = sim.evoked.copy()
    evoked.comment = HOSTILE
    fit, path = inverse.fit(evoked), tmp_path / "fit.html"
    fit.save_report(path)
    page = opened(path)
    assert page.inner_text("h1") == HOSTILE and path.stat().st_size < 3e6
    assert page.evaluate("document.documentElement.scrollWidth") <= 900
    for row, patch in zip(page.locator(".mpls-table tbody tr").all(), fit.patches, strict=True):
        row.click()
        assert page.inner_text("output") == f"{patch.peak_time * 1e3:.0f} ms"
        assert row.get_attribute("aria-selected") == "true" and patch.region in row.inner_text()
    before, box = pictures(page), page.locator(".mpls-butterfly").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 5, box["y"] + 50)
    assert page.inner_text("output") == "-100 ms"
    assert all(old != new for old, new in zip(before, pictures(page)))
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fit.save_report(path)


def painted(page):
    """Count the coloured pixels in the left and right halves of the brain, and its shades."""
    return page.locator(".mpls-brain").evaluate(
        """c => { const d = c.getContext("2d").getImageData(0, 0, c.width, c.height).data;
        const red = [0, 0], greys = new Set();
        for (let k = 0; k < d.length; k += 4) {
            if (d[k] > d[k + 2] + 100) red[+(k / 4 % c.width > c.width / 2)]++;
            if (d[k + 3] == 255 && d[k] == d[k + 2]) greys.add(d[k]);
        }
        return [...red, greys.size] }"""
    )


def test_the_cortex_is_shaded_rotates_and_is_not_mirrored(fit, opened, tmp_path):
    fit.save_report(tmp_path / "fit.html")
    page = opened(tmp_path / "fit.html")
    page.locator(".mpls-table tr", has_text="-lh").click()
    assert sum(painted(page)[:2]) > 100  # it has turned to the patch
    page.click("button:text-is('Top')")
    left, right, shades = painted(page)
    assert left > 100 and right == 0 and shades > 100
    page.click("button:text-is('Right medial')")
    assert painted(page)[:2] == [0, 0]
    page.click("button:text-is('Back')")
    box = page.locator(".mpls-brain").bounding_box()
    page.mouse.move(box["x"] + 50, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 410, box["y"] + 50, steps=2)  # half a turn
    left, right, _ = painted(page)
    assert left == 0 and right > 20 and page.locator("[aria-pressed=true]").count() == 0


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_suits_the_screen(width, fit, opened, tmp_path):
    fit.save_report(tmp_path / "fit.html")
    page = opened(tmp_path / "fit.html")
    page.set_viewport_size({"width": width, "height": 740})
    brain, scalp = (page.locator(f".mpls-{name}").bounding_box() for name in ("brain", "fitted"))
    assert brain["width"] > 300 and scalp["width"] > 100 and scalp["y"] + scalp["height"] < 740
    assert (scalp["x"] > brain["x"] + brain["width"]) == (width > 700)
    assert "Channels:" not in page.inner_text("body")
    for heading in page.locator("summary").all():
        heading.click()
    assert "Channels:" in page.inner_text("body")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_empty_and_one_sample_fits_share_a_report(sim, inverse, opened, tmp_path):
    report = mne.Report()
    zero = mne.EvokedArray(0 * sim.evoked.data, sim.evoked.info)
    for number, evoked in enumerate([zero, sim.evoked.copy().crop(0.1, 0.1)]):
        inverse.fit(evoked, verbose="error").add_to_report(report, f"Fit {number}")
    report.save(tmp_path / "both.html", open_browser=False)
    page = opened(tmp_path / "both.html")
    assert page.locator("output").all_inner_texts() == ["0 ms", "100 ms"]
    assert "No patches" in page.inner_text("body")


def test_a_band_has_maps_in_place_of_times(epochs, inverse, opened, tmp_path):
    fit = inverse.fit_band(epochs, 2, 20, verbose="error")
    fit.save_report(tmp_path / "band.html")
    page = opened(tmp_path / "band.html")
    assert page.inner_text("output") == "Map 1"
    assert fit.patches[0].region in page.inner_text("tbody")
    assert [page.locator(f".mpls-{name}").is_visible() for name in PANELS] == [0, 1, 1, 1, 0]


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    fit.save_report(path := tmp_path_factory.mktemp("report") / "fit.html")
    return path


def test_a_row_takes_only_the_enter_key(report, fit, opened):
    page = opened(report)
    page.evaluate("addEventListener('keydown', e => (window.swallowed ||= e.defaultPrevented))")
    page.locator(".mpls-table tbody tr").first.focus()
    for key in "Control+c", "Tab", "Enter":
        page.keyboard.press(key)
    assert page.evaluate("document.activeElement.rowIndex") == 2 and not page.evaluate("swallowed")
    assert page.inner_text("output") == f"{fit.patches[1].peak_time * 1e3:.0f} ms"


def test_a_volumes_far_side_is_hidden_and_each_side_is_lettered(
    volume_fwd, fwd, info, opened, tmp_path
):
    evoked = simulate(fwd, info, Source(LEFT, 8, 60e-9, bump(0.1)), times=TIMES, seed=0).evoked
    make_mpls_inverse(info, volume_fwd).fit(evoked).save_report(tmp_path / "volume.html")
    page = opened(tmp_path / "volume.html")
    page.evaluate(
        """() => { const ctx = document.querySelector(".mpls-brain").getContext("2d");
        ctx.fillText = (text) => /^[LR]$/.test(text) && (window.letters += text) }"""
    )
    for view, letter in ("Left", "L"), ("Right", "R"), ("Left medial", "L"), ("Right medial", "R"):
        page.evaluate("window.letters = ''")
        page.click(f"button:text-is('{view}')")
        assert (sum(painted(page)[:2]) > 100) == (letter == "L")
        assert set(page.evaluate("letters")) == {letter}


def test_a_weak_patch_is_painted_at_its_peak_and_in_view(fwd, info, opened, tmp_path):
    times = np.arange(-200, 601) / 1000  # more samples than the page holds
    waves = (np.exp(-0.5 * ((times - latency) / 0.02) ** 2) for latency in (0.1, 0.301))
    sources = [Source(*pair) for pair in zip((LEFT, RIGHT), (8, 8), (200e-9, 15e-9), waves)]
    fast = mne.create_info(info.ch_names, 1000.0, "eeg").set_montage(info.get_montage())
    evoked = simulate(fwd, fast, sources, times=times, snr=25, seed=0).evoked
    fit = make_mpls_inverse(fast, fwd).fit(evoked)
    fit.save_report(tmp_path / "weak.html")
    page = opened(tmp_path / "weak.html")
    page.set_viewport_size({"width": 360, "height": 500})
    number, patch = next(pair for pair in enumerate(fit.patches) if pair[1].part == "rh")
    page.locator(".mpls-table tbody tr").nth(number).click()
    assert page.inner_text("output") == f"{patch.peak_time * 1e3:.0f} ms"
    box = page.locator(".mpls-brain").bounding_box()
    assert sum(painted(page)[:2]) > 20 and -1 <= box["y"] <= 501 - box["height"]


def test_the_slider_and_the_pictures_agree_after_going_back(report, browser):
    with browser.new_page() as page:
        page.goto(report.as_uri())
        page.locator(".mpls-time").fill("0")
        page.goto("about:blank")
        page.go_back()
        assert page.inner_text("output") == f"{4 * int(page.input_value('.mpls-time')) - 100} ms"


def test_a_finger_scrolls_over_the_traces_or_drags_the_time(report, browser):
    with browser.new_page(viewport={"width": 360, "height": 700}, has_touch=True) as page:
        page.goto(report.as_uri())
        screen, before = page.context.new_cdp_session(page), page.inner_text("output")
        for right, down in (0, -15), (15, 0):
            page.locator(".mpls-butterfly").scroll_into_view_if_needed()
            top = page.locator(".mpls-butterfly").bounding_box()["y"]
            for step, kind in enumerate(["touchStart", *["touchMove"] * 4, "touchEnd"]):
                points = [{"x": 60 + step * right, "y": top + 90 + step * down}] * (step < 5)
                screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            page.wait_for_timeout(200)
            assert (page.inner_text("output") != before) == bool(right)


def test_the_page_explains_a_deflection_and_its_own_terms(sim, inverse, opened, tmp_path):
    evoked = sim.evoked.copy()
    evoked.data[20] += 5 * np.abs(evoked.data).max() * bump(0.28, 0.01)
    fit = inverse.fit(evoked, verbose="error")
    fit.save_report(tmp_path / "fit.html")
    page = opened(tmp_path / "fit.html")
    for time, owner in (0.1, "cortex"), (0.28, "single electrodes"):
        page.locator(".mpls-time").fill(str(evoked.time_as_index(time, True)[0]))
        assert int(re.search(rf"{owner} (\d+)%", page.inner_text(".mpls-shares"))[1]) > 80
    assert f"{fit.explained_variance:.0%}" in page.inner_text(".mpls-shares")
    assert page.locator("dt").all_inner_texts() == list(fit.patches.summary())
    assert re.fullmatch(r"−([\d.]+)\s+\1 µV", page.inner_text(".mpls-scalp-key"))


def test_the_page_opens_on_the_first_patch_which_has_the_largest_moment(report, fit, opened):
    page, moments = opened(report), [np.abs(patch.time_course).max() for patch in fit.patches]
    assert moments == sorted(moments, reverse=True)
    assert page.locator("tbody tr").first.get_attribute("aria-selected") == "true"
    now = f"{fit.patches[0].peak_time * 1e3:.0f} ms"
    assert page.inner_text("output") == page.get_attribute(".mpls-time", "aria-valuetext") == now
    page.keyboard.press("Space")
    page.wait_for_function(f"document.querySelector('output').textContent != '{now}'")
    page.keyboard.press("Space")
    paused = page.inner_text("output")
    page.wait_for_timeout(300)
    assert page.inner_text("output") == paused


def test_a_phone_shows_the_whole_table_and_keeps_the_time_in_view(report, opened):
    page = opened(report)
    page.set_viewport_size({"width": 360, "height": 600})
    page.wait_for_selector(".mpls-cards")
    cells = page.locator(".mpls-table td:visible")
    cells.last.scroll_into_view_if_needed()
    assert all(
        cell.bounding_box()["x"] + cell.bounding_box()["width"] <= 360 for cell in cells.all()
    )
    assert 0 <= page.locator("output").bounding_box()["y"] < 50


def test_a_source_in_the_sylvian_fissure_is_shown(info, opened, tmp_path):
    head = make_template_forward(info)
    source = Source((-34, -22, 16), 3, time_course=bump(0.1))
    evoked = simulate(head, info, source, times=TIMES, snr=30, seed=0).evoked
    make_mpls_inverse(info, head, extent=4, pairs=False).fit(evoked).save_report(
        tmp_path / "a.html"
    )
    assert sum(painted(opened(tmp_path / "a.html"))[:2]) > 100


def test_a_tilted_brain_has_both_letters(report, opened):
    page = opened(report)
    page.evaluate(
        """() => { const ctx = document.querySelector(".mpls-brain").getContext("2d");
        ctx.fillText = (text) => /^[LR]$/.test(text) && (window.letters += text) }"""
    )
    page.click("button:text-is('Right')")
    page.locator(".mpls-brain").focus()
    for _ in range(3):
        page.evaluate("window.letters = ''")
        page.keyboard.press("ArrowDown")
    assert set(page.evaluate("letters")) == {"L", "R"}
