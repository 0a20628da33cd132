"""Since Python 3.14 an annotation is evaluated only when it is asked for, and that may fail."""

import sys
from functools import partial

import pytest

import actorq as aq
from tests.support import same_run

pytestmark = pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are not lazy")

PROGRAM = """
import dataclasses, functools, typing
import attrs
import actorq as aq

@dataclasses.dataclass(frozen=True)
class Options:
    margin: HINT

@attrs.frozen
class Body:
    queue: HINT

class Limits(typing.NamedTuple):
    low: HINT

OPTIONS, LIMITS = Options(1), Limits(2)

def rule(link: HINT, extra: HINT = 0) -> HINT:
    def lead(other: HINT) -> HINT:
        return link.queue - other.queue - extra
    return aq.Flow(int(lead(link.orth) > OPTIONS.margin + LIMITS.low))

with_extra = functools.partial(rule, extra=2)

@functools.wraps(rule)
def wrapped(*given):
    return rule(*given)

@dataclasses.dataclass(frozen=True)
class Callable:
    extra: HINT
    def __call__(self, link: HINT):
        return rule(link, self.extra)

instance = Callable(1)

@aq.central
def plan(network: HINT) -> HINT:
    return {int(network.queues.argmax()): aq.Flow.FORWARD}

@aq.central
@dataclasses.dataclass
class Remembering:
    turn: HINT = 0
    def __call__(self, network: HINT):
        self.turn += 1
        return {self.turn: aq.Flow.FORWARD}

class Telling(aq.Protocol):
    heard: HINT = 0
    def start(self, link: HINT):
        link.send(link.orth, "queue", (Body(link.queue), Options(0)))
    def on_queue(self, link: HINT, sender: HINT, body: HINT):
        self.heard = body[0].queue
    def decide(self, link: HINT) -> HINT:
        return aq.Flow(int(link.queue > self.heard))
"""
HINTS = pytest.mark.parametrize("hint", ["OnlyForMypy", "aq.Missing"])


def program(hint):
    exec(PROGRAM.replace("HINT", hint), scope := {"__name__": __name__})
    return scope


def play(hint, name, engine="actors"):
    scenario = aq.Scenario(4, "uniform:0..9", control=program(hint)[name], rounds=4)
    return aq.run(scenario, engine=engine, history=True)


@HINTS
@pytest.mark.parametrize(
    "name", ["rule", "with_extra", "wrapped", "instance", "plan", "Remembering", "Telling"]
)
def test_a_control_runs_whatever_its_annotations(hint, name):
    assert same_run(play(hint, name), play("int", name))


@HINTS
def test_a_rule_still_compiles(compiling, hint):
    compiled = play(hint, "wrapped", "arrays")
    assert compiled.engine_note is None
    assert same_run(compiled, play("int", "wrapped"))


@HINTS
def test_wrong_parameters_are_still_refused(hint):
    scope = program(hint)
    with pytest.raises(aq.InputError, match="callable with a view alone"):
        aq.Scenario(control=partial(scope["rule"], 1, 2))
    scope["Telling"].on_queue = scope["rule"]
    with pytest.raises(aq.InputError, match="on_queue must take"):
        aq.Scenario(control=scope["Telling"])


@HINTS
@pytest.mark.parametrize("name", ["wrapped", "instance", "Remembering", "Telling"])
def test_a_control_is_forked_and_sent_to_workers(hint, name):
    scenario = aq.Scenario(2, control=program(hint)[name], rounds=3)
    result = aq.Stepper(scenario).fork().run()
    assert aq.sweep(scenario, seeds=2, jobs=2).rows[0]["longest"] == result.longest
