"""Make a scenario by calling a user's function with some values for its parameters."""

from collections.abc import Callable, Mapping
from typing import Any

from actorq.control import answers
from actorq.control.controls import name_in_code, shown
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InputError, unknown
from actorq.support.signatures import signature

Maker = Callable[..., Scenario]


def made_by(maker: Maker, values: Mapping[str, Any]) -> Scenario:
    """Whatever goes wrong is an `InputError` that names the call."""
    name, takes = name_in_code(maker), signature(maker)
    if not any(each.kind is each.VAR_KEYWORD for each in takes.parameters.values()):
        for parameter in sorted(values.keys() - takes.parameters.keys()):
            raise unknown(f"parameter of {name}:", parameter, takes.parameters or ["(it has none)"])
    call = f"{name}({', '.join(f'{key}={shown(value)}' for key, value in values.items())})"
    try:
        takes.bind(**values)
    except TypeError as error:
        raise InputError(f"cannot call {call}: {error}") from None
    try:
        scenario = maker(**values)
    except InputError as error:
        raise InputError(f"{call}: {error}") from error
    except answers.FAILURES as error:
        where = "".join(f" ({line.strip()})" for line in answers.frames(error)[-2:-1])
        raise InputError(f"{call} raised {answers.summary(error)}{where}") from error
    if not isinstance(scenario, Scenario):
        raise InputError(f"{call} returned {scenario!r}, not a Scenario")
    return scenario
