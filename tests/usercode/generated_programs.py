"""Seeded programs that hide a counter, as a user's code might, for actorq to find or decline.

A program is four choices. A *store* keeps the counter. Up to three *wrappers* are put round the
store. A *home* keeps the outermost of them, and gives a function `tick`, which reads the counter
and moves it on. A *role* calls `tick` in each round, and acts when it reads 5. So whoever loses
sight of the counter takes a quiet round for a loop, or two different runs for one.

In the templates, `$it` is the thing held, `$start` the counter's first value, and `$n` its next.
"""

import builtins
import contextlib
import decimal
import functools
import importlib.util
import logging
import os
import random
import re
import string
import sys
import textwrap
from typing import NamedTuple

import numpy as np


class Store(NamedTuple):
    make: str
    read: str
    write: str | None  # None if reading moves it on
    setup: str = ""


class Wrapper(NamedTuple):
    make: str
    open: str
    setup: str = ""


def at(make, place, setup=""):
    """A store whose counter can be assigned to."""
    return Store(make, place, f"{place} = $n", setup)


def stream(make, read="next($it)", setup=""):
    return Store(make, read, None, setup)


def variable(place, setup="", declare="pass"):
    """A store that is two functions, which share a place that is in neither."""
    functions = f"""
def load(): return {place}
def save(n): {declare}; {place} = n
"""
    setup = f"{textwrap.dedent(setup)}{functions}save($start)"
    return Store("(load, save)", "$it[0]()", "$it[1]($n)", setup)


# Ordinary code, which actorq must never decline.

