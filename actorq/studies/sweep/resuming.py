"""Save a sweep as it goes, and decide whether the rows already saved may be kept.

The grid must be the same, which the fingerprint in each row tells. So must the user's code. If that
reaches nothing outside itself, or only the files that its user has listed, digests tell. Otherwise
there is only one way to be sure, which is to play every saved row again.
"""

import contextlib
import json
import math
import warnings
from collections import deque
from pathlib import Path
from typing import Any

from actorq.studies.sweep.inputs import Inputs, versions_of
from actorq.studies.sweep.jobs import Player
from actorq.studies.sweep.results_file import ResultsFile
from actorq.studies.sweep.rows import NEW_IN_FORMAT_2, OwnColumns, Row
from actorq.studies.sweep.runs import Runs, has_plan_under_faults
from actorq.support.errors import InputError
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar
from actorq.support.text import count

_START_AGAIN = "choose another file, or delete it to start again"


class Saver:
    """Writes a sweep's results file. `rows` has those that were saved before and may be kept.

    Making one checks the saved rows, and raises with the file untouched if they cannot be kept.
    `files` has the digests of the files that the user has listed as inputs, if they gave a list.
    """

    def __init__(
        self, path: PathLike, runs: Runs, play: Player, files: dict[str, str] | None, anyway: bool
    ) -> None:
        self._path, self._runs, self._play = path, runs, play
        self._inputs_path = Path(f"{Path(path).resolve()}.inputs.json")
        versions = versions_of(runs.code.packages) if runs.digests else {}
        self._inputs = Inputs(runs.grid, [runs.fingerprint], runs.digests, versions, files)
        self._file = self._read()
        self.rows = dict(self._file.rows)
        if self.rows:
            self._resume(anyway)
        if runs.digests:
            self._inputs.write(self._inputs_path)
        self._file.write((self._file.rows | self.rows).values())  # without a row cut short

    def add(self, row: Row) -> None:
        self._file.append(row)

    def finish(self, rows: list[Row]) -> None:
        # Its user may have been adding to it.
        (self._file if self._file.is_as_written() else self._read()).write(rows)

    def _read(self) -> ResultsFile:
        if not Path(self._path).exists():
            (file := ResultsFile(self._path)).add_columns(self._runs.own_columns)
            return file
        try:
            file = ResultsFile.read(self._path)
        except InputError as error:
            raise self._foreign(str(error).removeprefix(str(self._path)).lstrip(":, ")) from None
        if file.repeated:
            raise InputError(
                f"{self._path}, line {file.repeated[0]}: this repeats an earlier row's run; "
                "delete it, or empty its `sweep` cell to keep it as your own"
            )
        if file.others and self._was_cut_short(file):
            file.others.pop()
        file.add_columns(self._runs.own_columns)
        return file

    def _was_cut_short(self, file: ResultsFile) -> bool:
        """Whether the last line is the start of an unfinished run's row, and so not the user's."""
        cells = file.named(file.others[-1])
        if not cells["run"].isdecimal() or int(cells["run"]) >= len(self._runs):
            return False
        blank = self._runs.blank_row(int(cells["run"]))
        return all(
            str(blank[name]).startswith(cells[name].lstrip("'"))
            for name in ("size", "control", "load", "seed", "scenario")
        )

    def _foreign(self, why: str | None) -> InputError:
        why = why or "its grid or its seeds differ"
        return InputError(f"{self._path} is not from this sweep ({why}); {_START_AGAIN}")

    def _resume(self, anyway: bool) -> None:
        if not all(0 <= run < len(self._runs) for run in self.rows):
            raise self._foreign("it has more runs")
        if self._runs.own_columns and (setting := self._other_setting()):
            raise self._foreign(setting)
        doubt = self._check_code(anyway) if self._runs.digests else self._check_built_in(anyway)
        if doubt is None:
            for run, row in self.rows.items():  # give the axes as this process spells them
                self.rows[run] = row | self._runs.cell(run).place
            return
        if not anyway:
            raise InputError(
                f"{self._path} is not from this sweep as it stands: {doubt}; choose another "
                "file, or keep its rows with --resume-anyway (resume_anyway=True)"
            )
        kept = count(len(self.rows), "row")
        warnings.warn(f"keeping {kept} of {self._path}, though {doubt}", stacklevel=2)

    def _check_built_in(self, anyway: bool) -> str | None:
        """Why the rows of a sweep with none of the user's code are in doubt, or None."""
        runs = self._runs
        if not self._fingerprints() <= {runs.fingerprint, runs.grid}:
            raise self._foreign(self._other_setting())
        old = [run for run, row in self.rows.items() if row["sweep"] != runs.fingerprint]
        wrong = [run for run in old if has_plan_under_faults(runs.cell(run).scenario)]
        for run in wrong:
            del self.rows[run]
        source = f"of {self._path} from an earlier actorq"
        if wrong:
            why = "central plans under faults have been corrected"
            warnings.warn(f"redoing {count(len(wrong), 'row')} {source}: {why}", stacklevel=2)
        if judged := sum(self.rows.get(run, {}).get("growing") is not None for run in old):
            why = "`growing` was judged by a less careful test"
            warnings.warn(f"in {count(judged, 'row')} {source}, {why}", stacklevel=2)
        # Nothing records which actorq made these rows, so try a few. The first and the last of a
        # control are as far apart on the other axes, and in their seeds, as any.
        finished: dict[str, list[int]] = {}
        for run, row in sorted(self.rows.items()):
            if row["error"] is None:
                finished.setdefault(row["control"], []).append(run)
        ends = {run for runs in finished.values() for run in (runs[0], runs[-1])}
        return None if anyway else self._play_again(sorted(ends))

    def _check_code(self, anyway: bool) -> str | None:
        """Why the rows of a sweep with some of the user's code are in doubt, or None."""
        saved, now = Inputs.read(self._inputs_path), self._inputs
        now.sweeps = sorted({*now.sweeps, *self._fingerprints()})
        if saved is None or not self._fingerprints() <= set(saved.sweeps):
            saved = None
            if setting := self._other_setting():
                raise self._foreign(setting)
        elif saved.grid != now.grid:
            raise self._foreign(self._other_setting())
        change = _change(saved, now) if saved else None
        if (why := self._why_digests_will_not_do(saved)) is None:
            return change
        if anyway:
            now.versions = {}  # so that these rows are not vouched for next time either
            return change or why
        rows = count(len(self.rows), "saved row")
        warnings.warn(f"playing {rows} of {self._path} again, since {why}", stacklevel=2)
        differs = self._play_again([run for run in self._runs.by_start() if run in self.rows])
        return differs and "; ".join(filter(None, [change, differs]))

    def _why_digests_will_not_do(self, saved: Inputs | None) -> str | None:
        code, now = self._runs.code, self._inputs
        if saved is None:
            return f"no {self._inputs_path.name} says what code its rows were made from"
        if saved.versions != now.versions:
            both = saved.versions.keys() & now.versions.keys()  # an edit may bring in a library
            other = [name for name in _different(saved.versions, now.versions) if name in both]
            if other or not saved.versions:
                which = other[0] if other else "actorq or your code"
                return f"they may be from another version of {which}"
        if doubt := code.opaque or (code.draws and "draws from a global random generator"):
            return f"your code {doubt}"
        if code.outside and now.files is None:
            advice = "to skip this, list what it reads with --inputs (inputs=)"
            return f"your code {code.outside}; {advice}"
        if (code.outside or now.files) and saved.files is None:
            return "its inputs were not listed when they were made"
        return None

    def _fingerprints(self) -> set[str]:
        return {row["sweep"] for row in self.rows.values()}

    def _other_setting(self) -> str | None:
        """The first setting in which a saved row differs from the run that has its number."""
        for run, row in self.rows.items():
            ours = json.loads(self._runs.blank_row(run)["scenario"])
            try:
                theirs = dict(json.loads(row["scenario"]))
            except (ValueError, TypeError):
                return f"run {run} has no readable scenario"
            ours, theirs = (dict.fromkeys(OwnColumns._fields) | each for each in (ours, theirs))
            for key in ours:
                if theirs.get(key, ours[key]) != ours[key]:
                    was, now = _where_they_part(json.dumps(theirs[key]), json.dumps(ours[key]))
                    return f"run {run} has {key} {was}, not {now}"
        return None

    def _play_again(self, runs: list[int]) -> str | None:
        """How a run now differs from its saved row, if one does."""
        with (
            progress_bar("saved rows", len(runs)) as on_row,
            contextlib.closing(self._play(list(map(self._runs.job, runs)))) as finishing,
        ):
            # In order, so that the same run is blamed whichever finishes first.
            waiting, found = deque(runs), {}
            for done in finishing:
                found[done.run] = self._difference(done.run, self._runs.row(done))
                on_row(len(found))
                while waiting and waiting[0] in found:
                    if difference := found[waiting.popleft()]:
                        return difference
        return None

    def _difference(self, run: int, now: Row) -> str | None:
        was, which = self.rows[run], f"run {run}, of {now['control']},"
        if (was["error"] is None) != (now["error"] is None):
            how = f"now fails ({now['error']})" if now["error"] else "no longer fails"
            return f"{which} {how}"
        blank = self._runs.blank_row(run)
        # Two are judgements on the other figures, and versions may judge differently.
        ignored = {"sweep", "error", "growing", "trend"}
        if was["sweep_format"] is None:
            ignored.update(NEW_IN_FORMAT_2)
        for name in (n for n in blank if blank[n] is None and n not in ignored):
            if not _same(was[name], now[name]):
                return f"{which} had {name} {was[name]}, and played again has {now[name]}"
        return None


