import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import actorq as aq

RULE = """
import actorq as aq
{imports}
def drain(link, extra=0, unused=0):
    return aq.Flow(int(link.queue > link.orth.queue + MARGIN + extra))
scenario = aq.Scenario(control=drain)
"""
START = ("--size", 3, "--rounds", 4, "--json")


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def expected(margin):
    def drain(link):
        return aq.Flow(int(link.queue > link.orth.queue + margin))

    return aq.run(aq.Scenario(3, rounds=4, control=drain)).longest_by_round.tolist()


@pytest.fixture(autouse=True)
def lab(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder])
    write(
        {
            "lab/__init__.py": "MARGIN = 2",
            "lab/mine.py": RULE.format(imports="from . import MARGIN"),
            "lab/absolute.py": RULE.format(imports="from lab import MARGIN"),
            "lab/deep/__init__.py": RULE.format(imports="from .. import MARGIN"),
            "lab/deep/mine.py": RULE.format(imports="from ..mine import MARGIN"),
            "loose/margins.py": "MARGIN = 2",
            "loose/mine.py": RULE.format(imports="from .margins import MARGIN"),
            "loose/sibling.py": RULE.format(imports="from margins import MARGIN"),
        }
    )
    yield
    for name in list(sys.modules):
        if name.partition(".")[0] in ("lab", "loose", "margins"):
            del sys.modules[name]


@pytest.mark.parametrize(
    "words",
    [
        "--control lab.mine:drain",
        "--control lab/mine.py:drain",
        "--control lab/absolute.py:drain",
        "--control lab.deep:drain",
        "--control lab/deep/__init__.py:drain",
        "--control lab/deep/mine.py:drain",
        "--control loose.mine:drain",
        "--control loose/mine.py:drain",
        "--control loose/sibling.py:drain",
        "--switch 0:lab.mine:drain(extra=0)",
        "--control flooding --crash coordinator:1.. --fallback lab.mine:drain",
        "lab/deep/mine.py",
    ],
)
def test_a_rule_may_live_in_a_package(cli, words):
    status, out, err = cli("run", *words.split(), *START)
    assert (status, err) == (0, "")
    assert json.loads(out)["longest_by_round"] == expected(2) != expected(99)


def test_from_inside_the_package(cli, monkeypatch):
    monkeypatch.chdir("lab/deep")
    assert json.loads(cli("run", "mine.py", *START)[1])["longest_by_round"] == expected(2)


def test_lists_with_commas(cli):
    names = "lab.mine:drain(extra=97, unused=1),lab/mine.py:drain"
    rows = json.loads(cli("compare", "--control", names, *START)[1])["controls"]
    assert [row["longest_by_round"] for row in rows] == [expected(99), expected(2)]


def test_a_sweeps_workers_get_the_package():
    flags = (
        "--size 3 --rounds 4 --seeds 1 --jobs 2 --json --control lab.mine:drain,lab/mine.py:drain"
    )
    command = [sys.executable, "-P", "-m", "actorq", "sweep", *flags.split()]
    report = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert [cell["longest"] for cell in report["means"]] == [expected(2)[-1]] * 2


@pytest.mark.parametrize(
    ("controls", "cause"),
    [
        ("lab.mine", "as in lab.mine:my_rule"),
        ("lab.mien:drain", "No module named 'lab.mien'"),
        ("lab.mine:dran", "did you mean 'drain'"),
        ("lab.raises:drain", "lab.raises, line 2: ZeroDivisionError"),
        ("json.mine:drain", "the name 'json' is taken"),
        ("json/mine.py:drain", "the name 'json' is taken"),
        ("lab/mine.py:drain,old/lab/mine.py:drain", "the name 'lab' is taken"),
        ("loose/sibling.py:drain,old/sibling.py:drain", "the name 'margins' is taken"),
    ],
)
def test_a_mistake_or_a_clash_of_names_gets_one_line(cli, controls, cause):
    for source, copy in (("loose", "old"), ("lab", "old/lab"), ("lab", "json")):
        shutil.copytree(source, copy)
    write({"lab/raises.py": "\n1 / 0", "old/margins.py": "MARGIN = 9"})
    status, out, err = cli("compare", "--control", controls, *START)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