STORES = {
    "list": at("[$start]", "$it[0]"),
    "dict": at("{'n': $start}", "$it['n']"),
    "set": Store("{$start}", "min($it)", "$it.clear(); $it.add($n)"),
    "deque": Store("collections.deque([$start], 1)", "$it[0]", "$it.append($n)"),
    "Counter": at("collections.Counter(n=$start)", "$it['n']"),
    "defaultdict": at("collections.defaultdict(lambda: $start)", "$it['n']"),
    "order of a dict": Store(
        "dict.fromkeys([$start, *range(6)])",
        "next(iter($it))",
        "$it.clear(); $it.update(dict.fromkeys([$n, *range(6)]))",
    ),
    "order of an OrderedDict": Store(
        "collections.OrderedDict.fromkeys([*range($start, 6), *range($start)])",
        "next(iter($it))",
        "$it.move_to_end($n, last=False)",
    ),
    "ChainMap": at("collections.ChainMap({}, {'n': $start})", "$it['n']"),
    "bytearray": at("bytearray([$start])", "$it[0]"),
    "array": at("array.array('i', [$start])", "$it[0]"),
    "namespace": at("types.SimpleNamespace(n=$start)", "$it.n"),
    "alias": Store("[[$start]] * 2", "$it[0][0]", "$it[1][0] = $n"),
    "view of a dict": Store(
        "(lambda d: (d, d.values()))({0: $start})", "sum($it[1])", "$it[0][0] = $n"
    ),
    "slot": at(
        "Slot()", "$it.n", "class Slot:\n __slots__ = ('n',)\n def __init__(s): s.n = $start"
    ),
    "late attribute": at("Late()", "$it.n", "class Late: n = $start"),
    "dataclass field": at(
        "Field()",
        "$it.n",
        "@dataclasses.dataclass\n"
        "class Field: n: int = dataclasses.field(default=$start, compare=False)",
    ),
    "attrs field": at(
        "Checked()",
        "$it.n",
        "@attrs.define\nclass Checked:\n"
        " n: int = attrs.field(default=$start, converter=int, validator=attrs.validators.ge(0))",
    ),
    "enum member": Store(
        "[Step($start)]",
        "$it[0].value",
        "$it[0] = Step($n)",
        "Step = enum.Enum('Step', 'A B C D E F', start=0)",
    ),
    "named tuple replaced": Store(
        "[Count($start)]",
        "$it[0].n",
        "$it[0] = $it[0]._replace(n=$n)",
        "class Count(typing.NamedTuple): n: int",
    ),
    "class of an object": Store(
        "[KINDS[$start]()]",
        "$it[0].n",
        "$it[0] = KINDS[$n]()",
        "KINDS = [type('Kind', (), {'n': n}) for n in range(6)]",
    ),
    "closure replaced": Store(
        "[always($start)]", "$it[0]()", "$it[0] = always($n)", "def always(n): return lambda: n"
    ),
    "partial replaced": Store(
        "[functools.partial(abs, $start)]", "$it[0]()", "$it[0] = functools.partial(abs, $n)"
    ),
    "fraction": Store(
        "[fractions.Fraction($start, 7)]", "$it[0] * 7", "$it[0] = fractions.Fraction($n, 7)"
    ),
    "left out of a pickle": at(
        "Shy()", "$it.n", "class Shy:\n n = $start\n def __getstate__(self): return {}"
    ),
    "ndarray": at("np.full(3, $start)", "$it[1]"),
    "NumPy view": Store(
        "(lambda a: (a[1:], a.reshape(2, 2).T))(np.full(4, $start))",
        "$it[0][0]",
        "$it[1][1, 0] = $n",
    ),
    "structured array": at("np.array([($start,)], [('n', int)])", "$it['n'][0]"),
    "masked array": at("np.ma.array([$start, 0], mask=[0, 1])", "$it[0]"),
    "Series": at("pd.Series({'n': $start})", "$it['n']"),
    "DataFrame": at("pd.DataFrame({'n': [$start], 'name': ['a']})", "$it.loc[0, 'n']"),
    "DataFrame.attrs": Store("pd.DataFrame()", "$it.attrs.get('n', $start)", "$it.attrs['n'] = $n"),
    "Random": stream("random.Random($start)", "$it.randrange(6)"),
    "Random subclass": stream(
        "Die($start)",
        "$it.roll()",
        "class Die(random.Random):\n def roll(s): return s.randrange(6)",
    ),
    "default_rng": stream("np.random.default_rng($start)", "$it.integers(6)"),
    "RandomState": stream("np.random.RandomState($start)", "$it.randint(6)"),
    "bound draw": stream("random.Random($start).random", "$it() * 6"),
    "count": stream("itertools.count($start)"),
    "list iterator": stream("iter([*range($start, 6)] * 40)"),
    "global": variable("COUNT", declare="global COUNT"),
    "nonlocal": Store(
        "cell($start)",
        "$it[0]()",
        "$it[1]($n)",
        "def cell(n):\n def put(new): nonlocal n; n = new\n return (lambda: n), put",
    ),
    "class variable": variable("Tally.n", "class Tally: pass"),
    "base's variable": variable(
        "Heir.counts[0]", "class Base: counts = [0]\nclass Heir(Base): pass"
    ),
    "dunder variable": variable("Registry.__counts__[0]", "class Registry: __counts__ = [0]"),
    "metaclass variable": variable(
        "Made.counts[0]", "class Meta(type): counts = [0]\nclass Made(metaclass=Meta): pass"
    ),
    "function's variable": variable("load.n"),
    "member's attribute": variable("Mode.ON.n", "class Mode(enum.Enum): ON = 1"),
    "member's value": variable("Shelf.TOP.value[0]", "class Shelf(enum.Enum): TOP = [0]"),
    "cache of a formula": Store(
        "[$start]",
        "root($it[0] ** 2)",
        "$it[0] = $n",
        "@functools.lru_cache(maxsize=4)\ndef root(x): return round(math.sqrt(x))",
    ),
}
WRAPPERS = {
    "in a list": Wrapper("[0, $it]", "$it[1]"),
    "in a tuple": Wrapper("($it,)", "$it[0]"),
    "in a dict": Wrapper("{(1, 'a'): $it}", "$it[1, 'a']"),
    "in a key": Wrapper(
        "{Key($it): 0}", "next(iter($it)).v", "class Key:\n def __init__(s, v): s.v = v"
    ),
    "in a frozenset": Wrapper(
        "frozenset([Item($it)])", "next(iter($it)).v", "class Item:\n def __init__(s, v): s.v = v"
    ),
    "in a proxy": Wrapper("types.MappingProxyType({0: $it})", "$it[0]"),
    "in a cycle": Wrapper(
        "Ring($it)", "$it.me.v", "class Ring:\n def __init__(s, v): s.me, s.v = s, v"
    ),
    **{
        f"on a {base}": Wrapper(
            f"on_{number}($it)",
            "$it.extra",
            f"class Sub{number}({base}): pass\n"
            f"def on_{number}(v): made = Sub{number}(); made.extra = v; return made",
        )
        for number, base in enumerate(
            ["list", "dict", "set", "tuple", "int", "str", "Exception"]
            + [f"collections.{name}" for name in ("Counter", "deque", "defaultdict", "UserDict")]
        )
    },
    "on an ndarray subclass": Wrapper(
        "tagged($it)",
        "$it.tag",
        "class Tagged(np.ndarray): pass\n"
        "def tagged(v): a = np.zeros(2).view(Tagged); a.tag = v; return a",
    ),
    "in an attribute dict": Wrapper(
        "Bunch(v=$it)",
        "$it.v",
        "class Bunch(dict):\n def __init__(s, **given): super().__init__(given); s.__dict__ = s",
    ),
    "behind __getattr__": Wrapper(
        "Dotted(v=$it)", "$it.v", "class Dotted(dict): __getattr__ = dict.__getitem__"
    ),
    "in a private slot": Wrapper(
        "Private($it)",
        "$it.v",
        "class Private:\n __slots__ = ('__v',)\n def __init__(s, v): s.__v = v\n"
        " @property\n def v(s): return s.__v",
    ),
    "in a frozen dataclass": Wrapper(
        "Frozen($it)",
        "$it.v",
        "@dataclasses.dataclass(frozen=True, slots=True)\nclass Frozen: v: object",
    ),
    "in a generic dataclass": Wrapper(
        "Box[int]($it)",
        "$it.v",
        "T = typing.TypeVar('T')\n@dataclasses.dataclass\nclass Box(typing.Generic[T]): v: T",
    ),
    "through fields()": Wrapper(
        "Listed($it)",
        "getattr($it, dataclasses.fields(Listed)[0].name)",
        "@dataclasses.dataclass\nclass Listed: v: object",
    ),
    "in an attrs class": Wrapper(
        "attrs.evolve(Held(0), v=$it)",
        "$it.v",
        "@attrs.frozen\nclass Held:\n v: object\n more: list = attrs.Factory(list)",
    ),
    "in a named tuple": Wrapper(
        "Pair($it)", "$it.v", "Pair = collections.namedtuple('Pair', 'v w', defaults=[0])"
    ),
    "in an abstract class": Wrapper(
        "Row($it)",
        "next(iter($it))",
        "class Row(collections.abc.Sequence):\n def __init__(s, v): s.v = [v]\n"
        " def __len__(s): return 1\n def __getitem__(s, at): return s.v[at]",
    ),
    "in an object array": Wrapper("np.array([{0: $it}])", "$it[0][0]"),
    "in a Series": Wrapper("pd.Series([{0: $it}])", "$it.iloc[0][0]"),
    "in a closure": Wrapper("(lambda v: lambda: v)($it)", "$it()"),
    "in a default": Wrapper("(lambda v=$it: v)", "$it()"),
    "in a bound method": Wrapper("{0: $it}.get", "$it(0)"),
    "in a method wrapper": Wrapper("($it,).__getitem__", "$it(0)"),
    "in a partial": Wrapper("functools.partial(operator.getitem, [$it])", "$it(0)"),
    "in a methodcaller": Wrapper("operator.methodcaller('get', 0, $it)", "$it({})"),
    "in a cached property": Wrapper(
        "Lazy($it)",
        "$it.v",
        "class Lazy:\n def __init__(s, v): s.given = [v]\n"
        " @functools.cached_property\n def v(s): return s.given.pop()",
    ),
    "in a partialmethod": Wrapper(
        "parted($it)",
        "$it.get()",
        "def parted(v):\n"
        " class Parted: get = functools.partialmethod(lambda s, v: v, v)\n return Parted()",
    ),
    "in a singledispatch": Wrapper(
        "dispatching($it)",
        "$it(0)",
        "def dispatching(v):\n f = functools.singledispatch(lambda x: None)\n"
        " f.register(int, lambda x: v)\n return f",
    ),
    "behind a singledispatchmethod": Wrapper(
        "Picks($it)",
        "$it.pick(0)",
        "class Picks:\n def __init__(s, v): s.v = v\n"
        " @functools.singledispatchmethod\n def pick(s, x): return None\n"
        " @pick.register(int)\n def _(s, x): return s.v",
    ),
    "behind a cmp_to_key": Wrapper(
        "[$it]", "max([], $it, key=functools.cmp_to_key(lambda a, b: len(a) - len(b)))[0]"
    ),
    "behind total_ordering": Wrapper(
        "Ranked($it)",
        "max($it, $it).v",
        "@functools.total_ordering\nclass Ranked:\n def __init__(s, v): s.v = v\n"
        " def __le__(s, other): return True",
    ),
    "in a vectorize": Wrapper(
        "(lambda v: np.vectorize(lambda x: [v], [object]))($it)", "$it.pyfunc(0)[0]"
    ),
}
# Each defines `ticker`, which returns `tick`. The first line is how `tick` spells what is kept.
HOMES = {
    "a global": "KEPT\nKEPT = $make\ndef tick(): $body\ndef ticker(): return tick",
    "a closure": "kept\ndef ticker():\n kept = $make\n def tick(): $body\n return tick",
    "a default": "kept\ndef tick(kept=$make): $body\ndef ticker(): return tick",
    "a keyword default": "kept\ndef ticker():\n def tick(*, kept=$make): $body\n return tick",
    "a function": "tick.kept\ndef tick(): $body\ntick.kept = $make\ndef ticker(): return tick",
    "a partial": "kept\ndef step(kept): $body\ndef ticker(): return functools.partial(step, $make)",
    "a class": "cls.kept[0]\nclass Home:\n kept = [$make]\n @classmethod\n def tick(cls): $body\n"
    "def ticker(): return Home.tick",
    "an object": "self.kept\nclass ticker:\n def __init__(self): self.kept = $make\n"
    " def __call__(self): $body",
    "a lazy global": "KEPT\nKEPT = None\ndef tick():\n"
    " global KEPT\n if KEPT is None: KEPT = $make\n $body\n"
    "def ticker(): return tick",
    "a decorator": "kept\ndef keeping(f):\n kept = $make\n @functools.wraps(f)\n"
    " def wrapper(): return f(kept)\n return wrapper\ndef step(kept): $body\n"
    "def ticker(): return keeping(step)",
    "a name in a string": "getattr(Named, 'kept')[0]\nclass Named: kept = [$make]\n"
    "def tick(): $body\n"
    "def ticker(): return tick",
}
ORDINARY = {*STORES, *WRAPPERS, *HOMES}

