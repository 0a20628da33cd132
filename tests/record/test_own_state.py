"""A verdict must take in the state that a user's code keeps for itself, or else claim nothing."""

import importlib
import re
import sys
import textwrap

import pytest

import actorq as aq
from actorq.control.own_state import Watch
from actorq.testing import Link, simulate

HOLD = aq.Flow.HOLD
START = aq.Scenario(2, [30, 10, 20, 20, 20, 20, 20, 20], max_rounds=12)
BOTH = pytest.mark.parametrize("engine", ["actors", "arrays"])

# Each defines `rule`, which holds in every round of these tests, though it need not for ever.
CHANGING = {
    "global": ("n = 0\ndef rule(l):\n global n; n += 1; return when(n)", r"\(n\)"),
    "closure": (
        "def make():\n n = 0\n def rule(l):\n  nonlocal n; n += 1; return when(n)\n return rule\n"
        "rule = make()",
        r"\(n\)",
    ),
    "default": (
        "def rule(l, seen=[]):\n seen.append(0); return when(len(seen))",
        "a default of rule",
    ),
    "function attribute": ("def rule(l):\n rule.n += 1; return when(rule.n)\nrule.n = 0", "rule"),
    "object": (
        "class R:\n n = 0\n def __call__(s, l):\n  s.n += 1; return when(s.n)\nrule = R()",
        "state of its own",
    ),
    "class attribute": (
        "class R:\n n = 0\n @classmethod\n def rule(c, l):\n  c.n += 1; return when(c.n)\n"
        "rule = R.rule",
        r"\(R\.n\)",
    ),
    "slots, hidden from pickle": (
        "class R:\n __slots__ = ['n']\n def __getstate__(s): return None\nr = R(); r.n = 0\n"
        "def rule(l):\n r.n += 1; return when(r.n)",
        r"\(r\)",
    ),
    "array": ("a = np.zeros(9)\ndef rule(l):\n a[3] += 1; return when(a[3])", r"\(a\)"),
    "partial": (
        "def f(l, log):\n log[0] += 1; return when(log[0])\nrule = functools.partial(f, log=[0])",
        "state of its own",
    ),
    "counter": ("c = itertools.count()\nrule = lambda l: when(next(c))", r"\(c\)|holds a count"),
    "other module": ("import other\ndef rule(l):\n other.n += 1; return when(other.n)", "other.n"),
    "late import": ("def rule(l):\n from other import bump\n return when(bump())", r"\(n\)"),
    "module as argument": (
        "import other\ndef bump(m):\n m.n += 1; return m.n\nrule = lambda l: when(bump(other))",
        r"n\)",
    ),
    "round": ("rule = lambda l: when(l.dice.round)", "reads the number of the round"),
    "late random": ("def rule(l):\n import random\n return when(random.random())", "draws"),
    "from random": ("from random import random\nrule = lambda l: when(random())", "draws"),
    "from numpy.random": ("from numpy.random import rand\nrule = lambda l: when(rand())", "draws"),
    "numpy's global": ("rule = lambda l: when(np.random.rand())", "draws"),
    "own generator": ("g = random.Random(1)\nrule = lambda l: when(g.random())", "draws"),
    "fresh generator": ("rule = lambda l: when(np.random.default_rng().random())", "default_rng"),
    "system": ("import secrets\nrule = lambda l: when(secrets.randbelow(2))", "secrets.randbelow"),
    "clock": ("import time\nrule = lambda l: when(time.time() % 1)", "time.time"),
    "date": ("from datetime import date\nrule = lambda l: when(date.today().day)", "date"),
    "environment": ("import os\nrule = lambda l: when(len(os.environ))", "os.environ"),
    "file": ("def rule(l):\n with open(__file__) as f: return when(f.tell())", r"open\(\)"),
    "suspended": ("g = (n for n in range(10**6))\nrule = lambda l: when(next(g))", "generator"),
    "by string": ("n = 0\ndef rule(l):\n globals()['n'] += 1; return when(0)", "globals"),
    **{
        f"held by {cache}": (
            f"@functools.{cache}\ndef state(id): return {{'n': 0}}\n"
            "def rule(l):\n state(l.id)['n'] += 1; return when(state(l.id)['n'])",
            r"\(state\)",
        )
        for cache in ("cache", "lru_cache(99)")
    },
    "spawned": ("g = np.random.default_rng(1)\nrule = lambda l: when(len(g.spawn(1)))", "draws"),
    "on a generator": (
        "class G(random.Random): n = 0\ng = G(1)\ndef rule(l):\n g.n += 1; return when(g.n)",
        "draws random numbers",
    ),
    "on an array": (
        "class A(np.ndarray): n = 0\na = np.zeros(1).view(A)\n"
        "def rule(l):\n a.n += 1; return when(a.n)",
        r"\(a\)",
    ),
    "constructor": (
        "import time\nclass T:\n def __init__(s): s.t = time.time() % 1\n"
        "rule = lambda l: when(T().t)",
        "time.time",
    ),
    "inherited method": (
        "import time\nclass B:\n def t(s): return time.time() % 1\n"
        "class R(B):\n def __call__(s, l): return when(s.t())\nrule = R()",
        "time.time",
    ),
    "path": (
        "from pathlib import Path\nP = Path(__file__)\nrule = lambda l: when(len(P.read_text()))",
        "read_text",
    ),
    "late numpy": (
        "def rule(l):\n import numpy as xp\n return when(xp.random.default_rng().random())",
        "default_rng",
    ),
    "matplotlib": (
        "import matplotlib.figure as m\nrule = lambda l: when(not m.Figure)",
        "can ",
    ),
    "plan": (
        "n = [0]\n@aq.central\ndef rule(network):\n n[0] += 1; return {0: when(n[0])}",
        r"\(n\)",
    ),
}
PURE = {
    "plain": "rule = lambda l: when(l.queue)",
    "libraries": "import math, statistics\nfrom math import log\nfrom fractions import Fraction\n"
    "rule = lambda l: when(np.mean([math.sqrt(l.queue), log(2), Fraction(1, 2)]))",
    "imports random and never draws": "rule = lambda l: when(l.queue or random.random())",
    "tables": "T = np.ones((50, 50)); D = {'a': [1], 2: {3, 'b'}}; clip = np.clip; add = np.add\n"
    "rule = lambda l: when(T[1, 2] + len(D) + clip(add(1, 1), 0, 1))",
    "cache": "@functools.cache\ndef f(q): return q\nrule = lambda l: when(f(l.queue))",
    "dataclass": "import dataclasses, enum\nclass E(enum.Enum):\n A = 1\n"
    "@dataclasses.dataclass(frozen=True)\nclass R:\n m: E\n"
    " def __call__(s, l): return when(s.m.value)\nrule = R(E.A)",
    "attrs and named tuples": "import attrs, typing\nclass N(typing.NamedTuple):\n a: int\n"
    "@attrs.frozen\nclass R:\n m: N\n def rule(s, l): return when(s.m.a)\nrule = R(N(1)).rule",
    "frame": "import pandas as pd\nF = pd.DataFrame({'m': [1]})\nrule = lambda l: when(F.m[0])",
    "talks": "import logging, sys, time\nlog = logging.getLogger('x')\n"
    "def rule(l):\n log.debug('x'); print(end='', file=sys.stderr); time.sleep(0); return when(0)",
    "other module": "import other\nrule = lambda l: when(other.n)",
    "settings": "import argparse, configparser, datetime, pathlib\n"
    "A = argparse.Namespace(load=2, out=pathlib.Path('x'), lap=datetime.timedelta(1))\n"
    "C = configparser.ConfigParser(); C['a'] = {'m': '1'}\n"
    "rule = lambda l: when(np.ceil(A.load) + A.lap.days + int(C['a']['m']))",
    "reads a file beforehand": "class R:\n def __init__(s): s.m = open(__file__).close()\n"
    " def save(s): open('x', 'w')\n def __call__(s, l): return when(0)\nrule = R()",
    "dispatch": "@functools.singledispatch\ndef f(x): return 1\nrule = lambda l: when(f(l.queue))",
    "bounded cache": "f = functools.lru_cache(2)(lambda q: (q, 1))\n"
    "rule = lambda l: when(f(l.id)[1])",
    "built on ours": "rule = lambda l: aq.rules.fixed(l)",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(source):
        opening = """
            import functools, itertools, random, numpy as np, actorq as aq
            def when(number): return aq.Flow.FORWARD if number > 10**6 else aq.Flow.HOLD
        """
        (tmp_path / "mine.py").write_text(f"{textwrap.dedent(opening)}\n{source}")
        (tmp_path / "other.py").write_text(
            "import os\nn = 0\ndef bump():\n global n; n += 1; return n"
        )
        importlib.invalidate_caches()
        return importlib.import_module("mine").rule

    monkeypatch.syspath_prepend(tmp_path)
    yield load
    for name in ("mine", "other"):
        sys.modules.pop(name, None)


@BOTH
@pytest.mark.parametrize("name", CHANGING)
def test_state_that_does_not_repeat_or_cannot_be_seen_proves_nothing(name, engine, load):
    source, reason = CHANGING[name]
    result = aq.run(START.replace(control=load(source)), engine=engine)
    assert (result.verdict, result.rounds, result.loop) == ("undecided", 12, None)
    assert re.search(reason, result.doubt), result.doubt
    assert result.doubt in " ".join(str(result).split())


@pytest.mark.parametrize("name", PURE)
def test_a_pure_rule_is_stuck_after_one_round(name, load):
    result = aq.run(START.replace(control=load(PURE[name])))
    assert (result.verdict, result.rounds, result.doubt) == ("stuck", 1, None)


@BOTH
def test_state_that_does_repeat_is_part_of_the_loop(engine, load):
    rule = load("n = 0\ndef rule(l):\n global n; n = (n + 1) % 40; return when(n)")
    result = aq.run(START.replace(control=rule), engine=engine)
    assert (result.verdict, result.loop.first, result.loop.period) == ("stuck", 0, 5)


@BOTH
def test_a_rule_that_waits_is_given_its_time(engine):
    def waits(link):
        return aq.rules.balance(link) if link.dice.round > 5 else HOLD

    scenario = START.replace(control=waits, switches=[("stuck", "fixed")], max_rounds=30)
    result = aq.run(scenario, engine=engine)
    assert (result.longest, len(result.controls)) == (result.cycle_bound, 1)


def test_a_log_that_grows_is_soon_left_alone():
    log = []
    result = aq.run(START.replace(control=lambda link: log.extend([0] * 999) or HOLD))
    assert "(log) that is too large to follow" in result.doubt


def test_a_large_table_is_looked_at_only_once_all_else_has_repeated(load, monkeypatch):
    looks, look = [], Watch.look
    monkeypatch.setattr(Watch, "look", lambda *given: looks.append(1) or look(*given))
    table = "T = np.zeros(10**6)\n"
    rule = load(table + "rule = lambda l: aq.rules.longest_first(l) if T[0] == 0 else None")
    ours, theirs = (aq.run(aq.Scenario(4, control=c)) for c in ("longest-first", rule))
    assert (theirs.verdict, theirs.worst) == (ours.verdict, ours.worst)
    assert theirs.rounds == ours.rounds + ours.loop.period
    assert len(looks) == ours.loop.period + 2 < ours.rounds


def test_a_large_table_that_changes_proves_nothing(load):
    rule = load("T = np.zeros(10**6)\ndef rule(l):\n T[5] += 1; return when(T[5])")
    assert "(T) that is too large" in aq.run(START.replace(control=rule)).doubt


def test_shared_state_proves_nothing_when_links_run_ahead(load):
    rule = load(CHANGING["global"][0])
    result = aq.run(START.replace(control=rule, timing="neighbours"))
    assert (result.verdict, result.rounds) == ("undecided", 12)
    assert aq.run(START.replace(control=lambda _: HOLD, timing="neighbours")).rounds == 1


def test_a_loop_that_later_rounds_contradict_is_withdrawn(monkeypatch):
    answers = iter([40 <= call < 48 for call in range(100)])
    # The last place where anybody would keep state, and one where actorq does not look.
    monkeypatch.setattr(aq.rules, "now", answers.__next__, raising=False)

    def rule(link):
        return aq.rules.balance(link) if aq.rules.now() else HOLD

    result = aq.run(START.replace(control=rule, rounds=12))
    assert (result.verdict, result.loop) == ("undecided", None)
    assert "left a loop" in result.doubt


async def test_turning_a_knob_between_steps_begins_the_search_again():
    settings = {"rule": aq.rules.fixed}
    scenario = START.replace(control=lambda link: settings["rule"](link), max_rounds=99)
    async with simulate(scenario) as sim:
        assert (await sim.run()).verdict == "stuck"
        settings["rule"] = aq.rules.balance
        await sim.step()
        assert (await sim.run()).at_bound


class EveryFifthRound(Link):
    calls = 0

    def decide(self, view):
        self.calls += 1
        return super().decide(view) if self.calls % 5 == 0 else HOLD


class FromRoundFive(Link):
    def decide(self, view):
        return super().decide(view) if self.agenda.round >= 5 else HOLD


class Never(Link):
    def decide(self, view):
        return HOLD


@pytest.mark.parametrize(
    ("link", "verdict", "rounds", "longest"),
    [
        (EveryFifthRound, "undecided", 40, 23),
        (FromRoundFive, "undecided", 40, 23),
        (Never, "stuck", 1, 30),
    ],
)
async def test_a_links_own_state_counts_too(link, verdict, rounds, longest):
    async with simulate(START.replace(control="balance", max_rounds=40), link=link) as sim:
        result = await sim.run()
    assert (result.verdict, result.rounds, result.longest) == (verdict, rounds, longest)
