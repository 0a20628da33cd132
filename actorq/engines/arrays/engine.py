"""Play a scenario on arrays."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import attrs
import numpy as np

from actorq.control.answers import RunningPlan
from actorq.control.controls import Plan, ProtocolControl, Rule
from actorq.control.own_state import READS_THE_ROUND
from actorq.engines.arrays.chooser import Chooser
from actorq.engines.arrays.errors import Miscompiled
from actorq.engines.arrays.interpreted import InterpretedRule
from actorq.model import dynamics
from actorq.model.torus import Smalls, Torus, read_only
from actorq.model.traffic import Demand, cross_open
from actorq.record.observer import Observer
from actorq.record.result import Interrupted, Result
from actorq.record.state import State
from actorq.scenario.scenario import Scenario, schedule_of
from actorq.support.errors import InputError

if TYPE_CHECKING:
    from actorq.engines.arrays.compiled import CompiledRule


def refusal(scenario: Scenario) -> str | None:
    """What the scenario needs that only actors have."""
    for control in scenario.controls:
        if isinstance(control, ProtocolControl):
            return f"the protocol {control.name}"
    if faults := scenario.faults:
        used = ("crashes", "partitions", "drop", "duplicate")
        return f"faults ({next((name for name in used if getattr(faults, name)), 'delay')})"
    return None if scenario.timing.kind == "barrier" else f"{scenario.timing.kind} timing"


def check_fits(scenario: Scenario, traced: bool = False) -> None:
    if needed := "a trace" if traced else refusal(scenario):
        raise InputError(f"the array engine has no messages, so it cannot do {needed}; use actors")


def run_on_arrays(
    scenario: Scenario, history: bool, on_round: Callable[[int], object], threads: int
) -> Result:
    with Chooser(scenario, threads) as chooser:
        while True:
            schedule = schedule_of(scenario)
            observer = Observer(scenario, schedule, history=history)
            try:
                _play(observer, chooser, on_round)
            except Miscompiled as error:
                # Earlier rounds may be wrong too, so begin again without the compiler.
                chooser.bar(observer.schedule.control_in(observer.state.round + 1).name, str(error))
            except KeyboardInterrupt:
                raise Interrupted(observer.result("arrays")) from None
            else:
                return attrs.evolve(observer.result("arrays"), engine_note=chooser.note)


def _play(observer: Observer, chooser: Chooser, on_round: Callable[[int], object]) -> None:
    scenario, schedule = observer.scenario, observer.schedule
    plan: RunningPlan | None = None
    decider: InterpretedRule | CompiledRule | None = None
    while not observer.finished:
        last = observer.state
        round = last.round + 1
        control, demand = schedule.control_in(round), None
        if scenario.traffic:  # before the control runs, as on actors, in case they share something
            demand = scenario.traffic.demand(scenario.torus, scenario.seed, round)
        if schedule.changes_after(last.round):
            plan = decider = None
        if isinstance(control, Plan):
            plan = plan or RunningPlan(control, scenario.torus, scenario.seed, chooser.loop)
            state = _move(scenario.torus, last, demand, plan.flows(round, last.queues))
            state = state.with_sighting(plan.sighting())
        else:
            assert isinstance(control, Rule)  # `check_fits` has refused protocols
            decider = chooser.decider(control, decider)
            flows = decider.flows(round, last.queues, last.shift)
            state = _move(scenario.torus, last, demand, flows, decider.private, decider.drew)
            if isinstance(decider, InterpretedRule) and (decider.read_the_round or decider.outputs):
                doubt = READS_THE_ROUND if decider.read_the_round else None
                state = attrs.evolve(state, doubt=doubt, outputs=decider.outputs)
        observer.observe(state)
        on_round(round)


def _move(
    torus: Torus,
    last: State,
    demand: Demand | None,
    flows: Smalls,
    private: int = 0,
    drew: bool = False,
) -> State:
    green = dynamics.greens(torus, flows)
    arrived = departed = None
    if demand is not None:
        queues, passed, departed = cross_open(torus, last.queues, green, demand)
        arrived = demand.arrivals
    else:
        queues, passed = dynamics.cross(torus, last.queues, green)
    return State(
        round=last.round + 1,
        queues=read_only(queues),
        green=green,
        passed=passed,
        shift=green - 1,
        arrived=arrived,
        departed=departed,
        wasted=torus.links - int(passed.sum(dtype=np.int32)),
        private=private,
        drew=drew,
    )
