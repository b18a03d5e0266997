"""Compile loops with Numba, and cache them wherever that is possible."""

import gc
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code never allocates: its callers hand it every array. So it can do without Numba's reference
# counting (`_nrt`), which costs both compile time and run time.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def compiled(function: Function) -> Function:
    """Compile a function on its first call. The cache lies beside the source, in the home or in the temp folder."""
    # Numba notices a change only in the function's own file, and names the cache after the function.
    function.__qualname__ += f"_{_compiled_source()}"
    dispatcher = _dispatcher(function)
    dispatcher.compile = partial(_compile_once, dispatcher.compile, dispatcher.stats.cache_path, function.__qualname__)
    return cast(Function, dispatcher)


def _dispatcher(function: Function) -> Any:
    with suppress(RuntimeError, OSError):
        return numba.njit(cache=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError, AttributeError):
        return _cached_in(_private_temp_folder(), function)
    return numba.njit(**_OPTIONS)(function)


def _compile_once(load_or_compile: Callable[[Any], Any], folder: str | None, name: str, signature: Any) -> Any:
    """If another process is compiling the same function, wait and load its work."""
    with global_compiler_lock, ExitStack() as held:
        with suppress(ImportError, OSError, TypeError):  # Windows, a file system without locks, or no cache
            import fcntl

            fcntl.flock(held.enter_context(Path(cast(str, folder), f"{name}.lock").open("a")), fcntl.LOCK_EX)
        if gc.isenabled():  # it would spend a tenth of the time on the compiler's many small objects
            gc.disable()
            held.callback(gc.enable)
        return load_or_compile(signature)


def helper(function: Function, **more: Any) -> Function:
    """Mark a function that only compiled code calls. It needs no cache and no entry from Python."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True} | more
    return cast(Function, numba.njit(**options)(function))


def vector_helper(function: Function) -> Function:
    """A helper whose sums may be regrouped, so that vector instructions can take them."""
    return helper(function, fastmath={"reassoc", "contract"})


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's decorator for a function that is written as LLVM code. Callers leave out its first parameter."""
    return numba.extending.intrinsic(definition)


def load_compiler() -> None:
    """What Numba otherwise does at the first call of any compiled function, even a cached one."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()


def is_cached(function: Any) -> bool:
    folder = function.stats.cache_path
    return bool(function.signatures or (folder and any(Path(folder).glob(f"*.{function.py_func.__qualname__}-*.nbi"))))


@cache
def _compiled_source() -> str:
    """A digest of this file and of all those that import it."""
    sources = (file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"paribus.numerics.compiling" in text)).hexdigest()[:12]


def _cached_in(folder: Path, function: Function) -> Function:
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = before


def _private_temp_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"paribus-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:  # a cache holds code, so nobody else may write it
        raise OSError(f"{folder} is not private")
    return folder
