"""A compiled rule means what it means in Python, and any other is refused by name."""

import dataclasses
import dis
import enum
import math
import operator
import random
import sys
import types
import typing
from collections import Counter, namedtuple
from functools import partial, wraps

import numba
import numpy as np
import pytest

import actorq as aq
from actorq.engines.arrays import arithmetic, chooser, links
from actorq.engines.arrays.errors import Refused
from actorq.engines.arrays.translation import translate
from tests.engines.generated_rules import (
    FORMS,
    compare_links,
    compare_runs,
    each_allowed_operation,
    expression,
    procedure,
)
from tests.support import LOCAL, same_run

FORWARD, HOLD = aq.Flow.FORWARD, aq.Flow.HOLD
HUGE = "uniform:999999900..1000000000"
WEIGHTS, BY_SHIFT = np.linspace(0, 1, 32), {-1: 2, 0: 0.5, 1: 0}
TUNING = namedtuple("Tuning", "margin")(2)
SETTINGS = types.ModuleType("settings")
SETTINGS.MARGINS = [[1, 2], [0, 3]]
NARROW, BYTES, COUNT = np.int8(100), np.array([100, 120], np.int8), 0


def engines_agree(rule, load="uniform:0..9", **settings):
    scenario = aq.Scenario(4, load, control=rule, **{"rounds": 6} | settings)
    arrays = aq.run(scenario, engine="arrays", history=True)
    assert same_run(aq.run(scenario, history=True), arrays)
    return arrays


def test_each_entry_of_the_allow_list_gives_pythons_value():
    counts = compare_links(list(each_allowed_operation()), 0)
    assert counts["expressions compiled"] > 2 * counts["expressions refused"]


def test_so_it_does_in_vectors():
    counts = compare_links(list(each_allowed_operation())[::3], 0, links.LANES)
    assert counts["answers equal"] > 1000


def test_generated_expressions_give_pythons_value_on_every_link():
    counts = Counter()
    for seed in range(3):
        draw = random.Random(seed)
        counts += compare_links([expression(draw, 2) for _ in range(30)], seed)
    assert counts["answers equal"] > 5000
    assert counts["answers left to Python"] > 100
    assert counts["expressions refused"] > 5


def test_generated_branches_and_loops_do_too():
    draw = random.Random(0)
    assert compare_links([procedure(draw) for _ in range(8)], 0)["answers equal"] > 400


def test_every_safe_form_compiles():
    draw = random.Random(0)
    leaves = ["link.memory", "(link.queue - link.orth.queue)", "link.shift"]
    forms = [
        "".join(draw.choice(leaves) if each == "$" else each for each in form) for form in FORMS
    ]
    assert compare_links(forms, 0)["expressions refused"] == 0


EDGES = """
    link.memory + link.memory; link.memory - 2**61 - 2**61; -link.memory; abs(link.memory)
    link.memory // -1; link.memory * link.queue; link.queue ** 3; link.queue << 40
    link.memory > 2.0**53; link.memory / 3; max(link.memory, 0.5); link.memory if link.shift else .5
    link.queue * link.queue * 1.0; 1 << link.shift; link.queue >> link.id * 9; 7 % link.shift
    link.memory // 3; link.memory % -3; round(link.queue / 2); int(link.queue * 1e10)
    link.queue * math.nan != 1; min(link.queue * math.nan, 1); min(1, link.queue * math.nan)
    bool(link.queue * math.nan); link.horizontal + True; link.horizontal & link.shift
    INTS[link.shift]; INTS[link.queue]; BY[link.shift]; perhaps_unbound(link.shift)
    link.queue + link.orth.queue + link.succ.queue; link.shift >> link.id + 30; link.queue * -3
    math.sqrt(link.shift); 1.0 / link.shift; I64 * link.memory; F64 * 1e308 * link.queue
    link.shift and link.random(); link.queue < 0 and link.random(); aq.Flow(link.memory)
"""


def test_the_edges_of_arithmetic():
    edges = [each.strip() for line in EDGES.strip().splitlines() for each in line.split(";")]
    counts = compare_links(edges, 0)
    assert counts["expressions compiled"] == len(edges)
    assert counts["answers left to Python"] > 500


def test_logarithms_and_their_kin_agree_to_the_last_bit_or_are_left_to_python():
    names = ["log", "log2", "log10", "log1p", "exp", "expm1", "sin", "tan", "acos", "cbrt", "erf"]
    operands = ["link.memory", "link.queue * 0.37", "link.shift / 3"]
    calls = [f"math.{name}({operand})" for name in names for operand in operands]
    calls += ["link.memory ** 0.5", "(link.memory / 4) ** link.shift", "math.log(7, link.queue)"]
    counts = compare_links(calls, 0, links.LANES)
    assert counts["expressions compiled"] == len(calls)
    assert counts["answers equal"] > 2500
    assert counts["answers left to Python"] > 400


