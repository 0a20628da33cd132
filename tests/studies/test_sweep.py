import csv
import json
import math
import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from scipy import stats

import actorq as aq
from actorq.optimum import solver
from actorq.studies.sweep.jobs import Batches, Done, Job
from actorq.studies.sweep.results import mean_and_margin
from tests.support import CASES

GRID = {"size": [3, "2x4"], "control": ["paper-local", "balance"], "seeds": 3}
BRIEF = aq.Scenario(2, rounds=1)


def wait_for_rows(path, count):
    for _ in range(2400):
        if path.exists() and path.read_text().count("\n") > count:
            return
        time.sleep(0.025)
    raise AssertionError("the sweep never got going")


def test_a_row_can_be_repeated_and_controls_share_starts():
    rows = aq.sweep(**GRID, jobs=1).rows
    assert len(rows) == 12
    for row in rows:
        again = aq.run(
            aq.Scenario(row["size"], row["load"], control=row["control"], seed=row["seed"])
        )
        assert [row[key] for key in ("rounds", "longest", "cycle_bound", "verdict")] == [
            again.rounds, again.longest, again.cycle_bound, again.verdict
        ]  # fmt: skip
    assert len({row["sigma"] for row in rows}) == 6


@pytest.mark.parametrize("load", ["uniform:0..9", "uniform:2..40"])
def test_a_start_is_solved_once_for_all_controls_and_its_figures_are_its_own(load, monkeypatch):
    def own(link):
        return aq.Flow.HOLD

    def counting(constraints, levels, solve=solver.solve):
        if len(constraints.before) == 2:
            solved.append(len(levels))
        return solve(constraints, levels)

    solved, base = [], aq.Scenario(4, load, rounds=1)
    monkeypatch.setattr("actorq.studies.sweep.jobs._SECONDS", math.inf)
    monkeypatch.setattr(solver, "solve", counting)
    rows = aq.sweep(base, control=["balance", own, "fixed"], seeds=20, jobs=1).rows
    assert sum(solved) == 20 > len(solved)
    for row in rows:
        best = aq.find_optimum(base.replace(seed=row["seed"]))
        found = [row[name] for name in ("cycle_bound", "fewest_rounds", "cycle_length")]
        assert found == [best.cycle_bound, best.fewest_rounds, len(best.critical_cycle)]


def test_a_load_of_the_users_is_made_afresh_for_each_run():
    class Rising(aq.loads.Load):
        calls = 0

        def __str__(self):
            return "rising"

        def queues(self, torus, seed):
            self.calls += 1
            return [self.calls + seed] * torus.links

    rows = aq.sweep(BRIEF, load=[Rising()], control=["balance", "fixed"], seeds=6, jobs=1).rows
    assert len({row["longest"] - row["seed"] for row in rows}) == 1


def test_a_plan_that_writes_on_its_queues_spoils_nobodys_start():
    @aq.central
    def scribbles(network):
        network.queues.setflags(write=True)
        network.queues.fill(0)
        return {}

    start = aq.Scenario(3, "uniform:20..30", rounds=1)
    rows = aq.sweep(start, control=[scribbles, "fixed"], seeds=1, jobs=1).rows
    assert [(row["engine"], row["longest"]) for row in rows] == [
        ("arrays", aq.run(start.replace(control=each)).longest) for each in (scribbles, "fixed")
    ]


