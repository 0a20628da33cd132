"""The observer measures each round, checks it, and says when to stop.

It is not the coordinator: it sends no message, and no link's decision waits on what it sees.
"""

from array import array
from typing import NamedTuple

import attrs
import numpy as np

from actorq.control.controls import (
    Control,
    Plan,
    Promise,
    Rule,
    is_fastest,
    is_own,
    name_in_code,
    unwrapped,
)
from actorq.control.own_state import Watch
from actorq.control.switches import Schedule
from actorq.model.dynamics import SATURATED
from actorq.model.maps import Ints, read_only
from actorq.model.traffic import Road
from actorq.optimum import solver
from actorq.protocol.subclassing import SubclassedLinks
from actorq.record.measures import Moment, StateOfLink, generators_for_measures, measured
from actorq.record.repeats import Repeats
from actorq.record.run_record import Agents, History, Output, RunRecord
from actorq.record.state import State, Stretch, violations
from actorq.record.traffic_figures import traffic_figures
from actorq.record.verdict import Loop, Verdict, judge
from actorq.scenario.scenario import Scenario, events_of
from actorq.support.spans import MAX_ROUNDS
from actorq.usercode.plain import as_json

_SERIES = ("longest", "longest_link", "arrived", "departed", "wasted")


class _TalkTotals(NamedTuple):
    """The messages, hops and announcements of all the rounds so far."""

    messages: dict[str, int]
    hops: int
    outputs: dict[int, Output]
    shifted: bool = False  # whether any green slot has been shifted

    def after(self, state: State) -> "_TalkTotals":
        news = {
            id: Output(value, state.round)
            for id, value in state.outputs.items()
            if id not in self.outputs or as_json(self.outputs[id].value) != as_json(value)
        }
        if not (news or state.messages):
            return self
        outputs = self.outputs | news if news else self.outputs
        messages = dict(self.messages)
        for kind, number in state.messages.items():
            messages[kind] = messages.get(kind, 0) + number
        shifted = self.shifted or bool(state.shift.any())
        return _TalkTotals(messages, self.hops + state.hops, outputs, shifted)


@attrs.frozen
class _SoFar:
    """What the rounds so far have shown. It is replaced whole, so Ctrl-C cannot half-update it."""

    state: State
    talk: _TalkTotals
    cycle_bound: int | None = None
    bound_round: int = 0
    saturated_optimum: int | None = None
    first_dry: int | None = None
    strayed: bool = False  # a user's `Link` disobeyed the control, whose promises then fail
    drew: bool = False  # the control in force has drawn random numbers
    doubt: str | None = None
    loop: Loop | None = None
    verdict: Verdict = Verdict.UNDECIDED


@attrs.frozen
class _UserRoots:
    """Gives the user's objects that may hold state. It is a class so that a fork can copy it."""

    control: Control
    own_links: SubclassedLinks | None

    def __call__(self) -> dict[str, object]:
        function = self.control.function
        links = self.own_links.own_state() if self.own_links else {}
        return {name_in_code(function): function, **links}


