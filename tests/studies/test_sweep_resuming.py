"""A sweep keeps saved rows only while they are what it would make now."""

import csv
import functools
import itertools
import json
import os
import shutil
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import actorq as aq
from actorq.studies.sweep import jobs
from actorq.studies.sweep.resuming import Saver
from tests.studies import holders
from tests.support import CASES, ROOT

BRIEF = aq.Scenario(2, rounds=3)
NEW = ["trend", "hops", "peak", "sweep_format"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "r.csv"


def with_margin(margin):
    return lambda link: aq.Flow(int(link.queue > max(link.succ.queue, link.orth.queue) + margin))


def cut(path, rows):
    path.write_text("".join(path.read_text().splitlines(keepends=True)[: rows + 1]))


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """Each holder's sweep, then resumed as it was, then after an edit, each in a new process."""
    folder = tmp_path_factory.mktemp("holders")

    def sweep_all(hash_seed, margin):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed, "PYTHONPATH": str(ROOT)}
        command = [sys.executable, holders.__file__, folder, margin]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return json.loads(done.stdout)

    first = sweep_all("1", "1")
    for results in folder.glob("*/r.csv"):
        cut(results, 1)
    return first, sweep_all("2", "1"), sweep_all("1", "7")


@pytest.fixture(scope="module")
def unedited():
    results = [aq.run(holders.SCENARIO.replace(control=with_margin(1), seed=s)) for s in (1, 2)]
    return [[None, r.longest, round(r.traffic.mean_longest, 6)] for r in results]


@pytest.mark.slow
def test_an_edit_is_refused_by_name_and_no_edit_resumes(outcomes, unedited):
    # One test for all the holders, or each pytest worker would make the outcomes for itself.
    for name, home in itertools.product(holders.HOLDERS, ("module", "notebook")):
        case = f"{name}, {home}"
        first, resumed, edited = (each[case] for each in outcomes)
        assert first == resumed == unedited, case
        assert "is not from this sweep as it stands" in edited, (case, edited)
        assert holders.HOLDERS[name][1] in edited, (case, edited)


def test_a_class_is_compared_as_a_function_is(path):
    def control(margin):
        class Timid(int):  # calling the class is what decides
            def __new__(cls, link):
                return aq.Flow(int(link.queue > link.orth.queue + cls.lead))

            lead = margin

        return Timid

    sweep = functools.partial(aq.sweep, BRIEF, seeds=2, jobs=1, out=path)
    assert sweep(control=control(1)) == sweep(control=control(1))
    with pytest.raises(aq.InputError, match=r"Timid\.lead"):
        sweep(control=control(2))


def test_a_name_with_an_address_in_it_still_resumes(path):
    class Settings:
        margin = 1

    def rule(link, settings):
        return with_margin(settings.margin)(link)

    one, other = (functools.partial(rule, settings=Settings()) for _ in range(2))
    aq.sweep(BRIEF, control=one, seeds=3, jobs=1, out=path)
    cut(path, 1)
    (means,) = aq.sweep(BRIEF, control=other, seeds=3, jobs=1, out=path).means()
    assert means["runs"] == 3


@pytest.fixture
def played(monkeypatch):
    """The seed of each run that a sweep plays in this process."""
    seeds, play = [], jobs.play_row
    monkeypatch.setattr(jobs, "play_row", lambda s, *rest: seeds.append(s.seed) or play(s, *rest))
    return seeds


def test_code_that_reaches_nothing_else_resumes_on_its_digest(path, played, recwarn):
    aq.sweep(BRIEF, control=with_margin(1), seeds=4, jobs=1, out=path)
    cut(path, 3)
    aq.sweep(BRIEF, control=with_margin(1), seeds=4, jobs=1, out=path)
    assert played == [1, 2, 3, 4, 4]
    assert not recwarn


def on_a_thread():
    with ThreadPoolExecutor() as pool:
        return pool.submit(os.path.exists, "hold").result()


LOOKS = {
    "a file's being there": lambda: os.path.exists("hold"),
    "a path": lambda: Path("hold").exists(),
    "a folder": lambda: "hold" in os.listdir(),
    "a file": lambda: bool(np.loadtxt("flag.txt")),
    "a variable": lambda: "HOLD" in os.environ,
    "the clock": lambda: time.time() < 1,
    "a thread": on_a_thread,
}


