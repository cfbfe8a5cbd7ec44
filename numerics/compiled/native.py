"""Compiled kernels. Numba is imported at a kernel's first call, and only if it is needed.

Numba costs a process about 100 MB and half a second, even when it finds its work in its cache.
So the machine code of a `native` kernel is kept in a file, which later processes load with llvmlite alone.
Wherever that route is untested or fails, Numba runs the kernel.
"""

import ctypes
import inspect
import os
import platform
import sys
from functools import cache
from hashlib import sha256
from pathlib import Path

import numpy as np

from orbitq.language.kinds import Array
from orbitq.numerics.compiled.by_numba import compiled
from orbitq.numerics.compiled.kernels import MAX_LENGTH, Kernel, Kinds
from orbitq.numerics.compiled.store import read_code, write_code

_TESTED = {("linux", "x86_64")}
_HARMLESS = ("NUMBA_CACHE_", "NUMBA_NUM_THREADS", "NUMBA_THREADING_", "NUMBA_CUDA_", "NUMBA_DISABLE_JIT")
"""Numba's settings that do not bear on the code. Any other, such as NUMBA_CPU_NAME, is left for Numba to honour."""


def native(function: Kernel) -> Kernel:
    """For a kernel of integers and C-contiguous arrays that neither allocates nor raises."""
    by_numba = compiled(function)

    @cache
    def standing_alone(kinds: Kinds) -> Kernel | None:
        try:
            return _load(function, kinds) if _may_stand_alone() else None
        except Exception:  # This route rests on the internals of Numba and llvmlite, which a release may change.
            return None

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
                words += (_address(arg), *arg.shape)
            else:
                raise ValueError("a native kernel needs C-contiguous arrays of a moderate size")
        if kernel := standing_alone(tuple(kinds)):
            return int(kernel(*words))
        return int(by_numba(*(arg if kind else int(arg) for arg, kind in zip(args, kinds, strict=True))))

    return call


def _address(array: Array) -> int:
    """NumPy's own way takes several times as long, but serves an array that is empty or read-only."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):
        return int(array.ctypes.data)


def _may_stand_alone() -> bool:
    is_tuned = any(name.startswith("NUMBA_") and not name.startswith(_HARMLESS) for name in os.environ)
    is_tested = (sys.platform, platform.machine()) in _TESTED and sys.maxsize > 2**32
    return is_tested and not is_tuned and not os.path.exists(".numba_config.yaml")


def _numba_version() -> str:
    from importlib.metadata import version

    return version("numba")


def _load(function: Kernel, kinds: Kinds) -> Kernel | None:
    import llvmlite
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu, features = llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=3, jit=True)
    files = *sorted(Path(__file__).parent.glob("*.py")), Path(inspect.getfile(function))
    sources = [file.read_bytes() for file in files]
    versions = _numba_version(), llvmlite.__version__, llvm.llvm_version_info, sys.implementation.cache_tag
    key = repr([function.__name__, kinds, sources, versions, triple, cpu, features])
    name = f"orbitq_{sha256(key.encode()).hexdigest()[:32]}"
    code = read_code(name)
    if code is None:
        from orbitq.numerics.compiled.machine_code import c_function, object_file

        entry = c_function(function, kinds)
        code = object_file(entry, name, machine)
        if code is None:
            return _callable(entry.address, kinds, entry)
        write_code(name, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = engine.get_function_address(name)
    return _callable(address, kinds, engine) if address else None


def _callable(address: int, kinds: Kinds, owner: object) -> Kernel:
    words = [[ctypes.c_void_p, *[ctypes.c_ssize_t] * kind[1]] if kind else [ctypes.c_ssize_t] for kind in kinds]
    function = ctypes.CFUNCTYPE(ctypes.c_ssize_t, *(word for part in words for word in part))(address)
    vars(function)["owner"] = owner  # the code is freed with it
    return function
