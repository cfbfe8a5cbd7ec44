"""Compiled kernels. Numba is imported at a kernel's first call, and only if it is needed.

Numba costs a process about 100 MB and half a second, even when it finds its work in its cache.
So the machine code of a `native` kernel is kept in a file, which later processes load with llvmlite alone.
"""

import ctypes
import inspect
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from orbitq.language.errors import ModelError
from orbitq.language.files.atomic import write_atomically
from orbitq.language.kinds import Array
from orbitq.numerics.compiled.kernels import MAX_LENGTH, Kernel, Kinds


def compiled(function: Kernel) -> Kernel:
    """For a kernel that needs Numba at run time, as one that draws random numbers does."""

    @cache
    def ready() -> Any:
        import numba

        try:
            return numba.njit(cache=True, error_model="numpy")(function)
        except RuntimeError:  # no cache folder is writable
            return numba.njit(error_model="numpy")(function)

    return lambda *args: ready()(*args)


def native(function: Kernel) -> Kernel:
    """For a kernel of integers and C-contiguous arrays that neither allocates nor raises."""
    ready = cache(lambda kinds: _load(function, kinds))

    def call(*args: Array | int) -> int:
        if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":  # Numba's switch for debuggers
            return int(function(*args))
        kinds: list[tuple[str, int] | None] = []
        words: list[int] = []
        for arg in args:
            if not isinstance(arg, np.ndarray):
                kinds.append(None)
                words.append(int(arg))
            elif arg.flags.c_contiguous and arg.size <= MAX_LENGTH:
                kinds.append((arg.dtype.str, arg.ndim))
                words += (arg.ctypes.data, *arg.shape)
            else:
                raise ValueError("a native kernel needs C-contiguous arrays of a moderate size")
        return int(ready(tuple(kinds))(*words))

    return call


def _load(function: Kernel, kinds: Kinds) -> Kernel:
    import llvmlite
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu, features = llvm.get_process_triple(), llvm.get_host_cpu_name(), ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=3, jit=True)
    files = *sorted(Path(__file__).parent.glob("*.py")), Path(inspect.getfile(function))
    sources = [file.read_bytes() for file in files]
    key = repr([function.__name__, kinds, sources, llvmlite.__version__, triple, cpu, features])
    name = f"orbitq_{sha256(key.encode()).hexdigest()[:32]}"
    code = _read(name)
    if code is None:
        from orbitq.numerics.compiled.machine_code import c_function, object_file

        entry = c_function(function, kinds)
        code = object_file(entry, name, machine)
        if code is None:
            return _callable(entry.address, kinds, entry)
        _write(name, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return _callable(engine.get_function_address(name), kinds, engine)


def _callable(address: int, kinds: Kinds, owner: object) -> Kernel:
    words = [[ctypes.c_void_p, *[ctypes.c_ssize_t] * kind[1]] if kind else [ctypes.c_ssize_t] for kind in kinds]
    function = ctypes.CFUNCTYPE(ctypes.c_ssize_t, *(word for part in words for word in part))(address)
    vars(function)["owner"] = owner  # the code is freed with it
    return function


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
        return
    yield Path(__file__).with_name("__pycache__")
    from platformdirs import user_cache_path

    with suppress(RuntimeError):  # there is no home folder
        if (folder := user_cache_path("orbitq", appauthor=False)).is_absolute():
            yield folder


def _seal(name: str, code: bytes) -> bytes:
    return sha256(name.encode() + code).digest()


def _read(name: str) -> bytes | None:
    """A file that is damaged counts as missing."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / f"{name}.bin").read_bytes()
            if stored[:32] == _seal(name, stored[32:]):
                return stored[32:]
    return None


def _write(name: str, code: bytes) -> None:
    for folder in _folders():
        with suppress(ModelError):
            write_atomically(folder / f"{name}.bin", _seal(name, code) + code)
            return
