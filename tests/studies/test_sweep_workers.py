"""Each run starts from the scenario as given, wherever it runs, and workers end with the sweep."""

import contextlib
import importlib
import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import pandas as pd
import psutil
import pytest

import actorq as aq
from actorq.studies.sweep import cluster as on_dask
from actorq.usercode.libraries import is_installed
from tests.support import ROOT

BRIEF = aq.Scenario(3, rounds=4)

# Each defines tick(), which counts its calls.
COUNTERS = {
    "global": "n = 0\ndef tick():\n global n\n n += 1\n return n",
    "default": "def tick(seen=[]):\n seen.append(1)\n return len(seen)",
    "new class attribute": (
        "class C: pass\ndef tick():\n C.n = getattr(C, 'n', 0) + 1\n return C.n"
    ),
    "module and its function": ("import tally\ndef tick():\n tally.n += 1\n return tally.count()"),
    "late import": "def tick():\n import tally\n tally.n += 1\n return tally.count()",
    "import by name": (
        "import importlib\ndef tick():\n t = importlib.import_module('tal' + str('ly'))\n"
        " t.n += 1\n return t.n"
    ),
    "cache": (
        "import functools\n@functools.cache\ndef seen(): return []\n"
        "def tick():\n seen().append(1)\n return len(seen())"
    ),
}


@pytest.fixture
def load_rule(tmp_path, monkeypatch):
    def load(source):
        (tmp_path / "tally.py").write_text("n = 0\ndef count(): return n")
        (tmp_path / "counting.py").write_text(
            f"{source}\nimport actorq as aq\n"
            "def rule(l): return aq.Flow(int(tick() <= 36 and l.queue > l.orth.queue))"
        )
        importlib.invalidate_caches()
        return importlib.import_module("counting").rule

    monkeypatch.syspath_prepend(tmp_path)
    yield load
    for name in ("tally", "counting"):
        sys.modules.pop(name, None)


def longest(scenario, **options):
    return [row["longest"] for row in aq.sweep(scenario, **{"seeds": 3, "jobs": 1} | options).rows]


@pytest.mark.parametrize("name", COUNTERS)
def test_each_run_starts_from_the_scenario_as_given(load_rule, name):
    def two_rounds(link):
        return aq.Flow(int(link.dice.round <= 2 and link.queue > link.orth.queue))

    rule = load_rule(COUNTERS[name])
    expected = [aq.run(BRIEF.replace(control=two_rounds, seed=s)).longest for s in (1, 2, 3)]
    assert longest(BRIEF, control=rule) == expected != longest(BRIEF, control="fixed")
    assert rule.__globals__["tick"]() == 1


def test_a_rate_function_with_state_is_neither_shared_nor_disturbed(tmp_path):
    def scenario(seed):
        draws = np.random.default_rng(0)
        return BRIEF.replace(traffic=aq.Traffic(arrive=lambda _: draws.uniform(0, 9)), seed=seed)

    given, expected = scenario(1), [aq.run(scenario(seed)).longest for seed in (1, 2, 3)]
    for _ in range(2):
        assert longest(given, out=tmp_path / "r.csv") == expected
    with pytest.raises(aq.InputError, match="arrive in round 1"):
        aq.sweep(BRIEF, arrive=[0.1, lambda _: -1])


def test_a_copied_rule_still_knows_its_file():
    def rule(link):
        warnings.warn("look here", stacklevel=1)
        return aq.Flow.HOLD

    with pytest.warns(UserWarning, match="look here") as caught:
        longest(BRIEF, control=rule, seeds=1)
    assert caught[0].filename == __file__


def test_what_cannot_be_copied_is_shared_with_a_warning(tmp_path):
    ones = (1 for _ in iter(int, 1))

    def rule(link):
        return aq.Flow(next(ones))

    options = {"control": rule, "jobs": 2, "out": tmp_path / "r.csv"}
    with pytest.warns(UserWarning, match=r"holds a generator \(ones\)"):
        assert longest(BRIEF, **options) == longest(BRIEF, control=lambda _: aq.Flow(1))
    with warnings.catch_warnings(record=True, action="always") as caught:
        longest(BRIEF, **options, inputs=[])
    assert "playing 3 saved rows" in str(caught[-1].message)
    with pytest.raises(aq.InputError, match="Dask"):
        aq.sweep(BRIEF, control=rule, dask="tcp://127.0.0.1:1")


