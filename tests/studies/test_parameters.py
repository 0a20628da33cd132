"""Sweeps of a user's own parameters, against measures of their own."""

import functools
import itertools
import json
import math
import statistics
from pathlib import Path

import numpy as np
import pandas
import pytest

import actorq as aq


def energy(run):
    return int((run.queues**2).sum())


def drain(link, margin):
    return aq.Flow.FORWARD if link.queue > link.orth.queue + margin else aq.Flow.HOLD


def with_margin(margin, label=None):
    rule = functools.partial(drain, margin=margin)
    return aq.Scenario("3x4", control=rule, rounds=15, measures={"energy": energy})


def sweep(source=with_margin, **options):
    return aq.sweep(source, **{"seeds": 3, "jobs": 1} | options)


def energies(margin, size="3x4"):
    runs = (with_margin(margin).replace(seed=seed, torus=size) for seed in (1, 2, 3))
    return [aq.run(each).measures["energy"].tolist() for each in runs]


def test_rows_means_and_curves_are_those_of_plain_runs(tmp_path):
    out = tmp_path / "s.csv"
    done = sweep(margin=np.array([0, 50]), size=iter([2, 3]), curves="energy", out=out, jobs=2)
    expected = [energies(*cell) for cell in itertools.product([0, 50], [2, 3])]
    assert [row["energy_by_round"] for row in done.rows] == list(itertools.chain(*expected))
    assert [mean["energy"] for mean in done.means()] == [
        statistics.fmean(run[-1] for run in cell) for cell in expected
    ]
    curves = [point["energy"] for point in done.curves("energy")]
    assert curves == pytest.approx(np.mean(expected, axis=1).ravel().tolist())
    assert aq.Sweep.read(out).rows == done.rows
    assert pandas.read_csv(out)["energy"].tolist() == done.to_pandas()["energy"].tolist()
    assert all(word in str(done) for word in ("margin", "energy"))


def test_a_plot_has_one_curve_across_a_parameter_though_the_controls_name_changes(tmp_path):
    done = sweep(margin=[0, 3, 50], curves=["longest", "energy"])
    (panel,) = done.plot("margin", "energy", tmp_path / "a.png").axes
    assert panel.lines[0].get_xydata().tolist() == [
        [m["margin"], m["energy"]] for m in done.means()
    ]
    assert (tmp_path / "a.png").exists()
    by_round = done.plot("round").axes
    assert [line.get_gid() for line in by_round[1].lines] == ["margin 0", "margin 3", "margin 50"]
    assert done.plot().axes[0].get_ylabel() == "energy"
    for what in (["margin", "enrgy"], ["margn", "energy"], ["margn"]):
        with pytest.raises(aq.InputError, match="did you mean"):
            done.plot(*what)


def test_parameters_keep_their_types_in_a_file(tmp_path):
    labels = [None, True, 2, 2.5, "2", "=1", "", (1, 2), math.inf, energy, lambda: 0, lambda: 1]
    sweep(margin=1, label=labels, seeds=1, out=tmp_path / "s.csv")
    found = [row["label"] for row in aq.Sweep.read(tmp_path / "s.csv").rows]
    assert repr(found[:10]) == repr([*labels[:7], "(1, 2)", "inf", "energy"])
    assert found[10] != found[11]
    assert ",'=1," in (tmp_path / "s.csv").read_text()


def test_it_resumes_only_with_the_same_parameters_and_measures(tmp_path):
    out = tmp_path / "s.csv"
    whole = sweep(margin=[0, 3], label="a", out=out)
    out.write_text("".join(out.read_text().splitlines(keepends=True)[:4])[:-25])
    assert sweep(margin=[0, 3], label="a", out=out).rows == whole.rows == aq.Sweep.read(out).rows
    before = out.read_bytes()

    def measuring(**measures):
        return lambda margin, label: with_margin(margin).replace(measures=measures)

    for source, changes in [
        (with_margin, {"label": "b"}),
        (with_margin, {"curves": "energy"}),
        (measuring(), {}),
        (measuring(energy=lambda run: 0), {}),
    ]:
        with pytest.raises(aq.InputError, match="not from this sweep"):
            sweep(source, **{"margin": [0, 3], "label": "a"} | changes, out=out)
    assert out.read_bytes() == before


def test_a_measure_that_asks_for_links_gets_actors_and_one_with_no_value_has_no_mean(tmp_path):
    measures = {"Green 0": lambda run: run.link(0).green, "gap": lambda run: math.nan}
    done = sweep(aq.Scenario(2, rounds=2, measures=measures), out=tmp_path / "s.csv")
    assert {(row["engine"], row["error"]) for row in done.rows} == {("actors", None)}
    (mean,) = json.loads(json.dumps(aq.Sweep.read(tmp_path / "s.csv").means(), allow_nan=False))
    assert (mean["Green 0_runs"], mean["gap"]) == (3, None)
    assert sweep(with_margin(1)).rows[0]["engine"] == "arrays"


