"""What a user's function depends on besides its arguments."""

import dis
import functools
import types
from collections.abc import Iterator
from typing import Any


@functools.lru_cache(maxsize=256)
def names_used(code: types.CodeType, *, as_globals: bool) -> set[str]:
    """The names that some code reads as globals, or else as attributes."""
    wanted = ("LOAD_GLOBAL",) if as_globals else ("LOAD_ATTR", "LOAD_METHOD")
    names = {step.argval for step in dis.get_instructions(code) if step.opname in wanted}
    inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return names.union(*(names_used(each, as_globals=as_globals) for each in inner))


def values_used(function: types.FunctionType) -> Iterator[Any]:
    """The present values of a function's globals and closure, in a fixed order."""
    scope, names = function.__globals__, sorted(names_used(function.__code__, as_globals=False))
    used = [
        scope[name] for name in sorted(names_used(function.__code__, as_globals=True) & set(scope))
    ]
    for value in used + [cell.cell_contents for cell in function.__closure__ or ()]:
        yield value
        if isinstance(value, types.ModuleType):  # as in ``settings.MARGIN``
            yield from (vars(value)[name] for name in names if name in vars(value))
