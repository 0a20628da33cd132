import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import CASES, EXPECTED, ROOT

SCRIPTS = sorted((ROOT / "scenarios").glob("*.py"))
RULES = """
import actorq as aq
print("loading")
def drain(link, margin=2, unused=0):
    return aq.Flow.FORWARD if link.queue > link.orth.queue + margin else aq.Flow.HOLD
def broken(link):
    return link.queue.nothing
@aq.central
def plan(network, way=0):
    return [way] * network.torus.junctions
"""


def test_the_main_job(cli):
    status, out, _ = cli("run", "--queues", CASES / "manhattan-16x3.csv", "--json")
    report = json.loads(out)
    assert (status, report["verdict"], report["ring_bound"]) == (0, "optimal", 587)
    assert report["longest_by_round"][:: report["rounds"]] == [774, 587]
    assert report["messages"] == 96 * 11 * report["first_reached"]


def test_with_no_arguments_it_runs_a_good_example(cli):
    assert "Verdict        optimal" in cli("run")[1]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_every_scenario_runs_both_ways_from_anywhere(cli, script):
    status, out, _ = cli("run", script, "--json")
    assert status == 0
    assert json.loads(out)["rounds"] > 0
    alone = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert "longest" in alone.stdout


def test_examples_can_be_listed_copied_and_run_by_name(cli):
    assert len(cli("examples")[1].split("\n\n")[0].splitlines()) == len(SCRIPTS)
    assert cli("examples", "mine")[0] == 0
    assert cli("examples", "mine")[0] == 2
    assert cli("run", "mine/rescue.py") == cli("run", "rescue")


def test_flags_override_the_script(cli):
    flags = "--control fixed --switch 2:flooding --switch 4:balance --rounds 6 --seed 9 --size 3x4"
    report = json.loads(
        cli("run", "own_plan", *flags.split(), "--save-queues", "q.csv", "--json")[1]
    )
    assert [each["control"] for each in report["controls"]] == ["fixed", "flooding", "balance"]
    assert (report["rounds"], report["seed"], report["scenario"]["load"]) == (
        6,
        9,
        "hot-spot:50:90",
    )
    resumed = json.loads(cli("run", "--queues", "q.csv", "--rounds", 0, "--json")[1])
    assert resumed["longest_by_round"] == [report["longest"]]


def test_users_controls_from_a_file_with_json_kept_clean(cli):
    Path("mine.py").write_text(RULES)
    names = ["mine.py:drain", "mine.py:drain(margin=9, unused=1)", "mine.py:plan(way=1)", "balance"]
    flags = ["--size", 3, "--max-rounds", 30, "--plot", "c.svg", "--json"]
    rows = json.loads(cli("compare", "--control", ",".join(names), *flags)[1])["controls"]
    assert [row["control"] for row in rows] == names
    assert rows[0]["longest_by_round"] != rows[1]["longest_by_round"]
    assert "cycle bound" in Path("c.svg").read_text()
    status, _, err = cli("run", "--control", "mine.py:broken")
    assert (status, err.count("AttributeError")) == (1, 1)
    assert '"mine.py", line 7, in broken' in err
    assert "Traceback" not in err


def test_optimum(cli):
    report = json.loads(cli("optimum", "--queues", CASES / "light-6x6.csv", "--json")[1])
    figures = {
        key: value for key, value in EXPECTED["light-6x6"].items() if key != "after_40_rounds"
    }
    assert figures.items() <= report.items()


def test_falsify_saves_a_file_that_replays_and_keeps_an_older_one(cli):
    Path("counterexample.csv").write_text("mine")
    out = cli("falsify", "--control", "fixed")[1]
    assert Path("counterexample.csv").read_text() == "mine"
    assert "stuck" in cli(*out.split("Replay it: actorq ")[1].splitlines()[0].split())[1]


def test_a_sweep_ends_with_a_table_and_a_plot(cli):
    flags = "--size 2,3 --control balance,fixed --seeds 3 --jobs 1 --out r.csv --plot r.png"
    assert cli("sweep", *flags.split())[1].count("+/-") >= 8
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


def test_the_trace_commands(cli):
    cli("run", "--size", 4, "--rounds", 3, "--trace", "a.db", "--plot", "a.pdf")
    cli("run", "--size", 4, "--rounds", 3, "--trace", "b.db", "--control", "fixed")
    assert "1,056 recorded" in cli("trace", "summary", "a.db")[1]
    assert (
        cli("trace", "show", "a.db", "--round", "2..3", "--link", "r2c3E", "--kind", "agree")[
            1
        ].count("\n")
        == 4
    )
    assert "It asked for" in cli("trace", "why", "a.db", "r2c3E", 2)[1]
    assert cli("trace", "check", "a.db")[0] == cli("trace", "diff", "a.db", "a.db")[0] == 0
    status, out, _ = cli("trace", "diff", "a.db", "b.db", "--json")
    assert (status, json.loads(out)["round"]) == (1, 1)
    assert cli("view", "a.db")[0] == 0
    assert Path("a.html").read_text().startswith("<!doctype html>")


@pytest.mark.parametrize("command", [["show"], ["export", "--to", "jsonl"]])
def test_a_closed_pipe_is_no_error(cli, command):
    cli("run", "--trace", "a.db")
    command = [sys.executable, "-m", "actorq", "trace", *command, "a.db"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_missing_extra_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[plot]"' in cli("run", "--plot", "a.png")[2]
    assert 'pip install ".[dask]"' in cli("sweep", "--dask", "unused")[2]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("rnu", "did you mean 'run'"),
        ("run --sise 3", "--size"),
        ("run manhatan", "did you mean 'manhattan'"),
        ("run --control paper_local", "did you mean 'paper-local'"),
        ("run --size 100000", "past the limit"),
        ("run --size 3x", "looks like 8 or 16x3"),
        ("run --load uniform:1..9999999999", "1,000,000,000"),
        ("run --seed x", "--seed"),
        ("run --rounds -1", "rounds must be"),
        ("run --switch balance", "write it like 20:balance"),
        ("run --switch stuk:balance", "did you mean 'stuck'"),
        ("run --crash r2c3E", "write it like"),
        ("run --crash cordinator:1..3", "did you mean 'coordinator'"),
        ("run --turn 1.5", "turn must be"),
        ("run --engine array", "did you mean 'arrays'"),
        ("run --queues absent.csv", "cannot read absent.csv"),
        ("run --queues q.csv --size 4", "--size cannot go with it"),
        ("run absent.py", "no such file"),
        ("run raises.py", "raises.py, line 2: ZeroDivisionError"),
        ("run empty.py", "must define `scenario`"),
        ("run --control empty.py:rule", "unknown function"),
        ("run --rounds 99999999 --save-queues no/q.csv", "cannot write no/q.csv"),
        ("run --rounds 99999999 --trace no/t.db", "cannot write no/t.db"),
        ("run --rounds 99999999 --plot a.gif", "must end in"),
        ("run --save-queues empty.py", "destroy a script"),
        ("run --trace a --save-queues a", "cannot be both"),
        ("compare --timing free --control balance,flooding", "flooding needs a coordinator"),
        ("sweep --size ,", "grid is empty"),
        ("sweep --seeds 99999999999", "past the limit"),
        ("sweep --arrive a,b", "takes numbers"),
        ("trace why empty.py r0c0E 1", "not an actorq trace"),
        ("trace wy", "did you mean 'why'"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, command, cause):
    Path("raises.py").write_text("\n1 / 0")
    Path("empty.py").touch()
    status, out, err = cli(*command.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert sorted(path.name for path in Path().iterdir()) == ["empty.py", "raises.py"]
