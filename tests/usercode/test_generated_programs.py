"""What actorq claims of a generated program is right, or else actorq declines to claim it.

The right answer comes from plain replay: the program's source is executed afresh, and stepped.
"""

import contextlib
import itertools
import subprocess
import sys
import warnings
from unittest import mock

import pytest

import actorq as aq
from actorq.record.observer import Observer
from actorq.testing import verify
from actorq.usercode import parts
from tests.usercode.generated_programs import HOMES, ORDINARY, ROLES, STORES, WRAPPERS, Program

LOAD = [20, 9, 4, 5, 6, 7, 8, 3]
PLACES = [*STORES, *WRAPPERS, *HOMES]


class Declined(Exception):
    pass


def scenario_of(module, **settings):
    settings = {"control": module.control, "traffic": module.traffic} | settings
    return aq.Scenario(2, load=aq.loads.array(LOAD), **settings)


@contextlib.contextmanager
def replay(program, folder, **settings):
    """A stepper on a new module, in which nothing looks for loops in the user's variables."""
    with program.loaded(folder) as module, mock.patch.object(Observer, "_watch", return_value=None):
        yield aq.Stepper(scenario_of(module, **settings)), module


def step(stepper):
    stepper.step()
    return stepper.queues.tolist()


def replayed(program, folder, rounds):
    with replay(program, folder) as (stepper, _):
        return [LOAD, *(step(stepper) for _ in range(rounds))]


