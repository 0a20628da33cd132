"""Write the function that plays many rounds: `model.dynamics` and `traffic`, in LLVM's language.

A round is three passes over the links, as each needs what the neighbours did in the one before:
decide, cross, and receive. Several threads may each make a pass over their share of the links.

The function judges nothing and never stops early. It leaves every round's state and figures on a
`Tape`, and the caller takes as many of them as it finds good.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from actorq.engines.arrays import links, torus_rows
from actorq.engines.arrays.builder import NARROW, REAL, WIDE, Builder, Value, least, most
from actorq.engines.arrays.links import Consecutive, LinkLanes
from actorq.engines.arrays.program import ALL_WELL, LONGEST, RuleStep
from actorq.engines.arrays.steps import draw, write_steps
from actorq.model import draws
from actorq.model.draws import Purpose
from actorq.model.dynamics import BOTH
from actorq.model.maps import ABSENT, Map
from actorq.model.torus import Torus

PASSES = 3
# A row for the state before the first round, and one for each round. The columns are links.
BY_ROUND = {"queues": np.int32, "shift": np.int8, "passed": np.int8, "flows": np.int8}
IF_REMEMBERING = {"memories": np.int64, "notes": np.int64}
IF_OPEN = {"arrived": np.int16, "departed": np.int8, "turned": np.int8}
RATES = ("turn", "depart", "arrive", "no_arrival")
# For each figure of a round: LLVM's name for how the links' values combine, a start, and a type.
FIGURES = {
    "failed": ("smin", ALL_WELL, NARROW),
    "rolls": ("smax", 0, NARROW),
    "crossed": ("smax", 0, NARROW),  # at one junction
    "rank": ("smax", 0, WIDE),  # a queue, and below it 32 bits that are greater for a lower id
    "shortest": ("smin", LONGEST, NARROW),
    "digest": ("add", 0, WIDE),
    "gain": ("add", 0, NARROW),  # of agents
    "used": ("add", 0, NARROW),  # the green slots, counting one for each link, that were not wasted
    "arrived": ("add", 0, WIDE),
    "departed": ("add", 0, NARROW),
}
ARRAYS: dict[str, Any] = {
    **torus_rows.ARRAYS,
    **BY_ROUND,
    **IF_REMEMBERING,
    **IF_OPEN,
    **dict.fromkeys((*links.TABLES, "plan_tables"), np.int32),
    **dict.fromkeys((*RATES, "reals"), np.float64),
    **dict.fromkeys(("wholes", "weights"), np.int64),
    "horizontal": np.bool,
    "figures": np.int64,  # by round, then by thread, then as in FIGURES
}
_PART = ("start", "first_pass", "stop_pass", "thread")  # Passes are counted from round `start`.
NUMBERS = (*torus_rows.NUMBERS, "links", "stride", "seed", "plan", "threads", *_PART)
_VECTOR_STEPS = 1000  # for a longer rule, vectors would not repay the time to compile them


class Recipe(NamedTuple):
    """All that differs between two such functions."""

    steps: tuple[RuleStep, ...]  # a rule's, or none if the function at `plan` gives the flows
    results: tuple[int, ...]
    remembers: bool
    is_open: bool
    has_gaps: bool
    by_row: bool  # whether it takes the fast path for a torus
    lanes: int  # links visited at once


def recipe_for(
    torus: Map, steps: tuple[RuleStep, ...], results: tuple[int, ...], **how: bool
) -> Recipe:
    how["has_gaps"] = torus.has_gaps
    if len(steps) > _VECTOR_STEPS or torus.links < links.LANES:
        return Recipe(steps, results, **how, by_row=False, lanes=1)
    lanes = torus_rows.lanes_for(torus) if isinstance(torus, Torus) else None
    return Recipe(steps, results, **how, by_row=bool(lanes), lanes=lanes or links.LANES)


def write_rounds(recipe: Recipe) -> str:
    code = Builder(ARRAYS, NUMBERS)
    with code.loop(code.numbers["first_pass"], code.numbers["stop_pass"]) as count:
        played = count // PASSES
        _RoundWriter(code, recipe, played).write(count - played * PASSES)
    return code.finish()


class _RoundWriter:
    """Writes the round that goes from row `played` of the tape to the next."""

    def __init__(self, code: Builder, recipe: Recipe, played: Value) -> None:
        self._code, self._recipe, self._links = code, recipe, code.numbers["links"]
        names = [*BY_ROUND, *IF_OPEN, *(IF_REMEMBERING if recipe.remembers else ())]
        stride = code.numbers["stride"]  # from one row to the next
        self._before = {name: code.arrays[name].after(played * stride) for name in names}
        self._after = {name: array.after(stride) for name, array in self._before.items()}
        own_figures = played * code.numbers["threads"] + code.numbers["thread"]
        self._figures = code.arrays["figures"].after(own_figures * len(FIGURES))
        self._round = code.numbers["start"] + played + 1

    def write(self, which_pass: Value) -> None:
        first = self._decide if self._recipe.steps else None
        for number, body in enumerate((first, self._cross, self._receive)):
            with self._code.only_if(which_pass.equals(number)):
                self._write_pass(body) if body else self._plan()

    def _write_pass(self, body: Callable[[Consecutive], dict[str, Value]]) -> None:
        """`body` writes what is done for each link, and gives the link's part in some figures."""
        code, lanes = self._code, self._recipe.lanes
        visit = torus_rows.visit_by_row if self._recipe.by_row else links.visit_by_table
        totals = {  # lane by lane until the end, as adding up lanes is slow
            name: code.variable(code.constant(start, kind).spread(lanes))
            for name, (_, start, kind) in FIGURES.items()
        }
        for link, overlap in visit(code, lanes):
            for name, part in (parts := body(link)).items():
                how, _, kind = FIGURES[name]
                if how == "add":
                    part = (code.lane_numbers(lanes) < overlap.to(NARROW)).pick(0, part)
                combine = {"smin": least, "smax": most, "add": operator.add}[how]
                totals[name].set(combine(totals[name].get(), part.to(kind)))
        for name in parts:
            self._store(name, totals[name].get().reduced(FIGURES[name][0]))

    def _store(self, figure: str, value: Value) -> None:
        self._figures.write(self._code.constant(list(FIGURES).index(figure)), value)

    def _key(self, purpose: Purpose) -> Value:
        key: Any = draws.key
        return key(self._code.numbers["seed"], purpose, self._round)  # type: ignore[no-any-return]

    def _plan(self) -> None:
        code = self._code
        given = (self._before["queues"], self._after["flows"], code.arrays["plan_tables"])
        worked = code.call(WIDE, code.numbers["plan"], *(each.start for each in given), self._links)
        self._store("failed", worked * ALL_WELL)

    def _decide(self, link: Consecutive) -> dict[str, Value]:
        recipe, after = self._recipe, self._after
        seen = self._before | {"horizontal": self._code.arrays["horizontal"]}
        values = write_steps(recipe.steps, link, seen, self._key(Purpose.RULE), recipe.has_gaps)
        flow, memory, note, failed, rolls = (values[at] for at in recipe.results)
        link.write(after["flows"], flow)
        if recipe.remembers:
            link.write(after["memories"], memory)
            link.write(after["notes"], note)
        return {"failed": failed, "rolls": rolls}

    def _cross(self, link: Consecutive) -> dict[str, Value]:
        after, succ, flows = self._after, link.beside("succ"), self._after["flows"]

        def claims(asker: LinkLanes, yielder: LinkLanes) -> Value:
            yields = yielder.read(flows) < 0
            if self._recipe.has_gaps:
                yields |= yielder.read(flows).equals(int(BOTH))
            return ((asker.read(flows) > 0) | yields).to(flows.kind)

        shift = claims(link, succ.beside("borth")) - claims(link.beside("orth"), succ)
        if self._recipe.has_gaps:
            shift = succ.id.equals(ABSENT).pick(1, shift)
        used = passed = least(link.read(self._before["queues"]), shift + 1)
        if self._recipe.has_gaps:  # as in `dynamics.slots_on_offer`
            alone = succ.id.equals(ABSENT).pick(1, passed - shift)
            used = link.beside("orth").id.equals(ABSENT).pick(alone, passed)
        link.write(after["shift"], shift)
        link.write(after["passed"], passed)
        if self._recipe.is_open:
            self._route(link, passed)
        return {"used": used}

    def _route(self, link: Consecutive, passed: Value) -> None:
        """Draw which of the agents that crossed depart, and which turn."""
        rates = self._code.arrays
        departed = turned = self._code.constant(0, NARROW)
        for agent in range(2):
            crosses, number = passed > agent, link.id + self._links * agent
            departs = draw(self._key(Purpose.DEPART), number) < link.read(rates["depart"])
            turns = draw(self._key(Purpose.TURN), number) < link.read(rates["turn"])
            departed += crosses & departs
            turned += crosses & turns & ~departs
        link.write(self._after["departed"], departed)
        link.write(self._after["turned"], turned)

    def _receive(self, link: Consecutive) -> dict[str, Value]:
        after, pred = self._after, link.beside("pred")
        queue = link.read(self._before["queues"]) - link.read(after["passed"])
        queue += pred.read(after["passed"])
        if self._recipe.is_open:
            link.write(after["arrived"], arrived := self._arrivals(link))
            queue += arrived + link.beside("borth").beside("pred").read(after["turned"])
            queue -= pred.read(after["turned"]) + pred.read(after["departed"])
        link.write(after["queues"], queue)
        return self._measure(link)

    def _arrivals(self, link: Consecutive) -> Value:
        """The same steps as in `traffic`, so that each float is rounded alike."""
        code = self._code
        rate, mass = (link.read(code.arrays[name]) for name in ("arrive", "no_arrival"))
        left = draw(self._key(Purpose.ARRIVE), link.id) - mass
        lefts, masses, more = map(code.variable, (left, mass, (left >= 0.0) & (mass > 0.0)))
        count = code.variable(code.constant(0, NARROW).spread(link.lanes))
        with code.as_long_as(lambda: more.get().reduced("or")):
            count.set(count.get() + more.get())
            masses.set(masses.get() * rate / count.get().to(REAL))
            lefts.set(lefts.get() - masses.get())
            more.set(more.get() & (lefts.get() >= 0.0) & (masses.get() > 0.0))
        return count.get()

    def _measure(self, link: Consecutive) -> dict[str, Value]:
        """What the observer and the invariants need, from the values as they were stored."""
        after, weights = self._after, self._code.arrays["weights"]
        queue, passed = link.read(after["queues"]), link.read(after["passed"])
        parts = {
            "gain": queue - link.read(self._before["queues"]),
            "crossed": passed + link.beside("orth").read(after["passed"]),
            "rank": (queue.to(WIDE) << 32) | (link.id ^ LONGEST),
            "shortest": queue,
        }
        if self._recipe.is_open:
            return parts | {name: link.read(after[name]) for name in ("arrived", "departed")}
        # With a random odd weight for each ring, one ring's gain does not hide another's loss.
        parts["gain"] *= link.beside("ring_start").read(weights).to(NARROW) | 1
        both = queue.to(WIDE) * 3 + link.read(after["shift"])  # as in `repeats.digest`
        return parts | {"digest": both * link.read(weights)}
