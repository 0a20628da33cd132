"""`even-local`: a local rule that spreads the agents evenly, as the central plan `even` does.

A link works out the torus's size, and whether it is parked, from the ids in its view. Then:

1. **Learn B**, the ring bound. A ring adds up its starting queues by relay, and the largest mean
   spreads by gossip. That takes a number of rounds that every link knows. Meanwhile, parked links
   get no slot.
2. **Spill.** A parked link passes on whatever it has above 2B, in slots that its open link cannot
   use.
3. **Agree to stop.** Each link keeps a count: 0 while it has work, or else one more than the least
   of its own count and its neighbours'. So all of them pass the torus's diameter in one round.
4. **Release** B agents from each parked link, and from then on ask for nothing.
"""

from typing import NamedTuple

from actorq.control.view import Decision, LinkView
from actorq.model.dynamics import Flow


class _Layout(NamedTuple):
    ring_length: int
    diameter: int  # no two links are more conflict steps apart
    learning: int  # the rounds after which every link knows B
    parked: bool


class _Memory(NamedTuple):
    age: int  # the rounds played, up to the end of learning
    start: int  # its queue then
    bound: int = 0  # B, or the most that it has heard of so far
    calm: int = 0  # the count of step 3
    released: int = 0  # the rounds of release played


class _Note(NamedTuple):
    running_sum: int = 0  # of the starting queues of the last `age` links of its ring
    bound: int = 0
    calm: int = 0


def even_local(link: LinkView) -> Decision:
    """Spread the agents evenly with no coordinator, by wasting green on purpose.

    It reaches the ring bound from any start, if the numbers of rows and of columns are both even.
    The longest queue rises on the way. It promises nothing if messages are lost or links crash. Its
    progress is kept in the memory and the note of its `Decision`.
    """
    layout = _layout(link)
    age, start, bound, calm, released = _Memory(*link.memory or (0, link.queue))
    notes = [_Note(*near.note or ()) for near in (link.pred, link.succ, link.orth, link.borth)]

    if age < layout.learning:
        running_sum = start + notes[0].running_sum if age < layout.ring_length else 0
        own_mean = -(-running_sum // layout.ring_length) if age + 1 == layout.ring_length else 0
        bound = max(bound, own_mean, *(note.bound for note in notes))
        link.explain(f"it is {_role(layout)}, and has yet to be sure of the ring bound")
        flow = Flow.HOLD if layout.parked else Flow.FORWARD
        return _decision(flow, _Memory(age + 1, start, bound), _Note(running_sum, bound))

    if calm <= layout.diameter:
        has_work = link.queue > (2 * bound if layout.parked else 0)
        calm = 0 if has_work else 1 + min(calm, *(note.calm for note in notes))
        parked, open = (link, link.orth) if layout.parked else (link.orth, link)
        spill = min(max(parked.queue - 2 * bound, 0), 2 - min(open.queue, 2))
        link.explain(
            f"it is {_role(layout)}, the ring bound is {bound}, and the parked link spills {spill}"
        )
        flow = Flow.FORWARD if spill == (2 if layout.parked else 0) else Flow.HOLD
        return _decision(flow, _Memory(age, start, bound, calm), _Note(0, bound, calm))

    to_release = (bound + 1) // 2  # rounds, of which the first is one slot each if B is odd
    takes_both = layout.parked and bound % 2 <= released < to_release
    if released < to_release:
        link.explain(f"it is {_role(layout)}, and the parked links are releasing {bound} each")
        released += 1
    else:
        link.explain(f"it is done: no queue is above the ring bound of {bound}")
    if released == to_release:
        link.announce("optimal")
    flow = Flow.FORWARD if takes_both else Flow.HOLD
    return _decision(flow, _Memory(age, start, bound, calm, released), _Note(0, bound, calm))


def _decision(flow: Flow, memory: _Memory, note: _Note) -> Decision:
    return Decision(flow, tuple(memory), tuple(note))  # plain tuples are quicker to digest


def _layout(link: LinkView) -> _Layout:
    junctions = abs(link.id - link.borth.id)
    vertical = link.borth if link.horizontal else link
    cols = min(abs(vertical.id - vertical.succ.id), abs(vertical.id - vertical.pred.id))
    rows = junctions // cols
    row, col = divmod(link.succ.id % junctions, cols)  # the junction that it enters
    diameter = rows // 2 + cols // 2 + 2
    return _Layout(
        ring_length=cols if link.horizontal else rows,
        diameter=diameter,
        learning=max(rows, cols) + diameter,
        parked=link.horizontal == ((row + col) % 2 == 1),
    )


def _role(layout: _Layout) -> str:
    return "parked" if layout.parked else "open"