@contextlib.contextmanager
def declining():
    """A warning or an InputError is actorq's way to decline."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        try:
            yield
        except (aq.InputError, UserWarning) as error:
            raise Declined(str(error)) from None


def check_verdict(program, folder):
    with program.loaded(folder) as module:
        result = aq.run(scenario_of(module, max_rounds=24))
    if (loop := result.loop) is None:
        assert result.verdict == "undecided"
        doubt = result.doubt or "its state has not repeated"
        if STORES[program.store].write is None and ("not repeated" in doubt or "draws" in doubt):
            return  # since a stream never does repeat
        raise Declined(doubt)
    queues = replayed(program, folder, loop.first + loop.period + 20)[loop.first :]
    assert queues[loop.period :] == queues[: -loop.period]
    assert loop.worst == max(map(max, queues))


def check_fork(program, folder):
    expected = replayed(program, folder, 10)
    with program.loaded(folder) as module:
        runs = [aq.Stepper(scenario_of(module))]
        for round in range(1, 11):
            if round in (program.start - 1, 5):
                with declining():
                    runs.append(runs[-1].fork())
            assert [step(run) for run in reversed(runs)] == [expected[round]] * len(runs)


def check_proof(program, folder):
    def holds_under(script):
        with replay(program, folder, faults=aq.Faults(script=script)) as (stepper, module):
            watch = stepper.network.watch()
            truths = [module.claim(stepper)]
            for _ in range(2):
                stepper.step()
                truths.append(module.claim(stepper))
            return all(truths), watch

    with program.loaded(folder) as module, declining():
        claim, trace = module.claim, aq.Recording(folder / "found.db", overwrite=True)
        report = verify(scenario_of(module), 1, 2, kinds="drop", always=claim, trace=trace)
    if report.holds is None:
        raise Declined(report.doubt)
    if report.holds is False:
        assert not holds_under(report.script)[0]
        return
    holds, watch = holds_under([aq.Deadline()])
    sent = watch.messages
    drops = [
        aq.Drop(round=m.round, kind=m.kind, sender=m.sender, receiver=m.receiver) for m in sent
    ]
    assert holds
    assert len(drops) + 1 == report.placements
    assert all(holds_under([drop])[0] for drop in drops)


def check_sweep(program, folder):
    def rows_of(program):
        with program.loaded(folder) as module:
            rows = aq.sweep(scenario_of(module, rounds=4), seeds=[1, 2], jobs=1, out=out).rows
        return [(row["longest"], row["error"]) for row in rows]

    def right_rows(program):
        for seed in (1, 2):
            with replay(program, folder, seed=seed, rounds=4) as (stepper, _):
                yield stepper.run().longest, None

    out = folder / "rows.csv"
    is_parameter = program.step == "stays" and STORES[program.store].write
    edited = program._replace(start=5 if is_parameter else 0)
    out.unlink(missing_ok=True)
    with declining():
        rows_of(program)
    header, first, _ = out.read_text().splitlines(keepends=True)
    out.write_text(header + first)  # as if it had been stopped
    try:
        with declining():
            assert rows_of(program) == list(right_rows(program))
    except Declined:
        # It plays the saved row again. That must expose an edit, unless runs disturb one another.
        if is_parameter:
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(aq.InputError):
                assert rows_of(edited) == list(right_rows(edited))
        raise
    try:
        with declining():
            assert rows_of(edited) == list(right_rows(edited))
    except Declined as refusal:
        if "there is a change in" not in str(refusal):
            raise


CONTROLS = [role for role in ROLES if role not in ("rate", "property")]
CHECKS = {
    check_verdict: CONTROLS,
    check_fork: [*CONTROLS, "rate"],
    check_proof: ["rule", "partial rule", "protocol", "protocol's self", "plan's self", "property"],
    check_sweep: [*CONTROLS, "rate"],
}


def outcome(check, program, folder):
    """None if actorq was right, or why it declined. It raises if actorq was wrong."""
    try:
        check(program, folder)
    except Declined as why:
        return str(why)
    except Exception as error:
        error.add_note(str(program))
        raise
    return None


def judge(check, program, folder):
    why = outcome(check, program, folder)
    assert not (why and program.places <= ORDINARY), f"{why}\n{program}"


def plain(store="list", *wrappers, role="rule", home="a global"):
    return Program(store, wrappers, home, role, "goes round", "one file", True, 3)


@pytest.mark.parametrize("check", CHECKS)
def test_programs_drawn_by_chance(check, tmp_path):
    for seed in range(2 if check is check_proof else 6):
        judge(check, Program.draw(seed, CHECKS[check], ordinary=seed % 3 < 2), tmp_path)


@pytest.mark.slow
def test_every_place_is_tried(tmp_path):
    checks = itertools.cycle([check_verdict, check_fork, check_sweep])
    for seed, (place, check) in enumerate(zip(PLACES, checks, strict=False)):
        judge(check, Program.draw(seed, CHECKS[check], place=place, ordinary=True), tmp_path)


@pytest.mark.parametrize(
    ("check", "program"),
    [
        # Code that only a constructor leads to.
        (check_verdict, plain("file", role="protocol's self", home="an object")),
        (check_verdict, plain("module as a generator", role="plan's self", home="a closure")),
        (check_verdict, plain("dunder variable", role="protocol's self")),
        (check_verdict, plain("Random", role="protocol's self", home="an object")),
        (check_verdict, plain("list", "in a field's metadata")),
        (check_verdict, plain("cache of a global")),
        (check_verdict, plain("hits of a cache")),
        (check_verdict, plain("logger's attribute")),
        (
            check_fork,
            plain("ndarray", home="a name in a string", role="plan's self")._replace(
                imports="late import"
            ),
        ),
        (check_fork, plain("sliding window")),
        (check_fork, plain("view of an object array")),
        (check_fork, plain("view as a subclass")),
        (check_fork, plain("list", "behind a weakref")),
        (check_fork, plain("list", "in an attribute dict", role="plan's self", home="an object")),
        (check_proof, plain("logger's attribute", role="protocol")._replace(start=2)),
        (check_sweep, plain("cache of a list")),
        (check_sweep, plain("a new builtin")._replace(step="stays")),
        (check_sweep, plain("list", "in an abstract class")),
    ],
    ids=lambda each: getattr(each, "__name__", None) or ", ".join([each.store, *each.wrappers]),
)
def test_places_that_are_easy_to_miss(check, program, tmp_path):
    judge(check, program, tmp_path)


@pytest.mark.parametrize("check", CHECKS)
def test_each_check_catches_a_walker_that_overlooks_some_bytes(check, tmp_path, monkeypatch):
    program = plain("bytearray", role="protocol")
    monkeypatch.setitem(parts._KNOWN, bytearray, lambda data: parts.Parts(bytearray, [len(data)]))
    with pytest.raises(AssertionError):
        check(program, tmp_path)


@pytest.mark.slow
def test_a_script_sends_all_that_is_ordinary_to_workers(tmp_path):
    program = plain("default_rng", *sorted(ORDINARY & WRAPPERS.keys()), role="protocol")
    (script := tmp_path / "script.py").write_text(f"""{program.files["program"]}
scenario = aq.Scenario(2, control=control, load=aq.loads.array({LOAD}), rounds=12)
print([row["longest"] for row in aq.sweep(scenario, seeds=2, jobs=2).rows])
""")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    longest = max(replayed(program, tmp_path, 12)[-1])
    assert longest < max(LOAD)
    assert (done.stdout, done.stderr) == (f"{[longest] * 2}\n", "")
