"""Play a scenario on arrays: this is the engine's loop over rounds.

Each turn of the loop finds the control in force, and asks the `Chooser` how to run it. Compiled, it
plays many rounds in one call. In Python it gives one round's flows, and NumPy moves the agents.
Either way the observer is shown the rounds, and says when the run is over.
"""

import bisect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from actorq.control.answers import RunningPlan
from actorq.control.controls import Plan, ProtocolControl, Rule
from actorq.control.own_state import READS_THE_ROUND
from actorq.engines.arrays.chooser import Chooser
from actorq.engines.arrays.errors import Miscompiled, Refused
from actorq.engines.arrays.interpreted import InterpretedRule
from actorq.model import dynamics
from actorq.model.maps import Smalls, read_only
from actorq.model.traffic import RoundRates, cross_open
from actorq.record.observer import Observer
from actorq.record.state import State
from actorq.report.result import Interrupted, Result, as_result
from actorq.scenario.events import Events, added_to
from actorq.scenario.scenario import Scenario, events_of, schedule_of
from actorq.support.errors import InputError

if TYPE_CHECKING:
    from actorq.engines.arrays.compiled import CompiledRule
    from actorq.engines.arrays.compiled_floods import CompiledFlood

LINKS_A_THREAD = 2**17  # fewer would not repay meeting three times a round
_FIRST_STRETCH = 2**13  # link-rounds, which take about as long as the call that plays them


def refusal(scenario: Scenario) -> str | None:
    """What the scenario needs that only actors have."""
    for control in scenario.controls:
        if isinstance(control, ProtocolControl):
            return f"the protocol {control.name}"
    if faults := scenario.faults:
        used = ("crashes", "partitions", "drop", "duplicate", "script")
        return f"faults ({next((name for name in used if getattr(faults, name)), 'delay')})"
    return None if scenario.timing.kind == "barrier" else f"{scenario.timing.kind} timing"


def check_fits(scenario: Scenario, traced: bool = False) -> None:
    if needed := "a trace" if traced else refusal(scenario):
        raise InputError(f"the array engine has no messages, so it cannot do {needed}; use actors")


def run_on_arrays(
    scenario: Scenario, history: bool, on_round: Callable[[int], object], threads: int
) -> Result:
    """`threads` is the most to use."""
    chooser = Chooser(scenario, max(1, min(threads, scenario.torus.links // LINKS_A_THREAD)))
    while True:
        observer = Observer(scenario, schedule_of(scenario), history=history)
        try:
            _play(observer, chooser, on_round)
        except Miscompiled as error:
            # Earlier rounds may be wrong too, so begin again without the compiler.
            chooser.bar(error.rule, error.reason)
        except KeyboardInterrupt:
            raise Interrupted(as_result(observer.record("arrays"))) from None
        else:
            return as_result(observer.record("arrays", chooser.note))


def _play(observer: Observer, chooser: Chooser, on_round: Callable[[int], object]) -> None:
    scenario, schedule = observer.scenario, observer.schedule
    torus, traffic = scenario.torus, scenario.traffic
    events, timed = events_of(scenario), (s.after for s in scenario.switches if s.after != "stuck")
    stops = sorted([scenario.limit, *timed, *(first - 1 for first in events.beginnings)])
    plan: RunningPlan | None = None
    flood: CompiledFlood | None = None
    rule: InterpretedRule | CompiledRule | None = None
    rates: RoundRates | None = None

    def plays(compiled: "CompiledRule | CompiledFlood") -> bool:
        most = 1 if traffic.varies else stops[bisect.bisect_left(stops, round)] - last.round
        if observer.may_cut_short:  # the rounds after that would be wasted
            most = min(most, max(_FIRST_STRETCH // torus.links, round))
        try:
            compiled.play(observer, most, rates)
        except Refused as refusal:
            chooser.bar(control.name, f"in round {round} {refusal}")
            return False
        return True

    while not observer.finished:
        last = observer.state
        round = last.round + 1
        control = schedule.control_in(round)
        # Before the control runs, as on actors, in case they share something.
        if chooser.is_open and (rates is None or traffic.varies):
            rates = traffic.rates_in(torus, round)
        if schedule.changes_after(last.round):
            plan = flood = rule = None
        is_calm = not (events.closed_in(round) or events.additions_in(round))  # or else in Python
        if isinstance(control, Plan):
            flood = (flood or chooser.flood(control)) if is_calm else None
            if not (flood and plays(flood)):
                flood = None
                plan = plan or RunningPlan(control, torus, scenario.seed, chooser.loop_for(control))
                # A copy, as on actors: a plan could unlock the array, which other runs may share.
                state = _move(scenario, events, last, rates, plan.flows(round, last.queues.copy()))
                observer.observe(state.with_own_state(plan.own_state()))
        else:
            assert isinstance(control, Rule)  # `check_fits` has refused protocols
            rule = chooser.decider(control, rule) if is_calm or rule is None else rule
            if not isinstance(rule, InterpretedRule) and not (is_calm and plays(rule)):
                rule = rule.interpreted()
            if isinstance(rule, InterpretedRule):
                observer.observe(_interpret(scenario, events, last, rates, rule))
        on_round(observer.state.round)


def _interpret(
    scenario: Scenario, events: Events, last: State, rates: RoundRates | None, rule: InterpretedRule
) -> State:
    flows = rule.flows(last.round + 1, last.queues, last.shift)
    doubt = READS_THE_ROUND if rule.read_the_round else None
    rest = {"private": rule.private, "drew": rule.drew, "doubt": doubt, "outputs": rule.outputs}
    return _move(scenario, events, last, rates, flows, **rest)


def _move(
    scenario: Scenario,
    events: Events,
    last: State,
    rates: RoundRates | None,
    flows: Smalls,
    **rest: Any,
) -> State:
    torus = scenario.torus
    usable = green = dynamics.greens(torus, flows)
    if closed := events.closed_in(last.round + 1):
        usable = green.copy()
        usable[list(closed)] = 0
    arrived = departed = added = None
    if rates is not None:
        demand = rates.demand(scenario.seed, last.round + 1)
        queues, passed, departed = cross_open(torus, last.queues, usable, demand)
        arrived = demand.arrivals
    else:
        queues, passed = dynamics.cross(torus, last.queues, usable)
    if additions := events.additions_in(last.round + 1):
        added = np.zeros(torus.links, np.int64)
        for link, agents in additions.items():
            added[link] = added_to(queues.item(link), agents) - queues[link]
        queues += added
    return State(
        round=last.round + 1,
        queues=read_only(queues),
        green=green,
        passed=passed,
        shift=green - 1,
        arrived=arrived,
        departed=departed,
        added=added,
        wasted=dynamics.slots_on_offer(torus, green - 1, passed) - int(passed.sum(dtype=np.int32)),
        **rest,
    )
