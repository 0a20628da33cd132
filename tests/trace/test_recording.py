import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import PureWindowsPath

import numpy as np
import pytest
import trio

import actorq as aq
from actorq.engines.actors import journal
from actorq.support.database import uri
from actorq.trace.file import writer
from tests.support import CASES, case, memory_growth

ENDLESS = [sys.executable, "-m", "actorq", "run", "--size", "6", "--rounds", "1000000"]
POSIX = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def rows(path, sql):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(sql).fetchall()


def start_recording(path):
    process = subprocess.Popen([*ENDLESS, "--trace", path], stdout=subprocess.PIPE, text=True)
    for _ in range(1200):
        time.sleep(0.05)
        if os.path.exists(f"{path}-wal") and os.path.getsize(f"{path}-wal") > 500_000:
            return process
    process.kill()
    raise AssertionError("the run never got going")


def test_the_views_agree_with_the_result(record):
    result, path = record(case("local-circles", switches=[("stuck", "paper-flooding")]))
    torus = result.scenario.torus
    assert (
        rows(path, "SELECT count(*) FROM messages")
        == [(result.messages,)]
        == [(32 * (55 + 2 + 5),)]
    )
    assert rows(path, "SELECT * FROM switches") == [(5, "paper-local", "paper-flooding")]
    for round, link, queue, green in rows(path, "SELECT round, link, queue, green FROM queues"):
        at = round, torus.id(link)
        assert (queue, green) == (result.history.queues[at], result.history.green[at])
    assert rows(path, "SELECT basis, count(*) FROM decisions GROUP BY 1") == [
        ("plan", 32),
        ("rule", 160),
    ]
    assert not rows(path, "SELECT * FROM messages WHERE (used_round, used_phase) <> (round, phase)")
    assert [file.name for file in path.parent.iterdir()] == [path.name]


def test_each_recorded_view_is_the_one_that_the_rule_saw(record):
    seen = {}

    def spy(link):
        seen[link.id, link.dice.round] = link[:-1]
        return aq.Decision(aq.rules.balance(link), (link.queue, "x"), link.queue / 2)

    result, path = record(aq.Scenario(3, control=spy, faults=aq.Faults(drop=0.3), rounds=6))
    with aq.Trace(path) as trace:
        for (link, round), view in seen.items():
            assert trace.why(result.scenario.torus.name(link), round).view[:-1] == view


@pytest.mark.parametrize(
    "flags", ["", "--delay 1..9 --drop 0.1 --timing neighbours", "--drop 0.1 --timing free"]
)
def test_the_same_scenario_gives_the_same_rows_under_any_hash_seed(tmp_path, flags):
    def dump(hash_seed):
        path, env = tmp_path / f"{hash_seed}.db", os.environ | {"PYTHONHASHSEED": hash_seed}
        command = [*ENDLESS, "--rounds", "6", "--trace", path, *flags.split()]
        subprocess.run(command, env=env, check=True, capture_output=True)
        with closing(sqlite3.connect(path)) as db:
            return list(db.iterdump())

    assert dump("1") == dump("2")


@pytest.mark.parametrize("faults", [aq.Faults(), aq.Faults(delay=3)])
def test_a_narrowed_trace_says_what_it_lacks(record, faults):
    scenario = aq.Scenario(4, rounds=6, faults=faults)
    _, path = record(scenario, rounds="2..3", links="r2c3E", kinds=["relay"])
    with aq.Trace(path) as trace:
        assert len(list(trace.messages())) == 2 * 8
        assert trace.check() == []
        assert "Not recorded" in str(trace.why("r2c3E", 2))
        for question in (
            lambda: trace.why("r2c3E", 5),
            lambda: trace.why("r0c0E", 2),
            lambda: trace.messages(kinds="agree"),
            lambda: trace.messages(rounds=1),
        ):
            with pytest.raises(aq.InputError, match="not recorded"):
                question()


def test_a_file_is_overwritten_only_when_asked(tmp_path):
    (path := tmp_path / "t.db").write_text("precious")
    with pytest.raises(aq.InputError, match="exists"):
        aq.run(aq.Scenario(2), trace=path)
    with pytest.raises(aq.InputError, match="unknown kind"):
        aq.run(aq.Scenario(2), trace=aq.Recording(path, kinds="rely", overwrite=True))
    assert path.read_text() == "precious"
    aq.run(aq.Scenario(2), trace=aq.Recording(path, overwrite=True))
    assert rows(path, "PRAGMA user_version") == [(3,)]


