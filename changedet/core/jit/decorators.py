"""The decorators that compile kernels.

None allows fast-math. It would let the vector body of a loop round differently from its scalar
remainder, and a pixel's value would then depend on where its tile begins. Division by zero gives
infinity or NaN, as in NumPy.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from changedet.core.jit.cache import CachedKernel

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a loop that only Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True)(function)
    return cast(Function, functools.wraps(function)(CachedKernel(dispatcher)))


def routine(function: Function) -> Function:
    """Compile a larger step that only kernels call."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """Compile a formula that only kernels call. It is inlined, so their loops can vectorise."""
    return cast(Function, register_jitable(error_model="numpy", forceinline=True)(function))