def _change(saved: Inputs, now: Inputs) -> str | None:
    """The first thing that has changed, as far as digests can be compared."""
    changed = []
    if all(saved.versions.get(name) == now.versions.get(name) for name in ("Python", "actorq")):
        changed += _different(saved.code, now.code)
    if saved.files is not None and now.files is not None:
        changed += [f"the file {name}" for name in _different(saved.files, now.files)]
    return f"there is a change in {changed[0]}" if changed else None


def _different(was: dict[str, str], now: dict[str, str]) -> list[str]:
    return [name for name in now | was if was.get(name) != now.get(name)]


def _where_they_part(one: str, other: str) -> tuple[str, str]:
    """Short pieces of two texts, which show where they first differ."""
    differ = (at for at, pair in enumerate(zip(one, other, strict=False)) if pair[0] != pair[1])
    start = max(next(differ, min(len(one), len(other))) - 60, 0)
    was, now = (("..." if start else "") + text[start : start + 120] for text in (one, other))
    return was, now


def _same(saved: Any, new: Any) -> bool:
    if isinstance(saved, float) and isinstance(new, float):
        is_close = math.isclose(saved, new, abs_tol=1.5e-6)  # a row has six decimals
        return is_close or (math.isnan(saved) and math.isnan(new))
    if isinstance(saved, list) and isinstance(new, list):
        return len(saved) == len(new) and all(map(_same, saved, new))
    return bool(saved == new)
