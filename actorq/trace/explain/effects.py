"""The faults that a trace shows to have touched one link in one round, and what each did.

A fault that provably changed nothing, such as a lost request that asked for nothing, is left out.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

from actorq.control.view import LinkView
from actorq.model.dynamics import FLOWS
from actorq.model.maps import ABSENT, PORTS
from actorq.protocol.kinds import TIMER
from actorq.protocol.messages import Basis
from actorq.scenario.faults import COORDINATOR
from actorq.support.text import count
from actorq.trace.explain.evidence import LOST, Evidence, Miss
from actorq.trace.explain.what_if import KnownRule, Ports, corrected, entries, nudged
from actorq.trace.file.records import DecisionRecord, MessageRecord
from actorq.usercode.plain import as_json

_LONGEST_SILENCE = 50  # rounds, through which one value or total is followed back


class Effect(NamedTuple):
    """What some missed messages did to a link, in words."""

    misses: list[Miss]
    words: str
    shown: bool = True  # the trace shows that the link would have done otherwise without them
    obscure: bool = False  # few controls would have noticed, as in a far part of the view


def held_up(seen: Evidence, link: int, round: int) -> Iterator[Effect]:
    """Agents that were on their way to a link when a round ended."""
    state = None if seen.trace.free else seen.state(link, round)
    if round < 1 or (state and not state[1]):
        return
    _, pred, _, borth = seen.around(link)
    misses, agents = _missed_agents(seen, "transfer", pred, link, round, 0)
    if seen.trace.is_open:
        # Turning agents come in two legs: to borth in its pred's transfer, then on in its turn.
        for leg in (("transfer", seen.around(borth)[1], borth), ("turn", borth, link)):
            more, turning = _missed_agents(seen, *leg, round, 1)
            misses, agents = misses + more, agents + turning
    if agents := state[1] if state else agents:
        who = f"{count(agents, 'agent')} bound for {seen.names[link]}"
        yield Effect(misses, f"{who} had not arrived after round {round}")


def _missed_agents(
    seen: Evidence, kind: str, sender: int, receiver: int, round: int, part: int
) -> tuple[list[Miss], int]:
    """The latest transfers or turns that were missed with agents in them, and how many agents.

    Each carries running totals. `part` is 0 for the agents going ahead, and 1 for those turning.
    """

    def total(message: MessageRecord | None, otherwise: int) -> int:
        body = message and message.body
        said = body[part] if isinstance(body, list) and len(body) == 3 else body
        return said if isinstance(said, int) else otherwise

    run: list[Miss] = []
    while round > 0 and len(run) < _LONGEST_SILENCE:
        if not (miss := seen.missed(kind, sender, receiver, round)):
            break
        run.insert(0, miss)
        round -= 1
    if not run:
        return [], 0
    heard = latest = total(next(iter(seen.due(kind, sender, receiver, round)), None), 0)
    with_news = []
    for miss in run:
        if (latest := total(miss.message, latest)) > heard:
            with_news.append(miss)
    return with_news, latest - heard


def junction_bits(seen: Evidence, link: int, round: int) -> list[bool] | None:
    """Four bits: it claimed, it yielded, orth claimed, orth yielded. None if not recorded."""
    succ, _, orth, _ = seen.around(link)
    if orth == ABSENT:  # so it sent no agreement
        decision, requests = (
            seen.decision(link, round),
            seen.due("request", succ, link, round) if succ != ABSENT else [],
        )
        if decision is None or decision.flow is None or not requests:
            return None
        yields = any(m.body and m.used_round == round for m in requests)
        return [decision.flow > 0, yields, False, False]
    pair = seen.copies("agree", link, orth, round)[:1] + seen.copies("agree", orth, link, round)[:1]
    if len(pair) < 2 or not all(isinstance(m.body, list) and len(m.body) == 2 for m in pair):
        return None
    return [bool(bit) for message in pair for bit in message.body]


def green_from(bits: list[bool], flip: int | None = None) -> int:
    """A link's green slots from its `junction_bits`, with the bit at index `flip` inverted."""
    claims, yields, orth_claims, orth_yields = (bit != (n == flip) for n, bit in enumerate(bits))
    return 1 + (claims or orth_yields) - (yields or orth_claims)


