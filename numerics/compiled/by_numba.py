"""Kernels compiled through Numba's public interface alone."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType

from orbitq.language.kinds import Array
from orbitq.numerics.compiled.kernels import Kernel
from orbitq.numerics.compiled.store import is_private


def _add_multiple(target: Array, factor: float, source: Array, count: int) -> None:
    for k in range(count):
        target[k] += factor * source[k]


def _may_cache() -> bool:
    """Numba runs whatever it finds in its folder, so nobody else may be able to write there."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    try:
        return not chosen or is_private(Path(chosen).stat())
    except OSError:  # Numba will make the folder, or find that it cannot
        return True


def compiled(function: Kernel) -> Kernel:
    """For a kernel that needs Numba at run time, as one that draws random numbers does."""

    @cache
    def dispatcher(cached: bool) -> Kernel:
        import numba

        scope = function.__globals__ | {"add_multiple": numba.njit(_add_multiple)}
        kernel = FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)
        ready: Kernel = numba.njit(cache=cached, error_model="numpy")(kernel)
        return ready

    cached = None

    def call(*args: object) -> int:
        nonlocal cached
        if cached is None:
            cached = _may_cache()
        if cached:
            try:
                return dispatcher(True)(*args)
            except Exception:  # No folder is writable, or a file is damaged. Kernels do not raise, so none has run.
                cached = False
                with suppress(Exception):
                    dispatcher(True).recompile()  # type: ignore[attr-defined]  # this empties the cache
        return dispatcher(False)(*args)

    return call
