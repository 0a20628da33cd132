"""Seeded rules of safe and unsafe operations, and two ways to hold them to Python's meaning."""

import itertools
import math
import random
import warnings
from collections import Counter

import numpy as np

import actorq as aq
from actorq.control.view import Dice, view_in
from actorq.engines.arrays import links, machine, rounds, steps, torus_rows
from actorq.engines.arrays.arithmetic import ALLOWED
from actorq.engines.arrays.builder import Builder
from actorq.engines.arrays.errors import Refused
from actorq.engines.arrays.program import ALL_WELL
from actorq.engines.arrays.translation import translate
from actorq.model import draws
from tests.support import same_run

LOADS = ["uniform:0..3", "uniform:20..22", "uniform:999999997..1000000000", "uniform:0..1000000000"]
LARGE = [-(2**62), -(2**53) - 1, -7, 3, 2**31, 2**53, 2**53 + 1, 2**60 + 129, 2**62 - 1]


def clip(value, low=-2, *, high=7):
    if value < low:
        return low
    return high if value > high else value


def first_over(link, level):
    for near in (link.succ, link.pred, link.orth, link.borth):
        if near.queue == link.queue:
            continue
        if near.queue > level:
            break
    else:
        return -1
    return near.id


def perhaps_unbound(value):
    if value:
        result = value
    return result


def mark(value):
    """A whole number that tells apart almost any two values, down to a float's last bit."""
    if value != value:
        return 1
    if not -4e18 < float(value) < 4e18:
        return 2 if float(value) > 0 else 3
    return int(value) % 1_000_003 + int((value - int(value)) * 2**53) % 1_000_003


SCOPE = {
    "aq": aq, "math": math, "np": np, "clip": clip, "first_over": first_over, "mark": mark,
    "perhaps_unbound": perhaps_unbound, "INTS": (3, -1, 4, 1, -5), "MIXED": [1, 2.5, True],
    "ARRAY": np.array([0.5, -2.0, 8.0]), "GRID": np.arange(6).reshape(2, 3), "BY": {0: 2, 1: 0.5},
    "I64": np.int64(7), "F64": np.float64(0.3), "I8": np.int8(100), "U64": np.uint64(3),
    "F32": np.float32(0.1), "YES": np.True_,
}  # fmt: skip
LEAVES = """
    link.queue link.queue link.orth.queue link.succ.queue link.pred.borth.queue link.id link.shift
    link.pred_shift link.horizontal link.memory link.succ.note link.orth.age link.random()
    (link.queue-link.orth.queue) (link.succ.queue-link.queue) (link.queue*link.orth.queue)
    (link.queue/4) (link.memory*0.25) (link.id*-0.3) link.memory
    0 1 2 3 (-1) (-7) 17 0.5 0.1 (-2.5) True aq.Flow.BACKWARD I64 F64
""".split()  # noqa: SIM905
ODD_LEAVES = """
    (2**53+1) (2.0**53) (2**61) (-2**62) (2**63) 1e308 math.inf math.nan (-0.0) I8 U64 F32 YES None
""".split()  # noqa: SIM905
FORMS = [
    *(f"($ {symbol} $)" for symbol in "+ + - - * * / // % < <= == != >= > and or".split()),  # noqa: SIM905
    *(f"{name}($)" for name in ("-", "+", "abs", "int", "float", "bool", "round", "clip")),
    *(f"math.{name}($)" for name in ("floor", "ceil", "trunc", "fabs")),
    *(f"(int($) {symbol} int($))" for symbol in ("&", "|", "^", "//", "%")),
    "(not $)", "~int($)", "($ if $ else $)", "($ < $ <= $)", "min($, $)", "max($, $, $)",
    "(int($) ** 2)", "(int($) << int($) % 5)", "(int($) >> int($) % 40)", "math.sqrt(abs($))",
    "(($, $) < ($, $))", "(($, $) == ($, 1))", "($ in (0, 1, $))", "($, $)[$ > $]",
    "INTS[int($) % 10 - 5]", "MIXED[int($) % 3]", "ARRAY[link.shift]", "GRID[link.id % 2, -1]",
    "BY.get($, $)", "clip($, high=$)", "first_over(link, $)", "divmod(int($), 7)[1]",
    "(lambda x, y=$: x - y)($)", "aq.Flow(int($) % 3 - 1)", "(($ > $) is True)",
    "sum(n.queue > $ for n in (link.succ, link.orth))", "any(x > 1 for x in ($, $))",
    "max([x for x in ($, $, $) if x > 1], default=$)", "len([x for x in ($, $) if x])",
    "min((link.succ, link.orth, link.pred), key=lambda n: n.queue * $).id",
    "sum([i * int(x) for i, x in enumerate([$, $])])", "math.log(abs($) + 1, 3)", "math.tanh($)",
    "math.exp(-abs($))", "(float(abs($)) ** 0.7)",
]  # fmt: skip
ODD_FORMS = [
    *(f"($ {symbol} $)" for symbol in ("&", "|", "^", "is")),
    "(2 ** -($ % 9))", "($ ** 3)", "($ ** 0.5)", "($ << $ % 80)", "($ >> $)", "~$", "~($ > $)",
    "round($, 1)", "math.log($)", "math.exp($)", "math.sqrt($)", "INTS[$]", "ARRAY[$]", "BY[$]",
    "math.log($, $)", "($ ** float($))", "math.pow($, $)", "math.atan2($, $)", "math.asin($)",
    "perhaps_unbound($)", "sum(($, $, $))", "aq.Flow($)", "np.abs($)", "link.dice.link",
    "(($ > I64) + ($ > I64))", "max([x for x in ($, $) if x > 1])",
]  # fmt: skip


