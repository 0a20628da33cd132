import json
import os
import signal
import subprocess
import sys

import pytest
import trio

import actorq as aq
from actorq.engines.termination import interrupting_on_sigterm

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

RULE = """
import os, signal, actorq as aq
def rule(link):
    if (link.dice.round, link.id) == (4, 0):
        os.kill(os.getpid(), signal.SIGTERM)
    return aq.Flow.HOLD
"""


@pytest.fixture(params=[signal.default_int_handler, signal.SIG_IGN], ids=["terminal", "background"])
def sigint(request):
    usual = signal.signal(signal.SIGINT, request.param)
    yield request.param
    signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize("engine", ["actors", "arrays"])
def test_sigterm_keeps_the_summary_and_the_outputs(tmp_path, sigint, engine):
    (tmp_path / "mine.py").write_text(RULE)
    flags = f"--size 2 --rounds 9999 --control mine.py:rule --save-queues q.csv --engine {engine}"
    command = [sys.executable, "-m", "actorq", "run", "--json", *flags.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    remarks = [line for line in done.stderr.splitlines() if "runs in Python, slowly" not in line]
    assert (done.returncode, remarks) == (143, ["Wrote q.csv"])
    report = json.loads(done.stdout)
    assert report["interrupted"]
    assert 3 <= report["rounds"] < 9999
    assert aq.Scenario.from_queue_file(tmp_path / "q.csv").queues.max() == report["longest"]


def test_sigterm_waits_for_protected_code(sigint):
    finished = []

    @trio.lowlevel.enable_ki_protection
    def delicate():
        signal.raise_signal(signal.SIGTERM)
        finished.append(True)

    async def main():
        delicate()
        for _ in range(10_000):
            sum(range(10_000))
            await trio.lowlevel.checkpoint()

    with interrupting_on_sigterm(), pytest.raises(KeyboardInterrupt):
        trio.run(main)
    assert finished
    assert signal.getsignal(signal.SIGINT) == sigint
    assert signal.getsignal(signal.SIGTERM) == signal.getsignal(signal.SIGALRM) == signal.SIG_DFL


def test_a_doubled_sigterm_is_one_request(sigint):
    with interrupting_on_sigterm() as requests:
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)
    assert len(requests) == 1
