"""Array type names, and the one way that kernels are compiled."""

import functools
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ._kernel_cache import KernelCache

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The rest of fast-math would assume away NaN and infinity.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp"},
}


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, and keep the result beside the source or else in the user's cache."""
    compiled = numba.njit(**_OPTIONS)(function)
    if compiled is not function:  # which it is with NUMBA_DISABLE_JIT
        try:
            compiled._cache = KernelCache(function)  # in place of the one that `cache=True` would set
        except RuntimeError:
            _warn_of_no_cache()
    return cast("_Function", compiled)


def inner_kernel(function: _Function) -> _Function:
    """For a function that only kernels call. It compiles sooner, since Python runs it as it is written."""
    return cast("_Function", register_jitable(**_OPTIONS)(function))


@functools.cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "no folder can keep the compiled kernels, so every start is slow: set NUMBA_CACHE_DIR to a writable one"
    )