def expression(draw, depth=3):
    is_odd = draw.random() < 0.07
    if depth == 0 or draw.random() < 0.15:
        return draw.choice(ODD_LEAVES if is_odd else LEAVES)
    first, *rest = draw.choice(ODD_FORMS if is_odd else FORMS).split("$")
    return first + "".join(expression(draw, depth - 1) + part for part in rest)


TERMS = "a b c a b link.shift link.memory link.id%3 link.queue%4 1 2 .5 link.random() peek()"
HEADS = ["if $ > $:", "if $ and $ != $:", "if not $ or $ < 1:", "for b in ($, $, $):",
         "for c in [x for x in (a, 1, b) if x > $]:", "for _ in range(2):"]  # fmt: skip
STATEMENTS = ["a = $ + $", "b += $", "c = $ - $", "a, b = b, $", "c = (b := $) * 2", "d = $",
              "a = $ or $", "if $ > 1: return $", "if $ > 8: a = d", "assert $ < 9"]  # fmt: skip


def procedure(draw):
    """An expression that calls a new helper, which is full of branches, loops and early exits."""

    def filled(form):
        return "".join(draw.choice(TERMS.split()) if each == "$" else each for each in form)

    def block(depth, in_loop):
        exits = ["if $ > $: break", "if $ < $: continue"] * 2 if in_loop else []
        for _ in range(draw.randint(1, 3)):
            if depth == 3 or draw.random() < 0.6:
                yield "    " * depth + filled(draw.choice(STATEMENTS + exits))
                continue
            head = draw.choice(HEADS)
            yield "    " * depth + filled(head)
            yield from block(depth + 1, in_loop or head.startswith("for"))
            if draw.random() < 0.4:
                yield "    " * depth + "else:"
                yield from block(depth + 1, in_loop)

    name = f"helper_{draw.getrandbits(64)}"
    start = [
        f"def {name}(link):",
        "    a, b, c, peek = link.shift, 1, 0, lambda: c",
        "    if link.id: d = 2",
    ]
    body = [*block(1, False), *block(1, False), "    return a + 3 * b + 7 * c + link.random()"]
    exec("\n".join(start + body), SCOPE)
    return f"{name}(link)"


def rule_of(expressions):
    """A rule with no source file, whose flow, memory and note depend on each expression."""
    lines = [f"    h = (h * 31 + mark({each})) % 1_000_000_007" for each in expressions]
    answer = "    return aq.Decision(aq.Flow(h % 3 - 1), h % 11 - 5, h)"
    scope = dict(SCOPE)
    with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
        exec("\n".join(["def generated(link):", "    h = 0", *lines, answer]), scope)
    return scope["generated"]


