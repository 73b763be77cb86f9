"""The decorators that compile kernels.

None allows fast-math. It would let the vector body of a loop round differently from its scalar
remainder, and a pixel's value would then depend on where its tile begins.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler

from changedet.core.jit.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _LinkedOnly(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is kept for its callers, and not made into machine code on its own.

    Otherwise numba optimises and assembles a function again for each level of calls above it,
    which makes a first run half as long again.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"  # Dropped from any module that does not call it.
        self._shared_module = self._final_module.clone()
        super()._optimize_final_module()


class _InnerCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


# Compiled code works in arrays that its caller made, so it needs no reference counting.
_ALWAYS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INNER = {**_ALWAYS, "no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **_ALWAYS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Compile a larger step that only kernels call."""
    return cast(Function, numba.njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """Compile a formula that only kernels call. It is inlined, so their loops can vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))
