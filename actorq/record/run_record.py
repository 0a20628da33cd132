"""What the observer recorded of a run, the same from either engine."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from actorq.model.maps import Ints, Smalls
from actorq.model.queue_file import write_queues
from actorq.record.fault_log import FaultRecord, script_of, spans_of
from actorq.record.traffic_figures import TrafficFigures
from actorq.record.verdict import Loop, Verdict
from actorq.scenario.scenario import Scenario, events_of
from actorq.scenario.script import Script
from actorq.support import strict_json
from actorq.support.files import PathLike
from actorq.support.spans import Span
from actorq.usercode import plain


@attrs.frozen(eq=False)
class History:
    """Every round of a run with ``history=True``.

    Each array has one row for each round from 0, and one column for each link id.

    Attributes:
        queues: The queues after the round. Row 0 is the start.
        green: The green slots that each link had in it.
        in_transit: The agents still on their way to each link, because a message was lost.
    """

    queues: Ints
    green: Smalls
    in_transit: Ints


@attrs.frozen
class Agents:
    """A run's count of agents, in which ``start + arrived - departed + added == present``.

    Attributes:
        start: How many there were before round 1.
        arrived, departed: How many joined and left the map, in open traffic.
        present: How many there are at the end, those in transit included.
        added: How many events put on links, less those that they took off.
    """

    start: int
    arrived: int
    departed: int
    present: int
    added: int = 0


@attrs.frozen
class Output:
    """What one link last announced.

    Attributes:
        value: What it gave to ``announce``.
        round: The round in which it first announced that.
    """

    value: Any
    round: int


@attrs.frozen(kw_only=True, eq=False, repr=False)
class RunRecord:
    """The data of a `Result`, whose docstring describes each field.

    Reports are made from this class. `Result` adds the methods that call them.
    """

    scenario: Scenario
    engine: str
    queues: Ints
    in_transit: Ints
    longest_by_round: Ints
    longest_link_by_round: Ints
    most_waiting_by_round: Ints
    verdict: Verdict
    loop: Loop | None
    ring_bound: int | None
    cycle_bound: int | None
    saturated_optimum: int | None
    healed: int | None
    first_reached: int | None
    first_dry: int | None
    controls: tuple[tuple[int, str], ...]
    drew: bool
    doubt: str | None = None
    messages: int | None
    messages_by_kind: dict[str, int] | None = None
    hops: int | None = None
    shifted: bool | None = None
    outputs: dict[str, Output] = attrs.Factory(dict)
    wasted_green: int
    agents: Agents
    traffic: TrafficFigures | None
    history: History | None
    measures: dict[str, NDArray[Any]] = attrs.Factory(dict)
    _added: dict[tuple[int, int], int] = attrs.Factory(dict)  # by round and link
    interrupted: bool = False
    engine_note: str | None = None
    unmatched: Script = attrs.Factory(Script)
    _fault_log: tuple[FaultRecord, ...] | None = ()  # None if there were too many
    _is_timed: bool = False  # as in `FaultLog`

    @property
    def rounds(self) -> int:
        """How many rounds were played."""
        return len(self.longest_by_round) - 1

    @property
    def longest(self) -> int:
        """The longest queue after the last round."""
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
    def recovered_in(self) -> int | None:
        """The rounds from the last event until the longest queue first met the new cycle bound.

        Agents in transit count with the queue that they are bound for. It is None if the run has no
        events or no cycle bound, or never met that.
        """
        if self.cycle_bound is None or not self.scenario.events:
            return None
        meets = self.most_waiting_by_round[events_of(self.scenario).last :] <= self.cycle_bound
        return int(meets.argmax()) if meets.any() else None

    def added_by(self, round: int) -> Ints:
        """Internal: by link, the agents that events had added once a round was over."""
        added = np.zeros(self.scenario.torus.links, np.int64)
        for (when, link), agents in self._added.items():
            added[link] += agents * (when <= round)
        return added

    @property
    def script(self) -> Script:
        """The faults that happened in the run, by chance, by script or by a test's intercept.

        As ``Faults(script=...)`` they give the same run again, with no draws.

        Raises:
            InputError: If there were more than 100,000.
        """
        return script_of(
            self._fault_log, self.scenario.torus, self.scenario.describe(), self._is_timed
        )

    @property
    def fault_spans(self) -> dict[str, list[Span]] | None:
        """Internal: the rounds in which each kind of fault struck. None if there were too many."""
        if self._fault_log is None:
            return None
        return spans_of((record[:2] for record in self._fault_log), Span(1, self.rounds))

    def save_queues(self, path: PathLike) -> None:
        """Write the last round's queues as a CSV file, for `Scenario.from_queue_file`.

        Agents in transit join the link that they are bound for. The file keeps no shifts, memories
        or round number. To go on exactly, `resume` a trace.

        Raises:
            InputError: If the file cannot be written.
        """
        write_queues(path, self.scenario.torus, self.queues + self.in_transit)

    def to_json(self) -> dict[str, Any]:
        """Return the figures as a dict, which is what ``actorq run --json`` prints."""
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
            "recovered_in": self.recovered_in,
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
            "measures": strict_json.finite({k: v.tolist() for k, v in self.measures.items()}),
        }
