"""`Result`: the record of a run, with the ways to print and plot it."""

from html import escape
from typing import Any

import attrs

from actorq.record.run_record import RunRecord
from actorq.report import summary
from actorq.report.curves import curves_svg, plot_runs
from actorq.support.files import PathLike
from actorq.support.tables import check_names, data_frame


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Result(RunRecord):
    """How a run went. Print it for a summary in words.

    A figure that does not apply to the run is None.

    Attributes:
        scenario: What was run.
        engine: ``"actors"`` or ``"arrays"``.
        engine_note: What the array engine has to say about how it ran the control.
        verdict: What the run proved, as a `Verdict`.
        doubt: Why no loop could be proved, if your own code is the reason.
        loop: The `Loop` that the run fell into, if one was found.
        interrupted: Whether Ctrl-C stopped it.
        queues: The last round's queues, as an array by link id.
        in_transit: Likewise, the agents still on their way to each link, because a message was
            lost.
        longest_by_round: An array of the longest queue after each round. Entry 0 is the start.
        longest_link_by_round: The id of a link that held it.
        most_waiting_by_round: Like `longest_by_round`, but counting with each queue the agents in
            transit to it.
        ring_bound: The mean queue of the fullest closed street, rounded up. No control can bring
            the longest queue below it.
        cycle_bound: The like bound over all conflict cycles, which holds while no queue is below 2.
        saturated_optimum: The least longest queue that can be reached with no queue below 2. It is
            given only under the control ``fastest``, which stops there.
        first_reached: The first round with the longest queue at the cycle bound or below.
        first_dry: The first round with a queue below 2.
        healed: The first round after the last loss or crash, or the last event's round if that is
            later. The bounds are worked out afresh there, and the two figures above count from it.
        controls: Each control that played, as the round after which it took over and its name.
        drew: Whether a control drew random numbers.
        messages: How many were sent. A lost one counts, and a duplicate does not. None on arrays.
        messages_by_kind: The same count, by kind.
        hops: How many hops of messages the talk and the switches took, over all the rounds.
        shifted: Whether any green slot was ever shifted from one link to another. None on arrays.
        outputs: By link name, the `Output` that it last announced.
        wasted_green: How many green slots let nobody through.
        agents: The `Agents` that started, arrived, departed and remain.
        traffic: In open traffic, the averages as `TrafficFigures`.
        history: The `History` of every round, if it was asked for.
        measures: By name, an array of each of the scenario's measures. Entry 0 is the start.
        unmatched: The entries of the scenario's script of faults that matched nothing.
    """

    def __repr__(self) -> str:
        return f"<Result {self.verdict}: longest queue {self.longest} after {self.rounds} rounds>"

    def __str__(self) -> str:
        return summary.summary(self)

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{escape(label)}</th>'
            f'<td style="text-align:left">{escape(str(value))}</td></tr>'
            for label, value in (*summary.opening(self), *summary.findings(self))
            if value is not None
        )
        svg = "" if summary.only_computes(self) else curves_svg({self.scenario.control.name: self})
        return f"<div><p>{escape(summary.headline(self))}</p>{svg}<table>{rows}</table></div>"

    def to_pandas(self) -> Any:
        """Return a ``pandas.DataFrame`` with a row a round: ``longest``, and then each measure.

        Raises:
            InputError: If pandas is not installed, or a measure is named ``round`` or ``longest``.
        """
        check_names(self.measures, ["round", "longest"])
        return data_frame({"longest": self.longest_by_round, **self.measures}).rename_axis("round")

    def plot(self, path: PathLike | None = None) -> Any:
        """Return a Matplotlib figure of the longest queue in each round, against the bound.

        Under faults it also marks their rounds, and adds a curve that counts agents in transit.
        Each measure has a panel of its own. With a `path` it is saved there too, in the format that
        the suffix names.

        Raises:
            InputError: If the extra ``plot`` is not installed, or the file cannot be written.
        """
        return plot_runs({self.scenario.control.name: self}, path)


def as_result(record: RunRecord) -> Result:
    fields = attrs.asdict(record, recurse=False)
    return Result(**{name.removeprefix("_"): value for name, value in fields.items()})


class Interrupted(KeyboardInterrupt):
    """The `KeyboardInterrupt` that Ctrl-C raises during a run.

    Attributes:
        result: The `Result` of the rounds that had finished.
    """

    def __init__(self, result: Result) -> None:
        super().__init__(f"interrupted after round {result.rounds}")
        self.result = attrs.evolve(result, interrupted=True)

    def __reduce__(self) -> tuple[Any, ...]:
        # An exception is otherwise rebuilt from its message.
        return type(self), (self.result,), vars(self)
