"""The page's moments, against what a protocol itself counted as it ran."""

import base64
import gzip
import json
import math
import re
from itertools import accumulate

import matplotlib.figure
import pytest

import actorq as aq
from actorq.engines.actors import journal


class Counts(aq.Protocol):
    """Passes on what it hears once, and counts all that it has ever sent and heard."""

    def __init__(self):
        self.sent = self.heard = 0

    def start(self, link):
        self.on_ball(link, link.id, "first")

    def on_ball(self, link, sender, body):
        self.heard += body != "first"
        if body != "last":
            link.send([link.succ, link.orth], "ball", "last" if body == "next" else "next")
            self.sent += 2

    def decide(self, link):
        return aq.Flow.FORWARD if link.id % 3 else aq.Flow.HOLD


class CountsInLockstep(Counts):
    hops = 2


def page_of(path, **options):
    with aq.Trace(path) as trace:
        note = trace.view(path.with_suffix(".html"), **options)
    text = path.with_suffix(".html").read_text("utf-8")
    return json.loads(re.search(r'type="application/json">(.*?)</script>', text)[1]), note


def unpacked(text):
    return json.loads(gzip.decompress(base64.b64decode(text)))


def read(data):
    """Each message once, and by moment each link's values, from that moment's slice alone."""
    messages, values = [], {}
    for piece in data["slices"].values():
        first, parts = piece["first"], unpacked(piece["packed"])
        columns = (parts[name] for name in ("text", "sender", "sent", "lasts"))
        for to, text, away, sent, lasts in zip(
            accumulate(parts["receiver"]), *columns, strict=True
        ):
            ended = math.inf if lasts is None else first + sent + lasts
            if sent >= 0:
                messages.append((parts["texts"][text][1], to + away, to, first + sent, ended))
        for moment in range(first, piece["last"] + 1):
            links = values[moment] = {}
            for at, link, _, is_whole, changed in parts["changes"]:
                if first + at <= moment:
                    links[link] = changed if is_whole else links[link] | changed
    return messages, values


@pytest.mark.parametrize("delay", [0, (0, 4)])
@pytest.mark.parametrize(
    ("control", "timing"),
    [
        (Counts, aq.Timing()),
        (Counts, aq.Timing("free", drift=0.3, talk=5)),
        (CountsInLockstep, aq.Timing()),
        (CountsInLockstep, aq.Timing("neighbours")),
    ],
)
def test_at_every_moment_a_links_state_agrees_with_its_messages(record, control, timing, delay):
    faults = aq.Faults(delay=delay)
    _, path = record(aq.Scenario(2, control=control, timing=timing, faults=faults, rounds=3))
    data, _ = page_of(path)
    (messages, values), ticks = read(data), unpacked(data["ticks"])
    assert ticks == sorted(ticks)
    with aq.Trace(path) as trace:
        recorded = [(m.sent, m.received) for m in trace.messages(kinds="ball")]
    balls = [message[1:] for message in messages if message[0] == "ball"]
    shown = [(ticks[sent], None if end == math.inf else ticks[end]) for _, _, sent, end in balls]
    assert sorted(shown, key=str) == sorted(recorded, key=str)
    for moment, links in values.items():
        assert len(links) == 8
        for link, state in links.items():
            sent = sum(sender == link and at <= moment for sender, _, at, _ in balls)
            landed = sum(to == link and at <= moment for _, to, _, at in balls)
            assert state["state.sent"] == sent
            # In lockstep, what has landed waits for the next hop.
            assert state["state.heard"] == landed or (
                control.hops and state["state.heard"] < landed
            )


@pytest.mark.parametrize("control", ["balance", CountsInLockstep])
@pytest.mark.parametrize("timing", ["barrier", "neighbours"])
def test_a_queue_falls_as_its_link_passes_agents(record, control, timing):
    faults = aq.Faults(delay=(0, 4))
    scenario = aq.Scenario(2, control=control, timing=aq.Timing(timing), faults=faults, rounds=3)
    _, path = record(scenario)
    messages, values = read(page_of(path)[0])
    moments = sorted(at for kind, sender, _, at, _ in messages if (kind, sender) == ("transfer", 1))
    with aq.Trace(path) as trace:
        rounds = [trace.why(1, round) for round in (1, 2, 3)]
    assert any(each.passed for each in rounds)
    for moment, each in zip(moments, rounds, strict=True):
        queues = [values[at][1]["queue"] for at in (moment - 1, moment)]
        assert queues == [each.queue, each.queue - each.passed]


def test_a_link_that_has_gone_past_the_pages_rounds_shows_nothing(record):
    _, path = record(aq.Scenario(2, timing=aq.Timing("free", drift=0.4), rounds=8))
    _, values = read(page_of(path, rounds="1..4")[0])
    known = [sum(map(bool, links.values())) for links in values.values()]
    assert known == sorted(known, reverse=True)
    assert (known[0], known[-1], 4 in known) == (8, 0, True)


def test_a_state_that_changes_too_much_is_cut_until_the_link_decides(record, monkeypatch):
    monkeypatch.setattr(journal, "MOST_SHOWN", 10)
    data, note = page_of(record(aq.Scenario(2, control=Counts, rounds=2))[1])
    sent = [links[0].get("state.sent") for links in read(data)[1].values()]
    assert sent[:3] == [2, None, 6]
    assert "changed too much" in note


def test_why_and_a_figure_have_delayed_talk_in_the_order_of_time(record):
    slow = aq.Delay(round=1, kind="ball", sender="r0c0E", receiver="r0c1E", ticks=9)
    _, path = record(aq.Scenario(2, control=Counts, faults=aq.Faults(script=[slow]), rounds=1))
    with aq.Trace(path) as trace:
        ax = matplotlib.figure.Figure().subplots()
        trace.draw_spacetime(links="r0c0E,r0c1E", phases="talk", between=True, ax=ax)
        heard = trace.why("r0c1E", 1).sections["It was sent"]
    assert heard[-1] == "hop 1: ball from r0c0E: 'next' [delayed 9]"
    assert [label.get_text() for label in ax.get_xticklabels()] == ["tick 0", "tick 0", "tick 9"]
    (arrows,) = (each for each in ax.collections if each.get_gid() == "messages")
    columns = {(int(tail[0]), int(head[0])) for tail, head in arrows.get_segments()}
    assert columns == {(0, 0), (0, 2), (1, 1), (2, 2)}
