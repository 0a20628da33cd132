"""The result of a run, the same from either engine."""

from typing import Any

import attrs

from actorq.model.queue_file import write_queues
from actorq.model.torus import Ints, Smalls
from actorq.record.figures import Agents, TrafficFigures
from actorq.record.mishaps import Mishap, script_of
from actorq.record.verdict import Loop, Verdict
from actorq.scenario.scenario import Scenario
from actorq.scenario.script import Script
from actorq.support import plain, strict_json
from actorq.support.files import PathLike


@attrs.frozen(eq=False)
class History:
    """One row for each round from 0, and one column for each link."""

    queues: Ints
    green: Smalls
    in_transit: Ints


@attrs.frozen
class Output:
    """What a link last announced, and the round in which it first did so."""

    value: Any
    round: int


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Result:
    """Arrays of links are in id order, and a figure that does not apply is None."""

    scenario: Scenario
    engine: str
    queues: Ints
    in_transit: Ints
    longest_by_round: Ints
    longest_link_by_round: Ints
    verdict: Verdict
    loop: Loop | None
    ring_bound: int | None
    cycle_bound: int | None
    saturated_optimum: int | None  # only under `fastest`, which stops there
    healed: int | None  # the round in which the cycle bound was worked out afresh
    first_reached: int | None
    first_dry: int | None
    controls: tuple[tuple[int, str], ...]  # each with the round after which it took over
    drew: bool
    doubt: str | None = None  # why no loop could be proved, if a user's code is the reason
    messages: int | None
    messages_by_kind: dict[str, int] | None = None
    hops: int | None = None  # of talk, over all the rounds
    outputs: dict[str, Output] = attrs.Factory(dict)  # by the link's name
    wasted_green: int
    agents: Agents
    traffic: TrafficFigures | None
    history: History | None
    interrupted: bool = False
    engine_note: str | None = None
    unmatched: Script = attrs.Factory(Script)  # the entries of its script that found no message
    _mishaps: tuple[Mishap, ...] | None = ()  # None if there were too many

    @property
    def rounds(self) -> int:
        return len(self.longest_by_round) - 1

    @property
    def longest(self) -> int:
        return int(self.longest_by_round[-1])

    @property
    def peak(self) -> int:
        """The longest queue of any round, the start included."""
        return int(self.longest_by_round.max())

    @property
    def worst(self) -> int:
        """The longest queue that the verdict judges: a loop's worst, or else the last."""
        return self.loop.worst if self.loop else self.longest

    @property
    def at_bound(self) -> bool:
        """Whether `worst` is within the cycle bound, or is the optimum that `fastest` proves."""
        within = self.cycle_bound is not None and self.worst <= self.cycle_bound
        return within or self.verdict is Verdict.OPTIMAL_SATURATED

    @property
    def script(self) -> Script:
        """The faults that befell the run, by chance, by script or at a test's hand.

        As ``Faults(script=...)`` they give the same run again, with no draws.

        Raises:
            InputError: If there were more than 100,000.
        """
        return script_of(self._mishaps, self.scenario.torus, self.scenario.describe())

    def save_queues(self, path: PathLike) -> None:
        """Write a queue file. Agents in transit join the link that they are bound for.

        It keeps no shifts, memories or round number. To go on exactly, `resume` a trace.
        """
        write_queues(path, self.scenario.torus, self.queues + self.in_transit)

    def to_json(self) -> dict[str, Any]:
        return {
            "verdict": str(self.verdict),
            "doubt": self.doubt,
            "rounds": self.rounds,
            "longest": self.longest,
            "peak": self.peak,
            "ring_bound": self.ring_bound,
            "cycle_bound": self.cycle_bound,
            "saturated_optimum": self.saturated_optimum,
            "first_reached": self.first_reached,
            "first_dry": self.first_dry,
            "healed": self.healed,
            "loop": self.loop and attrs.asdict(self.loop),
            "controls": [{"after": after, "control": name} for after, name in self.controls],
            "messages": self.messages,
            "messages_by_kind": self.messages_by_kind,
            "hops": self.hops,
            "outputs": strict_json.finite(plain.as_json(self.outputs)),
            "wasted_green": self.wasted_green,
            "agents": attrs.asdict(self.agents),
            "in_transit": int(self.in_transit.sum()),
            "traffic": self.traffic and attrs.asdict(self.traffic),
            "unmatched": self.unmatched.to_json(),
            "interrupted": self.interrupted,
            "engine": self.engine,
            "seed": self.scenario.seed,
            "scenario": self.scenario.describe(),
            "longest_by_round": self.longest_by_round.tolist(),
        }

    def __repr__(self) -> str:
        return f"<Result {self.verdict}: longest queue {self.longest} after {self.rounds} rounds>"

    # Python and notebooks look for the next three here, so they reach up to the reports, late.

    def __str__(self) -> str:
        from actorq.report.summary import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from actorq.report.notebook import result_html

        return result_html(self)

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the longest queue against the bound, and return the Matplotlib figure."""
        from actorq.report.plots import plot_runs

        return plot_runs({self.scenario.control.name: self}, path)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `run`. `result` holds the rounds that had finished."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"interrupted after round {result.rounds}")
        self.result = attrs.evolve(result, interrupted=True)

    def __reduce__(self) -> tuple[Any, ...]:
        # An exception is otherwise rebuilt from its message.
        return type(self), (self.result,), vars(self)
