"""The page, in a real Chromium, or in the Firefox whose path is in `FIREFOX`."""

import html
import os
import re
import shutil
import sqlite3
from urllib.parse import urlencode

import pytest

import actorq as aq
from actorq.trace.viewer import page as packing
from tests.protocols import Asks
from tests.support import CASES, case, needs

# The map is a canvas, so note each text, circle and colour as it is drawn.
SPY = """
const pen = CanvasRenderingContext2D.prototype;
const { fillText, clearRect, arc, stroke, fill } = pen;
pen.clearRect = function (...a) {
  Object.assign(window, { drawn: [], labels: [], bodies: [], circles: [], paints: [] });
  clearRect.apply(this, a);
};
pen.fillText = function (...a) {
  (/^[rc]\\d+$/.test(a[0]) ? labels : this.font.startsWith("11px") ? bodies : drawn).push(a);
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


def launch(playwright):
    if firefox := os.environ.get("FIREFOX"):
        return playwright.firefox.launch(channel="moz-firefox", executable_path=firefox)
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    chromium = needs("Chromium", next(filter(None, map(shutil.which, names)), None))
    return playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def tab():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page, trouble = launch(playwright).new_page(), []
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


def visit(page, address):
    """Follow a shared link to the page that is open."""
    page.evaluate(
        """(address) => new Promise((go) => {
          addEventListener("hashchange", () => go(), { once: true });
          location.hash = address;
        })""",
        address,
    )
    return settled(page)


def diagram(page):
    """Each row of the link's diagram, after the tick of the heading that it is under."""
    rows, tick = [], None
    for text in settled(page).locator("#diagram .row").all_text_contents():
        if heading := re.match(r"tick (\d+)", text):
            tick = int(heading[1])
        else:
            rows.append((tick, text))
    return rows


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


@pytest.mark.parametrize("size", ["2", pytest.param("16x3", marks=pytest.mark.slow)])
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


@pytest.mark.slow
def test_the_longest_queue_and_a_shared_link_are_found_on_a_heat_map(show):
    queues = [5] * 2048
    queues[1500] = 77
    page, result, _ = show(aq.Scenario(32, queues, rounds=0))
    name = result.scenario.torus.name(1500)
    assert (drawn(page), page.inner_text("#find")) == ([], name)
    assert {"r0", "c30"} <= {text for text, *_ in page.evaluate("labels")}

    def spot():
        return next((x, y) for text, x, y in page.evaluate("drawn") if text == "77")

    assert "77" in drawn(visit(page, f"link={name}"))
    assert drawn(press(page, "Escape", "0")) == []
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
    [(link,)] = ask(path, "SELECT min(link) FROM queues WHERE round = 3 AND passed")
    ways = r"(\d) went ahead to \w+, (\d) turned into \w+, (\d) departed"
    passed = panel(visit(page, f"round=3&link={link}"))["Its queue"][-1]
    assert sum(map(int, re.search(ways, passed).groups())) == int(passed.split()[2])


def test_keys_work_after_a_name_and_a_wrong_name_shows_no_decision(show):
    page, _, path = show(aq.Scenario(2, rounds=3))
    page.focus("#link")
    page.keyboard.type("r0c0e")
    assert page.evaluate("document.activeElement.id") == "link"
    assert panel(press(page, "Enter", "ArrowRight")) == told(path, "r0c0E", 1)
    page.fill("#link", "r9c0E")
    assert panel(page) == {}
    assert "no link called “r9c0E”. Names look like" in page.inner_text("#panel")
    page.fill("#link", "r0c1W")
    assert "Did you mean r0c1E or r0c1N?" in settled(page).inner_text("#panel")


