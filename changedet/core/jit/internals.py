"""Compiling through numba's private interfaces, for a shorter first run and a sturdier cache."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler

from changedet.core.jit.cache import KernelCache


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


def jit(function: Callable[..., Any], *, nogil: bool = False, **options: Any) -> Any:
    """As ``numba.njit``. Only what releases the GIL can be called from Python, and is cached."""
    # Compiled code works in arrays that its caller made, so it needs no reference counting.
    options |= {"no_cfunc_wrapper": True, "_nrt": False}
    if not nogil:
        options |= {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}
        return numba.njit(**options)(function)
    dispatcher = numba.njit(nogil=True, **options)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher
