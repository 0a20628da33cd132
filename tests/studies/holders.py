"""Ways in which a user may hold a rule's parameter, and a program that sweeps with each.

    python holders.py FOLDER MARGIN

writes each way's files with that margin, sweeps or resumes, and prints the outcomes as JSON.
"""

import importlib
import json
import os
import sys
import warnings
from pathlib import Path

import actorq as aq

# Agents turn, since closed rings would spend most of the time watching the rule for loops.
SCENARIO = aq.Scenario(2, rounds=3, traffic=aq.Traffic(turn=0.1))
IMPORTS = "import dataclasses, enum, functools, os, pathlib, typing, attrs, numpy as np\n"
RULE = """
import actorq as aq
def rule(link):
    return aq.Flow(int(link.queue > max(link.succ.queue, link.orth.queue) + 9 * margin() - 8))
"""
AGAIN = "played again has"
SETTINGS = {"settings.py": "M = $"}
LAB = {"lab/__init__.py": "", "lab/deep/__init__.py": "", "lab/deep/values.py": "M = $"}

# name: (source that defines margin(), what a refusal must mention, other files). $ is the margin.
HOLDERS = {
    "global": ("M = $\nmargin = lambda: M", "in M"),
    "literal": ("def margin(): return $", "the code of margin"),
    "slice": ("Q = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]\nmargin = lambda: Q[$:9][0]", "the code of"),
    "closure": ("def make(m): return lambda: m\nmargin = make($)", "in m"),
    "default": ("def margin(m=$): return m", "a default of margin"),
    "keyword default": ("def margin(*, m=$): return m", "a default of margin"),
    "function attribute": ("def margin(): return margin.m\nmargin.m = $", "an attribute of margin"),
    "partial": ("margin = functools.partial(int, $)", "in margin"),
    "class attribute": ("class P: m = $\nmargin = lambda: P.m", "P.m"),
    "inherited": ("class B: m = $\nclass P(B): pass\nmargin = lambda: P().m", "B.m"),
    "staticmethod": ("class P:\n @staticmethod\n def m(): return $\nmargin = lambda: P.m()", "P.m"),
    "classmethod": ("class P:\n @classmethod\n def m(c): return $\nmargin = P.m", "P.m"),
    "property": ("class P:\n @property\n def m(s): return $\nmargin = lambda: P().m", "P.m"),
    "cached property": (
        "class P:\n @functools.cached_property\n def m(s): return $\np = P()\nmargin = lambda: p.m",
        "P.m",
    ),
    "slots": ("class P: __slots__ = ('m',)\np = P()\np.m = $\nmargin = lambda: p.m", "in p"),
    "dataclass": (
        "@dataclasses.dataclass(slots=True, frozen=True)\nclass P:\n m: int\n"
        " tags: frozenset = frozenset('abcdef')\np = P($)\nmargin = lambda: p.m",
        "in p",
    ),
    "attrs": ("@attrs.frozen\nclass P: m: int\np = P($)\nmargin = lambda: p.m", "in p"),
    "named tuple": (
        "class P(typing.NamedTuple): m: int\np = P($)\nmargin = lambda: p.m",
        "in p",
    ),
    "callable object": (
        "class P:\n def __init__(s, m): s.m = m\n def __call__(s): return s.m\nmargin = P($)",
        "in margin",
    ),
    "enum": ("class P(enum.Enum): M = $\nmargin = lambda: P.M.value", "P.M"),
    "enum with fields": (
        "class P(enum.Enum):\n A = (0, $)\n def __init__(s, a, m): s.m = m\nmargin = lambda: P.A.m",
        "P.A",
    ),
    "set": ("S = {'a', 'b', 'c', 'd', 'x' * $}\nmargin = lambda: max(map(len, S))", "in S"),
    "set in the code": ("margin = lambda: max(len(s) for s in {'a', 'b', 'c'}) * $", "the code"),
    "dict": ("D = {'a': {'m': [$]}}\nD['me'] = D\nmargin = lambda: D['a']['m'][0]", "in D"),
    "array": ("A = np.zeros(5000, int)\nA[2500] = $\nmargin = lambda: A[2500]", "in A"),
    "DataFrame": (
        "import pandas\nF = pandas.DataFrame({'m': [$], 'n': ['a']})\nM = F.m.to_numpy\n"
        "margin = lambda: M()[0]",
        "in M",
    ),
    "cache": (
        "M = $\n@functools.cache\ndef margin(n=2): return margin(n - 1) if n else M",
        "in M",
    ),
    "decorated": (
        "def plus(m):\n def wrap(f): return functools.wraps(f)(lambda: f() + m)\n return wrap\n"
        "@plus($)\ndef margin(): return 0",
        "in m",
    ),
    "single dispatch": (
        "@functools.singledispatch\ndef f(x): return $\nmargin = lambda: f(0)",
        "the code of f",
    ),
    "generic class": (
        "class P(typing.Generic[typing.TypeVar('T')]): m = $\np = P()\nmargin = lambda: p.m",
        "P.m",
    ),
    "its own module": (
        "import own\nmargin = own.margin",
        "own.M",
        {"own.py": "import sys\nM = $\nmargin = lambda: sys.modules[__name__].M"},
    ),
    "behind a lock": (
        "import threading\nL, M = threading.Lock(), $\ndef margin():\n with L: return M",
        "in M",
    ),
    "globals()": ("M = $\nmargin = lambda: globals()['M']", ".M"),
    "sibling module": ("import settings\nmargin = lambda: settings.M", "settings.M", SETTINGS),
    "by getattr": (
        "import settings as s\nmargin = lambda: getattr(s, 'M')",
        "settings.M",
        SETTINGS,
    ),
    "set from outside": (
        "import settings\nsettings.M = $\ndef margin():\n import settings\n return settings.M",
        "settings.M",
        {"settings.py": "M = 40"},
    ),
    "late import": ("def margin():\n from settings import M\n return M", "settings.M", SETTINGS),
    "import by name": (
        "import importlib\nmargin = lambda: importlib.import_module('settings').M",
        "settings.M",
        SETTINGS,
    ),
    "loaded, then imported by name": (
        "import importlib, settings\nmargin = lambda: importlib.import_module('settings').M",
        "settings.M",
        SETTINGS,
    ),
    "package": ("import lab.deep.values\nmargin = lambda: lab.deep.values.M", "values.M", LAB),
    "relative import": (
        "from lab.get import margin",
        "values.M",
        LAB | {"lab/get.py": "def margin():\n from .deep import values\n return values.M"},
    ),
    "file read at import": ("M = int(open('m.txt').read())\nmargin = lambda: M", "in M"),
    "file read in the rule": ("margin = lambda: int(pathlib.Path('m.txt').read_text())", AGAIN),
    "file read by NumPy": ("margin = functools.cache(lambda: int(np.loadtxt('m.txt')))", AGAIN),
    "variable read at import": ("M = int(os.environ['MARGIN'])\nmargin = lambda: M", "in M"),
    "variable read in the rule": ("margin = lambda: int(os.getenv('MARGIN'))", AGAIN),
    "beside a variable that a library reads": (
        "import click\nM = $\ndef margin():\n"
        "    option = click.Option(['--x'], envvar='PYTHONHASHSEED')\n"
        "    return click.Command('c', params=[option]).make_context('c', []).params['x'] and M",
        "in M",
    ),
    "environ imported": (
        "from os import environ\nmargin = lambda: int(environ['MARGIN'])",
        AGAIN,
    ),
}


