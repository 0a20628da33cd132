"""The page, in a real Chromium."""

import html
import os
import re
import shutil
import sqlite3
from urllib.parse import urlencode

import pytest

import actorq as aq
from actorq.trace.viewer import page as packing
from tests.support import CASES, case, needs

# The map is a canvas, so note each text, circle and colour as it is drawn.
SPY = """
const pen = CanvasRenderingContext2D.prototype;
const { fillText, clearRect, arc, stroke, fill } = pen;
pen.clearRect = function (...a) {
  Object.assign(window, { drawn: [], labels: [], circles: [], paints: [] });
  clearRect.apply(this, a);
};
pen.fillText = function (...a) {
  (/^[rc]\\d+$/.test(a[0]) ? labels : drawn).push(a);
  fillText.apply(this, a);
};
pen.arc = function (...a) { circles.push(a); arc.apply(this, a); };
pen.stroke = function () { paints.push(this.strokeStyle); stroke.apply(this); };
pen.fill = function () { paints.push(`fill ${this.fillStyle}`); fill.apply(this); };
"""
PANEL = """[...document.querySelectorAll("#panel section")].map((section) => [
  section.firstChild.textContent, [...section.querySelectorAll("li")].map((li) => li.textContent)])
"""
BLUE, RED_DOT = "#1667b8", "fill #d02b2b"


@pytest.fixture(scope="module")
def tab():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    chromium = needs("Chromium", next(filter(None, map(shutil.which, names)), None))
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page, trouble = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.add_init_script(SPY)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        local = ("file:", "data:", "blob:")
        page.on("request", lambda r: r.url.startswith(local) or trouble.append(r.url))
        yield page, trouble


@pytest.fixture
def show(tab, record, tmp_path):
    page, trouble = tab
    trouble.clear()
    page.set_viewport_size({"width": 1280, "height": 720})

    def show(scenario, address="", **narrowing):
        is_scenario = isinstance(scenario, aq.Scenario)
        result, path = record(scenario, **narrowing) if is_scenario else (None, scenario)
        with aq.Trace(path) as trace:
            trace.view(tmp_path / "page.html")
        page.goto(f"{(tmp_path / 'page.html').as_uri()}#{address}")
        return settled(page), result, path

    yield show
    assert trouble == []


def settled(page):
    page.evaluate(
        """async () => {
          for (let n = 0; document.body.getAttribute("aria-busy") !== "false"; n++) {
            if (n > 5000) throw Error("the page never settled");
            await new Promise((wake) => setTimeout(wake, 2));
          }
        }"""
    )
    return page


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    return settled(page)


def drawn(page):
    return page.evaluate("drawn.map(([text]) => text)")


def panel(page):
    return dict(settled(page).evaluate(PANEL))


def told(path, link, round):
    with aq.Trace(path) as trace:
        return {title: lines for title, lines in trace.why(link, round).sections.items() if lines}


def ask(path, sql):
    db = sqlite3.connect(path)
    rows = db.execute(sql).fetchall()
    db.close()
    return rows


@pytest.mark.parametrize("size", ["2", "16x3"])
def test_the_numbers_are_the_traces(show, size):
    page, result, _ = show(aq.Scenario(size, rounds=3))
    for key, round in (("ArrowRight", 1), ("End", 3), ("ArrowLeft", 2), ("Home", 0)):
        assert press(page, key).input_value("#round") == str(round)
        assert page.inner_text("#longest") == str(result.longest_by_round[round])
        assert drawn(page) == list(map(str, result.history.queues[round]))


def test_a_click_shows_what_why_says_and_the_address_keeps_it(show):
    page, result, path = show(case("uniform-8x8", rounds=3))
    page.fill("#round", "3")
    _, x, y = settled(page).evaluate(f"drawn[{result.scenario.torus.id('r2c3E')}]")
    page.click("#map", position={"x": x, "y": y})
    assert panel(page) == told(path, "r2c3E", 3)
    assert page.locator("#sequence .message").count() == 22
    page.wait_for_url("**#round=3&link=r2c3E")
    page.reload()
    assert panel(page) == told(path, "r2c3E", 3)


