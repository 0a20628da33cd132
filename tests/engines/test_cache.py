"""Compiled code is kept on disk, and nothing that happens to it there can change a result."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import pytest

import actorq as aq
from actorq.engines.arrays import cache, compiled_floods, machine, tape

MARGIN = 1


@pytest.fixture
def folder(tmp_path, monkeypatch, compiling):
    """An empty cache, which each run meets as a new process would."""
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "cache"))
    monkeypatch.setattr(tape, "_function", tape._function.__wrapped__)
    return tmp_path / "cache"


@pytest.fixture
def compiles(monkeypatch):
    """Run a rule, and say whether that took compiling."""
    texts, compile = [], machine._compile
    monkeypatch.setattr(machine, "_compile", lambda text: texts.append(text) or compile(text))

    def compiles(control="fixed"):
        scenario, before = aq.Scenario(2, control=control, rounds=3), len(texts)
        result = aq.run(scenario, engine="arrays")
        assert result.engine_note is None
        assert (result.queues == aq.run(scenario).queues).all()
        return len(texts) > before

    return compiles


def lead(link):
    return link.queue - link.orth.queue


def rule(link, extra=0):
    return aq.Flow.FORWARD if lead(link) > MARGIN + extra else aq.Flow.HOLD


def test_an_entry_serves_until_the_code_or_the_processor_changes(folder, compiles, monkeypatch):
    assert (compiles(rule), compiles(rule)) == (True, False)
    monkeypatch.setitem(globals(), "MARGIN", 30)
    assert not compiles(partial(rule, extra=-50))
    monkeypatch.setitem(globals(), "lead", lambda link: link.orth.queue - link.queue)
    assert compiles(rule)
    triple, _, _ = machine._processor()
    monkeypatch.setattr(machine, "_processor", lambda: (triple, "", ""))
    assert compiles(rule)


def test_a_damaged_entry_is_replaced(folder, compiles):
    compiles()
    (entry,) = folder.iterdir()
    sound = entry.read_bytes()
    for damaged in (b"", sound[:-9], sound[:200] + bytes([sound[200] ^ 1]) + sound[201:]):
        entry.write_bytes(damaged)
        assert compiles()
    assert not compiles()


def test_a_cache_that_cannot_be_written_or_is_off_is_done_without(folder, compiles, monkeypatch):
    folder.write_text("a file, which not even root can write into")
    assert compiles()
    monkeypatch.chdir(folder.parent)
    monkeypatch.setenv(cache.VARIABLE, "off")
    assert compiles()
    assert list(folder.parent.iterdir()) == [folder]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_an_entry_that_others_could_have_written_or_that_was_renamed_is_not_run(folder):
    cache.store("a", b"code")
    assert cache.load("a") == b"code"
    (folder / "a").rename(folder / "b")
    assert cache.load("b") is None
    (folder / "b").rename(folder / "a").chmod(0o666)
    assert cache.load("a") is None


def test_writers_at_the_same_time_leave_one_whole_entry(folder):
    name, versions = cache.name_for("shared"), [bytes([n]) * 100_000 for n in range(20)]
    with ThreadPoolExecutor(4) as pool:
        found = set(pool.map(lambda each: cache.store(name, each) or cache.load(name), versions))
    assert found <= set(versions)
    assert os.listdir(folder) == [name]


def test_the_oldest_entries_make_way_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_ENTRIES", 2)
    for age, name in enumerate(["notes.txt", *(names := [cache.name_for(n) for n in range(3)])]):
        cache.store(name, b"code")
        os.utime(folder / name, (age, age))
    assert set(os.listdir(folder)) == {"notes.txt", *names[1:]}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems name the folder otherwise")
def test_it_lives_in_the_users_cache_folder(monkeypatch, tmp_path):
    monkeypatch.delenv(cache.VARIABLE)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.folder() == tmp_path / "actorq"


def double(number):
    return 2 * number


def test_what_numba_compiles_is_kept_too(folder):
    def compiles():
        function = compiled_floods._kept(numba.njit, "int64(int64)", double, double)
        assert function(4) == 8
        return not function.stats.cache_hits

    assert (compiles(), compiles()) == (True, False)
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-99])
    assert (compiles(), compiles()) == (True, False)