def test_the_cycle_bound_is_drawn_only_from_when_it_holds(show):
    faults = aq.Faults(crashes=[aq.Crash("r0c0E", "2..4")])
    page, result, _ = show(aq.Scenario(2, rounds=10, faults=faults))
    line, axis = (
        page.eval_on_selector(f"#chart .{c}", "e => e.getBBox().width") for c in ("cycle", "axis")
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
          new MutationObserver(() => seen.push([text("#when"), text("h2")]) > 5 && done(seen))
            .observe(document.querySelector("#status"), { childList: true });
          document.querySelector("#play").click();
        })"""
    )
    assert f"After round {result.loop.first + 1}" in dict(seen)
    assert all(title.startswith(f"r0c0E in {when[6:]},") for when, title in seen)


def test_faults_are_drawn_in_their_rounds_and_the_coordinator_can_be_picked(show):
    faults = aq.Faults(drop=0.3, rounds="3..4", crashes=[aq.Crash("coordinator", 6)])
    scenario = aq.Scenario(2, faults=faults, switches=[(1, "flooding")], rounds=6)
    page, _, path = show(scenario, "round=3&link=r0c0E")
    lanes = page.locator("#chart .fault").all_text_contents()
    assert lanes[0] == "crash in round 6\ncoordinator was down"
    drops = ask(path, "SELECT kind, sender, receiver FROM faults WHERE round = 3")
    first = "{} from {} to {}".format(*drops[0])
    assert lanes[1].startswith(f"drop in rounds 3..4\n{first}\n")
    assert re.search(f"drop: {first};.* and {len(drops) - 4} more", page.text_content("#incidents"))
    assert page.inner_text("#lost-key").strip() == "a message to it was lost"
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
    shown = re.findall(r"← \w+ relay: (\d+)", str(diagram(page)))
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


def test_a_wave_spreads_moment_by_moment_and_an_address_keeps_the_moment(show):
    page, _, path = show(aq.Scenario(4, control=Wave, rounds=1), "colour=state.steps")
    with aq.Trace(path) as trace:
        steps = [trace.why(link, 1).state["steps"] for link in range(32)]
    for hop, sent in ask(path, "SELECT hop, count(*) FROM messages WHERE kind='wave' GROUP BY 1"):
        assert f"In flight: {sent} wave messages." in press(page, ".").inner_text("#caption")
        assert page.inner_text("#when") == f"In round 1, at tick 0 (talk {hop})"
        assert page.evaluate("paints").count(BLUE) == sent
        assert drawn(page) == [str(n) if n < hop else "None" for n in steps]
        bodies = {text for text, *_ in page.evaluate("bodies")}
        assert bodies == ({str(hop)} if sent <= 40 else set())
    page.wait_for_url(f"**#round=1&moment={hop}&colour=state.steps")
    page.reload()
    assert f"(talk {hop})" in settled(page).inner_text("#when")
    assert "(talk 2)" in visit(page, "round=1&hop=talk+2&colour=state.label").inner_text("#when")
    assert "<img src=x>" in page.inner_text("#scale")
    assert "no such moment" in visit(page, "round=1&hop=talk+99").inner_text("#notice")


def test_a_diagram_is_in_the_order_of_time_with_timers_and_changes(show):
    late = {"round": 1, "sender": "r0c0E", "kind": "ask"}
    script = [aq.Delay(**late, ticks=15), aq.Delay(**late, nth=2, ticks=2)]
    scenario = aq.Scenario(2, [7] * 8, control=Asks, faults=aq.Faults(script=script), rounds=1)
    page, _, _ = show(scenario, "round=1&link=r0c0E")
    assert diagram(page)[2:12] == [
        (0, "→ r1c1N ask [delayed 15]"),
        (0, "set the timer 'again', for 10 ticks"),
        (0, "← r1c1N ask"),
        (0, "→ r1c1N answer: 7"),
        (10, "ran out after 10 ticks: the timer 'again', for 10 ticks"),
        (10, "→ r1c1N ask [delayed 2]"),
        (10, "set the timer 'again', for 10 ticks"),
        (12, "← r1c1N answer: 7"),
        (12, "state.answer = 7"),
        (12, "cancelled: the timer 'again', for 10 ticks"),
    ]
    page.get_by_text("ran out").last.click()
    assert settled(page).locator("#flying li").all_text_contents() == [
        "r0c0E timer: 'again', for 10 ticks (tick 10, cancelled)",
        "r0c0E → r1c1N ask (tick 0, lands at 15)",
        "r0c0E → r1c1N ask (tick 10, lands at 12)",
    ]
    assert page.inner_text("#values") == "queue = 7, state.answer = None"


def test_a_switch_is_heard_before_it_is_answered_and_each_stretch_has_its_control(show):
    scenario = aq.Scenario(2, switches=[(8, "flooding")], faults=aq.Faults(delay="1..5"), rounds=10)
    page, _, _ = show(scenario, "round=9&link=r0c0E")
    assert re.findall(r"(.) coordinator (switch\w*)", str(diagram(page))) == [
        ("←", "switch"),
        ("→", "switched"),
    ]
    assert page.locator("#chart .control text").all_text_contents() == ["paper-local", "flooding"]
    extents = "(all) => all.map((e) => e.getBBox()).map(({ x, width }) => [x, x + width])"
    before, after, line = page.eval_on_selector_all(".control text, .switch", extents)
    assert before[1] < line[0] < after[0]


def test_the_end_says_why_it_is_optimal_and_a_later_round_is_refused(show):
    page, result, _ = show(aq.Scenario(2, "uniform:0..12", seed=0, control="even"), "round=999")
    ring, told = result.ring_bound, page.inner_text("#findings")
    assert ring < result.cycle_bound
    assert f"optimal: {ring} is the ring bound" in told
    assert f"Wasted green: {result.wasted_green} slots" in told
    peak = f"peak {result.peak} in round {result.longest_by_round.argmax()}"
    assert {f"ring bound {ring}", peak} < set(page.locator("#chart text").all_text_contents())
    refusal = f"This run has no round 999: it ends with round {result.rounds}."
    assert page.inner_text("#notice") == refusal
    assert press(page, "Home").is_hidden("#notice")
    page.fill("#round", "999")
    assert page.inner_text("#notice") == refusal


def test_under_free_timing_faults_are_in_their_own_rounds_and_clocks_are_explained(show):
    faults = aq.Faults(drop=0.1, delay="5..25", crashes=[aq.Crash("r0c0E", "4..5")])
    scenario = aq.Scenario(2, timing=aq.Timing("free", drift=0.4), faults=faults, rounds=6)
    page, _, path = show(scenario)
    lost = "SELECT sender, kind FROM messages WHERE receiver = 'r0c0E' AND round = {} AND fate IN "
    for round in (3, 4, 5):
        rows = str(diagram(visit(page, f"round={round}&link=r0c0E")))
        expected = ask(path, lost.format(round) + "('dropped', 'receiver-down')")
        assert sorted(re.findall(r"✕ (\w+) (\w+)", rows)) == sorted(expected) != []
        assert ("it is down" in rows) == ("r0c0E was down" in page.inner_text("#incidents"))
    [(flying, last)] = ask(path, "SELECT sum(fate = 'in-flight'), max(round) FROM messages")
    assert last > 6
    assert f"the fastest up to {last}," in visit(page, "round=6").inner_text("#caption")
    assert page.inner_text("#flying").count("on its way when the run ended") == flying > 0
    [(fastest,)] = ask(path, f"SELECT min(sender) FROM messages WHERE round = {last}")
    assert f"own round {last}," in visit(page, f"round=6&link={fastest}").inner_text("#panel")
    title = press(page, ",").inner_text("h2")
    assert int(re.search(r"round (\d+)", title)[1]) > 6


class Odd(aq.Protocol):
    def start(self, link):
        self.cost = 1234.5 + link.id / 4 if link.id else float("inf")
        self.role = f"candidate-{link.id % 2}"

    def decide(self, link):
        return aq.Flow.HOLD


def test_values_keep_their_digits_and_links_can_go_by_their_ids(show):
    page, _, _ = show(aq.Scenario(2, control=Odd, rounds=1), "round=1&colour=state.cost")
    assert drawn(page)[:3] == ["inf", "1234.75", "1235"]
    assert page.text_content("#scale") == "1234.751236.25inf"
    assert page.locator("#scale .ramp").count() == 1
    assert drawn(visit(page, "round=1&colour=state.role"))[:2] == ["candidate-0", "candidate-1"]
    assert drawn(visit(page, "colour=id&link=1")) == list("01234567")
    assert page.inner_text("#identity").startswith("id 1 · succ r0c0E (0) · pred")
    page.locator("#identity button").first.click()
    assert settled(page).input_value("#link") == "r0c0E"


def test_events_lies_and_measures_show_in_their_rounds(show):
    scenario = aq.Scenario(
        2,
        events=[aq.Add("r0c0E", 9, round=2), aq.Close("r0c1E", "2..3")],
        faults=aq.Faults(
            script=[aq.Lie("r1c1W", 2, queue=1), aq.Corrupt("r1c0W", round=2, state=5)]
        ),
        measures={"<b>": lambda run: run.round / 4 if run.round else float("nan")},
        rounds=3,
    )
    page, result, _ = show(scenario, "round=2")
    assert page.locator("#incidents li").all_text_contents() == [
        "add: +9 on r0c0E",
        "close: r0c1E was closed",
        "corrupt: the state of r1c0W became 5",
        "lie: r1c1W read its queue as 1",
    ]
    start = result.agents.start
    assert page.inner_text("#ledger") == f"Agents: {start} + 9 by events = {start + 9}"
    assert "<b> = 0.5" in page.text_content("#chart")
    marks = ("fill #e8a013", "fill #0aa5b5", "#333333")  # misled, added and closed
    assert list(map(page.evaluate("paints").count, marks)) == [2, 1, 1]
    assert list(map(press(page, "End").evaluate("paints").count, marks)) == [0, 0, 1]
    assert "NaN" not in page.inner_html("#chart")


def test_on_a_phone_the_panel_comes_into_view_and_the_controls_stay_usable(show):
    page, _, _ = show(aq.Scenario(2, rounds=1), "round=1")
    for width, height in ((1280, 720), (800, 600), (640, 360), (320, 568)):
        page.set_viewport_size({"width": width, "height": height})
        press(page, "Escape").evaluate("scrollTo(0, 0)")
        page.evaluate("new Promise((go) => requestAnimationFrame(() => requestAnimationFrame(go)))")
        _, x, y = page.evaluate("drawn[0]")
        page.click("#map", position={"x": x, "y": y})
        assert 0 < settled(page).locator("h2").bounding_box()["y"] < height - 100
        page.evaluate("document.querySelector('#sequence').scrollIntoView(false)")
        boxes = page.evaluate(
            """[...document.querySelectorAll("#controls :is(button, input)")]
                 .map((e) => ({ type: e.type, ...e.getBoundingClientRect().toJSON() }))"""
        )
        assert all(0 <= b["top"] < b["bottom"] <= height and b["right"] <= width for b in boxes)
        assert min(b["width"] for b in boxes if b["type"] == "range") >= 120


@pytest.mark.slow
@pytest.mark.skipif("FIREFOX" in os.environ, reason="only Chromium can be sent a swipe")
def test_a_swipe_on_the_board_scrolls_the_page(show):
    shown, _, _ = show(aq.Scenario(2, rounds=1))
    phone = {"viewport": {"width": 360, "height": 640}, "has_touch": True, "is_mobile": True}
    with shown.context.browser.new_context(**phone) as context:
        (page := context.new_page()).goto(shown.url)
        top = settled(page).locator("#map").bounding_box()["y"]
        touch = context.new_cdp_session(page)
        for kind, *ys in (("Start", 250), ("Move", 200), ("Move", 100), ("End",)):
            points = [{"x": 180, "y": top + y} for y in ys]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        page.wait_for_function("() => scrollY > 50", timeout=5000)


@pytest.mark.slow
def test_a_trace_from_sumo_counts_cars(show, tmp_path):
    grid = aq.Streets.grid(2)
    traffic = aq.Traffic(arrive=dict.fromkeys(grid.entries, 3), turn=0.2)
    files = aq.sumo.write(aq.Scenario(grid, "uniform:0", traffic=traffic), tmp_path / "grid")
    aq.sumo.compare(*files, "max-pressure", seconds=60, trace=tmp_path / "sumo.db")
    page, _, path = show(tmp_path / "sumo.db", "round=3&link=row0@r0c1")
    (before,), (after,) = ask(path, "SELECT sum(queue) FROM queues GROUP BY round")[2:4]
    assert page.inner_text("#ledger").endswith(f"on the links: {before}, and then {after}")
    assert panel(page) == told(path, "row0@r0c1", 3)
    with aq.Trace(path) as trace:  # no car moves but by SUMO
        assert drawn(press(page, ","))[: grid.links] == list(map(str, trace.queues(2)))


@pytest.mark.slow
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


@pytest.mark.parametrize("format", [1, 2, 3])  # the last has timers and storage
def test_a_stored_trace_views(show, format):
    page, _, path = show(CASES / f"format-{format}.trace", "round=3&link=r0c0E")
    assert panel(page) == told(path, "r0c0E", 3)
    assert (f"format {format} has" in page.text_content("#left-out")) == (format < 3)
    assert ("Wasted green" in page.inner_text("#findings")) == (format != 2)  # which is partial
    assert "at tick" in press(page, ",").inner_text("#when")


# Each name would break something that took it for more than text, or is part of another.
AWKWARD = aq.Streets(
    {
        "</script><b>": ["A & B", "A & B 2", "a & b", "__proto__"],
        '"q"#=1+1': ["A & B", "A & B 2"],
        "東京%41": ["__proto__", "x" * 300, "__proto__"],
    }
)


@pytest.mark.slow
def test_each_link_of_a_map_of_streets_can_be_clicked_and_tells_its_story(show):
    page, result, path = show(aq.Scenario(AWKWARD, "uniform:10..99", rounds=2), "round=2")
    texts = page.evaluate("drawn")
    assert [text for text, *_ in texts[: AWKWARD.links]] == list(map(str, result.history.queues[2]))
    assert {"A & B", "__proto__", "xxxxxxx…xxxxxx"} < {text for text, *_ in texts}
    for link, (_, x, y) in enumerate(texts[: AWKWARD.links]):
        page.click("#map", position={"x": x, "y": y})
        assert panel(page) == told(path, AWKWARD.name(link), 2)
        actors = {link, *AWKWARD.neighbours(link)} - {None}
        lifelines = page.locator("#diagram title").all_text_contents()
        assert sorted(lifelines) == sorted(map(AWKWARD.name, actors))
        assert "NaN" not in page.inner_html("#sequence")


@pytest.mark.slow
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
