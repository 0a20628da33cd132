"""Load a user's scenario script, or a control from a file of theirs."""

import ast
import functools
import re
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

import attrs

import actorq
from actorq.control.controls import Control, as_control
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InputError, unknown


def example_folder() -> Path:
    """Inside an installed package, or else beside it in a clone."""
    package = Path(actorq.__file__).parent
    return package / "examples" if (package / "examples").is_dir() else package.parent / "scenarios"


def example_scripts() -> dict[str, Path]:
    return {path.stem: path for path in sorted(example_folder().glob("*.py"))}


def load_scenario(script: str) -> Scenario:
    path = Path(script)
    if not path.is_file() and re.fullmatch(r"[\w-]+", script):
        known = example_scripts()
        if (name := script.replace("-", "_")) not in known:
            raise unknown("example", script, known)
        path = known[name]
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        raise InputError(f"{script} is not a script; give a queue file as --queues {script}")
    scenario = _names_in(path).get("scenario")
    if not isinstance(scenario, Scenario):
        raise InputError(f"{script} must define `scenario`, as in: scenario = actorq.Scenario(8)")
    return scenario


def load_control(spec: str) -> Control:
    """A built-in name, ``rules.py:drain``, or with parameters ``rules.py:drain(margin=3)``."""
    spec = spec.strip()
    found = re.fullmatch(r"(.+?\.py)(?::(\w+)(\(.*\))?)?", spec)
    if not found:
        return as_control(spec)
    if not found[2]:
        raise InputError(f"name a function in {spec}, as in {spec}:my_rule")
    names = _names_in(Path(found[1]))
    if not callable(function := names.get(found[2])):
        functions = [name for name, value in names.items() if callable(value)]
        raise unknown(f"function in {found[1]}:", found[2], functions or ["(it has none)"])
    if found[3]:
        function = functools.partial(function, **_parameters(spec, found[3]))
    return attrs.evolve(as_control(function), name=spec)


def split_list(values: str | tuple[str, ...]) -> list[str]:
    """Split on the commas that are outside brackets."""
    joined = values if isinstance(values, str) else ",".join(values)
    return [item.strip() for item in re.findall(r"(?:\(.*?\)+|[^,(])+", joined) if item.strip()]


def _parameters(spec: str, text: str) -> dict[str, Any]:
    try:
        call = ast.parse("f" + text, mode="eval").body
        if isinstance(call, ast.Call) and not call.args:
            return {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
    except (SyntaxError, ValueError):
        pass
    raise InputError(f"cannot read the parameters in {spec}; write them like drain(margin=3)")


def _names_in(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # so that it can import its siblings, as under python
    try:
        return runpy.run_path(str(path), run_name=f"<{path.stem}>")
    except SyntaxError as error:
        raise InputError(f"{error.filename or path}, line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path}{''.join(lines[-1:])}: {cause}") from None
