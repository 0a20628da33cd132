"""The certificate that a start can reach its ring bound."""

import json
import shutil
from pathlib import Path

import pytest

import actorq as aq
from tests.support import CASES, case


@pytest.mark.parametrize("name", ["odd-directions-5x7", "uniform-8x8", "light-6x6"])
def test_the_saved_schedule_replays_and_a_forged_one_does_not(cli, name):
    command = ("optimum", "--queues", CASES / f"{name}.csv", "--save-schedule", "s.json", "--json")
    rounds = json.loads(cli(*command)[1])["schedule_rounds"]
    assert rounds == aq.run(case(name, control="even"), engine="arrays").rounds
    assert cli("optimum", "--check-schedule", "s.json")[0] == 0
    saved = json.loads(Path("s.json").read_text())
    for forgery in ({"schedule": saved["schedule"][:-1]}, {"ring_bound": saved["ring_bound"] + 1}):
        Path("s.json").write_text(json.dumps(saved | forgery))
        assert cli("optimum", "--check-schedule", "s.json")[0] == 1
    for nonsense in (
        {"queues": [1]},
        {"schedule": [[10**9, saved["schedule"][0][1]]]},
        {"kind": 0},
    ):
        Path("s.json").write_text(json.dumps(saved | nonsense))
        status, _, error = cli("optimum", "--check-schedule", "s.json")
        assert (status, error.count("\n")) == (2, 1)


def test_a_schedule_that_is_too_long_is_refused_at_once(cli):
    status, _, error = cli(
        "optimum", "--load", "uniform:0..1000000000", "--save-schedule", "s.json"
    )
    assert (status, list(Path().iterdir())) == (2, [])
    assert "would pass the limit" in error


def test_format_1_still_opens(tmp_path):
    assert aq.check_schedule(shutil.copy(CASES / "format-1.schedule.json", tmp_path)) == []
