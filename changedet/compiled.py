"""The decorators that compile kernels.

Neither allows fast-math. It would let the vector body of a loop round differently from its scalar
remainder, and a pixel's value would then depend on where its tile begins.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from changedet.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **_COMMON)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile a formula that only kernels call. It is inlined, so their loops can vectorise."""
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_COMMON)(function)
    )


def routine(function: Function) -> Function:
    """Compile a larger step that only kernels call, once for all its callers.

    It must not allocate: reference counting is off, which saves time in every call.
    """
    return cast(Function, numba.njit(_nrt=False, no_cpython_wrapper=True, **_COMMON)(function))
