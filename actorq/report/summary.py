"""A run, in words that a newcomer can follow."""

import reprlib
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from actorq.control.controls import (
    BUILT_IN,
    FASTEST,
    Promise,
    ProtocolControl,
    fallback_on,
    fitted,
    is_own,
)
from actorq.control.even import fewest_rounds_at_least
from actorq.model.maps import Ints, Map
from actorq.model.torus import Torus
from actorq.model.traffic import Road
from actorq.record.run_record import Output, RunRecord
from actorq.record.traffic_figures import TrafficFigures
from actorq.record.trend import Trend
from actorq.record.verdict import Verdict
from actorq.scenario.events import events_in, in_words
from actorq.support.errors import InputError
from actorq.support.spans import Span
from actorq.support.text import count, fields

Fields = Iterator[tuple[str, object]]
_CHART_WIDTH, _CHART_HEIGHT = 60, 8  # in characters


def summary(result: RunRecord) -> str:
    lead = textwrap.wrap(headline(result), 96, break_on_hyphens=False, break_long_words=False)
    if not only_computes(result):
        lead += chart(result.longest_by_round, shown_bound(result), result.ring_bound)
    parts = [fields(opening(result)), lead, fields(findings(result))]
    return "\n\n".join("\n".join(part) for part in parts)


