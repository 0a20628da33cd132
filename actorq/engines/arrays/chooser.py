"""Decide when a control is worth compiling, and say when it runs slower than it could.

A run's length is rarely known beforehand. So a control runs in Python until the work done with it
in this process, with the work that is sure to come, would have paid for compiling.
"""

import importlib
import os
import warnings
from collections import Counter
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

from actorq.control.controls import Plan, Rule
from actorq.control.plans import FloodRunner, flood_of, interpreted
from actorq.engines.arrays.errors import Refused
from actorq.engines.arrays.interpreted import InterpretedRule
from actorq.model.maps import Ints, Smalls
from actorq.scenario.scenario import Scenario
from actorq.support.errors import SlowEngineWarning, install_hint

if TYPE_CHECKING:
    from actorq.engines.arrays.compiled import CompiledRule
    from actorq.engines.arrays.compiled_floods import CompiledFlood

BREAK_EVEN = 60_000  # link-rounds in Python that take about as long as compiling a rule
_FLOOD_COST = 10  # times that, for loading Numba and compiling a flood
_LIKELY_ROUNDS = 20

_work: Counter[Hashable] = Counter()


class Chooser:
    def __init__(self, scenario: Scenario, threads: int) -> None:
        self._scenario, self._threads = scenario, threads
        self.is_open, limit = scenario.is_open, scenario.limit
        is_sure = scenario.rounds is not None or self.is_open
        rounds = limit if is_sure else min(_LIKELY_ROUNDS, limit)
        self._sure = scenario.torus.links * rounds
        self._barred: set[str] = set()
        self._notes: dict[str, str] = {}

    @property
    def note(self) -> str | None:
        return "; ".join(self._notes.values()) or None

    def bar(self, name: str, reason: str) -> None:
        self._barred.add(name)
        self._notes[name] = f"{name} runs in Python, slowly: {reason}"
        warnings.warn(self._notes[name], SlowEngineWarning, stacklevel=2)

    def decider(
        self, rule: Rule, current: "InterpretedRule | CompiledRule | None"
    ) -> "InterpretedRule | CompiledRule":
        """What should decide the next round, given what decided the last under this rule."""
        if current is not None and not isinstance(current, InterpretedRule):
            return current
        torus, seed = self._scenario.torus, self._scenario.seed
        if self._pays(rule.name, rule.function, BREAK_EVEN, "llvmlite.binding"):
            from actorq.engines.arrays.compiled import CompiledRule

            try:
                kept = (current.memories, current.notes) if current else None
                return CompiledRule(rule, torus, seed, kept, self.is_open, self._threads)
            except Refused as refusal:
                self.bar(rule.name, str(refusal))
        return current or InterpretedRule(rule, torus, seed)

    def flood(self, plan: Plan) -> "CompiledFlood | None":
        """What can play a plan's next rounds in one call, if anything can."""
        if plan.name in self._barred or not (loop := flood_of(plan.start)):
            return None
        if not self._flood_pays(loop):
            return None
        from actorq.engines.arrays.compiled_floods import CompiledFlood

        return CompiledFlood(loop, self._scenario.torus, self._scenario.seed, self.is_open)

    def loop_for(self, plan: Plan) -> FloodRunner:
        """How a plan that is played a round at a time should run its floods."""
        return interpreted if flood_of(plan.start) else self._loop  # `flood` chose for those

    def _loop(self, loop: Callable[..., None], shifts: Smalls, /, *tables: Ints) -> Smalls:
        if not self._flood_pays(loop):
            return interpreted(loop, shifts, *tables)
        from actorq.engines.arrays.compiled_floods import compiled_loop

        return compiled_loop(loop, shifts, *tables)

    def _flood_pays(self, loop: Callable[..., None]) -> bool:
        return self._pays(loop.__name__.replace("_", "-"), loop, _FLOOD_COST * BREAK_EVEN, "numba")

    def _pays(self, name: str, function: Any, cost: int, compiler: str) -> bool:
        if name in self._barred:
            return False
        key = getattr(getattr(function, "func", function), "__code__", name)
        _work[key] += self._scenario.torus.links
        if max(_work[key], self._sure) < cost:
            self._notes[name] = f"{name} ran in Python: the job is too small to repay compiling"
            return False
        _work[key] += cost  # once compiled, it is free for later runs
        self._notes.pop(name, None)
        try:
            # Where the system forbids machine code, calling it would end the process by a signal.
            importlib.import_module("llvmlite.binding").check_jit_execution()
            importlib.import_module(compiler)
        except ImportError:
            self.bar(name, f"compiling {install_hint('fast')}")
            return False
        except OSError as error:
            self.bar(name, f"LLVM fails here: {error.strerror or error}".splitlines()[0])
            return False
        if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
            self.bar(name, "NUMBA_DISABLE_JIT is set")
            return False
        return True