def test_the_longest_queue_is_found_on_a_heat_map(show):
    queues = [5] * 2048
    queues[1500] = 77
    page, result, _ = show(aq.Scenario(32, queues, rounds=0))
    name = result.scenario.torus.name(1500)
    assert (drawn(page), page.inner_text("#find")) == ([], name)
    assert {"r0", "c30"} <= {text for text, *_ in page.evaluate("labels")}

    def spot():
        return next((x, y) for text, x, y in page.evaluate("drawn") if text == "77")

    assert press(page, "l").input_value("#link") == name
    (ring,), (x, y) = page.evaluate("circles"), spot()
    assert ring[:2] == pytest.approx([x, y], abs=1)
    press(page, "+")
    assert spot() == pytest.approx((x, y), abs=1)
    board = page.locator("#map").bounding_box()
    page.mouse.move(board["x"] + x, board["y"] + y)
    page.mouse.down()
    page.mouse.move(board["x"] + x + 90, board["y"] + y + 40)
    page.mouse.up()
    assert spot() == pytest.approx((x + 90, y + 40), abs=1)
    before = len(drawn(page))
    page.mouse.wheel(0, -200)
    page.evaluate("new Promise((go) => requestAnimationFrame(() => requestAnimationFrame(go)))")
    assert len(drawn(page)) < before
    assert spot() == pytest.approx((x + 90, y + 40), abs=2)


def test_open_traffic_adds_up_and_the_scale_can_follow(show):
    traffic = aq.Traffic(arrive=1, turn=0.3, depart=0.3)
    page, result, path = show(aq.Scenario(2, traffic=traffic, rounds=4), "round=3&scale=round")
    sql = "SELECT sum(queue), sum(arrived), sum(departed) FROM queues GROUP BY round"
    (before, _, _), (after, arrived, departed) = ask(path, sql)[2:4]
    ledger = f"Agents: {before} + {arrived} arrived - {departed} departed = {after}"
    queues = result.history.queues[3]
    assert page.inner_text("#ledger") == ledger
    assert page.text_content("#scale") == f"{queues.min()}{queues.max()}"


def test_keys_work_after_a_name_and_a_wrong_name_shows_no_decision(show):
    page, _, path = show(aq.Scenario(2, rounds=3))
    page.focus("#link")
    page.keyboard.type("r0c0e")
    assert panel(press(page, "ArrowRight")) == told(path, "r0c0E", 1)
    page.fill("#link", "r9c0E")
    assert panel(page) == {}
    assert "no link called “r9c0E”. Names look like" in page.inner_text("#panel")
    page.fill("#link", "r0c1W")
    assert "Did you mean r0c1E or r0c1N?" in settled(page).inner_text("#panel")


def test_the_cycle_bound_is_drawn_only_from_when_it_holds(show):
    faults = aq.Faults(crashes=[aq.Crash("r0c0E", "2..4")])
    page, result, _ = show(aq.Scenario(2, rounds=10, faults=faults))
    line, axis = (
        page.eval_on_selector(f"#chart .{c}", "e => e.getBBox().width") for c in ("bound", "axis")
    )
    assert line / axis == pytest.approx(1 - result.healed / 10)
    assert f"bound {result.cycle_bound} from round {result.healed}" in page.text_content("#chart")


def test_a_stuck_run_plays_as_a_loop_with_the_panel_in_step(show):
    page, result, _ = show(case("local-circles"), "round=999&link=r0c0E")
    assert "loop from round 1, period 4" in page.text_content("#chart")
    page.select_option("#speed", "60")
    seen = page.evaluate(
        """new Promise((done) => {
          const seen = [], text = (query) => document.querySelector(query).textContent;
          new MutationObserver(() => seen.push([text("#shown"), text("h2")]) > 5 && done(seen))
            .observe(document.querySelector("#shown"), { childList: true });
          document.querySelector("#play").click();
        })"""
    )
    assert str(result.loop.first + 1) in dict(seen)
    assert all(title.startswith(f"r0c0E in round {round},") for round, title in seen)