def test_the_logarithm_of_an_empty_queue_raises_as_on_the_actors(compiling):
    def rule(link):
        return FORWARD if math.log(link.queue) > math.log(link.orth.queue + 1) else HOLD

    engines_agree(rule, "uniform:20..40")
    scenario = aq.Scenario(4, "uniform:0..3", control=rule)
    with pytest.raises(aq.RuleError, match="ValueError") as on_actors:
        aq.run(scenario)
    warns = pytest.warns(aq.SlowEngineWarning, match="takes a log that is not a finite")
    with warns, pytest.raises(aq.RuleError) as on_arrays:
        aq.run(scenario, engine="arrays")
    assert str(on_arrays.value) == str(on_actors.value)


def test_a_python_with_maths_of_its_own_keeps_it(monkeypatch):
    exact = math.exp
    monkeypatch.setattr(math, "exp", lambda x: math.nextafter(exact(x), 0))
    with pytest.raises(Refused, match="does not take from the system"):
        arithmetic._c_address.__wrapped__("exp", 1)


def test_generated_rules_run_alike_on_both_engines(compiling):
    assert Counter(map(compare_runs, range(12)))["runs equal, compiled"] >= 4


@pytest.fixture
def wrong_division(monkeypatch):
    """As the machine divides, toward zero."""

    def divide(p, a, b):
        return p.emit("sdiv", int, arithmetic.whole(p, a), arithmetic.whole(p, b))

    monkeypatch.setitem(arithmetic.ALLOWED, operator.floordiv, (2, divide))


def test_the_comparison_notices_a_wrong_entry_in_the_allow_list(wrong_division):
    with pytest.raises(AssertionError, match="// 2"):
        compare_links(["link.shift // 2"], 0)