def test_only_quick_runs_of_one_group_share_a_batch():
    def sizes(seconds):
        jobs = [Job(run, run, run // 40, *[None] * 5) for run in range(43)]
        waiting = Batches(jobs)
        while waiting:
            yield len(batch := waiting.take())
            for job in batch:
                waiting.learn(job, Done(job.run, {}, seconds))

    assert list(sizes(0.001)) == [1, 1, 2, 4, 8, 16, 8, 1, 1, 1]
    assert set(sizes(5)) == {1}


def test_processes_give_the_same_file(tmp_path):
    alone = aq.sweep(**GRID, jobs=1, out=tmp_path / "a.csv")
    aq.sweep(**GRID, jobs=2, out=tmp_path / "b.csv")
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert aq.Sweep.read(tmp_path / "b.csv") == alone


def test_a_file_cut_anywhere_or_saved_by_a_spreadsheet_resumes(tmp_path):
    whole = aq.sweep(**GRID, jobs=1, out=(path := tmp_path / "a.csv"))
    text = path.read_text()
    for length in (0, len(text) // 2, len(text) - 60, len(text) - 5, len(text) - 1):
        path.write_text(text[:length])
        assert aq.sweep(**GRID, jobs=1, out=path) == whole
        assert path.read_text() == text
    with path.open("w", encoding="utf-16", newline="") as file:
        csv.writer(file, delimiter=";").writerows(list(csv.reader(text.splitlines()))[:7])
    assert aq.sweep(**GRID, jobs=1, out=path) == whole


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.slow
def test_the_same_command_resumes_after_ctrl_c(tmp_path):
    (tmp_path / "helper.py").write_text(
        "import os, time\n"
        "def nap(link): link.dice.seed > 40 and os.path.exists('drowsy') and time.sleep(60)"
    )
    (tmp_path / "drowsy").touch()
    (tmp_path / "mine.py").write_text(
        "import actorq as aq, helper\ndef slow(link): return helper.nap(link) or aq.Flow.HOLD"
    )
    flags = "sweep --size 2 --rounds 1 --control mine.py:slow --seeds 60 --jobs 2 --out r.csv"
    command, path = [sys.executable, "-m", "actorq", *flags.split()], tmp_path / "r.csv"
    with subprocess.Popen(
        command, cwd=tmp_path, start_new_session=True, stderr=subprocess.PIPE
    ) as first:
        wait_for_rows(path, 40)  # each is saved, though its batch never ends
        with pytest.raises(aq.InputError, match="in use by another sweep"):
            aq.sweep(out=path)
        os.killpg(first.pid, signal.SIGINT)
        assert b"Traceback" not in first.communicate(timeout=60)[1]
    assert first.returncode == 130
    assert len(aq.Sweep.read(path).rows) == 40
    (tmp_path / "drowsy").unlink()
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [(int(row["seed"]), row["error"]) for row in rows] == [(n, "") for n in range(1, 61)]


def test_a_failing_run_or_a_dying_worker_becomes_a_row(tmp_path):
    def fragile(link):
        if link.dice.seed == 30:  # by then the runs come in batches
            os._exit(1)
        return 1 / (link.dice.seed - 5) and aq.Flow.HOLD

    fragile.__name__ = "=fragile"
    rows = aq.sweep(BRIEF, control=fragile, seeds=50, jobs=2, out=tmp_path / "r.csv").rows
    errors = {row["seed"]: row["error"] for row in rows if not row["verdict"]}
    assert (len(rows), list(errors), errors[30]) == (50, [5, 30], "its worker died")
    assert "ZeroDivisionError" in errors[5]
    assert ",'=fragile," in (tmp_path / "r.csv").read_text()
    assert aq.Sweep.read(tmp_path / "r.csv").rows == rows


def test_another_sweeps_file_or_an_empty_grid_is_refused(tmp_path):
    def with_margin(margin):
        settings = {"margin": [margin]}
        return lambda link: aq.Flow.FORWARD if link.queue > settings["margin"][0] else aq.Flow.HOLD

    mine = {"size": 2, "control": with_margin(1), "jobs": 1, "seeds": 2, "out": tmp_path / "r.csv"}
    aq.sweep(**mine)
    (notes := tmp_path / "notes.csv").write_text("a,b\n1,2\n")
    before = mine["out"].read_text(), notes.read_text()
    for change in ({"size": 3}, {"seeds": 3}, {"control": with_margin(2)}, {"out": notes}):
        with pytest.raises(aq.InputError, match="not from this sweep"):
            aq.sweep(**mine | change)
    assert (mine["out"].read_text(), notes.read_text()) == before
    for change in ({"size": []}, {"seeds": 0}):
        with pytest.raises(aq.InputError, match="grid is empty"):
            aq.sweep(**mine | change)


def test_on_a_dask_cluster_with_a_worker_killed_part_way(tmp_path):
    from distributed import LocalCluster

    def slow(link):
        return (link.id == 0 and not killed.exists() and time.sleep(0.03)) or aq.Flow.HOLD

    def kill_one():
        wait_for_rows(path, 10)
        killed_at.append(path.read_text().count("\n"))
        os.kill(
            next(iter(cluster.workers.values())).pid, getattr(signal, "SIGKILL", signal.SIGTERM)
        )
        killed.touch()

    grid = {"scenario": BRIEF, "control": [slow], "seeds": 120}
    path, killed, killed_at = tmp_path / "r.csv", tmp_path / "killed", []
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        (killer := threading.Thread(target=kill_one)).start()
        on_dask = aq.sweep(**grid, dask=cluster.scheduler_address, out=path)
        killer.join()
    assert killed_at[0] < 100
    assert on_dask == aq.sweep(**grid, jobs=1)


def test_faults_and_open_traffic_are_axes_too():
    means = aq.sweep(
        aq.Scenario(2, rounds=30), arrive=[0.1, 2], depart=1, drop=[0, 0.1], seeds=2, jobs=1
    ).means()
    assert [(m["arrive"], m["drop"], m["growing"] == 1) for m in means] == [
        (0.1, 0, False), (0.1, 0.1, False), (2, 0, True), (2, 0.1, True)
    ]  # fmt: skip


@pytest.mark.parametrize("count", [2, 3, 10, 100, 5000])
def test_intervals_match_scipy(count):
    values = [number**2 % 17 for number in range(count)]
    mean, margin = mean_and_margin(values)
    assert (mean - margin, mean + margin) == pytest.approx(
        stats.t.interval(0.95, count - 1, mean, stats.sem(values)), rel=1e-4
    )


EMPTYING = aq.Scenario(2, "uniform:0..0", rounds=400, traffic=aq.Traffic(arrive=0.05, depart=0.3))


def test_rows_have_the_trend_hops_and_peak_of_their_runs():
    for scenario in (EMPTYING.replace(load="uniform:20..30"), aq.Scenario(3)):
        scenario = scenario.replace(control="balance")
        (row,) = aq.sweep(scenario, seeds=1, engine="actors").rows
        result = aq.run(scenario)
        assert row["trend"] == (result.traffic and result.traffic.trend)
        assert row["hops"] == result.hops > 0
        assert row["peak"] == max(result.longest_by_round) > row["longest"]


def test_means_of_runs_that_had_not_settled_are_marked_everywhere():
    loads = ["uniform:0..0", "uniform:500..600"]
    results = aq.sweep(EMPTYING, control="balance", load=loads, seeds=2, jobs=1)
    means = json.loads(json.dumps(results.to_json()))["means"]
    assert [(m["unsettled"], m["trends"]) for m in means] == [
        (0, {"steady": 2}),
        (2, {"draining": 2}),
    ]
    steady, draining = (line for line in str(results).splitlines() if "balance" in line)
    assert (steady.count("*"), draining.count("*")) == (0, 3)
    assert "draining" in draining
    assert "had not settled" in str(results)
    assert "had not settled" in results._repr_html_()
    panel = results.plot().axes[0]
    assert "settled" in panel.get_title()
    assert panel.collections[-1].get_offsets().tolist() == [[1, means[1]["mean_longest"]]]
    settled = aq.Sweep(results.rows[:2])
    assert "*" not in str(settled)
    assert settled.plot().axes[0].get_title() == ""


def test_open_rows_of_format_1_are_not_taken_for_settled():
    results = aq.Sweep.read(CASES / "format-1.unfinished-open.sweep.csv")
    assert {(row["trend"], row["hops"], row["peak"]) for row in results.rows} == {(None,) * 3}
    assert all(m["trends"] == {"unknown": m["unsettled"]} for m in results.means())
    assert "earlier actorq" in " ".join(str(results).split())


def test_format_2_still_opens_and_a_later_one_is_refused(tmp_path):
    rows = aq.Sweep.read(CASES / "format-2.sweep.csv").rows
    assert [(row["trend"], row["hops"], row["peak"]) for row in rows] == [
        ("draining", 200, 51),
        ("draining", 200, 60),
    ]
    later = tmp_path / "later.csv"
    later.write_text((CASES / "format-2.sweep.csv").read_text().replace(",2,sweep-", ",3,sweep-"))
    with pytest.raises(aq.InputError, match=r"line 2: .*format 3, which needs a newer actorq"):
        aq.Sweep.read(later)


def test_format_1_still_opens():
    rows = aq.Sweep.read(CASES / "format-1.sweep.csv").rows
    assert [(row["control"], row["seed"], row["at_bound"]) for row in rows] == [
        ("balance", 1, True), ("balance", 2, True), ("fixed", 1, False), ("fixed", 2, False)
    ]  # fmt: skip


def test_a_sweep_over_controls_alone_is_plotted_by_control():
    controls = ["fixed", "balance", "paper-local"]
    results = aq.sweep(aq.Scenario(3, rounds=4), control=controls, seeds=2, jobs=1)
    panel = results.plot().axes[1]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("control", "longest")
    assert [label.get_text() for label in panel.get_xticklabels()] == controls
    points = [line.get_xydata().tolist() for line in panel.lines if line.get_gid()]
    assert points == [[[x, mean["longest"]]] for x, mean in enumerate(results.means())]