def test_libraries_are_known_wherever_they_are_installed(tmp_path, monkeypatch):
    (record := tmp_path / "target/thing-1.0.dist-info/RECORD").parent.mkdir(parents=True)
    record.write_text("thing/core.py,sha256=abc,10\n")
    monkeypatch.syspath_prepend(tmp_path / "target")
    user_site = tmp_path / ".local/lib/python3.11/site-packages/numpy/__init__.py"
    for file in (user_site, tmp_path / "target/thing/core.py", os.__file__, aq.__file__):
        assert is_installed(str(file))
    for file in (tmp_path / "target/mine.py", __file__, "<stdin>"):
        assert not is_installed(str(file))


def test_given_loads_and_rate_functions_are_axes(tmp_path):
    base, names = aq.Scenario(2, rounds=2), [aq.Torus(2).name(link) for link in range(8)]
    loads = [np.full(8, 5), "uniform:7", pd.Series(9, names)]
    rows = aq.sweep(base, load=loads, seeds=1, jobs=1).rows
    assert [(row["load"], row["longest"]) for row in rows[::2]] == [
        ("given queues", 5), ("given queues #3", 9)
    ]  # fmt: skip
    for alone in (np.full(8, 5), [5] * 8, np.full((2, 2, 2), 5), dict.fromkeys(names, 5)):
        assert longest(base, load=alone, seeds=1) == [5]

    rates = [lambda _: 0.5, 0.5, lambda _: 9.0, {"r0c0E": 1}]
    results = aq.sweep(base, arrive=rates, seeds=2, jobs=1, out=tmp_path / "r.csv")
    assert results == aq.Sweep.read(tmp_path / "r.csv")
    means = {entry["arrive"]: entry["mean_longest"] for entry in results.means()}
    assert list(means) == ["varies by round", 0.5, "varies by round #3", "varies by link #4"]
    assert means["varies by round"] == means[0.5] < means["varies by round #3"]


def test_a_mean_over_some_of_the_runs_says_how_many():
    results = aq.sweep(size=3, control="balance", seeds=5, jobs=1)
    for row, reached in zip(results.rows, (None, 2, None, 4, None), strict=True):
        row["first_reached"] = reached
    (entry,) = results.means()
    assert (entry["first_reached"], entry["first_reached_runs"]) == (3, 2)
    assert (entry["runs"], entry["rounds_runs"], entry["mean_wait_runs"]) == (5, 5, 0)
    assert "3.00 +/- 12.71 (2 runs)" in str(results)
    assert str(results).count("runs)") == 1


@pytest.mark.slow
def test_a_worker_that_dies_by_accident_costs_no_row(tmp_path):
    (once := tmp_path / "once").touch()

    def rule(link):
        if link.dice.seed == 2 and once.exists():
            once.unlink()
            os._exit(1)
        return aq.Flow.HOLD

    assert longest(BRIEF, control=rule, jobs=2) == longest(BRIEF, control="fixed")
    assert not once.exists()


