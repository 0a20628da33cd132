"""Compile a function written in LLVM's language, so that Python can call it.

The machine code is for this processor, and is kept in `cache`. Importing this loads LLVM.
"""

import ctypes
import functools
from collections.abc import Mapping
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding as llvm

from actorq.engines.arrays import cache
from actorq.engines.arrays.builder import ENTRY

_EFFORT = 2
# The text has its vectors already, and trying for more would only take time.
_PASSES_OFF = ("loop_vectorization", "slp_vectorization", "loop_unrolling")


class MachineCode:
    """A compiled function with these `parameters`. Other threads may run while it does."""

    def __init__(self, text: str, parameters: tuple[str, ...]) -> None:
        # The text is all that LLVM is told of a rule, so no change to the rule can go unnoticed.
        name = cache.name_for(text, compiler())
        if (compiled := cache.load(name)) is None:
            cache.store(name, compiled := _compile(text))
        # The engine owns the code, so it must live as long as the function does.
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(compiled))
        self._engine.finalize_object()
        prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(parameters))
        self._call = prototype(self._engine.get_function_address(ENTRY))
        self._parameters = parameters

    def __call__(self, arguments: Mapping[str, int]) -> None:
        """Call it. An array is given as its address, and an argument that is left out is 0."""
        self._call(*(arguments.get(name, 0) for name in self._parameters))


def addresses(arguments: Mapping[str, Any]) -> dict[str, int]:
    """The arguments with an address in place of each array, which the caller must keep alive."""
    return {
        name: value.ctypes.data if isinstance(value, np.ndarray) else value
        for name, value in arguments.items()
    }


def compiler() -> tuple[object, ...]:
    """All that decides the machine code, apart from the text."""
    return _processor(), llvmlite.__version__, llvm.llvm_version_info, _EFFORT, _PASSES_OFF


@functools.cache
def _processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target() -> Any:
    triple, cpu, features = _processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, _EFFORT, codemodel="jitdefault", jit=True)


def _compile(text: str) -> bytes:
    target, module = _target(), llvm.parse_assembly(text)
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=_EFFORT)
    for name in _PASSES_OFF:
        setattr(tuning, name, False)
    passes = llvm.create_pass_builder(target, tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(target.emit_object(module))
