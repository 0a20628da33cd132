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


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        ({"format": None}, "'format' must be the number 1"),
        ({"format": "1"}, "'format' must be the number 1"),
        ({"format": 2}, "format 2; upgrade actorq"),
        ({"schedule": [[1, "000000"], [1, "000"]]}, "entry 2 of 'schedule' .* 6 shifts"),
    ],
)
def test_an_edit_that_spoils_the_file_is_named(tmp_path, edit, complaint):
    saved = json.loads((CASES / "format-1.schedule.json").read_text())
    (tmp_path / "s.json").write_text(json.dumps(saved | edit))
    with pytest.raises(aq.InputError, match=complaint):
        aq.check_schedule(tmp_path / "s.json")


def test_a_trace_is_not_mistaken_for_a_table():
    with pytest.raises(aq.InputError, match=r"is a trace.*--save-schedule"):
        aq.check_schedule(CASES / "format-1.trace")
