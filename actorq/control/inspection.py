"""What a user's function depends on besides its arguments."""

import types
from collections.abc import Iterator
from typing import Any


def names_used(code: types.CodeType) -> Iterator[str]:
    """The globals and attributes that some code mentions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from names_used(constant)


def values_used(function: types.FunctionType) -> Iterator[Any]:
    """The present values of a function's globals and closure."""
    names = list(names_used(function.__code__))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for value in used + [cell.cell_contents for cell in function.__closure__ or ()]:
        yield value
        if isinstance(value, types.ModuleType):  # as in ``settings.MARGIN``
            yield from (vars(value)[name] for name in names if name in vars(value))
