"""Ask a built-in rule what it would have done on another view. A trace has no other rule's code."""

from collections.abc import Callable, Iterator, Mapping

from actorq.control import rules
from actorq.control.view import Far, LinkView, Neighbour
from actorq.model.dynamics import Flow
from actorq.model.torus import PORTS

Place = tuple[str, ...]  # the one or two ports that lead to a link

# Those that depend on the view alone. Another has parameters or counts rounds.
_RULES = {
    "paper-local": rules.paper_local,
    "balance": rules.balance,
    "fixed": rules.fixed,
    "longest-first": rules.longest_first,
    "max-pressure": rules.max_pressure,
    "thrifty": rules.thrifty,
}


def rule_behind(control: str, view: LinkView, flow: Flow) -> Callable[[LinkView], Flow] | None:
    """None unless the control is built in, and does give that flow on that view."""
    rule = _RULES.get(control)
    return rule if rule and rule(view) is flow else None


def entries(view: LinkView) -> Iterator[tuple[Place, Neighbour | Far]]:
    for port in PORTS:
        near = getattr(view, port)
        yield (port,), near
        yield from (((port, onward), getattr(near, onward)) for onward in PORTS)


def corrected(view: LinkView, queues: Mapping[Place, int]) -> LinkView:
    """The view with other queues in some places."""
    for (port, *onward), queue in queues.items():
        near = getattr(view, port)
        if onward:
            near = near._replace(**{onward[0]: getattr(near, onward[0])._replace(queue=queue)})
        else:
            near = near._replace(queue=queue)
        view = view._replace(**{port: near})
    return view


def nudged(view: LinkView, link: int, by: int) -> LinkView:
    """The view had one link's queue been longer, wherever it appears."""
    queues = {place: entry.queue + by for place, entry in entries(view) if entry.id == link}
    own = view.queue + by if link == view.id else view.queue
    return corrected(view, queues)._replace(queue=own)
