"""The SQL schema of a trace, in format 3: compact tables, and readable views over them.

Every later release must open this format. To change it, raise `FORMAT`, and add to `UPGRADES` the
statements that make an older file read as a new one. No file is ever rewritten.
"""

import enum
from collections.abc import Sequence
from typing import Any, NamedTuple

from actorq.protocol.messages import PHASES_A_ROUND, Phase

APPLICATION_ID = int.from_bytes(b"acTQ")
FORMAT = 3
MOST_SHOWN = 20_000  # characters


class Fate(enum.IntEnum):
    DELIVERED = 0
    DROPPED = 1
    PARTITIONED = 2
    RECEIVER_DOWN = 3
    IN_FLIGHT = 4  # when the run ended
    CANCELLED = 5  # a timer
    LATE = 6  # for the deadline of its talk


FATES = tuple(fate.name.lower().replace("_", "-") for fate in Fate)


class RoundRows(NamedTuple):
    """What a round adds to a trace. Each list is flat: one row's values, then the next's."""

    direct: list[object]  # messages that went straight to an inbox: the first 7 columns
    routed: list[object]  # the others: every column, as in `TIMED`
    decisions: list[object]
    accounts: list[object]  # what some decisions have besides
    turns: list[object]


MESSAGE = (
    *("round", "phase", "receiver", "sender", "kind", "body", "lag"),
    *("copy", "fate", "sent", "received", "position", "hop", "serial"),
)
DIRECT = MESSAGE[:7]
TIMED = (*MESSAGE, "sent_beat", "ended", "ended_beat")
TURN = ("round", "link", "nth", "tick", "phase", "beat", "is_whole", "shown")
DECISION = ("round", "link", "basis", "flow", "queue", "green", "passed", "queue_after", "seen")
ACCOUNT = ("round", "link", "control", "reasons", "output", "state", "stored")
STATE = ("round", "link", "queue", "green", "passed", "in_transit", "arrived", "departed")

MessageRow = Sequence[Any]  # a message as it is stored, in the order of `MESSAGE` or `TIMED`

# The receiver's round in which a message was used. One that never was stays in its sender's round.
USED_IN = f"round + (coalesce(lag, 0) >> {PHASES_A_ROUND.bit_length() - 1})"
# True of every message, but it lets a query seek past that column of the key to the receiver.
IN_ANY_PHASE = f"phase IN {tuple(map(int, Phase))}"

# `control` is null for the scheduled one, and the other four are JSON.
_ACCOUNT = """account (
    round INTEGER, link INTEGER, control TEXT, reasons TEXT, output TEXT, state TEXT, stored TEXT,
    PRIMARY KEY (round, link)) WITHOUT ROWID"""

# Much may happen in one tick, so *beats* number the times that messages land and actors then take
# their turns. A message `ended` as it landed, met a crashed receiver, or was given up.
#
# A turn has the values that it changed, as JSON: `queue`, `down`, and those of `records.shown`. If
# it `is_whole`, as a link's first of a round is, the link had no others. Once a link's turns in a
# round have taken `MOST_SHOWN`, its talk has `cut` in place of its state. Under the barrier only a
# protocol's turns are here, since any other control's follow from its decisions.
_TURN = """turn (
    round INTEGER, link INTEGER, nth INTEGER, tick INTEGER, phase INTEGER, beat INTEGER,
    is_whole INTEGER, shown TEXT, PRIMARY KEY (round, link, nth)) WITHOUT ROWID"""