def chart(longest: Ints, bound: int | None, ring_bound: int | None) -> list[str]:
    """Draw the longest queue by round in characters, with a line across at `bound`."""
    name = " ring bound" if bound == ring_bound else " cycle bound"
    rounds = len(longest) - 1
    if not rounds:
        return []
    if rounds < _CHART_WIDTH:
        columns = np.repeat(longest, min(3, _CHART_WIDTH // len(longest)))
    else:
        columns = np.array([part.max() for part in np.array_split(longest[:-1], _CHART_WIDTH - 1)])
        columns = np.append(columns, longest[-1])
    marks = [int(longest.min()), int(longest.max()), *([] if bound is None else [bound])]
    low, high = min(marks), max(marks)
    height = min(_CHART_HEIGHT - 1, high - low)

    def row_of(value: int) -> int:
        return -(-(value - low) * height // max(high - low, 1))  # up: above the bound shows so

    labels = {row_of(mark): f"{mark:,}" for mark in marks}
    margin, lines = len(f"{high:,}") + 2, []
    for row in range(height, -1, -1):
        on_bound = bound is not None and row == row_of(bound)
        background, caption = ("-", name) if on_bound else (" ", "")
        cells = "".join("*" if row_of(int(v)) == row else background for v in columns)
        lines.append(f"{labels.get(row, ''):>{margin}} |{cells}{caption}".rstrip())
    return [*lines, f"{'':{margin}}  0{f'round {rounds:,}':>{max(len(columns) - 1, 9)}}"]


def shown_bound(result: RunRecord) -> int | None:
    """The cycle bound, unless there is none or the run has gone below it."""
    if result.cycle_bound is None or result.worst < result.cycle_bound:
        return result.ring_bound
    return result.cycle_bound


def only_computes(result: RunRecord) -> bool:
    """Whether it ran a user's protocol that left green alone, so that its queues say little."""
    controls = result.scenario.controls
    is_protocol = all(isinstance(each, ProtocolControl) and is_own(each) for each in controls)
    return is_protocol and result.rounds > 0 and not result.shifted


def headline(result: RunRecord) -> str:
    rounds = count(result.rounds, "round") + ", until interrupted" * result.interrupted
    if only_computes(result):
        return f"The protocol shifted no green in {rounds}, so its result is what it announced."
    words = f"The longest queue went from {result.longest_by_round[0]:,} to {result.longest:,}"
    words += f" in {rounds}."
    if (waiting := result.most_waiting_by_round[-1]) > result.longest:
        link = result.scenario.torus.name(int((result.queues + result.in_transit).argmax()))
        words += f" Counting agents in transit, {waiting:,} wait at {link}."
    return words


def most_waiting(longest: Ints, waiting: Ints) -> str | None:
    """Say when the most agents waited for a link, if agents in transit hid that from its queue."""
    if not (hidden := waiting * (waiting > longest)).any():
        return None
    round = int(hidden.argmax())
    return (
        f"{waiting[round]:,} at one link in round {round:,}, counting agents in transit, "
        f"when the longest queue was {longest[round]:,}"
    )


def measures_in_words(measures: Mapping[str, Any]) -> str | None:
    """Each measure's first and last value, from its values by round."""
    ends = ((name, figure(each[0]), figure(each[-1])) for name, each in measures.items())
    return "; ".join(f"{name} from {first} to {last}" for name, first, last in ends) or None


def figure(value: Any) -> str:
    return f"{value:,}" if isinstance(value, int | np.integer) else f"{value:,.6g}"


def faults_in_words(faults: Mapping[str, Sequence[Span]]) -> str | None:
    """The rounds in which each kind of fault struck."""

    def when(spans: Sequence[Span]) -> str:
        rounds = sum(span.last - span.first + 1 for span in spans)
        if len(spans) > 3:
            return f"{rounds:,} of rounds {Span(spans[0].first, spans[-1].last)}"
        return f"round{'s' * (rounds > 1)} {', '.join(map(str, spans))}"

    return "; ".join(f"{action} in {when(spans)}" for action, spans in faults.items()) or None


def opening(result: RunRecord) -> Fields:
    yield from setting(result.scenario.torus, result.scenario.describe(), result.controls)
    if unmatched := result.unmatched:
        more = f" and {len(unmatched) - 3:,} more" if unmatched[3:] else ""
        yield "Unmatched", ", ".join(map(repr, unmatched[:3])) + more
    if waiting := _switches_not_made(result):
        yield "Never switched", ", ".join(waiting)
    yield "Engine", result.engine + (f" ({result.engine_note})" if result.engine_note else "")


def _switches_not_made(result: RunRecord) -> list[str]:
    switches = result.scenario.switches
    timed = {switch.after for switch in switches} | {0}
    fired = sum(after not in timed for after, _ in result.controls)
    late = [s for s in switches if s.after != "stuck" and s.after >= max(result.rounds, 1)]
    return list(map(str, late + [s for s in switches if s.after == "stuck"][fired:]))


def setting(torus: Map, scenario: dict[str, Any], controls: Sequence[tuple[int, str]]) -> Fields:
    """The lines that say what was run. `scenario` is plain data, as a trace holds it."""
    yield "Scenario", scenario["name"] or None
    yield "Start", f"{torus.in_words}, {torus.links:,} links, {scenario['load']}"
    yield "Seed", scenario["seed"]
    later = [f"then {name} after round {after:,}" for after, name in controls[1:]]
    yield "Control", ", ".join([controls[0][1], *later])
    timing = dict(scenario["timing"])
    if (kind := timing.pop("kind")) != "barrier" or "talk" in timing:
        yield "Timing", ", ".join([kind, *_named_values(timing)])
    if scenario["faults"]:
        yield "Faults", _faults(scenario["faults"])
    if events := events_in(scenario):
        more = f"; and {len(events) - 3:,} more" if events[3:] else ""
        yield "Events", "; ".join(map(in_words, events[:3])) + more
    if sumo := (scenario["traffic"] or {}).get("sumo"):
        yield "Traffic", f"SUMO's, with slots of {sumo['slot']} s and {sumo['yellow']} s of yellow"
    elif rates := _named_values((scenario["traffic"] or {}) | {"warm_up": None}):
        yield "Traffic", ", ".join(rates)


def _faults(described: dict[str, Any]) -> str:
    unsaid = dict.fromkeys(("fallback", "earlier", "until"))
    script = described.get("script") and f"of {len(described['script']):,}"
    shown = described | unsaid | {"script": script, "in_order": None}
    words = ", ".join([*_named_values(shown), *["in order"] * ("in_order" in described)]) or "none"
    if earlier := described.get("earlier"):
        return f"{_faults(earlier)}; after round {earlier['until']:,}, {words}"
    return words


def _named_values(values: dict[str, Any]) -> list[str]:
    return [
        f"{name} {' '.join(value) if isinstance(value, list) else value}"
        for name, value in values.items()
        if value
    ]


def findings(result: RunRecord) -> Fields:
    verdict, outputs = verdict_in_words(result), announced(result.outputs.values())
    if computes := only_computes(result):
        yield "Announced", outputs or "nothing"
        yield "Verdict", f"{result.verdict}, of the queues and not of what was computed: {verdict}"
    else:
        yield "Verdict", f"{result.verdict}: {verdict}"
        yield "Try", _advice(result)
    if result.peak > result.longest_by_round[0] and not result.scenario.is_open:
        round = int(result.longest_by_round.argmax())
        yield "Peak", f"the longest queue rose to {result.peak:,}, in round {round:,}"
    yield "Measures", measures_in_words(result.measures)
    yield "Most waiting", most_waiting(result.longest_by_round, result.most_waiting_by_round)
    yield "Faults struck", faults_in_words(result.fault_spans or {})
    if result.cycle_bound is not None:
        afresh = f", worked out afresh after round {result.healed:,}" if result.healed else ""
        reached = result.first_reached
        when = "not reached" if reached is None else f"first reached in round {reached:,}"
        meaning = "the least possible while every queue holds 2 or more"
        yield "Cycle bound", f"{result.cycle_bound:,}, {meaning}{afresh}; {when}"
    if result.recovered_in is not None:
        yield "Recovered", f"in {count(result.recovered_in, 'round')} from the last event"
    if result.ring_bound is not None:
        yield "Ring bound", f"{result.ring_bound:,}, the mean queue of the fullest ring, rounded up"
    # A road keeps its own account of cars, which its comparison reports.
    on_a_road = isinstance(result.scenario.traffic, Road)
    if not on_a_road:
        yield from _traffic(result)
    if result.in_transit.any():
        yield "In transit", f"{count(int(result.in_transit.sum()), 'agent')}, not in any queue"
    yield "Announced", None if computes else outputs
    if result.messages is not None:
        by_kind = sorted((result.messages_by_kind or {}).items(), key=lambda item: -item[1])
        kinds = ", ".join(f"{number:,} {kind}" for kind, number in by_kind)
        yield "Messages", f"{result.messages:,}: {kinds}" if kinds else "0"
        yield "Hops", f"{result.hops:,} in which links talked before they decided"
    if not on_a_road:
        yield "Wasted green", f"{count(result.wasted_green, 'slot')} in which nobody crossed"


def announced(outputs: Iterable[Output]) -> str | None:
    alike: dict[str, list[int]] = {}
    for output in outputs:
        alike.setdefault(reprlib.repr(output.value), []).append(output.round)
    parts = []
    for value, rounds in sorted(alike.items(), key=lambda item: -len(item[1]))[:3]:
        first, last = min(rounds), max(rounds)
        when = f"round {first:,}" if first == last else f"rounds {first:,} to {last:,}"
        parts.append(f"{value} by {count(len(rounds), 'link')}, in {when}")
    if len(alike) > len(parts):
        parts.append(f"and {count(len(alike) - len(parts), 'other value')}")
    return "; ".join(parts) or None


def _traffic(result: RunRecord) -> Fields:
    agents = result.agents
    ledger = f"{agents.start:,} at the start"
    if agents.added:
        ledger += f" {'+' if agents.added > 0 else '-'} {abs(agents.added):,} by events"
    if not result.scenario.is_open:
        present = f"{ledger} = {agents.present:,}" if agents.added else f"{agents.present:,}"
        yield "Agents", f"{present}, each still in its ring"
        return
    ledger += f" + {agents.arrived:,} arrived"
    yield "Agents", f"{ledger} - {agents.departed:,} departed = {agents.present:,} present"
    if not (figures := result.traffic):
        yield "Figures", "none: the run ended within its warm-up"
        return
    yield "Trend", f"{figures.trend}: {trend_in_words(figures)}"
    yield "Growing", growing_in_words(figures.growing)
    yield "Try", figures.advice
    caveats = {Trend.STEADY: "", Trend.UNCLEAR: " (may not have settled)"}
    caveat = caveats.get(figures.trend, " (not settled)")
    yield "Warm-up", f"{count(figures.warm_up, 'round')}, left out of the next four lines"
    longest = f"mean {figures.mean_longest:,.1f}, 95th percentile {figures.p95_longest:,.1f}"
    yield "Longest queue", longest + caveat
    yield "Throughput", f"{figures.throughput:,.2f} departures a round{caveat}"
    if figures.mean_wait is None:
        yield "Mean wait", "none: nobody departed"
    else:
        yield "Mean wait", f"{figures.mean_wait:,.1f} rounds in the network{caveat}"
    yield "Wasted share", f"{figures.wasted_share:.1%} of the green slots{caveat}"


def trend_in_words(figures: TrafficFigures) -> str:
    match figures.trend:
        case Trend.STEADY:
            return "the queues have settled."
        case Trend.DRAINING:
            seen = "the queues were still falling after the warm-up"
        case Trend.FILLING:
            seen = "the queues were still rising after the warm-up, and may yet level off"
        case Trend.GROWING if figures.overloaded:
            seen = "the rates send some junction or link as much as it can serve, or more"
        case Trend.GROWING:
            seen = "the queues rose by more than chance explains, and kept up their pace"
        case Trend.UNCLEAR:
            seen = "the run does not show whether the queues have settled"
    return f"{seen}. The figures describe these rounds only."


def growing_in_words(growing: bool | None) -> str:
    return {True: "yes", False: "no", None: "cannot tell yet"}[growing]


def verdict_in_words(result: RunRecord) -> str:
    level, cycle, loop = f"{result.worst:,}", result.cycle_bound, result.loop
    repeats = loop and f"the state repeats from round {loop.first:,} with period {loop.period:,}"
    match result.verdict:
        case Verdict.OPTIMAL:
            words = f"{level} is the ring bound, which no schedule can beat."
        case Verdict.OPTIMAL_SATURATED if cycle is not None and result.worst > cycle:
            words = (
                f"{level} is the saturated optimum. Going down to the cycle bound of {cycle:,} "
                "would take some queue below 2, which fastest never does."
            )
        case Verdict.OPTIMAL_SATURATED:
            words = f"{level} is the cycle bound. Only letting a queue run dry could beat it."
        case Verdict.SETTLED:
            words = (
                f"{repeats}, with the longest queue at {level}. That is within the cycle bound, "
                f"but a queue ran dry (below 2) in round {result.first_dry}, "
                "so nothing proves it least."
            )
        case Verdict.STUCK:
            words = f"{repeats}, with the longest queue reaching {level}, above the cycle bound."
        case Verdict.UNDECIDED:
            words = _why_undecided(result)
    if result.controls[-1][1] == FASTEST.name and result.first_dry is not None:
        words += " With a queue below 2, fastest promises nothing, and floods instead."
    return words


def _why_undecided(result: RunRecord) -> str:
    scenario = result.scenario
    if scenario.is_open:
        return "no bound applies in open traffic, so no optimum is claimed."
    if scenario.timing.kind == "free":
        return "junctions keep their own time, so only the ring bound applies."
    if any(event.rounds.last > result.rounds for event in scenario.events):
        return "the events were not over, and nothing is proved until they are."
    if result.cycle_bound is None:
        return "faults had not stopped, and while they last only the ring bound applies."
    if result.doubt:
        return f"{result.doubt}, so no repeat of the queues can prove where it ends."
    if result.interrupted or result.rounds < scenario.limit:
        return "nothing was proved yet."
    flag = "--max-rounds" if scenario.rounds is None else "--rounds"
    evens_out = any(control.promise is Promise.EVENS_OUT for control in scenario.controls)
    if evens_out and (more := fewest_rounds_at_least(scenario.torus, result.queues)):
        return (
            f"no schedule could reach the ring bound in under {count(more, 'more round')}, "
            f"since a queue falls by 2 a round at most; raise {flag} to see more."
        )
    return f"nothing was proved in {count(result.rounds, 'round')}; raise {flag} to see more."


def _advice(result: RunRecord) -> str | None:
    torus = result.scenario.torus
    if result.verdict is Verdict.OPTIMAL_SATURATED and isinstance(torus, Torus):
        flags, scenario = "--control even", result.scenario
        if scenario.timing.kind != "barrier":  # so there is no coordinator
            try:
                fitted(BUILT_IN["even-local"], scenario.torus, scenario.traffic)
                flags += "-local"
            except InputError:
                flags += " --timing barrier"
        return f"{flags}: it would reach the ring bound of {result.ring_bound:,}."
    if result.verdict is not Verdict.STUCK or result.controls[-1][1] in ("balance", "flooding"):
        return None
    if _switches_not_made(result):
        return "more rounds: the run ended before its switch."
    has_barrier = result.scenario.timing.kind == "barrier"
    rule = fallback_on(torus, "balance")
    flag = f"--switch stuck:{rule}" if has_barrier else f"--control {rule}"
    if result.first_dry is not None:
        return f"{flag}. It reaches the bound if no queue runs dry, and often even so."
    return f"{flag} to finish the job: {rule} reaches the bound in every run that stays saturated."
