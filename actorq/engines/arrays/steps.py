"""Write a translated rule's steps as LLVM's instructions. Most steps are one instruction."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from actorq.engines.arrays.builder import (
    NARROW,
    REAL,
    TRUTH,
    WIDE,
    Array,
    Builder,
    Value,
    lane_by_lane,
)
from actorq.engines.arrays.links import LinkLanes
from actorq.engines.arrays.program import LONGEST, RuleStep
from actorq.model import draws

_NEVER_WIDER = ("and_", "or_", "xor")  # than their operands


def write_steps(
    steps: tuple[RuleStep, ...],
    link: LinkLanes,
    seen: Mapping[str, Array],
    key: Value,
    has_gaps: bool,
) -> list[Value]:
    """The value of each step, for the links being visited. `key` is the round's, for random draws.

    `seen` has the arrays that the rule reads. One that is not there is all zeros.
    """
    code, values = key.code, list[Value]()
    links: dict[int, LinkLanes] = {}  # for the steps whose value is a link's id
    for at, step in enumerate(steps):
        operands = [values[each] for each in step.operands]
        width = NARROW if step.is_narrow else WIDE
        if step.operation in ("link", "beside"):
            links[at] = links[step.operands[0]].beside(step.detail) if operands else link
            # Once it sees that no id is negative, LLVM drops all that is for absent links.
            values.append(links[at].id if has_gaps else links[at].id & LONGEST)
        elif step.operation == "load":
            array = seen.get(step.detail)
            found = links[step.operands[0]].read(array) if array else code.constant(0)
            values.append(found.to(width))
        elif step.operation == "draw":
            values.append(draw(key, link.id, *operands))
        else:
            values.append(_compute(code, step, width, *operands))
    return values


def draw(key: Any, *words: Value) -> Value:
    """A random float in [0, 1). `draws` works on `Value`s as it does on ints."""
    for word in words:
        key = draws.fold(key, word)  # type: ignore[type-var]
    return draws.unit(key)  # type: ignore[no-any-return]


def _compute(code: Builder, step: RuleStep, width: Any, *operands: Value) -> Value:
    match step.operation:
        case "truth" | "whole" | "real":
            kind = {"truth": TRUTH, "whole": width, "real": REAL}[step.operation]
            return code.constant(step.detail, kind)
        case "lookup":
            found = lane_by_lane(code.arrays[step.detail].read, *operands)
            return found if found.kind == REAL else found.to(width)
        case "to_whole":
            return operands[0].to(width)
        case "to_real":
            return operands[0].to(REAL)
        case "fabs" | "sqrt" | "floor" | "ceil" | "trunc" | "rint":
            return operands[0].intrinsic(step.operation)
        case "call":
            return lane_by_lane(partial(code.call, REAL), *operands)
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