# A message's `lag` is the phases from its own to the one that it was used for, at 8 to a round.
# The views keep to SQL that DuckDB parses too.
SCHEMA = f"""
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE actor (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL,
    succ INTEGER, pred INTEGER, orth INTEGER, borth INTEGER);
CREATE TABLE phase (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
CREATE TABLE kind (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
CREATE TABLE fate (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
CREATE TABLE basis (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
CREATE TABLE rounds (
    round INTEGER PRIMARY KEY, control TEXT, longest INTEGER, cycle_bound INTEGER,
    messages INTEGER, wasted_green INTEGER, faulty INTEGER, tick INTEGER);
CREATE TABLE measure (round INTEGER, name TEXT, value, PRIMARY KEY (round, name)) WITHOUT ROWID;
CREATE TABLE added (
    round INTEGER, link INTEGER, agents INTEGER, PRIMARY KEY (round, link)) WITHOUT ROWID;
CREATE TABLE down (round INTEGER, actor INTEGER, PRIMARY KEY (round, actor)) WITHOUT ROWID;
CREATE TABLE state (
    round INTEGER, link INTEGER, queue INTEGER, green INTEGER, passed INTEGER,
    in_transit INTEGER DEFAULT 0, arrived INTEGER DEFAULT 0, departed INTEGER DEFAULT 0,
    PRIMARY KEY (round, link)) WITHOUT ROWID;
CREATE TABLE message (
    round INTEGER, phase INTEGER, receiver INTEGER, sender INTEGER, copy INTEGER DEFAULT 0,
    kind INTEGER, body TEXT, lag INTEGER, fate INTEGER DEFAULT 0,
    sent INTEGER DEFAULT 0, received INTEGER DEFAULT 0, position INTEGER,
    hop INTEGER DEFAULT 1, serial INTEGER DEFAULT 0,
    sent_beat INTEGER, ended INTEGER, ended_beat INTEGER,
    PRIMARY KEY (round, phase, receiver, sender, hop, serial, copy)) WITHOUT ROWID;
CREATE TABLE decision (
    round INTEGER, link INTEGER, basis INTEGER, flow INTEGER, queue INTEGER, green INTEGER,
    passed INTEGER, queue_after INTEGER, seen TEXT,
    PRIMARY KEY (round, link)) WITHOUT ROWID;
CREATE TABLE {_ACCOUNT};
CREATE TABLE {_TURN};
CREATE TABLE fault (
    round INTEGER, action TEXT, chosen_by TEXT, sender INTEGER, receiver INTEGER, kind TEXT,
    nth INTEGER, ticks INTEGER);

CREATE VIEW links AS
SELECT l.id, l.name AS link, s.name AS succ, p.name AS pred, o.name AS orth, b.name AS borth
FROM actor l LEFT JOIN actor s ON s.id = l.succ LEFT JOIN actor p ON p.id = l.pred
LEFT JOIN actor o ON o.id = l.orth LEFT JOIN actor b ON b.id = l.borth WHERE l.id >= 0;

CREATE VIEW messages AS
SELECT m.round, p.name AS phase, k.name AS kind, s.name AS sender, r.name AS receiver, m.body,
    m.copy, f.name AS fate, m.sent, m.received, m.position AS delivery,
    m.round + (m.lag >> 3) AS used_round, u.name AS used_phase, m.hop
FROM message m CROSS JOIN phase p CROSS JOIN kind k CROSS JOIN actor s CROSS JOIN actor r
CROSS JOIN fate f LEFT JOIN phase u ON u.id = m.phase + m.lag % 8
WHERE p.id = m.phase AND k.id = m.kind AND s.id = m.sender AND r.id = m.receiver AND f.id = m.fate;

CREATE VIEW decisions AS
SELECT d.round, a.name AS link, b.name AS basis,
    CASE d.flow WHEN 1 THEN 'forward' WHEN -1 THEN 'backward' WHEN 0 THEN 'hold'
    WHEN 2 THEN 'both' END AS flow,
    d.queue, d.green, d.passed, d.queue_after, d.seen,
    coalesce(c.control, r.control) AS control, c.reasons, c.output, c.state
FROM decision d JOIN actor a ON a.id = d.link JOIN basis b ON b.id = d.basis
LEFT JOIN account c ON c.round = d.round AND c.link = d.link
LEFT JOIN rounds r ON r.round = d.round;

CREATE VIEW measures AS SELECT round, name, value FROM measure;

CREATE VIEW additions AS
SELECT d.round, a.name AS link, d.agents FROM added d JOIN actor a ON a.id = d.link;

CREATE VIEW storage AS
SELECT c.round, a.name AS link, c.stored FROM account c JOIN actor a ON a.id = c.link
WHERE c.stored IS NOT NULL;

CREATE VIEW queues AS
SELECT s.round, a.name AS link, s.queue, s.green, s.passed, s.in_transit, s.arrived, s.departed
FROM state s JOIN actor a ON a.id = s.link;

CREATE VIEW switches AS
SELECT b.round AS after_round, b.control AS old_control, a.control AS new_control
FROM rounds b JOIN rounds a ON a.round = b.round + 1 WHERE a.control <> b.control;

CREATE VIEW crashes AS
SELECT d.round, a.name AS actor FROM down d JOIN actor a ON a.id = d.actor;

CREATE VIEW faults AS
SELECT f.round, f.action AS fault, f.kind, s.name AS sender, r.name AS receiver, f.nth, f.ticks,
    f.chosen_by
FROM fault f JOIN actor s ON s.id = f.sender LEFT JOIN actor r ON r.id = f.receiver;
"""

_UNTIMED = "NULL AS sent_beat, received AS ended, NULL AS ended_beat"

# By format. Temporary tables and views live in memory, and hide the file's own of the same name.
UPGRADES = {
    2: f"""
        CREATE TEMP VIEW message AS SELECT *, {_UNTIMED} FROM main.message;
        CREATE TEMP VIEW account AS SELECT *, NULL AS stored FROM main.account;
        CREATE TEMP TABLE {_TURN};
    """,
    1: f"""
        CREATE TEMP VIEW message AS SELECT *, 1 AS hop, 0 AS serial, {_UNTIMED} FROM main.message;
        CREATE TEMP TABLE {_ACCOUNT};
        CREATE TEMP TABLE {_TURN};
        CREATE TEMP VIEW fault AS
        WITH sent AS (
            SELECT m.*, k.name, coalesce(received - sent, 0) AS delay,
                (SELECT coalesce(received - sent, 0) FROM main.message
                    WHERE round = m.round AND phase = m.phase AND receiver = m.receiver
                    AND sender = m.sender ORDER BY copy LIMIT 1) AS first_delay
            FROM main.message m JOIN kind k ON k.id = m.kind)
        SELECT round, 'crash' AS action, 'scenario' AS chosen_by, actor AS sender,
            NULL AS receiver, NULL AS kind, NULL AS nth, NULL AS ticks FROM down
        UNION ALL SELECT round, 'drop', 'scenario', sender, receiver, name, 1, NULL
            FROM sent WHERE copy = 0 AND fate IN ({Fate.DROPPED:d}, {Fate.PARTITIONED:d})
        UNION ALL SELECT round, 'delay', 'scenario', sender, receiver, name, 1, delay
            FROM sent WHERE copy = 0 AND delay > 0
        UNION ALL SELECT round, 'duplicate', 'scenario', sender, receiver, name, 1,
            delay - first_delay FROM sent WHERE copy > 0;
    """,
}
