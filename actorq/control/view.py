"""`LinkView`, which is what a local rule sees, and `Decision`, which it may return.

A view is nested tuples of plain values. It holds only the links within two steps, so a rule cannot
read a queue that its link could not have heard of.
"""

import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from actorq.model import draws
from actorq.model.dynamics import Flow
from actorq.model.loads import queues_on
from actorq.model.maps import ABSENT, PORTS, Map
from actorq.model.torus import Torus
from actorq.support.errors import unknown
from actorq.usercode import plain

# Skips a NamedTuple's Python-level constructor, which triples the cost of building a view.
new_tuple: Any = tuple.__new__
_ByLink = Any  # a list, an array or a dict, by link id


@attrs.define(on_setattr=attrs.setters.NO_OP)
class Dice:
    """A link's random draws and the round's number, with a record of whether either was used.

    A rule that uses them may decide differently on the same view, so its run cannot be proved to
    repeat. As the one part of a view that can change, this also collects its reasons and output.
    """

    seed: int = attrs.field(default=0, converter=operator.index)
    link: int = 0
    _round: int = 0
    rolls: int = 0
    round_was_read: bool = attrs.field(default=False, eq=False, repr=False)
    reasons: tuple[str, ...] = attrs.field(default=(), eq=False, repr=False)
    output: Any = attrs.field(default=None, eq=False, repr=False)

    @property
    def round(self) -> int:
        self.round_was_read = True
        return self._round

    def begin(self, round: int) -> None:
        self._round, self.rolls, self.round_was_read = round, 0, False
        self.reasons, self.output = (), None

    def explain(self, reason: str) -> None:
        self.reasons = (*self.reasons, str(reason))

    def announce(self, output: Any) -> None:
        try:
            self.output = plain.copy_of(output)
        except plain.NotPlain as error:
            raise TypeError(f"an output is plain data, and cannot hold a {error}") from None

    def roll(self) -> float:
        self.rolls += 1
        key = draws.key(self.seed, draws.Purpose.RULE, self._round)
        return float(draws.unit(draws.fold(draws.fold(key, self.link), self.rolls)))


class Far(NamedTuple):
    """A link two steps away, as a `LinkView` shows it.

    Its `id`, `queue` and `age` are as for a `Neighbour`.
    """

    id: int
    queue: int
    age: int

    @property
    def absent(self) -> bool:
        """Whether the map has no such link."""
        return self.id == ABSENT


class Neighbour(NamedTuple):
    """One of a link's four conflict neighbours, as a `LinkView` shows it.

    Attributes:
        id: Its id. That is negative if it is `absent`, so test it before you index with it.
        queue: Its queue, as last heard.
        age: How many rounds old that is: 0, unless messages are lost.
        note: The note in its `Decision` of the last round, or 0.
        succ, pred, orth, borth: Its own four neighbours, each a `Far`.
    """

    id: int
    queue: int
    age: int
    note: Any
    succ: Far
    pred: Far
    orth: Far
    borth: Far

    @property
    def absent(self) -> bool:
        """Whether the map has no such link. Its queue and note are then always 0."""
        return self.id == ABSENT


NO_FAR = Far(ABSENT, 0, 0)
NO_NEIGHBOUR = Neighbour(*NO_FAR, 0, NO_FAR, NO_FAR, NO_FAR, NO_FAR)


