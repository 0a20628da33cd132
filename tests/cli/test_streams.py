import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from actorq.cli import main
from tests.support import CASES

SMALLEST = CASES / "smallest-2x2.csv"


@pytest.mark.parametrize(
    ("encoding", "command", "shown"),
    [("cp1252", "run --queues Łódź.csv", r"\u0141ód\u017a"), ("cp1251", "examples", r"\xd7")],
)
def test_what_the_encoding_lacks_is_escaped(tmp_path, monkeypatch, encoding, command, shown):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SMALLEST, "Łódź.csv")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(command.split()) == 0
    assert shown in sys.stdout.buffer.getvalue().decode(encoding)


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/stdout")
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/{}", "log"])
def test_saving_to_a_redirection_adds_to_the_log(tmp_path, name):
    (log := tmp_path / "log").write_text("earlier\n")
    command = [sys.executable, "-m", "actorq", "run", "--queues", SMALLEST, "--rounds", "0"]
    with log.open("a") as file:
        name = name.format(file.fileno())
        done = subprocess.run(
            [*command, "--save-queues", name],
            cwd=tmp_path,
            stdout=file,
            stderr=subprocess.PIPE,
            pass_fds=[file.fileno()],
            text=True,
        )
    assert done.stderr == f"Wrote {name}\n"
    assert log.read_text().startswith("earlier\n" + SMALLEST.read_text())
    assert "Verdict" in log.read_text()


@pytest.mark.parametrize("words", [["run.db"], ["--queues", "run.db"]])
def test_a_trace_given_as_a_start_is_called_a_trace(cli, words):
    shutil.copy(CASES / "format-1.trace", Path("run.db"))
    status, _, err = cli("run", *words)
    assert (status, err.count("\n")) == (2, 1)
    assert "run.db is a trace" in err