def at_junction(seen: Evidence, link: int, round: int) -> Iterator[Effect]:
    """A lost agreement or request that changed a link's green."""
    name, (succ, _, orth, _) = seen.names[link], seen.around(link)
    bits, decision = junction_bits(seen, link, round), seen.decision(link, round)
    if decision and decision.green is None:
        return
    if miss := seen.missed("agree", orth, link, round):
        if (decision is None or not decision.green) and (bits is None or green_from(bits)):
            instead = f", and not {green_from(bits)}" if bits else ""
            yield Effect([miss], f"{name} got no green in round {round}{instead}")
        return
    for bit, asker, asked in ((1, succ, link), (3, seen.around(orth)[0], orth)):
        miss = seen.missed("request", asker, asked, round)
        if bits and miss and miss.message and miss.message.body and not bits[bit]:
            got, due = green_from(bits), green_from(bits, bit)
            if got != due:
                slots = count(got, "green slot")
                yield Effect([miss], f"{name} got {slots} in round {round}, and not {due}")


def on_control(seen: Evidence, decision: DecisionRecord) -> Iterator[Effect]:
    """A missed switch, or a missed plan."""
    link, round, name = decision.link, decision.round, seen.names[decision.link]
    scheduled = seen.control_in(round)
    if decision.control not in (None, scheduled):
        since = range(round, max(0, round - _LONGEST_SILENCE), -1)
        due = (r for r in since if seen.control_in(r) == scheduled)
        misses = [miss for r in due if (miss := seen.missed("switch", COORDINATOR, link, r))]
        words = f"{name} still ran {decision.control} in round {round}, and not {scheduled}"
        yield Effect(misses[::-1], words)
    elif decision.basis is Basis.FALLBACK and decision.flow is not None:
        miss = seen.missed("plan", COORDINATOR, link, round)
        planned = miss.message.body if miss and miss.message else None
        if planned != decision.flow:
            words = f"{name} fell back in round {round}, and chose {decision.flow.name.lower()}"
            words += (
                "" if planned is None else f" where the plan said {FLOWS[planned].name.lower()}"
            )
            yield Effect([miss] if miss else [], words, shown=planned is not None)


def restart(seen: Evidence, actor: int, round: int) -> Iterator[Effect]:
    if seen.is_down(actor, round - 1) and not seen.is_down(actor, round):
        words = f"{seen.names[actor]} restarted in round {round} with nothing remembered"
        yield Effect([Miss("crash", round - 1, None, actor)], words, shown=False)


def corruption(seen: Evidence, link: int, round: int) -> Iterator[Effect]:
    if miss := seen.misled(round, "corrupt").get(link):
        words = f"{seen.names[link]} began round {round} with that state"
        yield Effect([miss], words, shown=False)


def false_queues(
    seen: Evidence, decision: DecisionRecord, rule: KnownRule | None
) -> Iterator[Effect]:
    """The lies that a decision rested on. With `rule`, only those that swayed it."""
    link, round, view = decision.link, decision.round, decision.view
    lies = seen.misled(round, "lie")
    if view is not None:
        heard = {link, *(entry.id for _, entry in entries(view) if not entry.age)}
    else:
        heard = set(lies) if decision.basis is Basis.PLAN else {link}
    said = seen.trace.link_faults.lies_in(round)
    true = {liar: seen.queue_before(liar, round) for liar in sorted(heard & lies.keys())}
    off = {liar: q - said[liar] for liar, q in true.items() if q is not None and q != said[liar]}
    if rule and view:
        truthful = functools.reduce(lambda so_far, liar: nudged(so_far, liar, off[liar]), off, view)
        alone = {liar: by for liar, by in off.items() if rule(nudged(view, liar, by)) != rule(view)}
        off = alone or (off if rule(truthful) != rule(view) else {})
    for liar in off:
        who = "the plan" if decision.basis is Basis.PLAN else seen.names[link]
        words = f"{who} took {seen.names[liar]} for {said[liar]} in round {round}"
        words += (
            f", when it held {true[liar]}"
            + "; on the truth its rule decides otherwise" * bool(rule)
        )
        yield Effect([lies[liar]], words, shown=rule is not None and not seen.trace.free)


