"""The page, in a real Chromium."""

import os
import shutil

import pytest

import actorq as aq
from actorq.trace.viewer import page as packing
from tests.support import case, needs

# The torus is a canvas, so note each number as it is drawn.
SPY = """
const pen = CanvasRenderingContext2D.prototype;
const { fillText, clearRect } = pen;
pen.clearRect = function (...a) { window.drawn = []; clearRect.apply(this, a); };
pen.fillText = function (...a) { window.drawn.push(a); fillText.apply(this, a); };
"""


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    chromium = needs("Chromium", next(filter(None, map(shutil.which, names)), None))
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser, record):
    page, trouble = browser.new_page(viewport={"width": 1500, "height": 950}), []
    page.add_init_script(SPY)
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on(
        "request", lambda r: r.url.startswith(("file:", "data:", "blob:")) or trouble.append(r.url)
    )

    def show(scenario):
        result, path = record(scenario)
        with aq.Trace(path) as trace:
            trace.view(path.with_suffix(".html"))
        page.goto(path.with_suffix(".html").as_uri())
        page.wait_for_selector("#panel p")
        return page, result, path

    yield show
    page.close()
    assert trouble == []


def drawn(page):
    return page.evaluate("drawn.map(([text]) => text)")


@pytest.mark.parametrize("size", ["2", "8", "16x3", "32"])
def test_the_numbers_are_the_traces(show, size):
    page, result, _ = show(aq.Scenario(size, rounds=3))
    for key, round in (("ArrowRight", 1), ("End", 3), ("ArrowLeft", 2), ("Home", 0)):
        page.keyboard.press(key)
        assert page.inner_text("#round") == str(round)
        assert page.inner_text("#longest") == str(result.longest_by_round[round])
        assert drawn(page) == result.history.queues[round].tolist()


def test_clicking_a_link_shows_its_view_decision_and_messages(show):
    page, result, path = show(case("uniform-8x8", rounds=4))
    page.fill("#scrub", "3")
    _, x, y = page.evaluate(f"drawn[{result.scenario.torus.id('r2c3E')}]")
    page.click("#torus", position={"x": x, "y": y})
    page.wait_for_selector("#sequence")
    with aq.Trace(path) as trace:
        why = trace.why("r2c3E", 3)
    seen = [str(link.queue) for near in why.view[6:10] for link in (near, *near[4:])]
    assert page.locator("#view b").all_inner_texts() == seen
    assert page.locator("#panel li").all_inner_texts() == why.grounds
    assert page.locator("#sequence .message").count() == 22


def test_a_stuck_run_plays_as_a_loop(show):
    page, result, _ = show(case("local-circles"))
    assert "loop from round 1, period 4" in page.text_content("#chart")
    page.keyboard.press("End")
    page.keyboard.press("Space")
    page.locator("#round", has_text=str(result.loop.first + 1)).wait_for()
    assert page.inner_text("#play") == "Pause"


def test_faults_and_switches_show(show):
    faults = aq.Faults(drop=0.3, crashes=[aq.Crash("coordinator", 3)])
    page, _, _ = show(aq.Scenario(4, faults=faults, switches=[(1, "flooding")], rounds=3))
    page.keyboard.press("End")
    page.fill("#link", "r0c0e")
    page.wait_for_selector("#sequence")
    assert "coordinator down" in page.inner_text("#status")
    assert "flooding" in page.text_content("#chart")
    assert page.locator("#sequence .lost").count() > 0


def test_a_users_text_stays_text(show):
    page, _, _ = show(aq.Scenario(2, name="</script><b>x/*SCRIPT*/", rounds=0))
    assert page.inner_text("h1") == page.title() == "</script><b>x/*SCRIPT*/"


def test_it_says_what_it_left_out(show, monkeypatch):
    monkeypatch.setattr(packing, "WINDOW_MESSAGES", 800)
    page, _, _ = show(aq.Scenario(4, rounds=5))
    assert "rounds 1..2 only" in page.inner_text("#left-out")
    page.keyboard.press("End")
    page.fill("#link", "r0c0E")
    page.get_by_text("This page has none").wait_for()
