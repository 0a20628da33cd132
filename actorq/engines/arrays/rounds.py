"""Write the function that plays many rounds: `model.dynamics` and `traffic`, in LLVM's language.

A round is three passes over the links, as each needs what the neighbours did in the one before:
decide, cross, and receive. A fourth counts what each ring gained.

The function judges nothing and never stops early. It leaves every round's state and figures on a
`Tape`, and the caller takes as many of them as it finds good.

Several threads may each run it on some of the rows. They meet after each of the three passes.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from actorq.engines.arrays import places
from actorq.engines.arrays.code import NARROW, REAL, WIDE, Code, Tally, Value, Variable, least, most
from actorq.engines.arrays.kernels import as_number, write_steps
from actorq.engines.arrays.places import Place, Visited
from actorq.engines.arrays.program import ALL_WELL, LONGEST, Step
from actorq.model import draws
from actorq.model.draws import Purpose

# A row for the state before the first round, and one for each round. The columns are links.
BY_ROUND = {"queues": np.int32, "shift": np.int8, "passed": np.int8, "flows": np.int8}
IF_REMEMBERING = {"memories": np.int64, "notes": np.int64}
IF_OPEN = {"arrived": np.int16, "departed": np.int8, "turned": np.int8}
RATES = ("turn", "depart", "arrive", "no_arrival")
# How each figure of a round is gathered, from what start, and in how many bits.
FIGURES: dict[str, tuple[Callable[[Value, Value], Value], int, Any]] = {
    "failed": (least, ALL_WELL, NARROW),
    "rolls": (most, 0, NARROW),
    "crossed": (most, 0, NARROW),  # at one junction
    "rank": (most, 0, WIDE),  # a queue, and below it 32 bits that are greater for a lower id
    "shortest": (least, LONGEST, NARROW),
    "digest": (operator.add, 0, WIDE),
    "passed": (operator.add, 0, NARROW),
    "arrived": (operator.add, 0, WIDE),
    "departed": (operator.add, 0, NARROW),
}
TABLES: dict[str, Any] = {
    **places.TABLES,
    **BY_ROUND,
    **IF_REMEMBERING,
    **IF_OPEN,
    **dict.fromkeys(RATES, np.float64),
    "wholes": np.int64,
    "reals": np.float64,
    "weights": np.int64,
    "plan_tables": np.int32,
    "figures": np.int64,  # by round, then as in FIGURES
    "gains": np.int32,  # of agents, by round, then by ring
}
NUMBERS = (*places.NUMBERS, "seed", "first_round", "rounds", "meet", "plan")
_FIXED = (*places.TABLES, *RATES, "wholes", "reals", "weights")


class Recipe(NamedTuple):
    """All that differs between two such functions."""

    steps: tuple[Step, ...]  # a rule's, or none if the function at `plan` gives the flows
    results: tuple[int, ...]
    remembers: bool
    is_open: bool
    lanes: int  # links visited at once


def write_rounds(recipe: Recipe) -> str:
    code = Code(TABLES, NUMBERS, _FIXED)
    with code.loop(0, code.numbers["rounds"]) as played:
        _Round(code, recipe, played).write()
    return code.finish()


class _Round:
    def __init__(self, code: Code, recipe: Recipe, played: Value) -> None:
        self._code, self._recipe, self._played = code, recipe, played
        tables, numbers = code.tables, code.numbers
        self._links = links = numbers["rows"] * numbers["cols"] * 2
        names = [*BY_ROUND, *IF_OPEN, *(IF_REMEMBERING if recipe.remembers else ())]
        self._before = {name: tables[name].after(played * links) for name in names}
        self._after = {name: table.after(links) for name, table in self._before.items()}
        key: Any = draws.key
        self._keys = {
            purpose: key(numbers["seed"], purpose, numbers["first_round"] + played)
            for purpose in (Purpose.RULE, Purpose.TURN, Purpose.DEPART, Purpose.ARRIVE)
        }
        self._figures = {
            name: Tally(combine, code.constant(start, kind), recipe.lanes)
            for name, (combine, start, kind) in FIGURES.items()
        }

    def write(self) -> None:
        code, lanes, numbers = self._code, self._recipe.lanes, self._code.numbers
        if self._recipe.steps:
            places.visit_all(code, lanes, self._decide)
        else:
            given = (self._before["queues"], self._after["flows"], code.tables["plan_tables"])
            code.call_or_return(numbers["plan"], *(each.start for each in given), self._links)
        code.call_or_return(numbers["meet"])
        for visit in (self._cross, self._receive):
            places.visit_all(code, lanes, visit)
            code.call_or_return(numbers["meet"])
        with code.loop(0, 2) as axis, code.loop(numbers["first_row"], numbers["stop_row"]) as row:
            self._audit(axis, row)
        for at, tally in enumerate(self._figures.values()):
            code.tables["figures"][self._played * len(FIGURES) + at] = tally.total()

    def _decide(self, link: Visited) -> None:
        recipe, after = self._recipe, self._after
        values = write_steps(self._code, recipe.steps, link, self._before, self._keys[Purpose.RULE])
        flow, memory, note, failed, rolls = (as_number(values[at]) for at in recipe.results)
        link.write(after["flows"], flow)
        if recipe.remembers:
            link.write(after["memories"], memory)
            link.write(after["notes"], note)
        self._figures["failed"].add(failed)
        self._figures["rolls"].add(rolls)

    def _cross(self, link: Visited) -> None:
        after, succ = self._after, link.beside("succ")
        flows = after["flows"]

        def claims(asker: Place, yielder: Place) -> Value:
            return ((asker.read(flows) > 0) | (yielder.read(flows) < 0)).to(flows.kind)

        shift = claims(link, succ.beside("borth")) - claims(link.beside("orth"), succ)
        passed = least(link.read(self._before["queues"]), shift + 1)
        link.write(after["shift"], shift)
        link.write(after["passed"], passed)
        self._figures["passed"].add(link.once(passed))
        if self._recipe.is_open:
            self._route(link, passed)

    def _route(self, link: Visited, passed: Value) -> None:
        departed = turned = self._code.constant(0, NARROW)
        for agent in range(2):
            crosses, number = passed > agent, link.id + self._links * agent
            departs = self._draw(Purpose.DEPART, number) < link.read(self._code.tables["depart"])
            turns = self._draw(Purpose.TURN, number) < link.read(self._code.tables["turn"])
            departed += crosses & departs
            turned += crosses & turns & ~departs
        link.write(self._after["departed"], departed)
        link.write(self._after["turned"], turned)
        self._figures["departed"].add(link.once(departed))

    def _audit(self, axis: Value, row: Value) -> None:
        """Count what the rings gained in one row, from the queues as they were stored."""
        code, lanes = self._code, self._recipe.lanes
        rows, cols = code.numbers["rows"], code.numbers["cols"]
        by_row = code.tables["gains"].after(self._played * (rows + cols))
        by_col, in_row = by_row.after(rows), Tally(operator.add, code.constant(0, NARROW), lanes)

        def visit(link: Visited, col: Value) -> None:
            gain = link.once(link.read(self._after["queues"]) - link.read(self._before["queues"]))
            in_row.add(gain)
            with code.only_if(axis.equals(1)):
                by_col[col] = by_col.read(col, link.lanes) + gain

        places.visit_row(code, axis, row, lanes, visit)
        with code.only_if(axis.equals(0)):
            by_row[row] = in_row.total()

    def _receive(self, link: Visited) -> None:
        """Bring a queue up to date, and measure it."""
        after, figures, pred = self._after, self._figures, link.beside("pred")
        had, passed = link.read(self._before["queues"]), link.read(after["passed"])
        queue = had - passed + pred.read(after["passed"])
        if self._recipe.is_open:
            arrived = self._arrivals(link)
            link.write(after["arrived"], arrived)
            figures["arrived"].add(link.once(arrived))
            queue += arrived + link.beside("borth").beside("pred").read(after["turned"])
            queue -= pred.read(after["turned"]) + pred.read(after["departed"])
        else:  # as in `repeats.digest`
            both = queue.to(WIDE) * 3 + link.read(after["shift"])
            figures["digest"].add(link.once(both * link.read(self._code.tables["weights"])))
        figures["crossed"].add(passed + link.beside("orth").read(after["passed"]))
        figures["rank"].add((queue.to(WIDE) << 32) | (link.id ^ LONGEST))
        figures["shortest"].add(queue)
        link.write(after["queues"], queue)

    def _arrivals(self, link: Visited) -> Value:
        """The same steps as in `traffic`, so that each float is rounded alike."""
        code = self._code
        rate, mass = (link.read(code.tables[name]) for name in ("arrive", "no_arrival"))
        left = self._draw(Purpose.ARRIVE, link.id) - mass
        lefts, masses, more = Variable(left), Variable(mass), Variable((left >= 0.0) & (mass > 0.0))
        count = Variable(code.constant(0, NARROW).spread(link.lanes))
        with code.as_long_as(lambda: more.get().reduced(operator.or_)):
            count.set(count.get() + more.get())
            masses.set(masses.get() * rate / count.get().to(REAL))
            lefts.set(lefts.get() - masses.get())
            more.set(more.get() & (lefts.get() >= 0.0) & (masses.get() > 0.0))
        return count.get()

    def _draw(self, purpose: Purpose, number: Value) -> Value:
        fold: Any = draws.fold
        return draws.unit(fold(self._keys[purpose], number))  # type: ignore[no-any-return]
