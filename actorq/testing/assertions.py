"""Ready assertions. Each takes a `Result` or a simulation, and fails naming a round and a link.

Those are in the error's attributes `round` and `link` too.
"""

import numpy as np

from actorq.engines.actors.simulation import Simulation
from actorq.record.run_record import History
from actorq.report.result import Result
from actorq.report.summary import verdict_in_words
from actorq.scenario.faults import COORDINATOR, actor_id
from actorq.support.errors import InputError, located
from actorq.testing.harness import Harness
from actorq.trace.trace import Trace

Run = Result | Simulation

__tracebackhide__ = True  # pytest shows the test's own line


def assert_conserved(run: Run) -> None:
    """Assert that no agent was lost or doubled in a run: a `Result`, or a `Simulation` so far.

    Each ring must have kept its agents, those in transit included: in every round if the run has
    history, and otherwise at its end. In open traffic, the total must match the arrivals and
    departures. What events added is allowed for.

    Raises:
        AssertionError: If the count is off.
    """
    result = _result(run)
    torus, agents = result.scenario.torus, result.agents
    if result.scenario.is_open:
        due = agents.start + agents.arrived - agents.departed + agents.added
        present = (result.queues + result.in_transit).sum()
        if due != present:
            raise _failure(result.rounds, None, f"{present} agents are present, not {due}")
        return
    held = {0: result.scenario.queues, result.rounds: result.queues + result.in_transit}
    if result.history is not None:
        held = dict(enumerate(result.history.queues + result.history.in_transit))
    before = result.scenario.queues
    for round, holdings in held.items():
        due_by_ring = torus.ring_sums(result.scenario.queues + result.added_by(round))
        for ring in np.flatnonzero(torus.ring_sums(holdings) != due_by_ring).tolist():
            links = torus.ring(ring)
            link = torus.name(links[int(np.abs(holdings - before)[links].argmax())])
            has = f"{holdings[links].sum()} agents, not {due_by_ring[ring]}"
            raise _failure(round, link, f"the ring of {link} has {has}")
        before = holdings


def assert_local(run: Harness | Trace) -> None:
    """Assert that links sent messages only to their conflict neighbours and the coordinator.

    Raises:
        AssertionError: At the first message to any other link.
        InputError: If `run` is not a `Harness` or a `Trace`, which alone keep the messages.
    """
    if not isinstance(run, Harness | Trace):
        raise InputError("assert_local reads messages: give it a harness or a trace")
    torus = run.torus if isinstance(run, Trace) else run.scenario.torus
    for message in run.messages() if isinstance(run, Trace) else run.sent():
        sender, receiver = actor_id(torus, message.sender), actor_id(torus, message.receiver)
        if COORDINATOR not in (sender, receiver) and receiver not in (
            sender,
            *torus.neighbours(sender),
        ):
            sent = f"{message.sender} sent {message.kind!r} to {message.receiver}"
            what = f"{sent}, which is not its conflict neighbour"
            raise _failure(message.round, message.sender, what)


def assert_never_rises(run: Run) -> None:
    """Assert that the longest queue never rose in a run: a `Result`, or a `Simulation` so far.

    Raises:
        AssertionError: At the first round in which it rose.
    """
    result = _result(run)
    longest = result.longest_by_round
    for round in (np.flatnonzero(np.diff(longest) > 0) + 1).tolist():
        link, rise = _longest_link(result, round), f"from {longest[round - 1]} to {longest[round]}"
        raise _failure(round, link, f"the longest queue rose {rise} at {link}")


def assert_reaches_bound(run: Run, *, within: int | None = None) -> None:
    """Assert that the longest queue ends at the cycle bound or below.

    If the run loops, the loop's worst round counts. Under the control ``fastest``, the saturated
    optimum is enough.

    Args:
        run: A `Result`, or a `Simulation` so far.
        within: A round by which it must have got there, and from which it must stay there.

    Raises:
        AssertionError: If it is above the bound, or the run has no cycle bound.

    Example:
        >>> import actorq as aq
        >>> from actorq.testing import assert_reaches_bound
        >>> assert_reaches_bound(aq.run(aq.Scenario(4, control="balance")), within=100)
    """
    result = _result(run)
    longest, bound = result.longest_by_round, result.cycle_bound
    if bound is None:
        raise _failure(result.rounds, None, f"no cycle bound: {verdict_in_words(result)}")
    if result.at_bound:
        bound = max(bound, result.worst)  # fastest may stop at the saturated optimum
    since = result.loop.first if result.loop else result.rounds
    since = since if within is None else min(since, within)
    round = since + int(longest[since:].argmax())
    if longest[round] > bound:
        link, above = _longest_link(result, round), f"above the cycle bound of {bound}"
        raise _failure(round, link, f"{link} holds {longest[round]}, {above} ({result.verdict})")


def assert_same(run: Run, other: Run) -> None:
    """Assert that `run` and `other`, results or simulations, had the same queues in every round.

    Raises:
        AssertionError: At the first queue that differs, or if their maps or lengths do.
        InputError: If either was run without ``history=True``.
    """
    one, two = _result(run), _result(other)
    torus = one.scenario.torus
    if torus != two.scenario.torus:
        raise _failure(0, None, f"{torus!r} is not {two.scenario.torus!r}")
    shared = min(one.rounds, two.rounds) + 1
    left, right = _history(one).queues[:shared], _history(two).queues[:shared]
    for round, link in np.argwhere(left != right)[:1].tolist():
        name = torus.name(link)
        what = f"{name} holds {left[round, link]} against {right[round, link]}"
        raise _failure(round, name, what)
    if one.rounds != two.rounds:
        raise _failure(shared, None, f"one run has {one.rounds} rounds, the other {two.rounds}")


def _failure(round: int, link: str | None, what: str) -> AssertionError:
    return located(AssertionError(f"round {round}: {what}"), round, link)


def _result(run: Run) -> Result:
    return run.result() if isinstance(run, Simulation) else run


def _history(result: Result) -> History:
    if result.history is None:
        raise InputError("assert_same compares every round: run with history=True")
    return result.history


def _longest_link(result: Result, round: int) -> str:
    return result.scenario.torus.name(result.longest_link_by_round[round])