class Observer:
    """Follows one run, a round at a time, and makes its `RunRecord`.

    `limit` is the most rounds to play, if that is not the scenario's own. Measures can ask
    for a link only if there are `link_states`. `measures` has their values, if the start has been
    measured already.
    """

    def __init__(
        self,
        scenario: Scenario,
        schedule: Schedule,
        history: bool = False,
        own_links: SubclassedLinks | None = None,
        limit: int | None = None,
        link_states: StateOfLink | None = None,
        measures: dict[str, list[float]] | None = None,
    ) -> None:
        self.scenario, self.schedule = scenario, schedule
        torus, queues = scenario.torus, scenario.queues
        self._limit = scenario.limit if limit is None else limit
        self.ring_bound = None if scenario.is_open else solver.ring_bound(torus, queues)
        self._own_links, self._last_event = own_links, events_of(scenario).last
        self._added: dict[tuple[int, int], int] = {}  # by round and link
        self._series = {name: array("q") for name in _SERIES}
        self.measures = measures or {name: [] for name in scenario.measures}
        self._most_waiting: dict[int, int] = {}  # in each round that left agents in transit
        self._history: list[State] | None = [] if history else None
        # Without the barrier, links run ahead into controls that the observer has yet to reach.
        self._in_step = scenario.timing.kind == "barrier"
        self._link_states = link_states if self._in_step else None
        self._early = self._watch_early(0)
        self._repeats = self._new_repeats(0)
        self._next_repeats: Repeats | None = None

        zeros = read_only(np.zeros(torus.links, np.int8))
        faulty = scenario.faults.at(1).last_upset > 0 or scenario.timing.kind == "free"
        start = State(round=0, queues=queues, green=zeros, passed=zeros, shift=zeros, faulty=faulty)
        self._found = self._add_round(_SoFar(start, _TalkTotals({}, 0, {})), start)

    @property
    def state(self) -> State:
        return self._found.state

    @property
    def cycle_bound(self) -> int | None:
        return self._found.cycle_bound

    @property
    def longest(self) -> int:
        """The longest queue in `state`."""
        return self._series["longest"][self.state.round]

    @property
    def may_cut_short(self) -> bool:
        """Whether `observe_stretch` is likely to find a loop or a verdict, and stop there."""
        loops = self._found.loop is not None and self._next_repeats is None
        return self._bound_in(self.state.round + 1) is not None and not loops

    def _bound_in(self, round: int) -> int | None:
        """The ring bound, if it holds from a round on: in closed traffic, once events are over."""
        return self.ring_bound if round >= self._last_event else None

    @property
    def finished(self) -> bool:
        found = self._found
        if found.state.round >= self._limit:
            return True
        if self.scenario.rounds is not None or self.schedule.pending_after(found.state.round):
            return False
        if found.state.round < self.scenario.faults.last_change:
            return False
        return found.verdict is not Verdict.UNDECIDED or found.loop is not None

    def observe(self, state: State) -> None:
        for violation in violations(self.scenario.torus, self.state, state):
            raise violation
        self._conclude(self._add_round(self._begin(), state))

    def observe_stretch(self, stretch: Stretch) -> None:
        """Observe its rounds as far as the first that may end the run or call for a switch.

        It must not run past the limit, or past a switch that is already set, or have an event.
        """
        found = self._begin()
        first, count = found.state.round + 1, len(stretch.longest)
        for name, series in self._series.items():
            series.fromlist(getattr(stretch, name))
        if (ring_bound := self._bound_in(first)) is not None:
            dry = found.first_dry
            if dry is None and min(stretch.shortest) < SATURATED:
                dry = first + next(at for at, q in enumerate(stretch.shortest) if q < SATURATED)
            count = self._rounds_to_bound(found, stretch, dry)
            count = self._repeats.add_stretch(first, stretch, count)
            for series in self._series.values():
                del series[first + count :]
            if dry != found.first_dry and dry is not None and dry < first + count:
                found = attrs.evolve(found, first_dry=dry)
        if self._history is not None or self.measures:
            for at in range(count):
                self._keep(stretch.state(at))
        state = stretch.state(count - 1)
        if ring_bound is None:
            self._conclude(_SoFar(state, found.talk))
        else:
            self._conclude(self._judge(found, state, ring_bound))

    def _rounds_to_bound(self, found: _SoFar, stretch: Stretch, dry: int | None) -> int:
        """How many rounds of a stretch it takes to reach a bound that ends the run, or all."""
        first = found.state.round + 1
        may_end = self.scenario.rounds is None and not self.schedule.pending_after(first)
        if may_end and self.schedule.control_in(first).promise is not Promise.NONE:
            for round, longest in enumerate(stretch.longest, first):
                bound = found.cycle_bound if dry is None or round < dry else self.ring_bound
                if bound is not None and longest <= bound:
                    return round - first + 1
        return len(stretch.longest)

    def _begin(self) -> _SoFar:
        """Return the findings that the next round builds on, starting afresh after a switch."""
        if self._next_repeats is None:
            return self._found
        self._repeats, self._next_repeats = self._next_repeats, None
        return attrs.evolve(self._found, saturated_optimum=None)

    def _conclude(self, found: _SoFar) -> None:
        self._found = found
        if found.verdict is Verdict.STUCK:
            self.schedule.stuck_after(found.state.round)
        self._prepare_for_switch()

    def go_on_as(self, scenario: Scenario, *, same_controls: bool) -> None:
        """Go on under a scenario that agrees with this one so far. Change the schedule first."""
        self.scenario, self._limit = scenario, scenario.limit
        if not same_controls:
            self._early |= self._watch_early(self.state.round)
            self._prepare_for_switch()

    def _prepare_for_switch(self) -> None:
        """If a switch is due, note the next control's own state before it runs and changes it."""
        state = self.state
        if self.schedule.changes_after(state.round):
            self._next_repeats = self._new_repeats(state.round)
            is_reset = not (self._own_links and state.private)  # a subclass's attributes last
            if self._found.cycle_bound is not None and is_reset:
                afresh = attrs.evolve(state, private=0, instances=(), drew=False, doubt=None)
                self._next_repeats.add(afresh)

    def _watch_early(self, since: int) -> dict[int, Watch | None]:
        """Watch the controls still to come, if links may run ahead into them. Keys are rounds."""
        moments = [] if self._in_step else self.schedule.made_by(MAX_ROUNDS + 1)
        return {after: self._watch(after) for after, _ in moments if after >= since}

    def _new_repeats(self, after: int) -> Repeats:
        watch = self._watch(after) if self._in_step else self._early[after]
        return Repeats(watch, self._series["longest"], in_step=self._in_step)

    def _watch(self, after: int) -> Watch | None:
        control = self.schedule.control_in(after + 1)
        if self.ring_bound is None or not (is_own(control) or self._own_links):
            return None
        made = None if isinstance(control, Rule) else unwrapped(control.function)
        return Watch(_UserRoots(control, self._own_links), made if isinstance(made, type) else None)

    def _add_round(self, found: _SoFar, state: State) -> _SoFar:
        self._measure(state)
        if (ring_bound := self._bound_in(state.round)) is None or state.faulty:
            self._repeats.forget()
            return _SoFar(state, found.talk.after(state), strayed=found.strayed or state.strayed)
        if found.first_dry is None and state.queues.min() < SATURATED:
            found = attrs.evolve(found, first_dry=state.round)
        self._repeats.add(state)
        return self._judge(found, state, ring_bound)

    def _judge(self, found: _SoFar, state: State, ring_bound: int) -> _SoFar:
        """The findings after a round with closed rings and no faults, once it is measured."""
        longest, repeats = self._series["longest"][state.round], self._repeats
        talk, strayed = found.talk.after(state), found.strayed or state.strayed
        torus, queues, first_dry = self.scenario.torus, state.queues, found.first_dry
        cycle_bound, bound_round = found.cycle_bound, found.bound_round
        if cycle_bound is None:  # the start, or the first clean round after faults
            cycle_bound, bound_round = solver.cycle_bound(torus, queues), state.round
        control = self.schedule.control_in(state.round)
        saturated_optimum = found.saturated_optimum
        if saturated_optimum is None and first_dry is None and is_fastest(control):
            saturated_optimum, _ = solver.saturated_target(torus, queues)

        loop, verdict = repeats.loop, Verdict.UNDECIDED
        if loop or (not strayed and self._will_not_rise(control, state, longest)):
            verdict = judge(
                loop.worst if loop else longest,
                loops=loop is not None,
                ring=ring_bound,
                cycle=cycle_bound,
                saturated=(saturated_optimum or cycle_bound) if first_dry is None else None,
            )
        if verdict is Verdict.STUCK and repeats.drew:
            verdict = Verdict.UNDECIDED
        doubt = "draws random numbers" if repeats.drew else repeats.doubt
        return _SoFar(
            state=state,
            talk=talk,
            cycle_bound=cycle_bound,
            bound_round=bound_round,
            saturated_optimum=saturated_optimum,
            first_dry=first_dry,
            strayed=strayed,
            drew=repeats.drew,
            doubt=f"the control {doubt}" if doubt and verdict is Verdict.UNDECIDED else None,
            loop=loop,
            verdict=verdict,
        )

    def _will_not_rise(self, control: Control, state: State, longest: int) -> bool:
        """Whether it is proved that the control keeps the longest queue where it is, or lower."""
        if control.promise is not Promise.EVENS_OUT:
            return control.promise is Promise.NEVER_RISES
        # A coordinator sees that it is done. Links must say so, or they may yet go on to park.
        knows = isinstance(control, Plan) or len(state.outputs) == self.scenario.torus.links
        return knows and longest == self.ring_bound

    def _measure(self, state: State) -> None:
        link = int(state.queues.argmax())
        arrived, departed = (0 if n is None else n.sum() for n in (state.arrived, state.departed))
        values = (state.queues[link], link, arrived, departed, state.wasted)
        for series, value in zip(self._series.values(), values, strict=True):
            series.append(int(value))
        if state.in_transit is not None:
            self._most_waiting[state.round] = int(state.holdings.max())
        if state.added is not None:
            for link in state.added.nonzero()[0].tolist():
                self._added[state.round, link] = state.added.item(link)
            if self.ring_bound is not None:
                self.ring_bound = solver.ring_bound(self.scenario.torus, state.holdings)
        self._keep(state)

    def _keep(self, state: State) -> None:
        """What the user has asked for of every round."""
        if due := [name for name, values in self.measures.items() if len(values) == state.round]:
            with generators_for_measures(self.scenario.seed, state.round):
                for name in due:
                    moment = Moment(self.scenario, state, self._link_states)
                    self.measures[name].append(measured(name, moment))
        if self._history is not None:
            self._history.append(attrs.evolve(state, instances=()) if state.instances else state)

    def record(self, engine: str, note: str | None = None) -> RunRecord:
        scenario, found, state = self.scenario, self._found, self.state
        longest, links, arrived, departed, wasted = (
            np.array(series[: state.round + 1], np.int64) for series in self._series.values()
        )
        start, talk = int(scenario.queues.sum()), found.talk
        most_waiting = longest.copy()
        for round, waiting in self._most_waiting.items():
            if round <= state.round:
                most_waiting[round] = waiting
        added = {place: agents for place, agents in self._added.items() if place[0] <= state.round}
        traffic = None
        if scenario.is_open and not isinstance(scenario.traffic, Road):
            warm_up = scenario.traffic.warm_up
            warm_up = state.round // 4 if warm_up is None else warm_up
            change = arrived - departed
            for (round, _), agents in added.items():
                change[round] += agents
            series = (start + change.cumsum(), longest, arrived, departed, wasted)
            traffic = traffic_figures(warm_up, scenario, *series)
        history = None
        if self._history is not None:
            states = self._history[: state.round + 1]
            queues = np.stack([each.queues for each in states])
            transit = np.stack([each.holdings for each in states]) - queues
            history = History(queues, np.stack([each.green for each in states]), transit)
        return RunRecord(
            scenario=scenario,
            engine=engine,
            engine_note=note,
            queues=state.queues.copy(),
            in_transit=state.holdings - state.queues,
            longest_by_round=longest,
            longest_link_by_round=links,
            most_waiting_by_round=most_waiting,
            verdict=found.verdict,
            loop=found.loop,
            ring_bound=self.ring_bound,
            cycle_bound=found.cycle_bound,
            saturated_optimum=found.saturated_optimum,
            healed=found.bound_round or None,
            first_reached=_first_at(longest, found.cycle_bound, found.bound_round),
            first_dry=found.first_dry,
            controls=self.schedule.made_by(state.round),
            drew=found.drew,
            doubt=found.doubt,
            messages=sum(talk.messages.values()) if engine == "actors" else None,
            messages_by_kind=dict(sorted(talk.messages.items())) if engine == "actors" else None,
            hops=talk.hops if engine == "actors" else None,
            shifted=talk.shifted if engine == "actors" else None,
            outputs={scenario.torus.name(id): talk.outputs[id] for id in sorted(talk.outputs)},
            wasted_green=int(wasted.sum()),
            agents=Agents(
                start=start,
                arrived=int(arrived.sum()),
                departed=int(departed.sum()),
                present=int(state.holdings.sum()),
                added=sum(added.values()),
            ),
            added=added,
            traffic=traffic,
            history=history,
            measures={
                name: np.array(each[: state.round + 1]) for name, each in self.measures.items()
            },
        )


def _first_at(longest: Ints, bound: int | None, since: int) -> int | None:
    if bound is None or not (reached := longest[since:] <= bound).any():
        return None
    return since + int(reached.argmax())
