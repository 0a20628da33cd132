"""Speed up a search of many starts: runs that reach the same state share the rounds after it.

Runs from different starts soon reach the same state, and from there they are the same run. That
holds only while a round depends on nothing but the state. So every round is watched as it is first
played, and once a control draws, reads the round or changes anything of its own, each start gets a
run to itself. No symmetry is assumed: a rule can read a link's id.
"""

import functools
import inspect
from typing import Any, NamedTuple

import numpy as np

from actorq.control.answers import RunningPlan
from actorq.control.controls import Plan, Promise, Rule, is_own, name_in_code, unwrapped
from actorq.control.own_state import OwnState, Watch
from actorq.control.plans import interpreted
from actorq.engines.arrays.engine import run_on_arrays
from actorq.engines.arrays.interpreted import InterpretedRule
from actorq.engines.run import fastest_engine, run
from actorq.model import dynamics
from actorq.model.torus import Ints, read_only
from actorq.optimum import solver
from actorq.scenario.scenario import Scenario
from actorq.studies.endings import Ending
from actorq.usercode.walker import digest_of

_MOST_KEPT = 4_000_000  # links, over all the states that are remembered


class _State(NamedTuple):
    queues: tuple[int, ...]
    shift: bytes
    private: str = ""  # a digest of a rule's memories and notes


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
        self._next: dict[_State, _State] = {}
        self._private: dict[str, tuple[list[Any], list[Any]]] = {}
        self._decider: InterpretedRule | RunningPlan | None = None
        if isinstance(control, Rule) and control.promise is not Promise.EVENS_OUT:
            self._decider = InterpretedRule(control, base.torus, base.seed)
        elif isinstance(control, Plan) and inspect.isfunction(unwrapped(control.function)):
            self._decider = RunningPlan(control, base.torus, base.seed, interpreted)
        # As for the observer, a run under these is over once it is at its bound.
        self._stops_at_bound = control.promise is Promise.NEVER_RISES or (
            control.promise is Promise.EVENS_OUT and isinstance(control, Plan)
        )

    def ending(self, queues: tuple[int, ...]) -> Ending:
        start = np.array(queues, np.int64)
        ring = solver.ring_bound(self._torus, start)
        if self._stops_at_bound and max(queues) <= ring:
            return _ending([queues], is_low_enough=True, loops=False, decided=True)
        if self._decider and (ending := self._merged(start, ring)):
            return ending
        self._decider = None
        scenario = self._base.replace(load=start)
        if fastest_engine(scenario) == "arrays":  # `run` would count the cores, which takes longer
            result = run_on_arrays(scenario, history=False, on_round=lambda _: None, threads=1)
        else:
            result = run(scenario, progress=False)
        self._kept_to_itself()
        return Ending.of(result)

    def _merged(self, start: Ints, ring: int) -> Ending | None:
        """None if a round turned out to depend on more than the state."""
        if len(self._next) * len(start) > _MOST_KEPT:
            self._next, self._private = {}, {}
        state = _State(tuple(start.tolist()), bytes(len(start)))
        cycle = functools.cache(lambda: solver.cycle_bound(self._torus, start))
        rounds, path, loops, is_saturated = {state: 0}, [state.queues], False, True
        while True:
            is_saturated &= min(state.queues) >= dynamics.SATURATED
            stops = self._stops_at_bound and max(state.queues) <= (
                cycle() if is_saturated else ring
            )
            if loops or stops or len(path) > self._limit:
                break
            if (after := self._next.get(state) or self._play(state, len(path))) is None:
                return None
            self._next[state] = after
            state, loops = after, after in rounds
            rounds.setdefault(state, len(path))
            path.append(state.queues)
        worst = max(map(max, path[rounds[state] :]))
        is_low_enough = worst <= ring or worst <= cycle()
        return _ending(path, is_low_enough=is_low_enough, loops=loops, decided=loops or stops)

    def _play(self, state: _State, round: int) -> _State | None:
        decider, queues, private = self._decider, read_only(np.array(state.queues, np.int64)), ""
        if isinstance(decider, InterpretedRule):
            zeros = [0] * len(queues)
            memories, notes = self._private.get(state.private, (zeros, zeros))
            decider.memories, decider.notes = list(memories), notes
            flows = decider.flows(round, queues, np.frombuffer(state.shift, np.int8))
            is_pure = not (decider.drew or decider.read_the_round)
            if any(each != 0 or type(each) is not int for each in decider.memories + decider.notes):
                private = digest_of((*decider.memories, *decider.notes))
                self._private[private] = decider.memories, decider.notes
        else:
            assert decider is not None
            flows = decider.flows(round, queues)
            is_pure = decider.own_state() == OwnState()
        if not (self._kept_to_itself() and is_pure):
            return None
        green = dynamics.greens(self._torus, flows)
        after, _ = dynamics.cross(self._torus, queues, green)
        return _State(tuple(after.tolist()), (green - 1).tobytes(), private)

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
