"""The decorators that compile kernels.

None allows fast-math. It would let the vector body of a loop round differently from its scalar
remainder, and a pixel's value would then depend on where its tile begins.

A kernel is first compiled through numba's internals. If that fails in any way, as it may with a
new numba, the kernel and all that it calls are compiled by plain numba, with no cache.
"""

import functools
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

from changedet.core.notes import logger

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[Callable[..., Any], dict[str, Any]] = {}


def kernel(function: Function) -> Function:
    """Compile a loop that only Python calls. It releases the GIL and is cached on disk."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return compiled.dispatcher(*arguments)
        except Exception as error:
            plain = _plain(function)
            if compiled.dispatcher is not plain:
                logger.info("compiling %s with plain numba after %r", function.__name__, error)
        # An error of the kernel's own is raised again here.
        result = plain(*arguments)
        compiled.dispatcher = plain
        return result

    compiled: Any = call
    compiled.dispatcher = _jit(function, nogil=True)
    return cast(Function, call)


def routine(function: Function) -> Function:
    """Compile a larger step that only kernels call."""
    return cast(Function, _jit(function))


def inlined(function: Function) -> Function:
    """Compile a formula that only kernels call. It is inlined, so their loops can vectorise."""
    return cast(Function, _jit(function, forceinline=True))


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    _OPTIONS[function] = options = options | {"error_model": "numpy"}
    try:
        from changedet.core.jit.internals import jit

        return jit(function, **options)
    except Exception:
        return numba.njit(**options)(function)


@functools.cache
def _plain(function: Callable[..., Any]) -> Any:
    """A copy of a function, and of the compiled ones that it calls, for plain numba."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if is_jitted(names.get(name)):
            names[name] = _plain(names[name].py_func)
    copy = types.FunctionType(function.__code__, names, argdefs=function.__defaults__)
    return numba.njit(**_OPTIONS[function])(copy)