def test_so_do_the_spot_checks(compiling, wrong_division):
    with pytest.warns(aq.SlowEngineWarning, match="decided otherwise"):
        engines_agree(lambda link: FORWARD if -1 // (link.queue + 2) else HOLD)


def weighted(link, depart=0.2, *, turn=0.3):
    def pressure(q, a, b):
        return q - (1 - depart) * ((1 - turn) * a + turn * b)

    mine = pressure(link.queue, link.succ.queue, link.succ.borth.queue)
    theirs = pressure(link.orth.queue, link.orth.succ.queue, link.succ.queue)
    return FORWARD if max(0, mine) / (1 + abs(theirs)) > 1 else HOLD


def longest_neighbour(link):
    best = None
    for near in (link.succ, link.pred, link.orth, link.borth):
        if near.queue > 3 and (best is None or (near.queue, near.id) > (best.queue, best.id)):
            best = near
    if best is None:
        return HOLD
    if best.queue <= 3:
        raise ValueError("impossible")
    return aq.Decision(FORWARD if link.queue > best.queue + best.note else HOLD, note=best.id % 2)


def with_tables(link):
    margin = SETTINGS.MARGINS[link.horizontal][link.id % 2] + BY_SHIFT[link.shift] - TUNING.margin
    return aq.Flow(int(link.queue * WEIGHTS[link.id] > link.orth.queue + margin))


def ties_to_the_higher_id(link, digits=3):
    tiny = 10**-digits
    return FORWARD if link.queue + link.id * tiny > link.orth.queue + link.orth.id * tiny else HOLD


def passed_on(rule):
    @wraps(rule)
    def wrapper(*given):
        return rule(*given)

    return wrapper


def with_nested_loops(link):
    total = laps = 0
    while laps < 2:
        laps += 1
        for near, weight in zip([link.succ, link.orth], (0.5, 2), strict=True):
            for far in near[4:]:
                if far.id == link.id:
                    break
                total += weight * far.queue
    try:
        return FORWARD if link.queue > total / 20 else HOLD
    except ZeroDivisionError:
        return HOLD


def with_common_constants(link):
    """These have an instruction of their own in 3.15, as have the short cuts for the calls."""
    near = (link.succ, link.pred, link.orth)
    facts = (
        *(-1, True, False, (link.shift or None) is None, not (link.shift or "")),
        *(any(n.queue > 7 for n in near), all(n.queue > 1 for n in near)),
        *tuple(n.queue % 3 for n in near),
        *list(n.id for n in near),  # noqa: C400
    )
    assert facts, ""
    note = 0
    for fact in facts:
        note = (note * 31 + fact) % 1009
    return aq.Decision(aq.Flow((note + link.succ.note) % 3 - 1), note=note)


def with_another_any(link, any=AssertionError):
    return FORWARD if any(n.queue for n in (link.succ, link.orth)) is True else HOLD


@pytest.mark.parametrize(
    "rule",
    [
        with_common_constants,
        with_another_any,
        partial(with_another_any, any=all),
        weighted,
        partial(weighted, turn=0.5),
        partial(lambda margin, link: FORWARD if link.queue > margin else HOLD, 4),
        passed_on(longest_neighbour),
        with_tables,
        ties_to_the_higher_id,
        with_nested_loops,
    ],
)
def test_ordinary_rules_compile(compiling, rule):
    for load in ("uniform:0..9", HUGE):
        assert engines_agree(rule, load).engine_note is None


class Level(enum.IntEnum):
    NONE = 0
    LOW = 1
    HIGH = 3


class Mood(enum.Enum):
    CALM = 0.5
    KEEN = 2
    weight: float  # since 3.14, an annotation adds special names to its class


class Backwards(enum.IntEnum):
    ONE = 1

    def __add__(self, other):
        return other - 1


class Limits(typing.NamedTuple):
    low: int = 1
    high: float = 4.5


class WiderLimits(Limits):
    pass


@dataclasses.dataclass(frozen=True)
class Options:
    limits: Limits
    level: Level = Level.HIGH
    spare: typing.ClassVar[int] = 2

    @property
    def noise(self):
        return random.random()


@dataclasses.dataclass(slots=True)
class Knobs:
    margin: int = 0


OPTIONS, KNOBS = Options(WiderLimits()), Knobs(2)
BY_MEMBER = {Mood.CALM: 1, Mood.KEEN: 4}, {Level.NONE: 5, Level.LOW: 6, Level.HIGH: 7}


def with_enums(link):
    level = Level.HIGH if link.queue > 6 else Level.LOW if link.queue > Level.HIGH else Level.NONE
    mood = Mood.KEEN if link.orth.queue > link.queue else Mood.CALM
    facts = (
        *(level + link.id, -level, link.queue // Level.HIGH, max(level, link.succ.queue)),
        *(level is Level.LOW, level == link.shift, level is link.shift, not level, level.value),
        *(mood == Mood.KEEN, mood != Mood.KEEN, mood is Mood.CALM, mood in (None, Mood.CALM)),
        *(mood.value * 2, BY_MEMBER[0][mood], BY_MEMBER[1][level], BY_MEMBER[1].get(link.id, 0)),
        *(WEIGHTS[level] * level * 50, (4, 5, 6, 7)[level], sum(range(Level.HIGH))),
    )
    note = 0
    for fact in facts:
        note = (note * 31 + int(fact)) % 1009
    return aq.Decision(aq.Flow((note + link.succ.note) % 3 - Level.LOW), note=note)


def with_records(link):
    low, high = OPTIONS.limits
    margin = OPTIONS.level + OPTIONS.spare - KNOBS.margin - OPTIONS.limits[0] - OPTIONS.limits.low
    return FORWARD if low < link.queue - link.orth.queue + margin < high else HOLD


def with_reasons(link):
    link.explain("comparing")
    link.explain(f"{link.queue:>3} is {link.random():.1%} {'across' if link.horizontal else 0}")
    link.explain(reason=f"{link.shift}")
    return FORWARD if link.queue * link.random() > link.orth.queue / 2 else HOLD


@pytest.mark.parametrize("rule", [with_enums, with_records, with_reasons])
def test_enums_records_and_reasons_compile(compiling, rule):
    for load in ("uniform:0..9", HUGE):
        assert engines_agree(rule, load).engine_note is None


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        (lambda link: Backwards.ONE + link.queue, "add on a value of type Backwards"),
        (lambda link: link.queue > Mood.KEEN, "gt on a value of type Mood"),
        (lambda link: aq.Decision(HOLD, Level.LOW), "keeps a Level"),
        (lambda link: Level.LOW, "type Level, not a Flow"),
        (lambda link: OPTIONS.noise, r"\.noise"),
        (lambda link: link.explain(OPTIONS), "explains with a value of type Options"),
        (lambda link: link.explain(f"{OPTIONS}"), "formats a value of type Options"),
        (lambda link: link.explain(f"{link.queue / 2:d}"), "ValueError in format"),
        (lambda link: link.explain(f"{link.shift:c}"), "as a character"),
        (lambda link: link.explain(f"{link.shift!r}"), "with !r"),
        (lambda link: f"{link.queue}" == "3", "eq on a value of type str"),
    ],
)
def test_enums_records_and_reasons_that_might_differ_are_refused(rule, reason):
    with pytest.raises(Refused, match=reason):
        translate(rule)


