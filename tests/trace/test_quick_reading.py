"""The quick exports and check give just what reading each row plainly gives."""

import io
import math
import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

import actorq as aq
from actorq.trace.audit import check
from actorq.trace.export import parts
from actorq.trace.file import schema
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.selection import Selection
from actorq.trace.trace import listing
from tests.protocols import Chatter
from tests.trace import plain

FAULTY = aq.Faults(delay=(0, 3), drop=0.1, duplicate=0.1, crashes=[aq.Crash("r0c0E", 2)])
AWKWARD = ["=1+1", 'a,"b"\n', "é\u2028 ", -1, -1.5, 1, 1.0, True, None, [math.inf], "x" * 300, ""]
PLAIN = {"jsonl": plain.to_jsonl, "csv": plain.to_csv, "perfetto": plain.to_perfetto}


class Awkward(aq.Protocol):
    def start(self, link):
        for body in AWKWARD:
            link.send(link.succ, "queue", body)

    def on_queue(self, link, sender, body):
        pass

    def decide(self, link):
        return aq.Flow.HOLD


def noting(link):
    return aq.Decision(aq.Flow.HOLD, (math.nan, link.queue), -math.inf)


RUNS = {
    "rule": ({}, {}),
    "faulty": ({"faults": FAULTY, "switches": [(1, "flooding")]}, {}),
    "free": ({"faults": FAULTY, "timing": aq.Timing("free", drift=0.3)}, {}),
    "open": ({"traffic": aq.Traffic(arrive=0.5, turn=0.3, depart=0.3)}, {}),
    "notes": ({"control": noting}, {}),
    "lockstep": ({"control": Chatter, "timing": "neighbours"}, {}),
    "awkward": ({"control": Awkward}, {}),
    "narrowed": ({}, {"rounds": 2, "links": "r0c0E,r1c1W", "kinds": "relay,agree"}),
}