class LinkView(NamedTuple):
    """What a rule is given: all that one link knows when it decides.

    A rule is a function from a view to a `Flow` or a `Decision`, and is called for every link in
    every round. The view reaches two steps, as in ``link.succ.orth.queue``, and no further.

    Attributes:
        id: The link's id.
        queue: How many agents wait on it.
        horizontal: Whether it is part of a row or, on other maps, of the first family of streets.
            With no families, just one of the two links into each junction is horizontal.
        shift: Its green slots in the last round, less one: -1, 0 or 1.
        pred_shift: The same for ``pred``.
        memory: What the rule last stored with a `Decision`, at first 0.
        succ: The next link along its street. It and the next three are each a `Neighbour`.
        pred: The link before it.
        orth: The other link into the junction ahead, with which it shares two green slots.
        borth: The other link out of the junction behind.
        dice: For actorq's use. It serves `random`, `explain` and `announce`.

    Example:
        >>> import actorq as aq
        >>> def drain(link):
        ...     return aq.Flow.FORWARD if link.queue > link.succ.queue + 2 else aq.Flow.HOLD
        >>> drain(aq.LinkView.build(9, succ=4))
        <Flow.FORWARD: 1>
    """

    id: int
    queue: int
    horizontal: bool
    shift: int
    pred_shift: int
    memory: Any
    succ: Neighbour
    pred: Neighbour
    orth: Neighbour
    borth: Neighbour
    dice: Dice

    def random(self) -> float:
        """Draw a number in [0, 1), fixed by the seed, round, link and the draws before it."""
        return self.dice.roll()

    def explain(self, reason: str) -> None:
        """Give a reason, in words, for this round's decision. `Trace.why` shows every one."""
        self.dice.explain(reason)

    def announce(self, output: Any) -> None:
        """Declare an output, such as ``"optimal"``, to the trace and to `Result.outputs`.

        It must be plain data, such as numbers, strings, and lists or dicts of them. Anything else
        raises `TypeError`.
        """
        self.dice.announce(output)

    @classmethod
    def of(cls, torus: Map, queues: ArrayLike, link: str | int, seed: int = 0) -> "LinkView":
        """Make the view that a link, by name or id, has in round 1, to try a rule without a run.

        `queues` are the starting queues, in any form that `actorq.loads.array` takes.

        Raises:
            InputError: If there is no such link, or the queues do not fit the map.
        """
        link, zeros = torus.id(link), [0] * torus.links
        lengths = queues_on(torus, queues).tolist()
        return view_in(torus, link, lengths, zeros, zeros, zeros, Dice(seed, link, 1))

    @classmethod
    def build(
        cls,
        queue: int,
        *,
        others: int = 0,
        horizontal: bool = True,
        shift: int = 0,
        pred_shift: int = 0,
        memory: Any = 0,
        seed: int = 0,
        **around: Any,
    ) -> "LinkView":
        """Make a view by hand, for a unit test of a rule.

        Args:
            queue: The link's own queue.
            others: The queue of every link that you do not name.
            horizontal, shift, pred_shift, memory: The view's attributes of those names.
            **around: Queues, named by the one or two steps that lead to them, as in ``succ=4`` or
                ``succ_borth=7``, or None for a link that is absent. Also neighbours' notes, as in
                ``orth_note=1``.

        Raises:
            InputError: If a keyword names no link within two steps.

        Example:
            >>> import actorq as aq
            >>> view = aq.LinkView.build(9, succ_borth=7, others=5)
            >>> view.queue, view.succ.borth.queue, view.pred.queue
            (9, 7, 5)
        """
        torus = Torus(8)
        link = torus.id("r4c4E" if horizontal else "r4c4S")
        places = dict(_within_two(torus, link))
        queues, notes, shifts = [others] * torus.links, [0] * torus.links, [0] * torus.links
        absent = set()
        for name, value in around.items():
            if name.endswith("_note") and name[:-5] in PORTS:
                notes[places[name[:-5]]] = value
            elif name in places and value is None:
                absent.add(places[name])
            elif name in places:
                queues[places[name]] = value
            else:
                raise unknown("neighbour", name, places)
        queues[link], shifts[link], shifts[places["pred"]] = queue, shift, pred_shift
        memories = [memory] * torus.links
        view = view_in(torus, link, queues, shifts, memories, notes, Dice(seed, link, 1))
        return _without(view, absent - {link})


class Decision(NamedTuple):
    """What a rule returns in place of a bare `Flow`, to remember or tell something too.

    Memories and notes start at 0, and are numbers, strings or tuples of those. An `IntEnum`, a
    `StrEnum` or a named tuple stays what it is.

    Args:
        flow: What the link asks for.
        memory: What the link sees as ``link.memory`` from now on. None keeps what is there.
        note: What its four neighbours see as its ``note``, in the next round only. It must print in
            at most 80 characters.
    """

    flow: Flow
    memory: Any = None
    note: Any = 0


def view_in(
    torus: Map,
    link: int,
    queues: _ByLink,
    shifts: _ByLink,
    memories: _ByLink,
    notes: _ByLink,
    dice: Dice,
    age: int = 0,
) -> LinkView:
    """Make one link's view from the state of the whole map. Actors never use this."""

    def neighbour(near: int) -> Neighbour:
        if near == ABSENT:
            return NO_NEIGHBOUR
        return Neighbour._make((*far(near), _plain(notes[near]), *map(far, torus.around(near))))

    def far(id: int) -> Any:
        return NO_FAR if id == ABSENT else new_tuple(Far, (id, int(queues[id]), age))

    succ, pred, orth, borth = map(neighbour, torus.around(link))
    own = (link, int(queues[link]), torus.horizontal.item(link))
    past = (int(shifts[link]), 0 if pred.absent else int(shifts[pred.id]), _plain(memories[link]))
    return LinkView(*own, *past, succ, pred, orth, borth, dice)


def _without(view: LinkView, absent: set[int]) -> LinkView:
    """The view, were those links not on the map."""

    def pruned(near: Neighbour) -> Any:
        gone: Any = {port: NO_FAR for port in PORTS if getattr(near, port).id in absent}
        return NO_NEIGHBOUR if near.id in absent else near._replace(**gone)

    return view._replace(**{port: pruned(getattr(view, port)) for port in PORTS})


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _within_two(torus: Map, link: int) -> Iterator[tuple[str, int]]:
    for port, near in zip(PORTS, torus.neighbours(link), strict=True):
        yield port, near
        for onward, far in zip(PORTS, torus.neighbours(near), strict=True):
            yield f"{port}_{onward}", far


def describe_view(view: LinkView, torus: Map) -> list[str]:
    """A view in five lines, with links by name."""

    def entry(port: str, link: Far | Neighbour) -> str:
        if link.absent:
            return f"{port} absent"
        age = f" (age {link.age})" if link.age > 0 else ""
        return f"{port} {torus.name(link.id)}={link.queue}{age}"

    lines = [
        f"queue {view.queue}, last shift {view.shift}, pred's last shift {view.pred_shift}"
        + (f", memory {view.memory!r}" if view.memory != 0 else "")
    ]
    for port in PORTS:
        near = getattr(view, port)
        if near.absent:
            lines.append(entry(port, near))
            continue
        beyond = [(onward, getattr(near, onward)) for onward in PORTS]
        lines.append(
            entry(port, near)
            + (f", note {near.note!r}" if near.note != 0 else "")
            + "; its "
            + ", ".join(entry(onward, far) for onward, far in beyond if far.id != view.id)
        )
    return lines