def test_a_changed_record_or_enum_needs_a_new_translation(monkeypatch):
    for owner, name, value in [(KNOBS, "margin", 3), (Level, "__add__", Backwards.__add__)]:
        translation = translate(with_records)
        assert translation.is_current()
        monkeypatch.setattr(owner, name, value, raising=False)
        assert not translation.is_current()


@pytest.mark.parametrize("name", LOCAL)
def test_bounds_prove_the_built_in_rules_safe(name):
    assert translate(aq.Scenario(control=name).control.function).checks == []


def test_new_parameters_need_no_new_machine_code():
    one, other = (translate(partial(weighted, turn=turn)) for turn in (0.1, 0.7))
    assert one.steps == other.steps
    assert one.reals.tolist() != other.reals.tolist()


def counts_in_a_global(link):
    global COUNT
    COUNT += 1


def counts_in_a_closure():
    count = 0

    def rule(link):
        nonlocal count
        count += 1

    return rule


def writes_to_an_array(link):
    WEIGHTS[link.id] = 0


def grows_a_shared_list(link):
    mine = same = [1]
    mine += [2]
    return len(same)


def imports(link):
    import random

    return random.random()


def counts_down(link):
    left = link.queue
    while left > 0:
        left -= 1


def uses_an_iterator_twice(link):
    queues = (near.queue for near in (link.succ, link.orth))
    return sum(queues) + sum(queues)


def recurses(link):
    return recurses(link) if link.queue else HOLD


jitted = numba.njit(lambda n: 2**-n)


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        (lambda link: 2**-link.queue, r"\*\* with an exponent"),
        (lambda link: WEIGHTS[0] ** (link.queue / 2), r"\*\* on a float and a NumPy number"),
        (lambda link: link.queue % 0.5, "% on a float"),
        (lambda link: round(link.queue / 20, 1), "round with 2 arguments"),
        (lambda link: ~(link.queue > 2), "~ on a truth value"),
        (lambda link: math.lgamma(link.queue), "calls lgamma"),
        (lambda link: sum((link.queue, 0.1, 0.2)), "sum on floats"),
        (lambda link: link.queue + NARROW, "numpy.int8"),
        (lambda link: link.queue + BYTES[link.id % 2], "numpy.int8"),
        (lambda link: WEIGHTS[link.horizontal], "index of type bool"),
        (lambda link: (link.queue > WEIGHTS[1]) + (link.id > WEIGHTS[2]), "add on numpy.bool"),
        (lambda link: link.queue + 2**63, r"beyond 2\*\*62"),
        (lambda link: link.queue is link.id, "`is`"),
        (lambda link: link.dice.round, r"\.dice"),
        (lambda link: link[-1].round, "link.dice"),
        (lambda link: random.random(), "calls random"),
        (lambda link: print(link), "calls print"),
        (lambda link: SETTINGS.MARGINS.append(1), r"\.append"),
        (lambda link: jitted(link.queue), "Numba has compiled"),
        (lambda link: sum(range(link.queue)), "range whose length"),
        (lambda link: ((n for n in link.queue), HOLD)[1], "looks into a value of type int"),
        (lambda link: any(link.random() < 0.5 for _ in range(3)), "draws inside a generator"),
        (lambda link: aq.Decision(HOLD, link.queue > 2), "keeps a bool"),
        (lambda link: aq.Decision(HOLD, note=link.queue and 0.5), "keeps a float"),
        (lambda link: FORWARD if link.queue else 0, "type int, not a Flow"),
        (counts_in_a_global, "changes a global"),
        (counts_in_a_closure(), "changes the outer variable count"),
        (writes_to_an_array, "changes an item"),
        (grows_a_shared_list, "changes a list"),
        (imports, "imports a module"),
        (counts_down, "loop that is too long"),
        (uses_an_iterator_twice, "iterator twice"),
        (recurses, "is recursive"),
    ],
)
def test_what_might_differ_is_refused_by_name_and_place(rule, reason):
    with pytest.raises(Refused, match=rf"^it .*{reason}.* \(test_compiler.py, line \d+\)$"):
        translate(rule)
    assert COUNT == 0


def test_a_rule_that_the_user_compiled_is_left_alone():
    with pytest.raises(Refused, match="Numba has compiled"):
        translate(numba.njit(weighted))


