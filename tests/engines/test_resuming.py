import json
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pytest

import actorq as aq
from tests.support import CASES, scribe

RULE = """
import actorq as aq

def drain(link):
    ahead = link.queue > link.succ.queue + {margin} + link.memory
    return aq.Decision(aq.Flow.FORWARD if ahead else aq.Flow.HOLD, link.queue % 2)

scenario = aq.Scenario(4, control=drain, rounds=12)
"""


def ran(cli, *flags):
    status, out, err = cli("run", *flags, "--json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.slow
def test_fifty_and_fifty_more_are_a_hundred_and_the_old_trace_is_untouched(cli):
    start = ("--size", "4", "--drop", "0.05", "--arrive", "0.2", "--depart", "0.3")
    ran(cli, *start, "--rounds", "50", "--trace", "half.db")
    before = Path("half.db").read_bytes()
    whole = ran(cli, *start, "--rounds", "100", "--trace", "whole.db")
    assert ran(cli, "--resume", "half.db", "--rounds", "100", "--trace", "new.db") == whole
    assert ran(cli, "--resume", "half.db", "--at", "30", "--rounds", "100") == whole
    assert cli("trace", "diff", "whole.db", "new.db")[0] == 0
    assert Path("half.db").read_bytes() == before
    assert "give --rounds" in cli("run", "--resume", "half.db")[2]


@pytest.mark.parametrize("flags", [("--control", "max-pressure"), ("--drop", "0.5")])
def test_flags_change_the_future_alone(cli, flags):
    ran(cli, "--size", "4", "--rounds", "12", "--trace", "old.db")
    changed = ran(cli, "--resume", "old.db", "--at", "5", *flags, "--trace", "new.db")
    assert "part in round 6 " in cli("trace", "diff", "old.db", "new.db")[1]
    assert "after round 5" in cli("trace", "summary", "new.db")[1]
    assert cli("trace", "check", "new.db")[0] == 0
    assert ran(cli, "--resume", "new.db", "--at", "8") == changed
    assert ran(cli, "--resume", "new.db", "--at", "2") == changed


def test_new_faults_apply_even_if_the_recorded_ones_were_over(cli):
    ran(
        cli,
        "--size",
        "4",
        "--rounds",
        "12",
        "--drop",
        "0.1",
        "--fault-rounds",
        "1..2",
        "--trace",
        "a",
    )
    ran(cli, "--resume", "a", "--at", "5", "--drop", "1", "--trace", "b")
    assert "part in round 6 " in cli("trace", "diff", "a", "b")[1]


def test_a_users_own_control_is_asked_for_and_checked(cli):
    Path("mine.py").write_text(RULE.format(margin=1))
    Path("edited.py").write_text(RULE.format(margin=9))
    whole = ran(cli, "mine.py", "--trace", "run.db")
    status, _, err = cli("run", "--resume", "run.db", "--at", "4")
    assert (status, "ran drain, which is your own" in err) == (2, True)
    assert ran(cli, "mine.py", "--resume", "run.db", "--at", "4") == whole
    assert ran(cli, "--control", "mine.py:drain", "--resume", "run.db", "--at", "4") == whole
    both = ("mine.py", "--resume", "run.db", "--at", "4", "--control")
    assert ran(cli, *both, "mine.py:drain") == whole
    assert ran(cli, *both, "edited.py:drain")["controls"][-1]["control"] == "edited.py:drain"
    status, _, err = cli("run", "edited.py", "--resume", "run.db", "--trace", "new.db")
    assert (status, "in its round 1," in err, "drain is not as it was" in err) == (2, True, True)
    assert not Path("new.db").exists()


def test_a_file_that_a_trace_names_is_never_run(cli):
    Path("mine.py").write_text(RULE.format(margin=1))
    ran(cli, "--control", "mine.py:drain", "--rounds", "2", "--trace", "run.db")
    Path("mine.py").write_text("open('ran', 'w')")
    assert "a trace holds no code" in cli("run", "--resume", "run.db")[2]
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--at", "13"), "no round 13"),
        (("--seed", "2"), "--seed would change the rounds so far"),
        (("--rounds", "5"), "for 5 more, ask for 17"),
        (("--switch", "3:balance"), "in the past"),
        (("--engine", "arrays"), "on the actors"),
        (("--trace", "run.db", "--force"), "cannot be both"),
        (("--save-queues", "run.db"), "cannot be both"),
    ],
)
def test_what_cannot_be_done_is_refused(cli, flags, words):
    ran(cli, "--size", "2", "--rounds", "12", "--trace", "run.db")
    status, _, err = cli("run", "--resume", "run.db", *flags)
    assert (status, words in err, err.count("\n")) == (2, True, 1), err
    assert aq.resume("run.db").rounds == 12