def test_faults_are_drawn_in_their_rounds_and_the_coordinator_can_be_picked(show):
    faults = aq.Faults(drop=0.3, rounds="3..4", crashes=[aq.Crash("coordinator", 6)])
    scenario = aq.Scenario(2, faults=faults, switches=[(1, "flooding")], rounds=6)
    page, _, path = show(scenario, "round=3&link=r0c0E")
    lanes = page.locator("#chart .fault").all_text_contents()
    assert lanes == ["crash in round 6", "drop in rounds 3..4"]
    assert "flooding" in page.text_content("#chart")
    paints = page.evaluate("paints")
    missed = "SELECT DISTINCT receiver FROM faults WHERE round = 3 AND receiver LIKE 'r%'"
    assert paints.count(RED_DOT) == len(ask(path, missed))
    assert BLUE in paints
    assert BLUE not in paints[paints.index(RED_DOT) :]  # the selection is under
    page.click("#coordinator")
    reports = "SELECT count(*) FROM messages WHERE round = 3 AND kind = 'report' AND fate = "
    [(heard,)] = ask(path, reports + "'delivered'")
    assert f"{heard} report messages" in panel(page)["It heard"]
    assert "It was down" in panel(press(page, "End"))


def test_under_free_timing_the_diagram_has_what_the_decision_used(show):
    timing = aq.Timing("free", drift=0.3)
    page, _, path = show(aq.Scenario(2, timing=timing, rounds=12), "round=8&link=r0c0E")
    relays = "SELECT json_extract(body, '$[0]') FROM messages WHERE kind = 'relay' AND "
    relays += "receiver = 'r0c0E' AND"
    used, sent = (sorted(ask(path, f"{relays} {when} = 8")) for when in ("used_round", "round"))
    titles = "|".join(page.locator("#sequence title").all_text_contents())
    shown = re.findall(r"relay from \w+ to r0c0E: (\d+)", titles)
    assert sorted((int(queue),) for queue in shown) == used != sent
    assert "counts its own rounds" in panel(page)["Its clock"][0]


class Wave(aq.Protocol):
    def start(self, link):
        self.steps, self.label = None, "<img src=x>"
        if link.id == 0:
            self.on_wave(link, 0, 0)

    def on_wave(self, link, sender, steps):
        if self.steps is None:
            self.steps = steps
            link.send(link.neighbours, "wave", steps + 1)

    def decide(self, link):
        return aq.Flow.HOLD


def test_a_wave_spreads_hop_by_hop_and_links_take_the_colour_of_a_field(show):
    page, _, path = show(aq.Scenario(4, control=Wave, rounds=1))
    for hop, sent in ask(path, "SELECT hop, count(*) FROM messages WHERE kind='wave' GROUP BY 1"):
        assert f"talk {hop}: {sent} wave messages" in press(page, ".").inner_text("#caption")
        assert page.evaluate("paints").count(BLUE) == sent
    page.select_option("#colour", "state.steps")
    with aq.Trace(path) as trace:
        assert drawn(settled(page)) == [str(trace.why(n, 1).state["steps"]) for n in range(32)]
    page.select_option("#colour", "state.label")
    assert "<img src=x>" in settled(page).inner_text("#scale")


def test_the_controls_stay_in_sight(show):
    page, _, _ = show(aq.Scenario(2, rounds=1), "round=1&link=r0c0E")
    for width, height in ((1280, 720), (360, 640)):
        page.set_viewport_size({"width": width, "height": height})
        page.evaluate("document.querySelector('#sequence').scrollIntoView(false)")
        boxes = page.evaluate(
            """[...document.querySelectorAll("#controls :is(button, input, select)")]
                 .map((control) => control.getBoundingClientRect().toJSON())"""
        )
        assert all(0 <= b["top"] < b["bottom"] <= height and b["right"] <= width for b in boxes)


