"""Read from a function's bytecode which variables, attributes and modules it names."""

import dis
import functools
import hashlib
import itertools
from collections.abc import Iterator, Sequence
from types import CodeType
from typing import NamedTuple

Steps = Sequence[dis.Instruction]

_FILLER = ("EXTENDED_ARG", "PUSH_NULL", "PRECALL", "KW_NAMES", "NOT_TAKEN")
_BUILDS = ("BUILD_LIST", "BUILD_SET", "BUILD_MAP", "BUILD_CONST_KEY_MAP", "LOAD_BUILD_CLASS")


class Mention(NamedTuple):
    """A global or a closure's variable, and the attributes after it, as in ``np.random.rand``."""

    variable: str
    is_global: bool
    attributes: tuple[str, ...]
    is_assigned: bool  # it, or an attribute of it
    # If it is called with one argument, which may be a seed: True if that is plainly not None, or
    # the mention of a variable if it is one. Otherwise False.
    argument: "bool | Mention"


class Names(NamedTuple):
    """What some code names, with the functions and comprehensions that are written inside it."""

    mentions: tuple[Mention, ...]
    attributes: frozenset[str]
    assigned: frozenset[str]  # of those attributes
    imports: frozenset[str]  # each may be relative, or may prove to be no module
    makes_objects: bool  # whether it does more than combine and call what it mentions
    digest: str  # of what it does, and not of where it was written


@functools.lru_cache(maxsize=4096)
def names_in(code: CodeType) -> Names:
    steps = [step for step in dis.get_instructions(code) if step.opname not in _FILLER]
    inner = [names_in(each) for each in code.co_consts if isinstance(each, CodeType)]
    mentions = [mention for at in range(len(steps)) if (mention := _mention(steps, at))]
    dotted = [step for step in steps if step.opname.endswith(("_ATTR", "_METHOD", "IMPORT_FROM"))]
    assigned = (step.argval for step in dotted if step.opname == "STORE_ATTR")
    calls_methods = len(dotted) > sum(len(mention.attributes) for mention in mentions)
    builds = any(_builds(step, steps) for step in steps)
    shape = (code.co_argcount, code.co_kwonlyargcount, code.co_exceptiontable, code.co_code)
    text = ascii((shape, code.co_names, code.co_varnames, _spelled(code.co_consts)))
    return Names(
        tuple(dict.fromkeys(itertools.chain(mentions, *(each.mentions for each in inner)))),
        frozenset(step.argval for step in dotted).union(*(each.attributes for each in inner)),
        frozenset(assigned).union(*(each.assigned for each in inner)),
        frozenset(_imports(code, steps)).union(*(each.imports for each in inner)),
        calls_methods or builds or any(each.makes_objects for each in inner),
        hashlib.sha256(text.encode()).hexdigest(),
    )


def _spelled(constant: object) -> str:
    if isinstance(constant, tuple):
        return f"({','.join(map(_spelled, constant))})"
    if isinstance(constant, frozenset):  # whose order varies from process to process
        return f"{{{','.join(sorted(map(_spelled, constant)))}}}"
    return names_in(constant).digest if isinstance(constant, CodeType) else ascii(constant)


def _mention(steps: Steps, at: int) -> Mention | None:
    opname = steps[at].opname
    is_global = "GLOBAL" in opname or opname == "LOAD_NAME"
    if not (is_global or "DEREF" in opname):
        return None
    if not opname.startswith("LOAD"):
        return Mention(steps[at].argval, is_global, (), True, False)
    end = at + 1
    while end < len(steps) and steps[end].opname in ("LOAD_ATTR", "LOAD_METHOD"):
        end += 1
    following = " ".join(step.opname for step in steps[end : end + 2])
    is_assigned = following.startswith(("STORE_ATTR", "DELETE_ATTR", "COPY LOAD_ATTR"))  # or +=
    attributes = tuple(step.argval for step in steps[at + 1 : end])
    return Mention(steps[at].argval, is_global, attributes, is_assigned, _argument(steps, at, end))


def _argument(steps: Steps, callee: int, first: int) -> bool | Mention:
    """A `Mention.argument`. The call is the one that begins where its callee does in the source."""
    begins = _span(steps[callee])[0]
    for at, step in enumerate(steps[first:], first):
        if step.is_jump_target or None in begins:
            break
        if step.opname in ("CALL", "CALL_KW") and _span(step)[0] == begins and step.arg == 1:
            at -= 1 if step.opname == "CALL" else 2  # past the keyword's name
            last = steps[at]
            if last.opname in ("LOAD_CONST", "LOAD_SMALL_INT", "BUILD_TUPLE", "BUILD_LIST"):
                return last.argval is not None
            if last.opname in ("BINARY_OP", "LOAD_ATTR"):
                return last.argrepr in ("+", "-", "*", "^", "id")
            return _mention(steps[: at + 1], at) or False
        if step.opname.startswith("CALL") and _span(step)[0] == begins:
            break
    return False


def _builds(step: dis.Instruction, steps: Steps) -> bool:
    """Whether a step makes a container or a function, other than as in ``sum(x for x in y)``."""
    if step.opname != "MAKE_FUNCTION":
        return step.opname in _BUILDS
    calls = (_span(each) for each in steps if each.opname == "CALL")  # both end at one bracket
    return not any(begins != _span(step)[0] and ends == _span(step)[1] for begins, ends in calls)


def _span(step: dis.Instruction) -> tuple[tuple[int | None, ...], ...]:
    line, last_line, column, last_column = step.positions or dis.Positions()
    return (line, column), (last_line, last_column)


def _imports(code: CodeType, steps: Steps) -> Iterator[str]:
    module = ""
    for at, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            yield (module := "." * steps[at - 2].argval + step.argval)
        elif step.opname == "IMPORT_FROM":
            yield module + ("" if module.endswith(".") else ".") + step.argval
    if {"import_module", "__import__"} & set(code.co_names):
        yield from (constant for constant in code.co_consts if isinstance(constant, str))