# The rest may be declined.

FILE = "FILE = pathlib.Path(__file__).with_name('count.txt')\nFILE.write_text('$start')\n"
HANDLER = """
class Counts(logging.Handler):
    n = $start
    def emit(self, record): self.n = record.args[0]
LOG = logging.getLogger('hidden')
LOG.propagate, LOG.handlers = False, [HANDLER := Counts()]
"""
STORES |= {
    "generator": stream("(n % 6 for n in range($start, 999))"),
    "cycle": stream("itertools.cycle([*range($start, 6), *range($start)])"),
    "map": stream("map(lambda n: n % 6, range($start, 999))"),
    "dict iterator": stream("iter(dict.fromkeys(range($start, 99)))"),
    "iter with a sentinel": stream("iter([*range(99, $start - 1, -1)].pop, None)"),
    "nditer": stream("np.nditer(np.arange($start, 99))"),
    "spawned generators": stream("np.random.default_rng($start)", "$it.spawn(1)[0].integers(6)"),
    "seed in a parameter": stream("(lambda seed: random.Random(seed))($start)", "$it.randrange(6)"),
    "module as a generator": stream("np.random", "$it.randint(6)", "np.random.seed($start)"),
    "global random": stream("0", "random.randrange(6)", "random.seed($start)"),
    "global NumPy random": stream("0", "np.random.randint(6)", "np.random.seed($start)"),
    "draw of the global random": stream("random.random", "$it() * 6", "random.seed($start)"),
    "draw of NumPy's global random": stream(
        "np.random.rand", "$it() * 6", "np.random.seed($start)"
    ),
    "pandas sample": stream(
        "pd.Series(range(6))", "$it.sample().iloc[0]", "np.random.seed($start)"
    ),
    "cache of a list": variable("record()[0]", "@functools.cache\ndef record(): return [0]"),
    "cache of a global": Store(
        "remembered",
        "$it()",
        "remember($n)",
        "@functools.cache\ndef remembered(): return SEEN\n"
        "def remember(n):\n global SEEN\n"
        " SEEN = n; remembered.cache_clear(); remembered(); SEEN = 0\n"
        "remember($start)",
    ),
    "hits of a cache": stream(
        "functools.cache(lambda: 0)", "$it() + $it.cache_info().hits + $start"
    ),
    "file": Store("FILE", "$it.read_text()", "$it.write_text(str($n))", FILE),
    "file by name": Store("str(FILE)", "np.loadtxt($it)", "np.savetxt($it, [$n])", FILE),
    "memory map": at(
        "np.memmap(FILE, 'u1', 'r+')", "$it[0]", FILE + "FILE.write_bytes(bytes([$start]))"
    ),
    "StringIO": Store("io.StringIO('$start')", "$it.getvalue()", "$it.seek(0); $it.write(str($n))"),
    "environment": Store(
        "os.environ", "$it['HIDDEN']", "$it['HIDDEN'] = str($n)", "os.environ['HIDDEN'] = '$start'"
    ),
    "getenv": Store(
        "os.getenv",
        "$it('HIDDEN')",
        "os.environ['HIDDEN'] = str($n)",
        "os.environ['HIDDEN'] = '$start'",
    ),
    "log handler": Store("LOG", "HANDLER.n", "$it.error('%d', $n)", HANDLER),
    "log level": Store(
        "LOG",
        "$it.level",
        "$it.setLevel($n)",
        "LOG = logging.getLogger('hidden')\nLOG.setLevel($start)",
    ),
    "logger's attribute": at("LOG", "$it.n", "LOG = logging.getLogger('hidden')\nLOG.n = $start"),
    "context variable": Store(
        "contextvars.ContextVar('n', default=$start)", "$it.get()", "$it.set($n)"
    ),
    "thread local": at("Local()", "$it.n", "class Local(threading.local): n = $start"),
    "Queue": Store(
        "queued()",
        "$it.queue[0]",
        "$it.get(); $it.put($n)",
        "def queued(): q = queue.Queue(); q.put($start); return q",
    ),
    "decimal context": Store(
        "decimal.getcontext",
        "$it().prec - 20",
        "$it().prec = 20 + $n",
        "decimal.getcontext().prec = 20 + $start",
    ),
    "print options": Store(
        "np.get_printoptions",
        "$it()['precision']",
        "np.set_printoptions($n)",
        "np.set_printoptions($start)",
    ),
    "library's variable": variable("string.hidden"),
    "a new builtin": Store("0", "HIDDEN", "builtins.HIDDEN = $n", "builtins.HIDDEN = $start"),
    "object in a library": variable("string.hidden.n", "string.hidden = types.SimpleNamespace()"),
    "globals()": variable("globals()['COUNT']"),
    "own module": variable("sys.modules[__name__].COUNT"),
    "docstring": variable("Told.__doc__", "class Told: pass"),
    "rewritten default": Store("(lambda n=$start: n)", "$it()", "$it.__defaults__ = ($n,)"),
    "ctypes": at("ctypes.c_int($start)", "$it.value"),
    "memoryview": at("memoryview(bytearray([$start]))", "$it[0]"),
    "view of a buffer": Store(
        "(lambda b: (b, np.frombuffer(b, 'u1')))(bytearray([$start]))",
        "$it[1][0]",
        "$it[0][0] = $n",
    ),
    "sliding window": Store(
        "(lambda a: (a, np.lib.stride_tricks.sliding_window_view(a, 2)))(np.full(3, $start))",
        "$it[1][0, 0]",
        "$it[0][0] = $n",
    ),
    "view of an object array": Store(
        "(lambda a: (a, a[1:]))(np.full(2, $start, object))", "$it[1][0]", "$it[0][1] = $n"
    ),
    "view as a subclass": Store(
        "(lambda a: (a, np.ma.array(a)))(np.full(2, $start))", "$it[1][0]", "$it[0][0] = $n"
    ),
    "record of an array": Store(
        "(lambda a: (a, a[0]))(np.array([($start,)], [('n', int)]))",
        "$it[1]['n']",
        "$it[0]['n'] = $n",
    ),
    "Series on an array": Store(
        "(lambda a: (a, pd.Series(a, copy=False)))(np.full(2, $start))",
        "$it[1][0]",
        "$it[0][0] = $n",
    ),
    "SQLite": Store(
        "DB",
        "$it.execute('pragma user_version').fetchone()[0]",
        "$it.execute(f'pragma user_version = {$n}')",
        "DB = sqlite3.connect(':memory:')\nDB.execute('pragma user_version = $start')",
    ),
}
WEAK = """
class Weakly:
    def get(self): return self.v
ALIVE = []
def target(v): ALIVE.append(made := Weakly()); made.v = v; return made
"""
WRAPPERS |= {
    "behind a weakref": Wrapper("weakref.ref(target($it))", "$it().v", WEAK),
    "behind a weak proxy": Wrapper("weakref.proxy(target($it))", "$it.v", WEAK),
    "behind a WeakMethod": Wrapper("weakref.WeakMethod(target($it).get)", "$it()()", WEAK),
    "in a WeakSet": Wrapper("weakref.WeakSet([target($it)])", "next(iter($it)).v", WEAK),
    "in a weak dict": Wrapper("weakref.WeakValueDictionary({0: target($it)})", "$it[0].v", WEAK),
    "beside a stored cmp_to_key": Wrapper("(functools.cmp_to_key(operator.sub), $it)", "$it[1]"),
    "in a repeat": Wrapper("itertools.repeat($it)", "next($it)"),
    "in a cache": Wrapper("(lambda v: functools.cache(lambda: v))($it)", "$it()"),
    "in a module object": Wrapper(
        "module($it)", "$it.v", "def module(v): m = types.ModuleType('m'); m.v = v; return m"
    ),
    "under a lock": Wrapper("(threading.Lock(), $it)", "$it[1]"),
    "in a field's metadata": Wrapper(
        "dataclasses.make_dataclass('Noted', [('a', int, dataclasses.field(metadata={0: $it}))])",
        "dataclasses.fields($it)[0].metadata[0]",
    ),
}

