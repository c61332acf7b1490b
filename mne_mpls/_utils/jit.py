"""Decorators that compile functions with Numba. A kernel is one that Python can call."""

import gc
import hashlib
import inspect
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

# Sums may be reordered, so that they vectorise. Infinite values, such as weights, remain allowed.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_OPTIONS |= {"no_cfunc_wrapper": True}
# Reference counting is turned off inside kernels, where it would dominate short functions.
_INNER_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True}
_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _read(path: Path) -> tuple[str, list[Path]]:
    """Return a module's text, and the files of the modules that it imports from its package."""
    text, imported = path.read_text("utf-8"), []
    for dots, module, names in _IMPORT.findall(text):
        place = path.parents[len(dots) - 1].joinpath(*module.split("."))
        if place.is_dir():
            imported += [place / f"{name}.py" for name in ["__init__", *re.findall(r"\w+", names)]]
        else:
            imported.append(place.with_suffix(".py"))
    return text, [file for file in imported if file.is_file()]


@cache
def source_digest(path: Path) -> str:
    """Hash a module with all that it imports from its package, directly or not."""
    files = [path]
    for file in files:
        files += [new for new in dict.fromkeys(_read(file)[1]) if new not in files]
    return hashlib.sha256("".join(_read(file)[0] for file in files).encode()).hexdigest()[:12]


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which otherwise runs often and slows compilation."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result on disk if any cache folder is writable."""
    if numba.config.DISABLE_JIT:  # compiled code overflows and divides by zero silently
        return np.errstate(all="ignore")(function)
    name = function.__qualname__
    try:
        # Numba watches only the kernel's own file, but it names the cache after the function.
        function.__qualname__ += "_" + source_digest(Path(inspect.getfile(function)))
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except (OSError, RuntimeError):  # no source to read, or no folder to write in
        compiled = numba.njit(**_OPTIONS)(function)
    compile_or_load = compiled.compile

    @_without_collection()
    def compile_with_sound_cache(signature: Any) -> Any:
        try:
            found = compile_or_load(signature)
        except (EOFError, pickle.UnpicklingError, OSError):  # a damaged file, or a full disk
            _delete_cached(compiled, name, keep_current=False)
            found = compile_or_load(signature)
        if compiled.stats.cache_misses:
            _delete_cached(compiled, name, keep_current=True)
        return found

    compiled.compile = compile_with_sound_cache
    return compiled


def _delete_cached(compiled: Any, name: str, keep_current: bool) -> None:
    """Delete a kernel's cached code, for every version of its source or for the earlier ones."""
    function, folder = compiled.py_func, compiled.stats.cache_path
    pattern = f"{Path(inspect.getfile(function)).stem}.{name}_{'[0-9a-f]' * 12}-*.nb[ic]"
    for path in Path(folder).glob(pattern) if folder else ():
        if not (keep_current and function.__qualname__ in path.name):
            with suppress(OSError):
                path.unlink()


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile into each kernel that calls it. It cannot allocate, or be called from Python."""
    return numba.njit(forceinline=True, **_INNER_OPTIONS, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile like ``inlined``, but once as a separate function, which shortens compilation."""
    return numba.njit(**_INNER_OPTIONS, **_OPTIONS)(function)
