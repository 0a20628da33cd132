"""Speed up a search of many starts: runs that reach the same state share the rounds after it.

Runs from different starts soon reach the same state, and from there they are the same run. That
holds only while a round depends on nothing but the state. So every round is watched as it is first
played, and once a control draws, reads the round or changes anything of its own, each start gets a
run to itself. No symmetry is assumed: a rule can read a link's id.
"""

import functools
import inspect
from collections.abc import Hashable
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from actorq.control.controls import Plan, Promise, Rule, is_own, name_in_code, unwrapped
from actorq.control.own_state import Watch
from actorq.engines.actors.inline import at_once
from actorq.engines.actors.world import World
from actorq.engines.arrays.engine import run_on_arrays
from actorq.engines.run import fastest_engine, run
from actorq.model import dynamics
from actorq.model.maps import Ints
from actorq.optimum import solver
from actorq.protocol.fields import exactly, kept_fields
from actorq.scenario.scenario import Scenario
from actorq.studies.endings import Ending
from actorq.support.errors import RuleError

_MOST_KEPT = 4_000_000  # links, over all the states that are remembered


class _State(NamedTuple):
    queues: tuple[int, ...]
    rest: Hashable  # stands for all else that the links keep


class _Rounds:
    """Plays one round from any state, by putting that state into the links of a world."""

    def __init__(self, base: Scenario) -> None:
        self._world = World(base, inline=True, observed=False)
        links = self._world.clock.links
        parts = [part for link in links for part in (link, link.crossing, link.talk)]
        kept = [(part, name) for part in parts for name in kept_fields(type(part))]
        self._queues = [field for field in kept if field[1] == "queue"]
        self._rest = [field for field in kept if field[1] != "queue"]
        self._rests: dict[Hashable, tuple[Any, ...]] = {}
        self.at_the_start = self._note_rest()
        self.known: dict[_State, _State] = {}

    def _note_rest(self) -> Hashable:
        rest = tuple(starmap(getattr, self._rest))
        self._rests[key := exactly(rest)] = rest
        return key

    def after(self, state: _State) -> _State | None:
        """None if the round failed, or depended on more than the state."""
        values = (*state.queues, *self._rests[state.rest])
        for (part, name), value in zip(self._queues + self._rest, values, strict=True):
            setattr(part, name, value)
        try:
            played = at_once(self._world.play())
        except RuleError:  # a run of its own will raise it, in the right round
            return None
        if played is None or played.drew or played.doubt:
            return None
        after = self.known[state] = _State(tuple(played.queues.tolist()), self._note_rest())
        return after


class Runner:
    """Gives each start the `Ending` that a run of its own would have.

    `doubt` says why a start's ending may depend on the starts before it. It finishes the words
    "the control".
    """

    def __init__(self, base: Scenario) -> None:
        self._base, self._torus, self._control = base, base.torus, base.control
        control, self._limit = base.control, base.limit
        code = {name_in_code(control.function): control.function}
        self._watch = Watch(lambda: code) if is_own(control) else None
        self.doubt: str | None = None
        is_rule = isinstance(control, Rule) and control.promise is not Promise.EVENS_OUT
        is_function = isinstance(control, Plan) and inspect.isfunction(unwrapped(control.function))
        self._rounds = _Rounds(base) if is_rule or is_function else None
        # As for the observer, a run under these is over once it is at its bound.
        self._stops_at_bound = control.promise is Promise.NEVER_RISES or (
            control.promise is Promise.EVENS_OUT and isinstance(control, Plan)
        )

    def ending(self, queues: tuple[int, ...]) -> Ending:
        start = np.array(queues, np.int64)
        ring = solver.ring_bound(self._torus, start)
        if self._stops_at_bound and max(queues) <= ring:
            return _ending([queues], is_low_enough=True, loops=False, decided=True)
        if self._rounds and (ending := self._merged(self._rounds, start, ring)):
            return ending
        self._rounds = None
        scenario = self._base.replace(load=start)
        if fastest_engine(scenario) == "arrays":  # `run` would count the cores, which takes longer
            result = run_on_arrays(scenario, history=False, on_round=lambda _: None, threads=1)
        else:
            result = run(scenario, progress=False)
        self._kept_to_itself()
        return Ending.of(result)

    def _merged(self, played: _Rounds, start: Ints, ring: int) -> Ending | None:
        """None if a round turned out to depend on more than the state."""
        if len(played.known) * len(start) > _MOST_KEPT:
            played = self._rounds = _Rounds(self._base)
        state = _State(tuple(start.tolist()), played.at_the_start)
        cycle = functools.cache(lambda: solver.cycle_bound(self._torus, start))
        rounds, path, loops, is_saturated = {state: 0}, [state.queues], False, True
        while True:
            is_saturated &= min(state.queues) >= dynamics.SATURATED
            stops = self._stops_at_bound and max(state.queues) <= (
                cycle() if is_saturated else ring
            )
            if loops or stops or len(path) > self._limit:
                break
            if (after := played.known.get(state)) is None:
                after = played.after(state)
                if not (self._kept_to_itself() and after):
                    return None
            state, loops = after, after in rounds
            rounds.setdefault(state, len(path))
            path.append(state.queues)
        worst = max(map(max, path[rounds[state] :]))
        is_low_enough = worst <= ring or worst <= cycle()
        return _ending(path, is_low_enough=is_low_enough, loops=loops, decided=loops or stops)

    def _kept_to_itself(self) -> bool:
        """Whether the user's code has left everything outside actorq as it was."""
        if self._watch and not self.doubt:
            found = self._watch.look()
            if found.drew:
                self.doubt = "draws random numbers"
            elif found.changed:
                self.doubt = f"carries state of its own ({found.changed}) from run to run"
            else:
                self.doubt = found.doubt
        return not self.doubt


def _ending(path: list[tuple[int, ...]], **how: bool) -> Ending:
    dry = (round for round, queues in enumerate(path) if min(queues) < dynamics.SATURATED)
    return Ending(list(map(max, path)), next(dry, None), **how)