def test_bytecode_of_a_later_python_is_not_guessed_at(monkeypatch):
    monkeypatch.setattr(
        "actorq.engines.arrays.bytecode._NEWEST_PYTHON", (3, sys.version_info[1] - 1)
    )
    with pytest.raises(Refused, match="does not know"):
        translate(weighted)


def plant(monkeypatch, opname, /, **changes):
    """Have `dis` report an instruction as a later Python might."""
    real = dis.get_instructions

    def planted(code):
        return (s._replace(**changes) if s.opname == opname else s for s in real(code))

    monkeypatch.setattr("actorq.engines.arrays.bytecode.dis", types.SimpleNamespace(**vars(dis)))
    monkeypatch.setattr("actorq.engines.arrays.bytecode.dis.get_instructions", planted)


def plain(link):
    for near in (link.succ, link.orth):
        if max(near.queue - link.queue, -1) > 2:
            return HOLD
    return FORWARD


@pytest.mark.parametrize("opname", sorted({step.opname for step in dis.get_instructions(plain)}))
def test_an_unknown_instruction_is_left_to_python(compiling, monkeypatch, opname):
    plant(monkeypatch, opname, opname="BRAND_NEW")
    with pytest.warns(aq.SlowEngineWarning, match=r"instruction BRAND_NEW \(test_compiler.py"):
        engines_agree(lambda link: plain(link))


@pytest.mark.parametrize("opname", ["BINARY_OP", "LOAD_COMMON_CONSTANT"])
def test_so_is_a_known_one_with_an_unknown_argument(compiling, monkeypatch, opname):
    if opname not in dis.opmap:
        pytest.skip(f"this Python has no {opname}")
    plant(monkeypatch, opname, argrepr="new")
    with pytest.warns(aq.SlowEngineWarning, match=f"instruction {opname}"):
        engines_agree(lambda link: with_common_constants(link))


def test_python_takes_over_in_the_round_that_overflows_and_no_round_is_played_twice(compiling):
    def grows(link):
        memory = link.memory * 10**6 + link.queue + link.succ.note
        return aq.Decision(aq.Flow(memory % 3 - 1), memory, memory % 7)

    planned = []

    @aq.central
    def plan(network):
        planned.append(network)
        return {}

    with pytest.warns(aq.SlowEngineWarning, match="in round 5 it makes a whole number") as caught:
        engines_agree(plan, switches=[(1, grows)], rounds=9)
    assert (len(caught), len(planned)) == (1, 2)


def test_an_error_that_the_rule_catches_is_left_to_python(compiling):
    def careful(link):
        try:
            return FORWARD if link.queue / link.orth.queue > 1 else HOLD
        except ZeroDivisionError:
            return aq.Flow.BACKWARD

    with pytest.warns(aq.SlowEngineWarning, match="divides by zero"):
        engines_agree(careful, "uniform:0..3")


@pytest.mark.parametrize("table", [[0], {0: 0}, np.zeros(1, np.int64)], ids=type)
def test_a_table_that_changes_during_a_run_is_read_again(monkeypatch, table):
    def arrive(round):
        table[0] = round % 4  # which ends as it began
        return 0.3

    def rule(link):
        return FORWARD if link.queue > link.orth.queue + table[0] else HOLD

    scenario = aq.Scenario(
        4, "uniform:0..9", control=rule, traffic=aq.Traffic(arrive=arrive), rounds=12
    )
    table[0] = 0
    in_python = aq.run(scenario, engine="arrays", history=True)
    monkeypatch.setattr(chooser, "BREAK_EVEN", 0)
    compiled = aq.run(scenario, engine="arrays", history=True)
    assert compiled.engine_note is None
    assert (compiled.history.green == in_python.history.green).all()


@pytest.mark.parametrize("keywords", [{}, {"chosen": 0}])
def test_so_is_a_partial_even_if_an_equal_one_ran_before(compiling, keywords):
    def only(link, chosen=0):
        return FORWARD if link.id == chosen else HOLD

    def greens(engine):
        rule = partial(only, **keywords)

        def arrive(round):
            if round > 1:
                rule.keywords["chosen"] = round
            return 0.3

        scenario = aq.Scenario(4, control=rule, traffic=aq.Traffic(arrive=arrive), rounds=6)
        return aq.run(scenario, engine=engine, history=True).history.green.tolist()

    aq.run(aq.Scenario(4, control=partial(only, **keywords), rounds=1), engine="arrays")
    assert greens("arrays") == greens("actors")


def test_so_are_the_first_keywords_of_a_partial_that_a_rule_calls():
    margin = partial(lambda size=1: size)
    translation = translate(lambda link: FORWARD if link.queue > margin() else HOLD)
    margin.keywords["size"] = 4
    assert not translation.is_current()
