"""Compile generated C, and call it from Python."""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbitq.codegen.targets.c import c_names
from orbitq.language.errors import NotApplicableError, ValidationError

_SURELY_VALID = "#include <math.h>\n#include <stdlib.h>\ndouble f(double x);\ndouble f(double x) { return exp(x); }\n"


def compiler_command() -> list[str]:
    """The words of CC. It may be a path with spaces, and on Windows a backslash escapes nothing."""
    text = os.environ.get("CC", "").strip() or "cc"
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if sys.platform == "win32":
        lexer.escape, lexer.quotes = "", '"'
    try:
        program, *options = [text] if shutil.which(text) else lexer
    except ValueError as error:
        raise NotApplicableError("CC", f"cannot read {text!r} ({error})", "Mend its quotes.") from None
    found = shutil.which(program)
    return [os.path.abspath(found) if found else program, *options]


def _compile(command: Sequence[str], source: str, folder: str, name: str) -> ctypes.CDLL | str:
    """The loaded library, or else what went wrong."""
    Path(folder, f"{name}.c").write_text(source, encoding="utf-8")
    words = [*command, "-shared", "-fPIC", f"{name}.c", "-o", f"{name}.so", "-lm"]
    try:
        done = subprocess.run(words, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, errors="replace")
    except OSError as error:
        return f"it cannot be run ({error.strerror})"
    if done.returncode:
        return (done.stderr or done.stdout).strip()[:600] or f"it ends with the code {done.returncode}"
    try:
        return ctypes.CDLL(str(Path(folder, f"{name}.so")))
    except OSError as error:
        return f"its output cannot be loaded ({error})"


class CLibrary:
    """Parameters are lists in the order of the struct's fields. A status other than 0 raises ValueError."""

    def __init__(self, stem: str, header: str, source: str, flags: Sequence[str] = ("-O2",)) -> None:
        self.prefix = c_names([stem])[stem]
        command = [*compiler_command(), "-std=c99", *flags]
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            Path(folder, f"{stem}.h").write_text(header, encoding="utf-8")
            library = _compile(command, source, folder, "source")
            if isinstance(library, str):
                if isinstance(fault := _compile(command, _SURELY_VALID, folder, "probe"), str):
                    cause = f"the code is compiled to be validated, and the compiler {command[0]!r} fails: {fault}"
                    raise NotApplicableError("--target c", cause, "Install a working C compiler, or name one in CC.")
                raise ValidationError(f"{stem}.c", f"it does not compile: {library}", "Please report this.")
        self.library = library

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