@pytest.fixture(scope="module")
def traces(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traces")
    for name, (settings, narrowing) in RUNS.items():
        aq.run(aq.Scenario(3, rounds=3, **settings), trace=aq.Recording(folder / name, **narrowing))
    shutil.copy(Path(__file__).parent.parent / "cases/format-1.trace", folder / "format-1")
    return folder


def outcome(write, *arguments):
    """What was written, and the error that ended it."""
    text = io.StringIO()
    try:
        write(*arguments, text)
    except aq.InputError as error:
        return text.getvalue(), str(error)
    return text.getvalue(), None


def assert_same_text(path, formats=PLAIN):
    with aq.Trace(path) as trace, closing(TraceFile(path)) as file:
        for to in formats:
            expected = outcome(PLAIN[to], file, file.messages(file.select_rows(Selection())))
            assert outcome(trace.export, to) == expected
        lines = listing(trace, as_delivered=True)
        expected = outcome(plain.show, file, trace.messages(as_delivered=True))
        assert outcome(lambda out: out.writelines(lines)) == expected
    return expected


def problems(path, monkeypatch):
    """What the check finds, which is the same if it must parse every relay and view."""
    with aq.Trace(path) as trace:
        found = trace.check()
    with aq.Trace(path) as trace, monkeypatch.context() as patch:
        patch.setattr(check, "_true_relays", lambda facts: ["unlike any"] * len(facts.queues))
        assert found == trace.check()
    return found


def corrupted(path, folder, sql):
    copy = shutil.copy(path, folder / "corrupted")
    with closing(sqlite3.connect(copy)) as db, db:
        db.execute("PRAGMA synchronous = OFF")
        assert db.execute(sql).rowcount
    return copy


@pytest.mark.parametrize("name", [*RUNS, "format-1"])
def test_sound_traces_read_the_same(traces, monkeypatch, name):
    text, error = assert_same_text(traces / name)
    assert text
    assert error is None
    assert problems(traces / name, monkeypatch) == []


def test_a_sound_trace_is_checked_without_reading_rows_one_by_one(traces, monkeypatch):
    monkeypatch.delattr(TraceFile, "rows_where")
    monkeypatch.delattr(TraceFile, "decisions")
    with aq.Trace(traces / "rule") as trace:
        assert trace.check() == []


# The last of a relay's four copies, so that the other three have been seen to be sound.
RELAY = """round = 2 AND phase = 1 AND sender = 4 AND receiver = (
    SELECT max(receiver) FROM message WHERE round = 2 AND phase = 1 AND sender = 4)"""
NOT_UTF8 = "CAST(x'ff' AS TEXT)"


@pytest.mark.parametrize(
    "change",
    [
        *(f"{column} = {NOT_UTF8}" for column in schema.MESSAGE),
        *(f"{column} = 99" for column in ("phase", "receiver", "sender", "kind", "lag", "fate")),
        *(f"{column} = NULL" for column in ("kind", "body", "fate")),
        *(f"body = json_set(body, '$[{place}]', 999)" for place in range(5)),
        *("body = '['", "body = '7'", "body = CAST(body AS BLOB)", "copy = 1", "sent = 1"),
        *("lag = 0.5", "fate = 1", "fate = 9, lag = NULL", "fate = 0.5, lag = NULL"),
    ],
)
def test_one_corrupted_message_is_found_and_written_the_same(traces, tmp_path, monkeypatch, change):
    path = corrupted(traces / "rule", tmp_path, f"UPDATE message SET {change} WHERE {RELAY}")
    assert problems(path, monkeypatch)
    assert_same_text(path, ["jsonl"])


DECISION = "UPDATE decision SET {} WHERE round = 2 AND link = 4".format


@pytest.mark.parametrize(
    "sql",
    [
        *(DECISION(f"{c} = {c} + 9") for c in schema.DECISION[2:-1]),
        *(DECISION(f"seen = json_set(seen, '$[{n + 3}][{n + 1}]', 999)") for n in range(4)),
        DECISION("seen = json_set(seen, '$[3][0]', 999)"),
        DECISION("seen = '[0' || substr(seen, 2)"),
        DECISION("seen = seen || ']'"),
        DECISION("seen = CAST(seen AS BLOB)"),
        DECISION(f"seen = {NOT_UTF8}"),
        DECISION("link = 99"),
        DECISION("link = 4.5"),
        DECISION("link = 'x'"),
        "INSERT INTO actor VALUES (99, 'r9c9E', 0, 0, 0, 0)",
        DECISION("link = 99, seen = NULL"),
        "DELETE FROM decision WHERE round = 2 AND link = 4",
        "INSERT INTO account (round, link, state) VALUES (2, 4, '{')",
        "UPDATE message SET body = '[1' WHERE round = 2 AND phase = 3 AND sender = 4",
        "UPDATE message SET body = '999' WHERE phase = 0",
        f"UPDATE message SET hop = 'x' WHERE {RELAY}",
        "UPDATE meta SET value = json_set(value, '$.seed', 'x') WHERE key = 'scenario'",
    ],
)
def test_other_corruption_is_found_the_same(traces, tmp_path, monkeypatch, sql):
    assert problems(corrupted(traces / "rule", tmp_path, sql), monkeypatch)


@pytest.mark.parametrize(("count", "length"), [(3000, 100), (40, 30_000)])
def test_an_export_does_not_keep_every_body(traces, tmp_path, monkeypatch, count, length):
    monkeypatch.setattr(parts, "_MOST_TEXTS", 50)
    sql = f"""INSERT INTO message (round, phase, receiver, sender, kind, serial, body)
        WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {count})
        SELECT 3, -1, 0, 1, 0, i, printf('"%{length}d"', i) FROM n"""
    with aq.Trace(corrupted(traces / "narrowed", tmp_path, sql)) as trace:
        tracemalloc.start()
        try:
            trace.export("jsonl", SimpleNamespace(write=len))
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < 1.5 * count * length


@pytest.mark.parametrize(
    ("sql", "command"),
    [
        *(
            (f"UPDATE message SET sent = x'31' WHERE {RELAY}", command)
            for command in (["show"], ["export", "--to=jsonl"], ["export", "--to=perfetto"])
        ),
        (DECISION("round = 'x'"), ["export", "--to=perfetto"]),
    ],
)
def test_what_is_no_number_gets_one_clear_line(traces, tmp_path, cli, sql, command):
    status, _, errors = cli("trace", *command, corrupted(traces / "rule", tmp_path, sql))
    assert (status, errors.count("\n")) == (2, 1)
    assert "is damaged" in errors


@pytest.mark.parametrize("actor", [18, 22, -2, 4.5])  # of 18 links; each has a real one's place
@pytest.mark.parametrize(
    ("sql", "command"),
    [
        (f"UPDATE message SET sender = {{}} WHERE {RELAY}", ["show", "FILE"]),
        (f"UPDATE message SET receiver = {{}} WHERE {RELAY}", ["export", "FILE", "--to=perfetto"]),
        ("INSERT INTO down VALUES (2, {})", ["why", "FILE", "r0c0E", "2"]),
    ],
)
def test_an_actor_that_does_not_exist_is_damage(traces, tmp_path, cli, actor, sql, command):
    path = corrupted(traces / "rule", tmp_path, sql.format(actor))
    status, _, errors = cli("trace", *(path if word == "FILE" else word for word in command))
    assert (status, errors.count("\n")) == (2, 1)
    assert "is damaged" in errors
    assert f"no actor {actor}" in errors