def outcome(folder, source, files, margin, *, as_module):
    folder.mkdir(exist_ok=True)
    source = IMPORTS + source.replace("$", margin) + RULE
    for name, text in {"m.txt": "$", "mine.py": source, **files}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text.replace("$", margin))
    os.chdir(folder)
    sys.path[0] = str(folder)
    for name in [n for n in sys.modules if n.split(".")[0] in ("mine", "own", "settings", "lab")]:
        del sys.modules[name]
    importlib.invalidate_caches()
    if as_module:
        scope = vars(importlib.import_module("mine"))
    else:  # as a notebook does, with no file to give an edit away
        exec(compile(source, f"<cell {os.getpid()}>", "exec"), scope := {"__name__": "__main__"})
    scenario = SCENARIO.replace(control=scope["rule"])
    try:
        if not os.path.exists("r.csv"):  # to resume in a process that has run it, too
            aq.sweep(scenario, seeds=2, jobs=1, out="r.csv")
        rows = aq.sweep(scenario, seeds=2, jobs=1, out="r.csv").rows
    except aq.InputError as error:
        return str(error)
    return [[row[name] for name in ("error", "longest", "mean_longest")] for row in rows]


if __name__ == "__main__":
    sys.dont_write_bytecode = True
    warnings.filterwarnings("ignore", "playing .* again")
    root, os.environ["MARGIN"] = Path(sys.argv[1]), sys.argv[2]
    outcomes = {}
    for number, (name, (source, _, *files)) in enumerate(HOLDERS.items()):
        for home in ("module", "notebook"):
            outcomes[f"{name}, {home}"] = outcome(
                root / f"{number}-{home}",
                source,
                dict(*files),
                sys.argv[2],
                as_module=home == "module",
            )
    print(json.dumps(outcomes))
