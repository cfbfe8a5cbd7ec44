"""Compile generated C, and call it from Python."""

import ctypes
import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbitq.codegen.targets.c import c_names
from orbitq.language.errors import NotApplicableError, ValidationError


class CLibrary:
    """Parameters are lists in the order of the struct's fields. A status other than 0 raises ValueError."""

    def __init__(self, stem: str, header: str, source: str, flags: Sequence[str] = ("-O2",)) -> None:
        self.prefix = c_names([stem])[stem]
        compiler = shlex.split(os.environ.get("CC") or "cc")
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            Path(folder, f"{stem}.h").write_text(header, encoding="utf-8")
            Path(folder, "source.c").write_text(source, encoding="utf-8")
            command = [*compiler, "-std=c99", *flags, "-shared", "-fPIC", "source.c", "-o", "library.so", "-lm"]
            try:
                done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
            except OSError:
                cause = f"the code is compiled to be validated, and the compiler {compiler[0]!r} cannot be run"
                raise NotApplicableError("--target c", cause, "Install a C compiler, or name one in CC.") from None
            if done.returncode:
                raise ValidationError(f"{stem}.c", f"it does not compile: {done.stderr[:600]}", "Please report this.")
            self.library = ctypes.CDLL(str(Path(folder, "library.so")))

    def defaults(self, count: int) -> list[float]:
        class Parameters(ctypes.Structure):
            _fields_ = (("values", ctypes.c_double * count),)

        function = self.library[f"{self.prefix}_defaults"]
        function.restype = Parameters
        return list(function().values)

    def _call(self, name: str, parameters: Sequence[float], *args: NDArray[np.float64] | ctypes.c_size_t) -> None:
        pointers = (ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in args)
        if status := self.library[f"{self.prefix}_{name}"]((ctypes.c_double * len(parameters))(*parameters), *pointers):
            raise ValueError(f"{name} returns {status}")

    def along_x(self, name: str, parameters: Sequence[float], x: ArrayLike) -> NDArray[np.float64]:
        flat = np.asarray(x, float).ravel()
        values = np.empty((1 + (name == "drift_and_diffusion"), len(flat)))
        self._call(name, parameters, ctypes.c_size_t(len(flat)), flat, *values)
        return values.reshape(-1, *np.shape(x)) if len(values) > 1 else values.reshape(np.shape(x))

    def heavy_load(self, parameters: Sequence[float]) -> list[float]:
        values = np.empty((3, 1))
        self._call("heavy_load", parameters, *values)
        return list(values[:, 0])
