"""A sweep keeps saved rows only while they are what it would make now."""

import csv
import functools
import glob
import itertools
import json
import os
import shutil
import string
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import actorq as aq
from actorq.studies.sweep.resuming import Saver
from actorq.support.files import replacing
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
        assert "there is a change in" in edited, case
        assert holders.HOLDERS[name][1] in edited, case


def test_a_class_is_watched_as_a_function_is(path):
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


def test_what_no_watch_sees_is_caught_by_playing_a_run_again(path, tmp_path):
    flag = str(tmp_path / "hold")

    def rule(link):
        return aq.Flow.HOLD if os.path.exists(flag) else with_margin(0)(link)

    sweep = functools.partial(aq.sweep, BRIEF, control=["fixed", rule], seeds=2, jobs=1, out=path)
    sweep()
    Path(flag).touch()
    before = path.read_text()
    with pytest.raises(aq.InputError, match=r"run 2, of rule, had longest \d+, and played again"):
        sweep()
    assert path.read_text() == before


def test_the_last_finished_run_is_played_again_too(path, tmp_path):
    flag = str(tmp_path / "hold")

    def rule(link):
        holds = link.dice.seed == 3 and os.path.exists(flag)
        return aq.Flow.HOLD if holds else with_margin(0)(link)

    sweep = functools.partial(aq.sweep, BRIEF, control=rule, seeds=4, jobs=1, out=path)
    sweep()
    cut(path, 3)
    Path(flag).touch()
    with pytest.raises(aq.InputError, match=r"run 2, of rule, had .* and played again"):
        sweep()


LOOKS = {
    "listdir": (lambda: os.listdir("saved/a"), "the folder saved/a"),
    "bytes": (lambda: os.listdir(b"saved/a"), "the folder saved/a"),
    "here": (lambda: os.listdir(), r"the folder \."),
    "scandir": (lambda: list(os.scandir("saved/a")), "the folder saved/a"),
    "walk": (lambda: list(os.walk("saved")), "the folder saved.a"),
    "iterdir": (lambda: list(Path("saved/a").iterdir()), "the folder saved.a"),
    "glob": (lambda: glob.glob("saved/a/*.json"), "saved/a"),
    "glob to a name": (lambda: glob.glob("*/2.json", root_dir="saved"), "what matches saved"),
    "rglob": (lambda: list(Path("saved").rglob("*.json")), "what matches saved"),
    "no folder yet": (lambda: list(Path("later").glob("*.json")), "what matches later"),
    "expandvars": (lambda: os.path.expandvars("$MARGIN"), "variable MARGIN"),
    "expandvars of bytes": (lambda: os.path.expandvars(b"$MARGIN"), "variable MARGIN"),
    "template": (lambda: string.Template("$MARGIN").substitute(os.environ), "variable MARGIN"),
}


@pytest.mark.parametrize("name", LOOKS)
def test_listings_and_variables_read_for_the_user_are_inputs(name, tmp_path, monkeypatch):
    look, blamed = LOOKS[name]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MARGIN", "1")
    Path("saved/a").mkdir(parents=True)

    def rule(link):
        look()
        return aq.Flow.HOLD

    sweep = functools.partial(aq.sweep, BRIEF, control=rule, seeds=2, jobs=1, out="r.csv")
    assert sweep() == sweep()
    monkeypatch.setenv("MARGIN", "2")
    Path("later").mkdir()
    Path("later/2.json").touch()
    Path("saved/a/2.json").touch()
    with pytest.raises(aq.InputError, match=f"there is a change in .*{blamed}"):
        sweep()


def test_a_folder_that_a_run_makes_and_the_sweeps_drafts_are_no_inputs(path, tmp_path):
    folder = str(tmp_path)

    def rule(link):
        os.listdir(folder)
        with tempfile.TemporaryDirectory() as scratch:
            os.listdir(scratch)
        return aq.Flow.HOLD

    sweep = functools.partial(aq.sweep, BRIEF, control=rule, seeds=2, jobs=1, out=path)
    first = sweep()
    with replacing(tmp_path / "r.csv.inputs.json") as draft:  # as a worker may find it
        shutil.copy(tmp_path / "r.csv.inputs.json", draft)
        assert sweep() == first


def test_a_file_that_changes_during_a_sweep_is_reported_and_one_it_writes_is_not(path, tmp_path):
    data, log = tmp_path / "data.txt", tmp_path / "log.txt"
    data.write_text("1")

    def rule(link):
        log.write_text(str(link.dice.seed))
        log.read_text()
        data.read_text()
        os.truncate(data, link.dice.seed + 1)  # as another program might
        return aq.Flow.HOLD

    with pytest.warns(UserWarning, match="data.txt was not the same for every run") as caught:
        aq.sweep(BRIEF, control=rule, seeds=3, jobs=1, out=path)
    assert len(caught) == 1
    with pytest.raises(aq.InputError, match=r"change in the file \S*data\.txt;"):
        aq.sweep(BRIEF, control=rule, seeds=3, jobs=1, out=path)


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


def test_rows_with_no_record_of_their_code_need_the_flag(path):
    sweep = functools.partial(aq.sweep, BRIEF, control=with_margin(1), seeds=2, jobs=1, out=path)
    whole = sweep()
    (record := Path(f"{path}.inputs.json")).write_text("[]")
    with pytest.raises(aq.InputError, match="not a record"):
        sweep()
    record.unlink()
    with pytest.raises(aq.InputError, match=r"no r\.csv\.inputs\.json says"):
        sweep()
    with pytest.raises(aq.InputError, match="run 0 has rows 2, not 3"):
        sweep(size=3, resume_anyway=True)
    with pytest.warns(UserWarning, match="keeping 2 rows"):
        assert sweep(resume_anyway=True) == whole
    assert sweep() == whole


def test_format_1_of_the_inputs_still_opens(cli):
    shutil.copy(CASES / "format-1.inputs.sweep.csv", "r.csv")
    shutil.copy(CASES / "format-1.inputs.json", "r.csv.inputs.json")
    Path("mine.py").write_text("import actorq as aq\ndef rule(link): return aq.Flow.HOLD")
    error = cli("sweep", "--size", 2, "--seeds", 1, "--control", "mine.py:rule", "-o", "r.csv")[2]
    assert "there is a change in" in error
    assert "the code of rule" in error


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
    def add_and_annotate(self, row, reads, add=Saver.add):
        add(self, row, reads)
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