@pytest.mark.parametrize("name", LOOKS)
def test_code_that_reaches_outside_has_every_row_played_again(name, played, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("flag.txt").write_text("0")
    look = LOOKS[name]

    def rule(link):  # only a run in the middle can show the change
        return aq.Flow.HOLD if link.dice.seed == 2 and look() else with_margin(0)(link)

    sweep = functools.partial(aq.sweep, BRIEF, control=rule, seeds=3, jobs=1, out="r.csv")
    first = sweep()
    with pytest.warns(UserWarning, match="playing 3 saved rows of r.csv again, since your code"):
        assert sweep() == first
    assert played == [1, 2, 3] * 2
    before = Path("r.csv").read_text()
    Path("hold").touch()
    Path("flag.txt").write_text("1")
    monkeypatch.setenv("HOLD", "1")
    monkeypatch.setattr(time, "time", lambda: 0)
    with (
        pytest.warns(UserWarning, match="playing 3 saved rows"),
        pytest.raises(aq.InputError, match=r"run 1, of rule, had longest \d+, and played again"),
    ):
        sweep()
    assert Path("r.csv").read_text() == before


def reads_its_margin(link):
    return with_margin(int(Path("data/margin.txt").read_text()))(link)


@pytest.mark.parametrize("inputs", [["data/margin.txt"], ["data"], Path("."), "data/margin.txt"])
def test_listed_inputs_are_compared_and_no_row_is_played(inputs, played, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    Path("data/margin.txt").write_text("1")
    scenario = BRIEF.replace(control=reads_its_margin)
    sweep = functools.partial(aq.sweep, scenario, seeds=2, jobs=1, out="r.csv", inputs=inputs)
    assert sweep() == sweep()
    Path("data/margin.txt").write_text("2")
    with pytest.raises(aq.InputError, match=r"a change in the file data/margin\.txt;"):
        sweep()
    assert played == [1, 2]


def test_a_listed_folder_is_followed_through_links_by_either_spelling(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    Path("data").symlink_to("../elsewhere")
    Path("data/back").symlink_to("../work")
    Path("data/margin.txt").write_text("1")
    scenario = BRIEF.replace(control=reads_its_margin)
    sweep = functools.partial(aq.sweep, scenario, seeds=2, jobs=1, out="r.csv")
    assert sweep(inputs=["."]) == sweep(inputs=[Path.cwd()])
    Path("data/margin.txt").write_text("2")
    with pytest.raises(aq.InputError, match=r"a change in the file data/margin\.txt;"):
        sweep(inputs=["."])


def test_a_list_of_inputs_cannot_vouch_for_rows_made_without_it(cli, played):
    Path("m.txt").write_text("1")
    Path("mine.py").write_text(
        "import actorq as aq\n"
        "def rule(l): return aq.Flow(int(l.queue > l.orth.queue + int(open('m.txt').read())))"
    )
    flags = "sweep --size 2 --rounds 3 --control mine.py:rule --jobs 1 -o r.csv --seeds 2".split()  # noqa: SIM905
    assert "there is no such file" in cli(*flags, "--inputs", "n.txt")[2]
    assert cli(*flags)[0] == 0
    with pytest.warns(UserWarning, match="its inputs were not listed when they were made"):
        assert cli(*flags, "--inputs", "m.txt")[0] == 0
    assert cli(*flags, "--inputs", "m.txt")[0] == 0
    assert played == [1, 2] * 2


def test_a_setting_is_shown_where_it_differs(path):
    def crashing(last):
        crashes = [aq.Crash(link, (1, 2)) for link in range(7)]
        return BRIEF.replace(faults=aq.Faults(crashes=[*crashes, aq.Crash(7, (1, last))]))

    aq.sweep(crashing(2), seeds=1, jobs=1, out=path)
    with pytest.raises(aq.InputError, match="has faults") as refusal:
        aq.sweep(crashing(3), seeds=1, jobs=1, out=path)
    was, now = str(refusal.value).split("has faults ")[1].split("); choose")[0].split(", not ")
    assert was != now


@pytest.mark.filterwarnings("default")
def test_the_flag_keeps_the_old_rows_but_never_those_of_another_grid(cli):
    source = "import actorq as aq\ndef rule(l): return aq.Flow(int(l.queue > l.orth.queue + {}))"
    flags = "sweep --size 3 --rounds 6 --control mine.py:rule --jobs 1 -o r.csv --seeds"
    Path("mine.py").write_text(source.format(1))
    assert cli(*flags.split(), 2)[0] == 0
    old = aq.Sweep.read("r.csv").rows
    cut(Path("r.csv"), 1)
    Path("mine.py").write_text(source.format(500))
    status, _, error = cli(*flags.split(), 2)
    assert (status, error.count("\n")) == (2, 1)
    assert "the code of rule" in error
    assert "--resume-anyway" in error
    assert "seeds differ" in cli(*flags.split(), 3, "--resume-anyway")[2]
    with pytest.warns(UserWarning, match="keeping 1 row"):
        assert cli(*flags.split(), 2, "--resume-anyway")[0] == 0
    kept, new = aq.Sweep.read("r.csv").rows
    assert kept == old[0]
    assert new["longest"] == aq.Scenario(3, seed=2).queues.max() > old[1]["longest"]
    assert new["sweep"] != kept["sweep"]


def test_rows_with_no_record_of_their_code_are_played_again(path, played):
    sweep = functools.partial(aq.sweep, BRIEF, control=with_margin(1), seeds=2, jobs=1, out=path)
    whole = sweep()
    (record := Path(f"{path}.inputs.json")).write_text("[]")
    with pytest.raises(aq.InputError, match="not a record"):
        sweep()
    record.unlink()
    with pytest.raises(aq.InputError, match="run 0 has rows 2, not 3"):
        sweep(size=3, resume_anyway=True)
    with pytest.warns(UserWarning, match=r"playing 2 saved rows .* no r\.csv\.inputs\.json says"):
        assert sweep() == whole
    assert sweep() == whole
    assert played == [1, 2] * 2


@pytest.mark.parametrize("format", [1, 2])
def test_each_format_of_the_inputs_opens(cli, format):
    shutil.copy(CASES / f"format-{format}.inputs.sweep.csv", "r.csv")
    shutil.copy(CASES / f"format-{format}.inputs.json", "r.csv.inputs.json")
    flags = ("sweep", "--size", 2, "--seeds", 1, "--control", "mine.py:rule", "-o", "r.csv")
    Path("mine.py").write_text("import actorq as aq\ndef rule(link): return aq.Flow.FORWARD")
    with warnings.catch_warnings(action="ignore"):
        error = cli(*flags)[2]
    assert "run 0, of mine.py:rule, had" in error or "a change in the code of rule" in error


RATES = aq.Traffic(arrive=np.arange(8) / 20, turn={"r0c0E": 0.5}, depart=0.2)
LOSSY = aq.Scenario(3, "hot-spot:30:50", max_rounds=40, faults=aq.Faults(drop=0.2, rounds=(1, 3)))
RELEASED = {
    "closed": ({"size": [3, "2x4"], "control": ["paper-local", "balance", "fastest"]}, 12, []),
    "open": (
        {"scenario": aq.Scenario(2, rounds=40, traffic=RATES), "control": ["balance", "fixed"]},
        4,
        ["in 4 rows"],
    ),
    "faults": ({"scenario": LOSSY, "control": ["balance", "fastest"]}, 2, ["redoing 2 rows"]),
}


@pytest.mark.parametrize("name", RELEASED)
def test_an_unfinished_sweep_of_the_first_release_resumes(path, name):
    grid, kept, remarks = RELEASED[name]
    shutil.copy(CASES / f"format-1.unfinished-{name}.sweep.csv", path)
    old = aq.Sweep.read(path).rows
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = aq.sweep(**grid, seeds=3, jobs=1, out=path).rows
    assert [str(warning.message).split(" of ")[0] for warning in caught] == remarks
    assert sum(row in rows for row in old) == kept
    assert aq.Sweep.read(path).rows == rows
    ignored = dict.fromkeys(["growing", "sweep", *NEW])
    fresh = aq.sweep(**grid, seeds=3, jobs=1).rows
    assert [row | ignored for row in rows] == [row | ignored for row in fresh]


@pytest.mark.parametrize("control", ["balance", with_margin(1)], ids=["built in", "own"])
@pytest.mark.parametrize("added", [[], ["Peak", "your peak"], ["trend", "hops", "peak"]], ids=str)
def test_format_1_resumes_and_keeps_columns_that_have_the_new_names(path, control, added):
    sweep = functools.partial(aq.sweep, BRIEF, control=control, seeds=3, jobs=1, out=path)
    whole = sweep().rows
    frame = pd.read_csv(path).head(2).drop(columns=NEW)
    frame = frame.assign(**{name: [f"{name}!", "7"] for name in added})
    summary = "," * len(frame.columns[1:]) + "in all\n"
    path.write_text(frame.to_csv(index=False) + summary)
    old = [row | dict.fromkeys(NEW) for row in whole[:2]]
    assert aq.Sweep.read(path).rows == old
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert sweep().rows == [*old, whole[2]] == sweep().rows
    renamed = {name: f"your_{name}" for name in added if name in NEW}
    renamed |= {"Peak": "your_your_Peak"} if "Peak" in added else {}
    assert [str(warning.message).split(",")[0] for warning in caught] == [
        f"your column {name} in {path} is now {new}" for name, new in renamed.items()
    ]
    saved = pd.read_csv(path, dtype=str, keep_default_na=False)
    assert saved.iloc[-1, -1] == "in all"
    for name in added:
        assert list(saved[renamed.get(name, name)][:3]) == [f"{name}!", "7", ""]


def test_columns_and_lines_that_the_user_added_are_kept(path):
    whole = aq.sweep(BRIEF, seeds=4, jobs=1, out=path)
    frame = pd.read_csv(path).head(2).assign(**{"My Notes": ["fine, I think", "odd\n# very"]})
    frame = pd.concat([frame, frame[["longest"]].agg(["mean"])])
    path.write_text("Tuesday's runs\n" + frame.to_csv() + "# ask Ada\n3 more to come")
    assert aq.sweep(BRIEF, seeds=4, jobs=1, out=path) == whole == aq.Sweep.read(path)
    title, header, *rows, mean, comment, last = csv.reader(path.read_text().splitlines(True))
    assert (title, comment, last) == (["Tuesday's runs"], ["# ask Ada"], ["3 more to come"])
    assert (header[0], header[-1]) == ("", "My Notes")
    assert [row[-1] for row in rows] == ["fine, I think", "odd\n# very", "", ""]
    assert (mean[0], float(mean[header.index("longest")])) == ("mean", frame.longest["mean"])


def test_a_line_that_the_user_adds_during_the_sweep_is_kept(path, monkeypatch):
    def add_and_annotate(self, row, add=Saver.add):
        add(self, row)
        if row["run"] == 1:
            path.write_text(path.read_text() + "# ask Ada\n")

    monkeypatch.setattr(Saver, "add", add_and_annotate)
    assert aq.sweep(BRIEF, seeds=4, jobs=1, out=path) == aq.Sweep.read(path)
    assert path.read_text().splitlines()[5:] == ["# ask Ada"]


def test_a_copied_row_leaves_the_file_alone(path):
    aq.sweep(BRIEF, seeds=2, jobs=1, out=path)
    path.write_text(text := path.read_text() + path.read_text().splitlines(keepends=True)[1])
    with pytest.raises(aq.InputError, match="line 4: this repeats"):
        aq.sweep(BRIEF, seeds=2, jobs=1, out=path)
    assert path.read_text() == text


def test_a_very_long_torus_can_read_its_own_file(path):
    scenario = aq.Scenario("2x140000", rounds=0, control="fixed", traffic=aq.Traffic(depart=0.1))
    first = aq.sweep(scenario, seeds=1, jobs=1, out=path)
    assert len(first.rows[0]["scenario"]) > csv.field_size_limit()
    assert aq.Sweep.read(path) == first == aq.sweep(scenario, seeds=1, jobs=1, out=path)


@pytest.mark.skipif(os.name != "posix", reason="filelock removes its own file elsewhere")
def test_the_lock_is_not_deleted_while_it_is_held(path, monkeypatch):
    from filelock import FileLock

    release, there = FileLock.release, []

    def releasing(self, *args, **kwargs):
        if self.is_locked:
            there.append(os.path.exists(self.lock_file))
        release(self, *args, **kwargs)

    monkeypatch.setattr(FileLock, "release", releasing)
    aq.sweep(BRIEF, seeds=1, out=path)
    assert there == [True]
