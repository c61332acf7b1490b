"""The one way that kernels are compiled."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba

# Reordered sums vectorise. The flags that assume finite values stay off: weights may be infinite.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_OPTIONS |= {"no_cfunc_wrapper": True}
# Counting references to arrays costs a short function more than its work.
_WITHIN = {"_nrt": False, "no_cpython_wrapper": True}


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which the compiler's many objects would set off in vain."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result on disk if any cache folder is writable."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install and a read-only home
        compiled = numba.njit(**_OPTIONS)(function)
    if hasattr(compiled, "compile"):  # NUMBA_DISABLE_JIT leaves the function as it is
        compiled.compile = _without_collection()(compiled.compile)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile as a part of the kernels that call it. It cannot allocate, or serve Python."""
    return numba.njit(forceinline=True, **_WITHIN, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Do as ``inlined``, but compile only once, however many the calls."""
    return numba.njit(**_WITHIN, **_OPTIONS)(function)
