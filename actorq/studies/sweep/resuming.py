"""Save a sweep as it goes, and decide whether the rows already saved may be kept.

Three things must agree. The grid is told by the fingerprint in each row. The user's code and data
are told by the digests in a file beside the results. And since no watch sees everything, the
first and last finished runs of each control are played again, and must give their rows.
"""

import json
import math
import warnings
from pathlib import Path
from typing import Any

import attrs
from attrs.validators import deep_iterable, deep_mapping, instance_of

from actorq.studies.sweep.cluster import Cluster
from actorq.studies.sweep.local import Local
from actorq.studies.sweep.results_file import ResultsFile
from actorq.studies.sweep.rows import COLUMNS, NEW_IN_FORMAT_2, Row
from actorq.studies.sweep.runs import Runs, was_wrong
from actorq.studies.sweep.watching import Reads
from actorq.support.errors import InputError
from actorq.support.files import PathLike, read_text, replacing
from actorq.support.text import count

_FORMAT = 1
_START_AGAIN = "choose another file, or delete it to start again"


_TEXT = instance_of(str)
_DIGESTS = deep_mapping(_TEXT, _TEXT, instance_of(dict))


@attrs.define
class Inputs:
    """What the rows of a sweep with the user's code were made from.

    `sweeps` has the fingerprints of the rows that it answers for.
    """

    grid: str
    sweeps: list[str] = attrs.field(validator=deep_iterable(_TEXT, instance_of(list)))
    code: dict[str, str] = attrs.field(validator=_DIGESTS)
    reads: Reads = attrs.field(validator=_DIGESTS)

    @classmethod
    def read(cls, path: Path) -> "Inputs | None":
        if not path.exists():
            return None
        try:
            fields = json.loads(read_text(path))
            if fields.pop("format") == _FORMAT:
                return cls(**fields)
        except (ValueError, TypeError, KeyError, AttributeError):
            pass
        raise InputError(f"{path} is not a record of a sweep's inputs that this version can read")

    def write(self, path: Path) -> None:
        with replacing(path) as draft:
            draft.write_text(json.dumps({"format": _FORMAT} | attrs.asdict(self), indent=1) + "\n")


