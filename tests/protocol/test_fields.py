"""A field that is added to a link is copied and compared, though no other code is told of it."""

import enum
import gc
import types

import attrs
import numpy as np
import pytest

import actorq as aq
from actorq.model.traffic import Demand
from actorq.protocol.fields import not_state
from actorq.protocol.local import RuleTalk
from actorq.protocol.messages import Message
from actorq.record.observer import _TalkTotals
from actorq.record.state import State
from actorq.support.spans import SpanIndex
from actorq.testing import verify
from actorq.trace.file.records import NameTable
from actorq.usercode.snapshot import Snapshot

EVEN = aq.Scenario(2, "uniform:5", control="fixed")


def plant(monkeypatch, field):
    """Give every link a count of its rounds and of the first one's lost relays, to act on."""

    @attrs.define(eq=False)
    class Counting(RuleTalk):
        __module__ = "actorq.protocol.local"
        misses: int = field(0)
        age: int = field(0)

        def decide(self, link, heard):
            self.misses += self.age == 0 and len(heard) < len(link.neighbours)
            self.age = min(self.age + 1, 5)
            flow = super().decide(link, heard)
            is_due = link.id == 0 and (self.age == 4 or (self.age == 3 and self.misses))
            return aq.Flow.FORWARD if is_due else flow

    monkeypatch.setattr("actorq.protocol.link.RuleTalk", Counting)


def usual(default):
    return default


def test_a_fork_has_its_own_copy(monkeypatch):
    plant(monkeypatch, usual)
    stepper = aq.Stepper(EVEN.replace(rounds=5))
    stepper.step()
    stepper.step()
    assert stepper.fork().run().longest_by_round.tolist() == [5, 5, 5, 5, 6, 6]
    assert stepper.run().longest_by_round.tolist() == [5, 5, 5, 5, 6, 6]


@pytest.mark.parametrize(("field", "worst"), [(usual, 6), (not_state, 5)])
def test_a_loop_must_repeat_it_unless_it_is_marked(monkeypatch, field, worst):
    plant(monkeypatch, field)
    assert aq.run(EVEN.replace(control=lambda link: aq.Flow.HOLD)).loop.worst == worst


@pytest.mark.parametrize(("field", "holds"), [(usual, False), (not_state, True)])
def test_the_search_tells_runs_apart_by_it_unless_it_is_marked(monkeypatch, field, holds):
    """A relay that is lost in round 1 leaves no other mark after round 2, and acts in round 3."""
    plant(monkeypatch, field)
    found = verify(EVEN, 1, 3, kinds="drop", always=lambda run: not run.link(0).flow)
    assert found.holds is holds


def changeable_parts(root):
    """By id, all that the garbage collector can reach, short of what never changes."""
    ends = (type, types.ModuleType, types.FunctionType, enum.Enum, aq.Scenario, aq.Faults, aq.Torus)
    ends += (Demand, Message, NameTable, Snapshot, SpanIndex, State, _TalkTotals)  # only ever read
    ends += (aq.LinkView,)  # whose dice serve only while its rule runs
    found, waiting = {}, [root]
    while waiting:
        each = waiting.pop()
        if id(each) not in found and not isinstance(each, ends):
            found[id(each)] = each
            waiting += gc.get_referents(each)
    return {id: each for id, each in found.items() if not is_frozen(each)}


def is_frozen(value):
    if isinstance(value, np.ndarray):
        return not value.flags.writeable
    if attrs.has(type(value)):
        return type(value).__setattr__ is not object.__setattr__
    plain = (int, float, str, bytes, tuple, frozenset, range, types.NoneType)
    return isinstance(value, plain) or callable(value)


@pytest.mark.parametrize(
    "settings",
    [
        {"faults": aq.Faults(drop=0.1, delay=(0, 3), crashes=[aq.Crash("r0c0E", (2, 9))])},
        {"control": "even", "switches": [aq.Switch(6, "wave-flooding")]},
        {"control": "wave-flooding"},
        {"timing": "neighbours", "traffic": aq.Traffic(arrive=0.2, turn=0.3, depart=0.2)},
        {"timing": "free", "faults": aq.Faults(delay=(0, 30))},
    ],
)
def test_a_fork_shares_nothing_that_can_change(settings):
    stepper = aq.Stepper(aq.Scenario(2, **settings), history=True)
    stepper.network.delay(1, kind="agree")
    for _ in range(3):
        stepper.step()
    ours, theirs = changeable_parts(stepper), changeable_parts(stepper.fork())
    ours.pop(id(stepper._world.observer.state.messages), None)  # which the clock holds too
    assert [ours[id] for id in ours.keys() & theirs.keys()] == []
    stepper._clock.planted = bytearray()  # which an `Image` does not know how to copy
    assert changeable_parts(stepper).keys() & changeable_parts(stepper.fork()).keys()
