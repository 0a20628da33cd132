"""The stories in the viewer's page are `why`'s, though the page reads whole rounds at once."""

import base64
import gzip
import json
import re
from collections import Counter
from contextlib import closing

import pytest

import actorq as aq
from actorq.record import fault_log
from actorq.trace.file.fault_rounds import FaultRounds
from actorq.trace.file.reader import TraceFile
from actorq.trace.viewer.page import WINDOW_MESSAGES, page, window_of

LOSSY = aq.Faults(
    drop=0.15, duplicate=0.1, crashes=[aq.Crash("r0c0E", "2..3"), aq.Crash("coordinator", "4..5")]
)
OPEN = aq.Traffic(arrive=0.7, turn=0.4, depart=0.3)


def stories(path, rounds=None):
    with closing(TraceFile(path)) as trace:
        text, _ = page(trace, window_of(trace, rounds, WINDOW_MESSAGES), lambda round: None)
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', text)[1])
    blocks = (json.loads(gzip.decompress(base64.b64decode(b))) for b in data["stories"].values())
    return {
        (int(link), int(round)): dict(sections)
        for block in blocks
        for link, by_round in block.items()
        for round, (_, sections) in by_round.items()
    }


@pytest.mark.parametrize(
    ("settings", "narrowing"),
    [
        ({"faults": LOSSY, "traffic": OPEN}, {}),
        ({"faults": LOSSY, "switches": [(2, "flooding")]}, {}),
        ({"faults": LOSSY, "control": "wave-flooding"}, {}),
        ({"faults": aq.Faults(drop=0.1), "timing": aq.Timing("free", drift=0.3)}, {}),
        ({"faults": LOSSY}, {"rounds": "3..6", "links": "r0c1E,r1c1N"}),
    ],
)
def test_the_page_says_what_why_says(record, settings, narrowing):
    _, path = record(aq.Scenario("2x4", rounds=7, **settings), **narrowing)
    found = stories(path, "2..7")
    assert any("From earlier rounds" in sections for sections in found.values())
    with aq.Trace(path) as trace:
        for (link, round), sections in found.items():
            assert sections == {k: v for k, v in trace.why(link, round).sections.items() if v}


def test_a_links_ledger_in_open_traffic_has_this_rounds_numbers(record):
    result, path = record(aq.Scenario(2, "uniform:3", traffic=OPEN, rounds=6))
    queues, arrived, departed = result.history.queues, 0, 0
    for (link, round), sections in stories(path).items():
        transfer, turn, ledger, *leaving = sections["Its queue"]
        before, passed, joined, new, after = map(int, re.findall(r"\d+", ledger))
        assert (before, after) == (queues[round - 1, link], queues[round, link])
        assert before - passed + joined + new == after
        assert joined == sum(int(re.search(r"(\d+) in this", x)[1]) for x in (transfer, turn))
        arrived += new
        departed += sum(int(re.search(r"(\d+) departed", line)[1]) for line in leaving)
    agents = result.to_json()["agents"]
    assert (arrived, departed) == (agents["arrived"], agents["departed"])


def test_the_agents_that_turn_out_of_a_link_are_those_that_turn_into_another(record):
    faults = aq.Faults(crashes=[aq.Crash("r0c0E", "2..3")])
    result, path = record(aq.Scenario(2, traffic=OPEN, faults=faults, rounds=9))
    lines = [line for sections in stories(path).values() for line in sections["Its queue"]]
    turned = Counter()
    for line in lines:
        if line.startswith("of the"):
            passed, *ways = map(int, re.findall(r"\b\d+\b", line))
            assert (len(ways), sum(ways)) == (3, passed)
            turned[re.search(r"turned into (\w+)", line)[1]] += ways[1]
    with aq.Trace(path) as trace:  # a turn carries the total of all that have come that way
        assert turned == Counter({m.receiver: m.body for m in trace.messages(kinds="turn")})
    assert turned.total() > 0 == result.in_transit.sum()


@pytest.mark.parametrize(("most", "narrowing"), [(3, {}), (1000, {"rounds": "1..2"})])
def test_faults_are_found_past_the_log_or_the_recording(record, monkeypatch, most, narrowing):
    monkeypatch.setattr(fault_log, "MOST_FAULTS", most)
    faults = aq.Faults(drop=0.3, delay="1..2", rounds="4..6", crashes=[aq.Crash(0, "8..20")])
    _, path = record(aq.Scenario(2, faults=faults, rounds=9), **narrowing)
    with closing(TraceFile(path)) as trace:
        spans = FaultRounds(trace).spans
    assert spans == {"crash": [(8, 9)], "delay": [(4, 6)], "drop": [(4, 6)]}