class Saver:
    """Checks the file as it is made, and changes nothing unless the checks pass."""

    def __init__(self, path: PathLike, runs: Runs, where: Local | Cluster, anyway: bool) -> None:
        self._path, self._runs, self._where = path, runs, where
        self._inputs_path = Path(f"{Path(path).resolve()}.inputs.json")
        self._inputs = Inputs(runs.grid, [runs.name], runs.inventory.parts, {})
        self._file = self._read()
        self.rows = dict(self._file.rows)
        if self.rows:
            self._resume(anyway)
        if self._inputs.code:
            self._inputs.write(self._inputs_path)
        self._file.write((self._file.rows | self.rows).values())  # without a row cut short

    def add(self, row: Row, reads: Reads) -> None:
        known = self._inputs.reads
        news = {name: digest for name, digest in reads.items() if known.get(name) != digest}
        for name in news.keys() & known.keys():
            if known[name] != "mixed":
                warnings.warn(f"{name} was not the same for every run", stacklevel=2)
            news[name] = "mixed"
        if not news.items() <= known.items():
            known.update(news)
            self._inputs.write(self._inputs_path)  # first, so that no row is ever unaccounted for
        self._file.append(row)

    def finish(self, rows: list[Row]) -> None:
        # Its user may have been adding to it.
        (self._file if self._file.is_as_written() else self._read()).write(rows)

    def _read(self) -> ResultsFile:
        if not Path(self._path).exists():
            return ResultsFile(self._path)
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

    def _foreign(self, why: str) -> InputError:
        return InputError(f"{self._path} is not from this sweep ({why}); {_START_AGAIN}")

    def _resume(self, anyway: bool) -> None:
        if not all(0 <= run < len(self._runs) for run in self.rows):
            raise self._foreign("it has more runs")
        doubt = self._check_code() if self._inputs.code else self._check_built_in()
        if doubt is None:
            for run, row in self.rows.items():  # as this process spells them
                self.rows[run] = row | self._runs.cell(run).place
            doubt = None if anyway else self._play_again()
        if doubt is None:
            return
        if not anyway:
            raise InputError(
                f"{self._path} is not from this sweep as it stands: {doubt}; choose another "
                "file, or keep its rows with --resume-anyway (resume_anyway=True)"
            )
        kept = count(len(self.rows), "row")
        warnings.warn(f"keeping {kept} of {self._path}, though {doubt}", stacklevel=2)

    def _check_built_in(self) -> str | None:
        runs = self._runs
        if not self._names() <= {runs.name, runs.grid}:
            raise self._foreign(self._other_setting() or "its grid or its seeds differ")
        old = [run for run, row in self.rows.items() if row["sweep"] != runs.name]
        wrong = [run for run in old if was_wrong(runs.cell(run).scenario)]
        for run in wrong:
            del self.rows[run]
        source = f"of {self._path} from an earlier actorq"
        if wrong:
            why = "central plans under faults have been corrected"
            warnings.warn(f"redoing {count(len(wrong), 'row')} {source}: {why}", stacklevel=2)
        if judged := sum(self.rows.get(run, {}).get("growing") is not None for run in old):
            why = "`growing` was judged by a less careful test"
            warnings.warn(f"in {count(judged, 'row')} {source}, {why}", stacklevel=2)
        return None

    def _check_code(self) -> str | None:
        saved, now = Inputs.read(self._inputs_path), self._inputs
        now.sweeps = sorted({*now.sweeps, *self._names()})
        if saved is None or not self._names() <= set(saved.sweeps):
            if setting := self._other_setting():
                raise self._foreign(setting)
            return f"no {self._inputs_path.name} says what code its rows were made from"
        if saved.grid != now.grid:
            raise self._foreign(self._other_setting() or "its grid or its seeds differ")
        now.reads = self._where.look_again(list(saved.reads))
        changed = [name for name, was in saved.code.items() if now.code.get(name, was) != was]
        changed += [name for name, was in saved.reads.items() if now.reads[name] != was]
        if changed:
            telling = [name for name in changed if not name.startswith("something in")] or changed
            more = f" and {len(telling) - 3} more" if len(telling) > 3 else ""
            return f"there is a change in {', '.join(telling[:3])}{more}"
        if opaque := self._runs.inventory.opaque:
            return f"there is no telling whether your {opaque[0]} has changed"
        return None

    def _names(self) -> set[str]:
        return {row["sweep"] for row in self.rows.values()}

    def _other_setting(self) -> str | None:
        """The first setting in which a saved row differs from the run that has its number."""
        for run, row in self.rows.items():
            ours = json.loads(self._runs.blank_row(run)["scenario"])
            try:
                theirs = dict(json.loads(row["scenario"]))
            except (ValueError, TypeError):
                return f"run {run} has no readable scenario"
            for key in ours:
                if theirs.get(key, ours[key]) != ours[key]:
                    was, now = (json.dumps(each[key])[:120] for each in (theirs, ours))
                    return f"run {run} has {key} {was}, not {now}"
        return None

    def _play_again(self) -> str | None:
        finished: dict[str, list[int]] = {}
        for run, row in sorted(self.rows.items()):
            if row["error"] is None:
                finished.setdefault(row["control"], []).append(run)
        # These two are as far apart on the other axes, and in their seeds, as any.
        chosen = sorted({run for runs in finished.values() for run in (runs[0], runs[-1])})
        again = list(self._where.finish(map(self._runs.job, chosen)))
        for done in sorted(again, key=lambda done: done.run):
            was, now = self.rows[done.run], self._runs.row(done)
            which = f"run {done.run}, of {now['control']},"
            if now["error"] is not None:
                return f"{which} now fails ({now['error']})"
            blank = self._runs.blank_row(done.run)
            # Two are judgements on the other figures, and versions may judge differently.
            ignored = {"sweep", "growing", "trend"}
            if was["sweep_format"] is None:
                ignored.update(NEW_IN_FORMAT_2)
            for name in (n for n in COLUMNS if blank[n] is None and n not in ignored):
                if not _same(was[name], now[name]):
                    return f"{which} had {name} {was[name]}, and played again has {now[name]}"
        return None


def _same(saved: Any, new: Any) -> bool:
    if isinstance(saved, float) and isinstance(new, float):
        return math.isclose(saved, new, abs_tol=1.5e-6)  # a row has six decimals
    return bool(saved == new)