@POSIX
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_leaves_whole_rounds(tmp_path, how):
    with start_recording(path := tmp_path / "t.db") as process:
        try:
            with pytest.raises(aq.InputError, match="in use by another run"):
                aq.run(aq.Scenario(2), trace=aq.Recording(path, overwrite=True))
        finally:
            process.send_signal(getattr(signal, how))
        output, _ = process.communicate(timeout=60)
    if how == "SIGINT":
        assert process.returncode == 130
        assert "until interrupted" in output
    with aq.Trace(path) as trace:
        assert trace.partial
        assert trace.summary().messages == trace.rounds * 72 * 11 > 0
        assert trace.check() == []


@POSIX
def test_a_full_disk_leaves_whole_rounds(tmp_path):
    import resource

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (900_000, 900_000))

    command = [*ENDLESS, "--trace", tmp_path / "t.db"]
    done = subprocess.run(command, preexec_fn=small_disk, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    with aq.Trace(tmp_path / "t.db") as trace:
        assert f"holds rounds 0 to {trace.rounds}" in done.stderr
        assert trace.partial
        assert trace.check() == []


@pytest.mark.parametrize("timing", ["barrier", "neighbours", "free"])
@pytest.mark.slow
def test_recording_streams(tmp_path, timing, monkeypatch):
    monkeypatch.setattr("actorq.record.fault_log.MOST_FAULTS", 100)  # or its limit is far off

    def play(rounds):
        faults = aq.Faults(delay=(1, 9), duplicate=0.1) if timing != "barrier" else aq.Faults()
        scenario = aq.Scenario(3, rounds=rounds, timing=timing, faults=faults)
        aq.run(scenario, trace=tmp_path / str(rounds))

    assert memory_growth(play, 20, 100) < 80 * 198 * 10  # an envelope kept would be over 100 bytes


def test_format_1_still_opens(tmp_path):
    with aq.Trace(shutil.copy(CASES / "format-1.trace", tmp_path)) as trace:
        summary = trace.summary()
        assert (summary.format, summary.rounds, summary.messages) == (1, 4, 366)
        assert trace.check() == []
        assert "had crashed" in str(trace.why("r0c0E", 2))
        assert trace.queues(4).tolist() == [34, 42, 38, 47, 30, 23, 42, 50]


def test_what_is_no_trace_gets_a_clear_message(tmp_path):
    newer, cut = (shutil.copy(CASES / "format-1.trace", tmp_path / name) for name in "ab")
    rows(newer, "PRAGMA user_version = 4")
    os.truncate(cut, 5000)
    rows(tmp_path / "other.db", "CREATE TABLE t (x)")
    for path, message in (
        (newer, "format 4, newer"),
        (cut, "damaged"),
        (tmp_path / "other.db", "not an actorq trace"),
        (CASES / "light-6x6.csv", "not an actorq trace"),
        (tmp_path / "absent", "cannot read"),
    ):
        with pytest.raises(aq.InputError, match=message):
            aq.Trace(path)


def test_a_sound_file_is_never_called_damaged(record):
    result, path = record(aq.Scenario(3, rounds=4))
    with aq.Trace(path) as trace, ThreadPoolExecutor(1) as pool:
        assert (pool.submit(trace.queues, np.int64(2)).result() == result.history.queues[2]).all()
        assert json.dumps(trace.why(np.int8(3), np.int32(2)).to_json())
        with pytest.raises(aq.InputError, match="the round must be a whole number"):
            trace.queues(1.5)
    for question in (trace.check, trace.summary):
        with pytest.raises(aq.InputError, match=r"cannot read .* closed"):
            question()


def test_looking_at_a_live_trace_loses_nothing(tmp_path):
    script = """if True:
        import os, subprocess, sys, trio, actorq as aq
        async def main():
            async with aq.open_simulation(aq.Scenario(4, rounds=30), trace="t.db") as sim:
                await sim.wait_for_round(5)
                aq.Trace("t.db").close()
                try:
                    sim.result().save_queues("t.db")
                except aq.InputError:
                    subprocess.run([sys.executable, "-m", "actorq", "trace", "summary", "t.db"])
                await sim.wait_for_round(20)
                os._exit(9)
        trio.run(main)
    """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    with aq.Trace(tmp_path / "t.db") as trace:
        assert trace.rounds == 20


@POSIX
async def test_a_trace_that_was_being_read_as_it_ended_opens_in_a_read_only_folder():
    script = """if True:
        import os, sys, actorq as aq
        if os.geteuid() == 0:
            os.setuid(65534)
        print(aq.Trace(sys.argv[1]).queues(3).size)
    """
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/t.db"
        async with aq.open_simulation(aq.Scenario(2, rounds=3), trace=path) as sim:
            reader = aq.Trace(path)
            await sim.run()
        reader.close()
        os.chmod(folder, 0o555)
        done = await trio.run_process([sys.executable, "-c", script, path], capture_stdout=True)
    assert done.stdout == b"8\n"


def test_odd_paths_open(tmp_path):
    aq.run(aq.Scenario(2), trace=(path := tmp_path / "50% of it #1 é.db"))
    aq.Trace(path).close()
    assert uri(PureWindowsPath(r"\\server\share\a b.db")) == "file:////server/share/a%20b.db"
    assert uri(PureWindowsPath(r"C:\runs\t.db")) == "file:///C:/runs/t.db"


@POSIX
@pytest.mark.parametrize("timing", ["barrier", "free"])
@pytest.mark.slow
def test_ctrl_c_anywhere_in_the_journal_leaves_a_sound_trace(tmp_path, timing):
    faults = aq.Faults(drop=0.1, duplicate=0.1, delay=(0, 2))
    scenario = aq.Scenario(2, rounds=2, timing=timing, faults=faults)
    recording = aq.Recording(tmp_path / "t.db", overwrite=True)

    def play(stop_at=None):
        """Python acts on a signal as a function begins, and as a built-in one returns."""
        visits = Counter()

        def visit(frame, event, _):
            if event in ("call", "c_return") and frame.f_code.co_filename == journal.__file__:
                place = frame.f_code, frame.f_lasti
                visits[place] += 1
                if (place, visits[place]) == stop_at:
                    signal.raise_signal(signal.SIGINT)

        sys.setprofile(visit)
        try:
            aq.run(scenario, trace=recording)
        finally:
            sys.setprofile(None)
        return visits

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for place, visits in play().items():
            with pytest.raises(aq.Interrupted) as caught:
                play(stop_at=(place, visits * 3 // 4 + 1))
            with aq.Trace(recording.path) as trace:
                assert (trace.rounds, trace.check()) == (caught.value.result.rounds, [])
    finally:
        signal.signal(signal.SIGINT, usual)


def test_of_two_runs_that_overwrite_one_trace_one_wins(tmp_path):
    recording = aq.Recording(tmp_path / "t.db", overwrite=True)

    def wins(seed):
        try:
            aq.run(aq.Scenario(2, seed=seed, rounds=1), trace=recording)
        except aq.InputError as error:
            return False if "in use by another run" in str(error) else error
        return True

    def race(at):
        """A rival plays its whole run as this one reaches a line of the writer's."""
        lines, rival = set(), []

        def visit(frame, event, _):
            lines.add(frame.f_lineno)
            if frame.f_lineno == at and not rival:
                rival.append(pool.submit(wins, 2).result())
            return visit

        usual = sys.gettrace()
        sys.settrace(
            lambda frame, *_: visit if frame.f_code.co_filename == writer.__file__ else None
        )
        try:
            return wins(1), rival, lines
        finally:
            sys.settrace(usual)

    with ThreadPoolExecutor(1) as pool:
        assert wins(0)
        for line in race(None)[2]:
            won, (rival_won,), _ = race(line)
            assert won is True
            assert rival_won in (True, False)
            with aq.Trace(recording.path) as trace:
                assert (trace.partial, trace.check()) == (False, [])
                assert trace.scenario["seed"] == 1 or rival_won
    assert [file.name for file in tmp_path.iterdir()] == ["t.db"]