def had_memory(seen: Evidence, link: int, round: int) -> bool:
    """Whether a link that was down in this round had anything of its control's to lose."""
    before = seen.decision(link, seen.outage(link, round)[0] - 1)
    return bool(before and (before.state or (before.view and before.view.memory != 0)))


def stale_values(
    seen: Evidence, decision: DecisionRecord, rule: KnownRule | None
) -> Iterator[Effect]:
    """Old values in a view that were no longer true. With `rule`, only those that swayed it."""
    view, link, round = decision.view, decision.link, decision.round
    if view is None:
        return
    groups: dict[Ports, dict[Ports, int]] = {}  # true queues, by the message that would have told
    for place, entry in entries(view):
        if entry.age and entry.id != link:
            true = seen.queue_before(entry.id, round)
            if true is not None and true != entry.queue:
                near = getattr(view, place[0]).id
                carrier = place[:1] if seen.missed("relay", near, link, round) else place
                groups.setdefault(carrier, {})[place] = true
    blamed = list(groups.values())
    if rule and blamed:
        chosen, everything = rule(view), {p: q for group in blamed for p, q in group.items()}
        alone = [group for group in blamed if rule(corrected(view, group)) != chosen]
        blamed = alone or (blamed if rule(corrected(view, everything)) != chosen else [])
    held = dict(entries(view))
    for group in blamed:
        misses = [
            m for place in group for m in _lost_corrections(seen, view, round, place, held[place])
        ]
        wrong = {seen.names[held[p].id]: (held[p].queue, true) for p, true in group.items()}
        values = ", ".join(f"{who}={old} (then {true})" for who, (old, true) in wrong.items())
        words = f"{seen.names[link]} decided on a stale {values} in round {round}"
        if rule:
            words += "; on fresh values its rule decides otherwise"
        obscure = rule is None and all(len(place) == 2 for place in group)
        yield Effect(misses, words, rule is not None and not seen.trace.free, obscure)


def _lost_corrections(
    seen: Evidence, view: LinkView, round: int, place: Ports, entry: Any
) -> Iterator[Miss]:
    """The messages, since a value was last heard, that would have corrected it."""
    near = getattr(view, place[0]).id
    told = near if len(place) == 2 else view.id
    for then in range(round - min(entry.age, _LONGEST_SILENCE) + 1, round + 1):
        if then > 0 and seen.queue_before(entry.id, then) != entry.queue:
            legs = (("queue", entry.id, told), ("relay", near, view.id))
            yield from filter(None, (seen.missed(*leg, then) for leg in legs))


def stale_hints(
    seen: Evidence, decision: DecisionRecord, rule: KnownRule | None
) -> Iterator[Effect]:
    """The rest of a view that can be out of date: pred's last shift, and neighbours' notes."""
    view, link, round = decision.view, decision.link, decision.round
    if view is None:
        return
    name = seen.names[link]
    miss = seen.missed("transfer", view.pred.id, link, round - 1)
    if miss and miss.message and isinstance(body := miss.message.body, list) and len(body) == 3:
        fresh = view._replace(pred_shift=body[-1])
        if fresh != view and (rule is None or rule(fresh) != rule(view)):
            shifts = f"{view.pred_shift}, and not {body[-1]}"
            words = f"in round {round} {name} took pred's last shift for {shifts}"
            yield Effect([miss], words, shown=rule is not None, obscure=rule is None)
    for near in () if rule else [getattr(view, port) for port in PORTS]:
        miss = seen.missed("relay", near.id, link, round)
        if miss and miss.message and isinstance(body := miss.message.body, list):
            note = body[6] if len(body) > 6 else 0
            if note != as_json(near.note):
                words = f"{name} missed the note {note!r} in round {round}"
                yield Effect([miss], words, shown=False)