# How the counter moves. One that stays is a parameter, which only an edit changes.
STEPS = {"goes round": "(n + 1) % 6", "stops": "min(n + 1, 5)", "stays": None}

# `act(tick, lost)` is true when the counter reads 5. A lost message moves it on once more, and
# leaves no other trace. Only link 0 acts, and only until it has passed on two agents.
ACT = """
def act(tick, lost=False):
    n = tick()
    if lost: tick()
    return n == 5
def flow(link, tick, lost):
    return aq.Flow(int(link.id == 0 and act(tick, lost) and link.queue > 18))
def asks(network, tick):
    return {0: aq.Flow.FORWARD} if act(tick) and network.queues[0] > 18 else {}
def claim(run):
    return run.link(0).flow is not aq.Flow.FORWARD
control, traffic = "fixed", aq.Traffic()
"""
PROTOCOL = """
class control(aq.Protocol):
    hops, heard = 1, False
    def start(self, link):
        if link.succ == 0: link.send(0, "ping")
    def on_ping(self, link, sender, body): self.heard = True
    def decide(self, link):
        lost, self.heard = not self.heard, False
        return flow(link, $tick, lost)
"""
ROLES = {
    "rule": "TICK = $ticker()\ndef control(link): return flow(link, TICK, link.succ.age)",
    "partial rule": "def rule(link, tick): return flow(link, tick, link.succ.age)\n"
    "control = functools.partial(rule, tick=$ticker())",
    "rule object": "class Rule:\n def __init__(self): self.tick = $ticker()\n"
    " def __call__(self, link): return flow(link, self.tick, link.succ.age)\ncontrol = Rule()",
    "protocol": "TICK = $ticker()" + PROTOCOL.replace("$tick", "TICK"),
    "protocol's self": PROTOCOL.replace("$tick", "self.tick")
    + "    def __init__(self): self.tick = $ticker()",
    "plan": "TICK = $ticker()\n@aq.central\ndef control(network): return asks(network, TICK)",
    "plan's self": "@aq.central\nclass control:\n def __init__(self): self.tick = $ticker()\n"
    " def __call__(self, network): return asks(network, self.tick)",
    "rate": "TICK = $ticker()\ntraffic = aq.Traffic(arrive=lambda round: 9.0 * act(TICK))",
    "property": "TICK = $ticker()\n"
    "def claim(run): return run.round == 0 or not act(TICK, run.in_transit.any())",
}
# How the role comes by `ticker`, which all but the first keep in a module of its own.
IMPORTS = {
    "one file": ("", "ticker"),
    "import": ("import hidden", "hidden.ticker"),
    "from import": ("from hidden import ticker", "ticker"),
    "late import": ("def late():\n import hidden\n return hidden.ticker()", "late"),
}
_LIBRARIES = {"aq": "actorq as aq", "np": "numpy as np", "pd": "pandas as pd", "attrs": "attrs"}
_LIBRARIES |= {"collections": "collections.abc"}


