"""Load a user's scenario script, or a control from a file or module of theirs."""

import ast
import functools
import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import attrs

import actorq
from actorq.cli.importing import names_in_file, names_in_module
from actorq.control.controls import Control, Rule, as_control
from actorq.scenario.parameters import Maker, made_by
from actorq.scenario.scenario import Scenario
from actorq.support.database import is_database
from actorq.support.errors import InputError, unknown

_PLACE = re.compile(r"(.+?\.py|[^\W\d]\w*(?:\.\w+)*)(?::(\w+)(\(.*\))?)?")


def example_folder() -> Path:
    """Inside an installed package, or else beside it in a clone."""
    package = Path(actorq.__file__).parent
    return package / "examples" if (package / "examples").is_dir() else package.parent / "scenarios"


def example_scripts() -> dict[str, Path]:
    return {path.stem: path for path in sorted(example_folder().glob("*.py"))}


def load_scenario(script: str, settings: Sequence[str] = ()) -> Scenario:
    """`settings` are those of ``--set``, each with one value."""
    source, values = load_source(script, settings), read_settings(settings)
    for name in (name for name in values if len(values[name]) > 1):
        raise InputError(f"--set gives {name} several values; to try each, use actorq sweep")
    if isinstance(source, Scenario):
        return source
    return made_by(source, {name: value for name, (value,) in values.items()})


def read_settings(settings: Sequence[str]) -> dict[str, list[Any]]:
    """From ``margin=0,3``, each parameter's values. Those that are not Python's are text."""

    def value_of(text: str) -> Any:
        try:
            return ast.literal_eval(text)
        except (SyntaxError, ValueError, TypeError):
            return text

    values: dict[str, list[Any]] = {}
    for setting in settings:
        name, _, listed = (part.strip() for part in setting.partition("="))
        if not (name.isidentifier() and (items := split_list(listed))):
            raise InputError(f"cannot read --set {setting}; write it like margin=3")
        whole = value_of(f"[{listed}]")  # so that commas within brackets and quotes part nothing
        values.setdefault(name, []).extend(whole if type(whole) is list else map(value_of, items))
    return values


def load_source(script: str, settings: Sequence[str]) -> Scenario | Maker:
    """A script's scenario, or its function that makes one."""
    path = Path(script)
    if not path.is_file() and re.fullmatch(r"[\w-]+", script):
        known = example_scripts()
        if (name := script.replace("-", "_")) not in known:
            raise unknown("example", script, known)
        path = known[name]
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        raise InputError(f"{script} is not a script; give a queue file as --queues {script}")
    if path.is_file() and os.access(path, os.R_OK) and is_database(path):
        raise InputError(
            f"{script} is a trace or another database, not a script; "
            f"look at a trace with: actorq trace summary {shlex.quote(script)}"
        )
    scenario = names_in_file(path).get("scenario")
    if callable(scenario):
        return cast(Maker, scenario)
    if settings:
        raise InputError(
            f"--set needs {script} to define a function, as in: def scenario(margin=3)"
        )
    if not isinstance(scenario, Scenario):
        raise InputError(f"{script} must define `scenario`, as in: scenario = actorq.Scenario(8)")
    return scenario


def load_control(spec: str) -> Control:
    """A built-in name, ``rules.py:drain`` or ``lab.rules:drain``, maybe with ``(margin=3)``."""
    spec = spec.strip()
    if spec.isidentifier() or not _PLACE.fullmatch(spec):
        return as_control(spec)
    return attrs.evolve(as_control(load_function(spec)), name=spec)


def load_function(spec: str) -> Any:
    """A function or class from a file or module, named as for `load_control`."""
    if not (found := _PLACE.fullmatch(spec.strip())):
        raise InputError(f"cannot read {spec}; write it like mine.py:name")
    place, name, parameters = found.groups()
    if not name:
        raise InputError(f"name a function in {spec}, as in {spec}:my_rule")
    names = names_in_file(Path(place)) if place.endswith(".py") else names_in_module(place)
    if isinstance(function := names.get(name), Rule) and not parameters:  # from `envs.as_rule`
        return function
    if not callable(function):
        functions = [each for each, value in names.items() if callable(value)]
        raise unknown(f"function in {place}:", name, functions or ["(it has none)"])
    return functools.partial(function, **_parameters(spec, parameters)) if parameters else function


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