def stale_report(seen: Evidence, link: int, round: int) -> Iterator[Effect]:
    """Lost reports that left the coordinator planning on a wrong queue for a link."""
    run: list[Miss] = []
    then = round
    while then > 0 and len(run) < _LONGEST_SILENCE and not seen.is_down(COORDINATOR, then):
        if not (miss := seen.missed("report", link, COORDINATOR, then)):
            break
        run.insert(0, miss)
        then -= 1
    if not run:
        return
    known = then > 0 and not seen.is_down(COORDINATOR, then)
    old, true = seen.queue_before(link, then) if known else None, seen.queue_before(link, round)
    if old != true:
        value = "no report of" if old is None else f"a stale {old} for"
        words = f"the plan for round {round} rested on {value} {seen.names[link]} (then {true})"
        yield Effect([m for m in run if not m.message or m.message.body != old], words, shown=False)


def in_talk(seen: Evidence, link: int, round: int) -> Iterator[Effect]:
    """A protocol's lost messages to or from a link. Only its code knows whether they mattered."""
    name = seen.names[link]
    seen.has_gaps |= seen.trace.recorded.kinds is not None
    mail = talk_to(seen, link, round)
    heard = [(m.sender, m.kind, m.body) for m in mail if m.fate == "delivered"]
    for m in mail:
        if m.fate in LOST:
            # A resend does not undo a loss: it is one more message, and comes at another time.
            is_covered = (m.sender, m.kind, m.body) in heard
            words = "missed it, though it heard another like it" if is_covered else "never heard it"
            words += ", as the talk was over first" if m.fate == "late" else ""
            yield Effect([seen.loss(m)], f"{name} {words}", shown=False, obscure=is_covered)
    for m in seen.talk_to(link, round):
        if m.kind == TIMER.name and seen.ran_out_early(m):
            yield Effect([Miss("timeout", m.round, m)], f"{name} stopped waiting", shown=False)
    for near in sorted(set(seen.around(link)) - {ABSENT}):
        for m in talk_to(seen, near, round):
            if m.sender == name and m.fate in LOST:
                words = f"{m.receiver} missed it, and could not answer {name}"
                yield Effect([seen.loss(m)], words, shown=False, obscure=True)
        if seen.is_down(near, round):
            words = f"{name} heard nothing from it in round {round}"
            yield Effect([Miss("crash", round, None, near)], words, shown=False)


def talk_to(seen: Evidence, link: int, round: int) -> list[MessageRecord]:
    return [m for m in seen.talk_to(link, round) if m.kind not in ("sync", TIMER.name)]


def out_of_turn(seen: Evidence, link: int, round: int) -> Iterator[Effect]:
    """In free talk, the messages that a link heard twice, or after one that was sent later."""
    name, latest = seen.names[link], 0
    used = [m for m in talk_to(seen, link, round) if m.used_round]
    heard = [(m.sender, m.kind, m.hop, m.body) for m in used]
    for m in sorted(used, key=lambda m: m.delivery or 0):
        if m.copy and heard.count((m.sender, m.kind, m.hop, m.body)) > 1:
            yield Effect([Miss("duplicate", round, m)], f"{name} heard it twice", shown=False)
        elif m.sent < latest and (seen.trace.free or seen.talks_freely(round)):
            words = f"{name} heard it after one that was sent later"
            yield Effect([Miss("delay", round, m)], words, shown=False)
        latest = max(latest, m.sent)
