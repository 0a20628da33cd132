"""actorq's exceptions, and helpers that check an argument and word the error if it is bad."""

import difflib
import importlib
import operator
from collections.abc import Iterable
from numbers import Real
from types import ModuleType
from typing import Any, TypeVar

ErrorT = TypeVar("ErrorT", bound=Exception)


class ActorqError(Exception):
    """The base of every error that actorq raises on purpose.

    Attributes:
        round: The round in which a run went wrong, or None.
        link: The name of the link, or ``"coordinator"``, at which it did, or None.
    """

    round: int | None = None
    link: str | None = None


class InputError(ActorqError, ValueError):
    """A scenario, argument or file cannot be used. The one-line message says why.

    It is a `ValueError` too. The command line exits with status 2 on it.
    """


class RuleError(ActorqError):
    """Your own code failed in a run: a rule, a plan, a protocol or a rate function.

    Either it raised, and ``__cause__`` is what it raised, or it returned something that is no
    answer. The attributes ``round`` and ``link`` say where, as far as they apply.
    """


class ProtocolError(ActorqError):
    """An actor broke the rules of messaging, as by sending to a link that is no neighbour.

    The cause is a `Protocol` or `actorq.testing.Link` of your own, or else a bug in actorq.
    """


class InvariantError(ProtocolError):
    """One of the checks that follow every round failed.

    Agents were lost or doubled, a queue went negative, or a junction passed more than two.
    """


class Deadlock(ProtocolError):
    """Actors wait for messages that can never come. The error's text says who waits for whom."""


class SlowEngineWarning(UserWarning):
    """The array engine is running a control in plain Python, where compiling would be faster.

    The results are the same either way. The message says why it was not compiled.
    """


def located(error: ErrorT, round: int, link: str | None = None) -> ErrorT:
    """Set an error's ``round`` and ``link``, and return it. It need not be an `ActorqError`."""
    vars(error).update(round=round, link=link)
    return error


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelled name, with the nearest match or else the choices."""
    choices = list(known)
    near = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(choices)}"
    return InputError(f"unknown {what} {name!r}; {hint}")


def whole(what: str, value: Any, low: int, high: int) -> int:
    """`value` as an int, or an error that names it and its limits."""
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or not low <= number <= high:
        raise InputError(f"{what} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return number


def between(what: str, value: Any, low: float, high: float) -> float:
    """`value` as a float, or an error that names it and its limits."""
    # A NumPy scalar, and an array of no dimensions, hold a plain number.
    number: Any = value.tolist() if getattr(value, "shape", None) == () else value
    if not isinstance(number, Real) or not low <= float(number) <= high:
        raise InputError(f"{what} must be a number from {low:g} to {high:g}, not {number!r}")
    return float(number)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a heavy dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{purpose} {install_hint(extra)}") from None


def install_hint(extra: str) -> str:
    return f'needs the extra {extra!r}: run pip install ".[{extra}]" in a clone of actorq'


def one_line(message: object, *where: object, **more: object) -> str:
    """Word a warning as one line. It replaces `warnings.formatwarning` in actorq's processes."""
    return f"actorq: {message}\n"
