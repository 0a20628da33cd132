"""The bulky part of the page: each round's messages and states, and what `why` says of each link.

A link's story changes little from one round to the next. So stories are compressed in blocks of
some links by some rounds, with each link's rounds side by side.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from actorq.model.maps import ABSENT
from actorq.protocol.messages import Basis, Phase
from actorq.scenario.faults import COORDINATOR
from actorq.support.spans import Span
from actorq.support.text import count
from actorq.trace.explain.causes import earlier_faults
from actorq.trace.explain.evidence import Evidence
from actorq.trace.explain.mail import Mail
from actorq.trace.explain.why import RoundContext, Story
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import DecisionRecord, shown
from actorq.trace.file.schema import USED_IN, MessageRow
from actorq.trace.viewer.packing import as_json, number_or_label, packed, packed_json
from actorq.trace.viewer.timeline import Timeline

_BLOCK_LINKS, _BLOCK_ROUNDS = 32, 32
_MOST_HELD = 50_000  # stories in memory while their blocks fill
_LONG_SECTIONS = ("It saw", "That came by", "It was sent", "It sent", "Its timers")  # go last
_NOT_COLOURS = ("queue", "down", "cut")  # which the board shows in other ways
_MOST_NAMED = 12  # links in a line about the coordinator


class Details:
    """Packs the rounds of `window`, each of which must be given to `add` in turn."""

    def __init__(self, trace: TraceFile, window: Span) -> None:
        self._trace, self._window = trace, window
        self._mail = itertools.pairwise(_mail_by_round(trace, window))
        self._block_rounds = max(1, min(_BLOCK_ROUNDS, _MOST_HELD // trace.torus.links))
        self._held = defaultdict[int, list[tuple[int, str]]](list)
        self._blocks: dict[str, str] = {}
        self._rounds: dict[int, str] = {}
        self._fields: dict[str, None] = {}
        self._timeline = Timeline(trace)

    @property
    def is_cut(self) -> bool:
        """Whether some link's state changed too much in a round for the trace to keep up."""
        return "cut" in self._timeline.names

    def to_json(self) -> dict[str, Any]:
        block = {"first": self._window.first, "rounds": self._block_rounds, "links": _BLOCK_LINKS}
        return {
            "block": block,
            "stories": self._blocks,
            "details": self._rounds,
            "fields": [f for f in self._fields | self._timeline.names if f not in _NOT_COLOURS],
            **self._timeline.to_json(self._window.last),
        }

    def add(self, round: int) -> None:
        trace, (before, mail) = self._trace, next(self._mail)
        context, seen = RoundContext(trace, mail), Evidence(trace)
        decisions = trace.decisions(round)
        were_hit = _hit_by_faults(trace, before)
        for decision in decisions:
            story = Story(context, decision)
            # The search for earlier faults is dear, and most links show that it would find none.
            may_have = decision.link in were_hit or _is_behind(trace, decision)
            earlier = earlier_faults(seen, decision) if may_have else []
            sections = [pair for pair in story.sections(earlier).items() if pair[1]]
            sections.sort(key=lambda pair: pair[0] in _LONG_SECTIONS)
            self._held[decision.link].append((round, as_json([story.control, sections])))
        fields = _fields(decisions, trace.torus.links)
        self._fields |= dict.fromkeys(fields)
        details = {
            "fields": list(fields.items()),
            "coordinator": [context.scheduled, _coordinator(context)],
            "otherSlices": self._timeline.add(mail, fields),
        }
        self._rounds[round] = packed_json(details)
        block, place = divmod(round - self._window.first, self._block_rounds)
        if place == self._block_rounds - 1 or round == self._window.last:
            self._pack_stories(block)

    def _pack_stories(self, block: int) -> None:
        for group, links in itertools.groupby(sorted(self._held), lambda id: id // _BLOCK_LINKS):
            by_link = (
                f'"{link}":{{' + ",".join(f'"{r}":{story}' for r, story in self._held[link]) + "}"
                for link in links
            )
            self._blocks[f"{block},{group}"] = packed(f"{{{','.join(by_link)}}}".encode())
        self._held.clear()


def _hit_by_faults(trace: TraceFile, mail: Mail) -> set[int]:
    """The links that, in the mail's round, were down, used no transfer, or waited for agents."""
    if not mail.round:
        return set()
    sql = "SELECT link FROM state WHERE round = ? AND in_transit"
    waiting = () if trace.free else (link for (link,) in trace.query(sql, mail.round))
    unheard = (
        link
        for link in np.flatnonzero(trace.torus.pred != ABSENT).tolist()
        if not any(text.record.used_round for _, _, text, _ in mail.heard[link, "transfer"])
    )
    return {*trace.down(mail.round), *waiting, *unheard}


def _is_behind(trace: TraceFile, decision: DecisionRecord) -> bool:
    """Whether it may have missed a switch, a plan, or news of an earlier round."""
    if decision.control or decision.basis is Basis.FALLBACK:
        return True
    around = decision.view[6:10] if decision.view else ()
    oldest = max([seen.age for near in around for seen in (near, *near[4:])], default=0)
    return oldest > (0 if trace.free else 1)


def _mail_by_round(trace: TraceFile, window: Span) -> Iterator[Mail]:
    """The mail of each round in the window, preceded by the running totals of the round before."""
    # Clocks drift without limit, so one sorted pass finds what was used in another round.
    strays: Iterator[MessageRow] = iter(())
    if trace.free:
        test = f"{USED_IN} <> round AND {USED_IN} BETWEEN ? AND ? ORDER BY {USED_IN}"
        test += ", round, phase, receiver, sender, copy"
        strays = trace.rows_where(test, *window, timed=True)
    stray = next(strays, None)
    totals = f"round = ? AND phase IN ({Phase.TRANSFER:d}, {Phase.TURN:d})"
    mail = Mail(trace, window.first - 1, trace.rows_where(totals, window.first - 1))
    yield mail
    for round in range(window.first, window.last + 1):
        rows = list(trace.rows_where("round = ?", round, timed=True))
        while stray and trace.names.message(stray).used_round == round:
            rows.append(stray)
            stray = next(strays, None)
        if trace.free:
            rows.sort(key=lambda row: row[0])
        mail = Mail(trace, round, rows, mail)
        yield mail


def _fields(decisions: list[DecisionRecord], links: int) -> dict[str, list[Any]]:
    """What links can be coloured by, as they decided. A link that has no such value has None."""
    fields = defaultdict[str, list[Any]](lambda: [None] * links)
    remembers = any(d.view and d.view.memory != 0 for d in decisions)
    for d in decisions:
        values = shown(d.state, d.stored, d.output)
        if d.view and remembers:
            values["memory"] = d.view.memory
        for name, value in values.items():
            fields[name][d.link] = number_or_label(value)
    return fields


def _coordinator(context: RoundContext) -> list[tuple[str, list[str]]]:
    """The coordinator's round, in the shape of a link's story."""
    heard, sent = Counter[str](), defaultdict[str, list[int]](list)
    unheard = defaultdict[str, list[int]](list)
    for sender, receiver, text, _ in context.mail.letters:
        if sender == COORDINATOR:
            sent[f"{text.record.kind}: {text.words}"].append(receiver)
        elif receiver == COORDINATOR and text.record.fate == "delivered":
            heard[text.record.kind] += 1
        elif receiver == COORDINATOR:
            unheard[f"{text.record.kind} [{text.remarks}]"].append(sender)

    def named(groups: dict[str, list[int]], way: str) -> list[str]:
        return [
            f"{what}, {way} {count(len(links), 'link')}: "
            + ", ".join(context.trace.names[link] for link in links[:_MOST_NAMED])
            + ", ..." * (len(links) > _MOST_NAMED)
            for what, links in sorted(groups.items())
        ]

    is_down, held = COORDINATOR in context.down, context.trace.narrowed_to
    is_idle = not (is_down or held or heard or sent or unheard)
    sections = {
        "It was down": ["it had crashed, so it heard nothing and said nothing"] * is_down,
        "It was idle": ["no message went to it or came from it"] * is_idle,
        "It heard": [count(n, f"{kind} message") for kind, n in heard.items()],
        "It did not hear": named(unheard, "from"),
        "It sent": named(sent, "to"),
        "Not recorded": [f"this trace has only {held}"] if held else [],
    }
    return [(title, lines) for title, lines in sections.items() if lines]
