"""Make machine code of a rule's steps, and pass it over the links. Importing this imports Numba.

Each step is one LLVM instruction or little more, so Numba's own idea of Python plays no part.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import attrs
import numba
from numba import types
from numba.extending import intrinsic

from actorq.engines.arrays.program import ALL_WELL, Step
from actorq.model import draws
from actorq.model.torus import PORTS

TABLES = ("around", "queues", "shift", "memories", "notes", "wholes", "reals", "key")
_LITERALS = {"truth": types.boolean, "whole": types.int64, "real": types.float64}


@lru_cache(maxsize=256)
def deciding(
    steps: tuple[Step, ...], results: tuple[int, ...], remembers: bool
) -> Callable[..., tuple[int, int]]:
    """A pass over some links. It returns the first check to fail, and whether any link drew."""

    @intrinsic  # type: ignore[untyped-decorator]
    def answer(typing_context: Any, link: Any, tables: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            writer = _Writer(context, builder, signature.args[1], *arguments)
            values: list[Any] = []
            for step in steps:
                values.append(writer.write(step, *(values[at] for at in step.operands)))
            return context.make_tuple(builder, signature.return_type, [values[r] for r in results])

        return types.UniTuple(types.int64, len(results))(types.int64, tables), generate

    def decide(
        first: int, stop: int, tables: Any, flows: Any, memories: Any, notes: Any
    ) -> tuple[int, int]:
        first_failed, drew = ALL_WELL, 0
        for link in range(numba.uint64(first), numba.uint64(stop)):  # no test for negatives
            flow, memory, note, failed, rolls = answer(numba.int64(link), tables)
            flows[link] = flow
            if remembers:
                memories[link], notes[link] = memory, note
            first_failed, drew = min(first_failed, failed), drew | rolls
        return first_failed, drew

    return numba.njit(decide, nogil=True)  # type: ignore[no-any-return]


class _Writer:
    def __init__(self, context: Any, builder: Any, kinds: Any, link: Any, tables: Any) -> None:
        self._context, self._builder, self._link = context, builder, link
        self._whole, self._real = map(context.get_value_type, (types.int64, types.float64))
        self._tables = {
            name: (
                kind,
                context.make_array(kind)(context, builder, builder.extract_value(tables, n)),
            )
            for n, (name, kind) in enumerate(zip(TABLES, kinds, strict=True))
        }

    def write(self, step: Step, *operands: Any) -> Any:
        builder, whole, real = self._builder, self._whole, self._real
        match step.operation:
            case "truth" | "whole" | "real":
                return self._context.get_constant(_LITERALS[step.operation], step.detail)
            case "link":
                return self._link
            case "load":
                return self._load(step.detail, *operands)
            case "beside":
                row = builder.mul(*operands, whole(len(PORTS)))
                return self._load("around", builder.add(row, whole(PORTS.index(step.detail))))
            case "draw":
                key, link, rolls = (
                    _Bits(builder, each)
                    for each in (self._load("key", whole(0)), self._link, *operands)
                )
                fold: Any = draws.fold
                bits = fold(fold(key, link), rolls) >> 11
                return builder.fmul(builder.sitofp(bits.value, real), real(2.0**-53))
            case "widen":
                return builder.zext(*operands, whole)
            case "to_real":
                return builder.sitofp(*operands, real)
            case "to_whole":
                return builder.fptosi(*operands, whole)
            case "fabs" | "sqrt" | "floor" | "ceil" | "trunc" | "rint":
                function = builder.module.declare_intrinsic(f"llvm.{step.operation}", [real])
                return builder.call(function, operands)
            case "icmp_signed" | "fcmp_ordered" | "fcmp_unordered":
                return getattr(builder, step.operation)(step.detail, *operands)
            case _:
                return getattr(builder, step.operation)(*operands)

    def _load(self, table: str, index: Any) -> Any:
        kind, array = self._tables[table]
        value = self._builder.load(self._builder.gep(array.data, [index]))
        if kind.dtype == types.float64:
            return value
        return self._context.cast(self._builder, value, kind.dtype, types.int64)


def _operator(instruction: str) -> Callable[["_Bits", "_Bits | int"], "_Bits"]:
    def write(a: "_Bits", b: "_Bits | int") -> "_Bits":
        other = b.value if isinstance(b, _Bits) else a.value.type(b)
        return _Bits(a.builder, getattr(a.builder, instruction)(a.value, other))

    return write


@attrs.frozen
class _Bits:
    """64 unsigned bits, on which `draws.fold` writes its own machine code."""

    builder: Any
    value: Any

    __add__, __mul__, __and__ = _operator("add"), _operator("mul"), _operator("and_")
    __xor__, __rshift__ = _operator("xor"), _operator("lshr")