def test_a_killed_run_goes_on(tmp_path):
    path, scenario = tmp_path / "run.db", aq.Scenario(3, faults=aq.Faults(drop=0.1))
    flags = ["--size", "3", "--drop", "0.1", "--rounds", "1000000", "--trace", path]
    with subprocess.Popen([sys.executable, "-m", "actorq", "run", *flags]) as process:
        log = Path(f"{path}-wal")
        while not (log.exists() and log.stat().st_size > 200_000):
            time.sleep(0.01)
        process.send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))
    stepper = aq.Stepper.from_trace(path)
    assert stepper.round > 0
    rounds = stepper.round + 5
    whole = aq.run(scenario.replace(rounds=rounds))
    assert aq.resume(path, rounds=rounds).to_json() == whole.to_json()


@pytest.mark.parametrize("format", [1, 2])
def test_a_stored_trace_of_each_format_goes_on(format, tmp_path):
    path = shutil.copy(CASES / f"format-{format}.trace", tmp_path)
    with aq.Trace(path) as trace:
        queues = trace.queues(2)
    result = aq.resume(path, at=2, control="fixed", rounds=9, history=True)
    assert result.history.queues[2].tolist() == queues.tolist()
    assert (result.rounds, result.controls[-1]) == (9, (2, "fixed"))


def test_a_trace_without_its_rates_says_so(record):
    traffic = aq.Traffic(arrive={"r0c0E": 0.5}, depart=0.2)
    scenario = aq.Scenario(2, traffic=traffic, rounds=6)
    result, path = record(scenario)
    assert aq.resume(path, at=2).queues.tolist() == result.queues.tolist()
    with sqlite3.connect(path) as db:
        db.execute("DELETE FROM meta WHERE key = 'rates'")  # as the first release wrote it
    db.close()
    with pytest.raises(aq.InputError, match="lacks its rate for arrive, which varies by link"):
        aq.resume(path)
    assert aq.resume(path, scenario, at=2).queues.tolist() == result.queues.tolist()


def test_another_control_of_the_same_name_takes_over(record):
    scenario = aq.Scenario(2, control=lambda link: aq.Flow(link.queue % 2), rounds=6)
    _, path = record(scenario)
    assert len(aq.resume(path, scenario, at=3, control=lambda link: aq.Flow.HOLD).controls) == 2
    assert len(aq.resume(path, scenario, at=3, control=scenario.control).controls) == 1


def test_the_control_in_force_replaces_a_switch_still_to_come(record):
    _, path = record(aq.Scenario(2, control="balance", switches=[(4, "fixed")], rounds=6))
    assert aq.resume(path, at=4, control="balance").controls[-1][1] == "balance"
    assert aq.resume(path, at=5, control="fixed").controls == ((0, "balance"), (4, "fixed"))


def test_a_control_that_no_round_checks_must_have_its_name(record):
    scenario = aq.Scenario(2, switches=[(4, scribe)], rounds=6)
    _, path = record(scenario)
    with pytest.raises(aq.InputError, match="ran scribe, which is your own"):
        aq.resume(path, scenario.replace(switches=[(4, lambda link: aq.Flow.HOLD)]), at=2)


def test_a_fallback_of_your_own_comes_from_its_flag_or_a_forks_scenario(cli, record):
    Path("mine.py").write_text(RULE.format(margin=1))
    start = ("--size", "2", "--control", "flooding", "--drop", "0.3", "--rounds", "5")
    flag = ("--fallback", "mine.py:drain")
    whole = ran(cli, *start, *flag, "--trace", "own.db")
    resumed = ran(cli, "--resume", "own.db", "--at", "2", *flag)
    assert resumed["longest_by_round"] == whole["longest_by_round"]

    stepper = aq.Stepper(aq.Scenario(2, faults=aq.Faults(drop=0.3, fallback=scribe), rounds=4))
    stepper.step()
    scenario = stepper.fork(faults=aq.Faults()).scenario
    result, path = record(scenario)
    assert aq.resume(path, scenario).to_json() == result.to_json()
