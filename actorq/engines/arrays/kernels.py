"""Write a translated rule's steps as LLVM's instructions, for the link or links being visited.

`rounds` calls this where links decide. Each step is one instruction or little more.
"""

from collections.abc import Mapping
from typing import Any

from actorq.engines.arrays.code import NARROW, REAL, TRUTH, WIDE, Code, Table, Value
from actorq.engines.arrays.places import Place
from actorq.engines.arrays.program import Step
from actorq.model import draws

_NEVER_WIDER = ("and_", "or_", "xor")  # than their operands


def write_steps(
    code: Code, steps: tuple[Step, ...], link: Place, seen: Mapping[str, Table], key: Value
) -> list[Any]:
    """The value of each step. A table by link that is not in `seen` is all zeros."""
    values: list[Any] = []
    for step in steps:
        operands = [values[at] for at in step.operands]
        if step.operation == "link":
            values.append(link)
        elif step.operation == "beside":
            values.append(operands[0].beside(step.detail))
        elif step.operation == "load":
            table = seen.get(step.detail)
            found = operands[0].read(table) if table else code.constant(0)
            values.append(found.to(_width(step)))
        elif step.operation == "draw":
            fold: Any = draws.fold
            values.append(draws.unit(fold(fold(key, link.id), operands[0])))
        else:
            values.append(_compute(code, step, *map(as_number, operands)))
    return values


def as_number(value: Value | Place) -> Value:
    return value.id if isinstance(value, Place) else value


def _width(step: Step) -> Any:
    return NARROW if step.is_narrow else WIDE


def _compute(code: Code, step: Step, *operands: Value) -> Value:
    match step.operation:
        case "truth":
            return code.constant(step.detail, TRUTH)
        case "whole":
            return code.constant(step.detail, _width(step))
        case "real":
            return code.constant(step.detail, REAL)
        case "lookup":
            found = code.tables[step.detail][operands[0]]
            return found if found.kind == REAL else found.to(_width(step))
        case "widen" | "to_whole":
            return operands[0].to(_width(step))
        case "to_real":
            return operands[0].to(REAL)
        case "fabs" | "sqrt" | "floor" | "ceil" | "trunc" | "rint":
            return code.math(step.operation, operands[0])
        case "not_":
            return ~operands[0]
        case "fneg":
            return code.do("fneg", *operands)
        case "select":
            return operands[0].pick(*operands[1:])
        case "icmp_signed" | "fcmp_ordered" | "fcmp_unordered":
            return code.do(step.operation, step.detail, *code.alike(*operands))
    a, b = operands
    # A shift may be by more than 32 places, however small its result.
    fits = step.operation in _NEVER_WIDER or (step.is_narrow and step.operation != "ashr")
    return code.do(step.operation, *code.alike(a if fits or a.kind == REAL else a.to(WIDE), b))