def test_it_works_in_a_frame_with_no_address_and_a_users_text_stays_text(show, tmp_path):
    name = "</script><b>x/*SCRIPT*/"
    page, _, _ = show(aq.Scenario(2, name=name, rounds=1))
    assert page.inner_text("h1") == page.title() == name
    source = html.escape((tmp_path / "page.html").read_text(encoding="utf-8"))
    outer = f'<iframe sandbox="allow-scripts" width="900" height="600" srcdoc="{source}"></iframe>'
    (tmp_path / "outer.html").write_text(outer, encoding="utf-8")
    page.goto((tmp_path / "outer.html").as_uri())
    frame = page.frame_locator("iframe")
    frame.locator("#panel p").first.wait_for()
    frame.locator("#link").fill("r0c0E")
    frame.locator("#round").fill("1")
    frame.locator("#sequence").wait_for()
    page.wait_for_timeout(150)  # by when it has tried to change its address


def test_it_says_what_it_left_out(show, monkeypatch):
    monkeypatch.setattr(packing, "WINDOW_MESSAGES", 150)
    page, _, _ = show(aq.Scenario(2, rounds=5), "round=5&link=r0c0E")
    assert "rounds 1..2 only" in page.inner_text("#left-out")
    assert "This page has no decision" in page.inner_text("#panel")


@pytest.mark.parametrize("format", [1, 3])  # the second has timers and storage
def test_a_stored_trace_views(show, format):
    page, _, path = show(CASES / f"format-{format}.trace", "round=3&link=r0c0E")
    assert panel(page) == told(path, "r0c0E", 3)


# Each name would break something that took it for more than text, or is part of another.
AWKWARD = aq.Streets(
    {
        "</script><b>": ["A & B", "A & B 2", "a & b", "__proto__"],
        '"q"#=1+1': ["A & B", "A & B 2"],
        "東京%41": ["__proto__", "x" * 300, "__proto__"],
    }
)


def test_each_link_of_a_map_of_streets_can_be_clicked_and_tells_its_story(show):
    page, result, path = show(aq.Scenario(AWKWARD, "uniform:10..99", rounds=2), "round=2")
    texts = page.evaluate("drawn")
    assert [text for text, *_ in texts[: AWKWARD.links]] == list(map(str, result.history.queues[2]))
    assert {"A & B", "__proto__", "xxxxxxx…xxxxxx"} < {text for text, *_ in texts}
    for link, (_, x, y) in enumerate(texts[: AWKWARD.links]):
        page.click("#map", position={"x": x, "y": y})
        assert panel(page) == told(path, AWKWARD.name(link), 2)
        actors = {link, *AWKWARD.neighbours(link)} - {None}
        lifelines = page.locator("#sequence > text > title").all_text_contents()
        assert sorted(lifelines) == sorted(map(AWKWARD.name, actors))
        assert "NaN" not in page.inner_html("#sequence")


def test_a_users_names_can_be_typed_and_shared(show):
    page, _, _ = show(aq.Scenario(AWKWARD, rounds=1), urlencode({"link": "東京%41@__proto__"}))
    assert page.inner_text("h2") == "東京%41@__proto__ in round 0"
    for name in ('"q"#=1+1@A & B 2', "</script><b>@a & b", "</script><b>@A & B"):
        page.fill("#link", "")
        page.keyboard.type(name)
        assert settled(page).inner_text("h2") == f"{name} in round 0"
    page.wait_for_url(lambda url: url.endswith("#" + urlencode({"link": name})))
    page.reload()
    assert settled(page).inner_text("h2") == f"{name} in round 0"
    page.fill("#link", "__proto__")
    hint = "Did you mean </script><b>@__proto__ or 東京%41@__proto__?"
    assert hint in settled(page).inner_text("#panel")


def test_an_exit_has_no_light(show):
    street = aq.Streets({"main": ["a", "b"]}, {"a": (0, 0), "b": (1, 0)})
    page, _, _ = show(aq.Scenario(street, control="fixed", rounds=1), "round=1")
    assert page.evaluate("paints").count("fill #14934c") == 2  # one slot at each junction
