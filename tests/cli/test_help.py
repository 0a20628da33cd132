import json
import re

import pytest

BRIEF_RUNS = {
    "run": ("--rounds", 8, "--timing", "free"),
    "sweep": ("--rounds", 2, "--seeds", 1, "--jobs", 1),
    "optimum": (),
    "verify": ("--faults", 1, "--rounds", 1, "--kinds", "crash"),
}


def stated_default(cli, command, flag):
    entries = re.split(r"\n  (?=-)", cli(command, "--help")[1])
    (entry,) = [" ".join(each.split()) for each in entries if each.startswith(f"{flag} ")]
    return re.search(r"\[default: (.*)\]", entry)[1]


def untimed(output):
    return re.sub(r'"\w*seconds": [\d.e-]+', "", output)


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        *((command, "--size") for command in ("run", "sweep", "optimum", "verify")),
        *(("run", flag) for flag in ("--seed", "--control", "--drift", "--jitter")),
        ("sweep", "--control"),
        ("verify", "--control"),
    ],
)
def test_giving_the_default_that_the_help_states_changes_nothing(cli, command, flag):
    arguments = (command, *BRIEF_RUNS[command], "--json")
    status, unsaid, _ = cli(*arguments)
    assert status == 0
    assert untimed(cli(*arguments, flag, stated_default(cli, command, flag))[1]) == untimed(unsaid)


def test_compare_names_no_one_control_as_its_default(cli):
    assert stated_default(cli, "compare", "--control") == "all the built-in ones"
    assert len(json.loads(cli("compare", "--size", 2, "--rounds", 8, "--json")[1])["controls"]) > 5
