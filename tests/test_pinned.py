"""What each release did, it still does. See `tests/pinned`."""

import json
import shutil
from pathlib import Path

import pytest

import actorq as aq
from tests import pinned
from tests.pinned import first, second, sweeps
from tests.support import CASES

USES = {release: pinned.uses(release) for release in pinned.RELEASES}
RELEASED = {
    release: json.loads((CASES / f"release-{release}.json").read_text()) for release in USES
}


def released_part(found, expected):
    """Later releases may add keys. Whether traffic is growing has tests of its own."""
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        return list(map(released_part, found, expected))
    if not (isinstance(found, dict) and isinstance(expected, dict)):
        return found
    return {
        key: value if key == "growing" else released_part(found[key], value)
        for key, value in expected.items()
    }


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release, uses in USES.items() for name in uses]
)
def test_results_and_trace_rows_are_the_releases(release, name, tmp_path):
    found, expected = pinned.play_in(tmp_path, USES[release][name]), RELEASED[release][name]
    assert released_part(found, expected) == expected


@pytest.mark.parametrize("engine", ["actors", "arrays"])
def test_results_are_the_releases_with_no_trace_too(engine):
    for name, scenario, options in first.scenarios():
        if options or scenario.faults or scenario.timing.kind != "barrier":
            continue
        result = aq.run(scenario, engine=engine)
        expected = {key: value for key, value in RELEASED["0.1"][name].items() if key != "views"}
        if engine == "arrays":
            expected |= {"engine": "arrays", "messages": None}
        found = result.to_json() | {"queues": result.queues.tolist()}
        if by_kind := result.messages_by_kind:
            found["messages"] -= by_kind.get("switch", 0) + by_kind.get("switched", 0)
        assert released_part(found, expected) == expected, name


def test_a_stored_trace_of_own_code_and_every_fault_opens_and_resumes(tmp_path):
    old, new = shutil.copy(CASES / "release-5191191.trace", tmp_path), tmp_path / "new.db"
    with pytest.warns(UserWarning, match="matched no message"):
        resumed, fresh = aq.resume(old, second.STORED_RUN), aq.run(second.STORED_RUN, trace=new)
    assert second.facts(resumed) == second.facts(fresh)
    assert first.digests(old, second.LATER_VIEWS) == first.digests(new, second.LATER_VIEWS)
    with aq.Trace(old) as stored, aq.Trace(new) as today:
        assert stored.check() == []
        assert stored.diff(today) is None
        assert stored.script() == fresh.script
        assert str(stored.why("r0c1E", 2, back=1)) == str(today.why("r0c1E", 2, back=1))


@pytest.mark.parametrize("rule", sweeps.RULES)
@pytest.mark.parametrize("release", pinned.RELEASES)
@pytest.mark.filterwarnings("ignore:playing 3 saved rows")
class TestAnUnfinishedSweepOfOwnCode:
    @pytest.fixture
    def command(self, cli, release, rule):
        sample = sweeps.sample(release, rule)
        for file in CASES.glob(f"{sample.name}*"):
            shutil.copy(file, file.name.replace(sample.name, "rows.csv"))
        return sweeps.sweep_command(rule)

    @pytest.mark.filterwarnings("ignore:keeping 3 rows")
    def test_resumes(self, cli, command, release):
        old = aq.Sweep.read("rows.csv").rows
        flags = ["--resume-anyway"] if release == "0.1" else []
        status, _, errors = cli(*command, *flags)
        assert status == 0, errors
        assert cli(*command, "--out", "fresh.csv")[0] == 0
        rows, fresh = (aq.Sweep.read(name).rows for name in ("rows.csv", "fresh.csv"))
        assert (len(old), len(rows)) == (3, 6)
        saved = {row["run"]: row for row in old}
        for row, again in zip(rows, fresh, strict=True):
            expected = saved.get(row["run"], again) | {"sweep": None}
            known = {key: value for key, value in expected.items() if value is not None}
            assert known.items() <= row.items()

    def test_is_refused_and_kept_if_its_rows_are_stale(self, cli, command):
        Path("mine.py").write_text(sweeps.MINE.replace("+ 2", "+ 555"))
        Path("margin.txt").write_text("555")
        before = Path("rows.csv").read_bytes()
        status, _, errors = cli(*command)
        assert status != 0
        assert "--resume-anyway" in errors
        assert Path("rows.csv").read_bytes() == before