class Program(NamedTuple):
    store: str
    wrappers: tuple[str, ...]
    home: str
    role: str
    step: str
    imports: str
    has_alias: bool  # whether `tick` takes the store into a local variable first
    start: int

    @classmethod
    def draw(cls, seed, roles, *, place=None, ordinary=False):
        """A program that has `place`, if that is given, and whose other parts are by chance."""
        rng = random.Random(seed)

        def choices(table):
            return [name for name in table if name in ORDINARY or not ordinary]

        wrappers = rng.sample(choices(WRAPPERS), rng.choice([0, 1, 1, 2, 3]))
        if place in WRAPPERS and place not in wrappers:
            wrappers.insert(rng.randint(0, len(wrappers)), place)
        return cls(
            store=place if place in STORES else rng.choice(choices(STORES)),
            wrappers=tuple(wrappers),
            home=place if place in HOMES else rng.choice(choices(HOMES)),
            role=rng.choice(roles),
            step=rng.choices(list(STEPS), [4, 1, 1])[0],
            imports=rng.choices(list(IMPORTS), [4, 1, 1, 1])[0],
            has_alias=rng.random() < 0.5,
            start=rng.choice([2, 3, 3]),
        )

    @property
    def places(self):
        return {self.store, *self.wrappers, self.home}

    @property
    def files(self):
        """The source of each module. That of `program` has a control, traffic and a claim."""
        store, wrappers = STORES[self.store], [WRAPPERS[name] for name in self.wrappers]
        it, home = HOMES[self.home].split("\n", 1)
        make = store.make
        for inner, outer in zip(wrappers, reversed(wrappers), strict=True):
            make, it = _fill(inner.make, it=make), _fill(outer.open, it=it)
        body = [f"it = {it}"] if self.has_alias else []
        body.append(f"n = int({store.read}) % 6")
        if store.write and STEPS[self.step]:
            body.append(_fill(store.write, n=f"({STEPS[self.step]})"))
        body = _fill("; ".join([*body, "return n"]), it="it" if self.has_alias else it)
        setups = dict.fromkeys(each.setup for each in (store, *wrappers))
        hidden = _fill("\n".join([*setups, _fill(home, make=make, body=body)]), start=self.start)
        opening, ticker = IMPORTS[self.imports]
        program = (opening or hidden) + ACT + _fill(ROLES[self.role], ticker=ticker)
        files = {"program": program, "hidden": hidden if opening else ""}
        return {name: _with_imports(text) for name, text in files.items()}

    def __str__(self):
        return "\n".join(f"# {name}.py\n{text}" for name, text in self.files.items())

    @contextlib.contextmanager
    def loaded(self, folder):
        """Its module, executed afresh. What it does to the process is undone afterwards."""
        with decimal.localcontext(), np.printoptions(), contextlib.ExitStack() as undo:
            undo.callback(random.setstate, random.getstate())
            undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
            undo.callback(os.environ.pop, "HIDDEN", None)
            undo.callback(vars(builtins).pop, "HIDDEN", None)
            undo.callback(vars(string).pop, "hidden", None)
            undo.callback(logging.root.manager.loggerDict.pop, "hidden", None)
            for name, code in reversed(_compiled(self, folder)):
                spec = importlib.util.spec_from_file_location(name, code.co_filename)
                module = sys.modules[name] = importlib.util.module_from_spec(spec)
                undo.callback(sys.modules.pop, name)
                exec(code, vars(module))
            yield module


@functools.lru_cache(maxsize=2)
def _compiled(program, folder):
    files = program.files.items()
    return [(name, compile(text, folder / f"{name}.py", "exec")) for name, text in files]


def _fill(template, **values):
    return string.Template(template).safe_substitute(values)


def _with_imports(source):
    used = set(re.findall(r"(?<![\w.])([a-z]\w+)\.\w", source))
    names = sorted(used & {*_LIBRARIES, *sys.stdlib_module_names})
    return "".join(f"import {_LIBRARIES.get(name, name)}\n" for name in names) + source + "\n"