@pytest.mark.parametrize(
    ("source", "axes", "words"),
    [
        (aq.Scenario(2, measures={"Longest": energy}), {}, "clashes with the column 'longest'"),
        (aq.Scenario(2, measures={"runs": energy}), {}, "clashes"),
        (lambda size: aq.Scenario(size), {"size": [2]}, "clashes"),
        (lambda energy: with_margin(1), {"energy": [2]}, "clashes"),
        (with_margin, {"margn": [2]}, "did you mean 'margin'"),
        (with_margin, {}, "missing a required argument: 'margin'"),
        (with_margin, {"margin": []}, "no values"),
        (with_margin, {"margin": [1, 1.0]}, "tell apart"),
        (with_margin, {"margin": 1, "curves": ["peak"]}, "curve"),
        (lambda n: aq.Scenario(1 // n), {"n": [0]}, r"\(n=0\) raised ZeroDivisionError"),
        (lambda n: None, {"n": [0]}, "not a Scenario"),
    ],
)
def test_a_mistake_is_refused_before_any_run(source, axes, words, tmp_path):
    with pytest.raises(aq.InputError, match=words):
        sweep(source, out=tmp_path / "s.csv", **axes)
    assert not (tmp_path / "s.csv").exists()


def test_the_command_line_sets_a_scripts_parameters(cli):
    Path("mine.py").write_text("from tests.studies.test_parameters import with_margin as scenario")
    flags = (
        "--set",
        "margin=0,50",
        "--set",
        "label=[1,'a,b']",
        "--size",
        2,
        "--seeds",
        3,
        "--jobs",
        1,
    )
    means = json.loads(cli("sweep", "mine.py", *flags, "--json")[1])["means"]
    assert [(mean["margin"], mean["label"], mean["energy"]) for mean in means] == [
        (margin, "[1, 'a,b']", statistics.fmean(run[-1] for run in energies(margin, 2)))
        for margin in (0, 50)
    ]
    result = json.loads(cli("run", "mine.py", "--set", "margin=3", "--json")[1])
    assert result["measures"]["energy"] == energies(3)[0]
    for arguments, words in [
        (("run", "mine.py", "--set", "margin=0,3"), "actorq sweep"),
        (("run", "mine.py", "--set", "margin"), "like margin=3"),
        (("run", "first_run", "--set", "margin=1"), "define a function"),
        (("sweep", "--set", "margin=1"), "no script"),
        (("sweep", "mine.py", "--set", "seeds=1"), "clashes"),
    ]:
        status, _, errors = cli(*arguments)
        assert (status, words in errors, errors.count("\n")) == (2, True, 1), errors


def test_a_function_that_sets_what_its_scenarios_share_is_refused():
    settings = {}

    def shares(margin):
        settings["margin"] = margin
        return aq.Scenario(2, control=lambda link: drain(link, settings["margin"]))

    with pytest.raises(aq.InputError, match="a later call of shares changed"):
        sweep(shares, margin=[0, 3])
    with pytest.warns(UserWarning, match="not given the seeds"):
        sweep(lambda seed=1: aq.Scenario(2, rounds=1))


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda table: table.assign(Energy=1), "two columns could be energy"),
        (lambda table: table.assign(**{"margin %": 1}), "two columns could be margin"),
        (lambda table: table.assign(energy=table["energy"].map("{:,}".format)), "thousands"),
        (lambda table: table.assign(energy_by_round="[1, 2"), "energy_by_round is"),
        (lambda table: table.drop(columns="energy"), "no column energy"),
        (lambda table: table.assign(scenario=""), "lost its scenario"),
        (lambda table: table.assign(scenario=table["scenario"][1:]), "lost its scenario"),
    ],
)
def test_a_file_that_could_be_misread_is_refused_and_left_alone(edit, words, tmp_path):
    out = tmp_path / "s.csv"

    def scenario(margin):
        return with_margin(0).replace(rounds=margin)

    again = functools.partial(sweep, scenario, margin=[1, 2], seeds=1, curves="energy", out=out)
    again()
    edit(pandas.read_csv(out)).to_csv(out, index=False)
    before = out.read_bytes()
    for action in (again, lambda: aq.Sweep.read(out)):
        with pytest.raises(aq.InputError, match=words):
            action()
    assert out.read_bytes() == before


def test_small_means_show_and_numbers_are_drawn_in_order():
    done = sweep(lambda n: aq.Scenario(2, measures={"tiny": lambda run: n / 1000}), n=[4, 1, 2])
    assert "0.004 +/- 0 " in f"{done} ".replace("\n", " ")
    assert done.plot().axes[0].lines[0].get_xdata().tolist() == [1, 2, 4]


def test_a_measure_near_the_largest_float_can_be_averaged():
    scenario = aq.Scenario(2, rounds=1, measures={"huge": lambda run: 1.7e308})
    assert "1.7e+308" in str(aq.sweep(scenario, seeds=2, jobs=1))