def answering(rule, torus, lanes):
    """A compiled function that gives each link's note, failed check and count of draws."""
    translation = translate(rule)
    seen = ("queues", "shift", "memories", "notes")
    outputs = {name: np.zeros(torus.links, np.int64) for name in ("marks", "failures", "rolls")}
    kinds = rounds.ARRAYS | dict.fromkeys(outputs, np.int64)
    code = Builder(kinds, numbers := (*rounds.NUMBERS, "key"))
    visit = torus_rows.visit_by_row if lanes > links.LANES else links.visit_by_table
    for link, _ in visit(code, lanes):
        values = steps.write_steps(translation.steps, link, code.arrays, code.numbers["key"], False)
        for name, at in zip(outputs, translation.results[2:], strict=True):
            link.write(code.arrays[name], values[at])
    function = machine.MachineCode(code.finish(), (*kinds, *numbers))
    fixed = links.tables_of(torus) | torus_rows.arguments(torus) | outputs
    fixed |= {"links": torus.links, "horizontal": torus.horizontal, "threads": 1}
    fixed |= {"wholes": translation.wholes, "reals": translation.reals}

    def answers(key, *state):
        padded = (np.pad(each, 2).astype(kinds[n])[2:] for n, each in zip(seen, state, strict=True))
        given = fixed | dict(zip(seen, padded, strict=True)) | {"key": key}
        function(machine.addresses(given))
        return zip(*outputs.values(), strict=True)

    return answers


def compare_links(expressions, seed, lanes=1):
    """Hold each link's answer to Python's, for each expression, and count how each trial ended."""
    counts, compiling = Counter(), []
    for each in expressions:
        try:
            translate(rule_of([each]))
            compiling.append(each)
        except Refused as refusal:
            if refusal.__cause__:  # a fault in the translator
                raise
            counts["expressions refused"] += 1
    counts["expressions compiled"] = len(compiling)
    # One compilation serves them all: the notes say which one to work out.
    lines = [f"    if link.borth.note == {n}: h = mark({e})" for n, e in enumerate(compiling)]
    answer = "    return aq.Decision(aq.Flow.HOLD, note=h)"
    scope = dict(SCOPE)
    with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
        exec("\n".join(["def packed(link):", "    h = 0", *lines, answer]), scope)
    rule, draw = scope["packed"], np.random.default_rng(seed)
    torus = aq.Torus(2, lanes) if lanes > links.LANES else aq.Torus(3, 4)
    answers, key = answering(rule, torus, lanes), draws.key(seed, draws.Purpose.RULE, 1)
    for load, (n, each) in itertools.product(LOADS, enumerate(compiling)):
        queues = np.array(aq.Scenario(torus, load, seed=seed).queues)
        shift, notes = draw.integers(-1, 2, torus.links), np.full(torus.links, n)
        memories = draw.choice(LARGE if load in LOADS[2:] else range(-9, 10), torus.links)
        for link, (mark, failed, drew) in enumerate(answers(key, queues, shift, memories, notes)):
            if failed != ALL_WELL:
                counts["answers left to Python"] += 1
                continue
            view = view_in(torus, link, queues, shift, memories, notes, Dice(seed, link, 1))
            with warnings.catch_warnings(action="error"):
                expected = rule(view).note, view.dice.rolls
            assert (mark, drew) == expected, (each, load, seed)
            counts["answers equal"] += 1
    return counts


def each_allowed_operation():
    """Every entry of the allow-list, on whole numbers, on floats and on one of each."""
    whole, real = "link.memory", "(link.memory * 0.25)"
    for function, (count, _) in ALLOWED.items():
        name = f"allowed_{function.__module__}_{function.__name__}".replace(".", "_")
        SCOPE[name] = function
        if count == 1:
            yield from (f"{name}({whole})", f"{name}({real})")
        else:
            others = ["(link.id % 7 - 3)", "(link.memory * 1.0)"]
            yield from (f"{name}({whole}, {other})" for other in others)
            yield f"{name}({real}, {others[0]})"


def compare_runs(seed):
    """Run one generated rule on both engines, and say how the arrays played it."""
    draw = random.Random(seed)
    expressions = [expression(draw, 2) for _ in range(2)]
    scenario = aq.Scenario(3, draw.choice(LOADS), control=rule_of(expressions), seed=seed, rounds=4)

    def play(engine):
        try:
            return aq.run(scenario, engine=engine, history=True, progress=False)
        except aq.RuleError:
            return None

    with warnings.catch_warnings(record=True, action="always") as caught:
        actors, arrays = play("actors"), play("arrays")
    slow = [str(each.message) for each in caught if each.category is aq.SlowEngineWarning]
    assert len(slow) <= 1, (expressions, slow)
    assert not any("decided otherwise" in each for each in slow), (expressions, seed)
    if actors is None or arrays is None:
        assert actors is arrays, (expressions, seed)
        return "runs that raised on both"
    assert same_run(actors, arrays), (expressions, seed)
    return "runs equal, in Python" if slow else "runs equal, compiled"