def python(code, folder, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    pipes = {"stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code], cwd=folder, env=environment, **pipes)


def test_a_sweep_is_quiet_without_psutil_or_pgrep(tmp_path):
    code = """
import os, sys
sys.modules["psutil"] = None
import actorq as aq
rule = lambda link: os._exit(1) if link.dice.seed == 2 else aq.Flow.HOLD
rows = aq.sweep(aq.Scenario(2, rounds=1), control=rule, seeds=2, jobs=2).rows
assert [row["error"] for row in rows] == [None, "its worker died"]
"""
    with python(code, tmp_path, PATH=str(tmp_path)) as process:
        assert (process.communicate(timeout=120)[1], process.returncode) == ("", 0)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", None), ("SIGKILL", -9)])
@pytest.mark.slow
def test_busy_workers_end_with_their_parent(tmp_path, name, status):
    (tmp_path / "mine.py").write_text(
        "import os\ndef rule(link):\n open(f'{os.getpid()}.pid', 'w').close()\n while True: pass"
    )
    flags = "sweep --size 2 --control mine.py:rule --jobs 2"
    code = f"import actorq.cli; raise SystemExit(actorq.cli.main({flags.split()}))"
    busy = []
    with python(code, tmp_path) as parent:
        try:
            while len(busy) < 2 and parent.poll() is None:
                time.sleep(0.05)
                busy = [psutil.Process(int(file.stem)) for file in tmp_path.glob("*.pid")]
            parent.send_signal(getattr(signal, name))
            # The workers hold this pipe too, so it ends only when they do.
            assert "Traceback" not in parent.communicate(timeout=60)[1]
        finally:
            for process in busy:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
    assert len(busy) == 2
    assert parent.returncode in ((status,) if status else (130, 143))


def local_cluster(**options):
    from distributed import LocalCluster

    return LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options)


@pytest.mark.slow
def test_on_dask_only_the_guilty_run_is_blamed(tmp_path):
    import dask
    import distributed  # noqa: F401 (its defaults must be there before one is overridden)

    def fragile(link):
        return os._exit(1) if link.dice.seed == 42 else aq.Flow.HOLD  # in a batch with others

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(n_workers=1, threads_per_worker=3) as cluster,
    ):
        rows = aq.sweep(BRIEF, control=fragile, seeds=44, dask=cluster.scheduler_address).rows
    assert [row["error"] for row in rows] == [None] * 41 + ["its worker died", None, None]


def test_an_empty_cluster_is_reported_and_another_python_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(on_dask, "_LOOK_EVERY", 0.05)
    monkeypatch.setenv("MARGIN", "1")
    remarks, path = [], tmp_path / "r.csv"

    def rule(link):
        return aq.Flow(int(link.queue > link.orth.queue + int(os.environ["MARGIN"])))

    def answer(message, *_):
        if "has no workers" in str(message):
            remarks.append(message)
            cluster.scale(1)

    with local_cluster(n_workers=0, processes=False, protocol="tcp") as cluster:
        options = {"control": rule, "jobs": None, "dask": cluster.scheduler_address, "out": path}
        with warnings.catch_warnings(action="always"):
            warnings.showwarning = answer
            assert longest(BRIEF, **options) == longest(BRIEF, control=rule)
        assert len(remarks) == 1

        monkeypatch.setenv("MARGIN", "2")
        with pytest.warns(match="os.environ"), pytest.raises(aq.InputError, match="played again"):
            longest(BRIEF, **options)

        path.unlink()
        here = threading.current_thread()
        monkeypatch.setattr(
            on_dask, "_versions", lambda: "3.11" if threading.current_thread() is here else "3.14"
        )
        with pytest.raises(aq.InputError, match=r"worker has 3\.14, but this sweep needs 3\.11"):
            longest(BRIEF, **options)
    assert aq.Sweep.read(path).rows == []


@pytest.mark.parametrize("module", ["__init__.py", "studies/sweep/cluster.py"])
def test_a_dask_worker_whose_actorq_has_other_modules_is_refused_and_lives(tmp_path, module):
    for file in {"__init__.py", module}:
        (tmp_path / "actorq" / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "actorq" / file).touch()
    with local_cluster(n_workers=0, processes=False, protocol="tcp") as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", "--no-nanny", address]
        with subprocess.Popen([*command, "--no-dashboard"], cwd=tmp_path) as worker:
            try:
                cluster.wait_for_workers(1, timeout=60)
                with pytest.raises(aq.InputError, match="worker has another release of actorq"):
                    longest(BRIEF, jobs=None, dask=address)
                assert worker.poll() is None
            finally:
                worker.kill()
