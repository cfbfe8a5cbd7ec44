"""Compile generated C, and call it from Python."""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from orbitq.codegen.function import Function
from orbitq.codegen.runtime.numbers import Floats, flattened
from orbitq.codegen.targets.c_formulas import c_names
from orbitq.language.errors import LimitError, NotApplicableError, ValidationError

_TOO_HARD, _MOST_ROOTS = 4, 32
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


def _run(entry: Any, *arguments: Any) -> None:
    status = entry(*(ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments))
    if status == _TOO_HARD:
        raise LimitError(entry.__name__, "C cannot compute this value accurately", "")
    if status:
        raise ValueError(f"{entry.__name__} returns {status}")


class CLaw(ctypes.Structure):
    """The header's struct for a law."""

    _fields_ = (
        ("kind", ctypes.c_int),
        ("count", ctypes.c_int),
        ("fields", ctypes.POINTER(ctypes.c_double)),
        ("transform", ctypes.c_void_p),
        ("data", ctypes.c_void_p),
    )


class CLibrary:
    """A status other than 0 raises ValueError, or LimitError for a value that is too hard."""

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

    def defaults(self, count: int, laws: int = 0) -> list[float]:
        class Parameters(ctypes.Structure):
            _fields_ = (("values", ctypes.c_double * count), ("laws", CLaw * laws))

        function = self.library[f"{self.prefix}_defaults"]
        function.restype = Parameters
        return list(function().values)

    def call_by_columns(self, name: str, fields: Sequence[Any], orders: Sequence[int]) -> Callable[[], Any]:
        """The call of a twin by columns. Each of `fields` is a number or an array."""
        entry, (shape, columns) = self.library[f"{self.prefix}_{name}"], flattened(fields)
        shared = np.array([0.0 if np.ndim(column) else column for column in columns])

        def run() -> Any:
            pointers = np.array([column.ctypes.data if np.ndim(column) else 0 for column in columns], np.uintp)
            values = np.empty(shape)
            _run(entry, shared, pointers, *orders, ctypes.c_size_t(values.size), values)
            return values[()]

        return run

    def call_array(
        self, name: str, function: Function, structs: Floats, args: Sequence[Any], sizes: Sequence[Any]
    ) -> Callable[[], Any]:
        """The call of a function that gives a vector or a matrix. Its axes are moved first, as Python has them."""
        entry, structs = self.library[f"{self.prefix}_{name}"], np.ascontiguousarray(structs, float)
        states = [np.ascontiguousarray(np.moveaxis(np.asarray(x, float), 0, -1)) for x in args]
        shape = (states[0] if states else structs).shape[:-1]

        def run() -> Any:
            values, own = np.empty(shape + function.shape), range(len(function.shape))
            _run(entry, structs, *map(ctypes.c_double, sizes), ctypes.c_size_t(prod(shape)), *states, values)
            return np.moveaxis(values, [len(shape) + axis for axis in own], own)

        return run

    def call(
        self, name: str, function: Function, structs: Floats, args: Sequence[Any], phases: int
    ) -> Callable[[], Any]:
        """The call, which gives what the Python function gives. The last axis of `structs` is the fields."""
        entry, structs = self.library[f"{self.prefix}_{name}"], np.ascontiguousarray(structs, float)
        run = partial(_run, entry, structs)

        def roots() -> list[tuple[float, bool]]:
            x, stable, count = np.empty(_MOST_ROOTS), np.empty(_MOST_ROOTS, np.intc), np.empty(1, np.uintp)
            run(ctypes.c_size_t(_MOST_ROOTS), x, stable, count)
            return [(float(x[k]), bool(stable[k])) for k in range(count[0])]

        def of_parameters() -> Any:
            values = np.empty(structs.shape[:-1])
            run(*args, ctypes.c_size_t(values.size), values)
            return values[()]

        def of_argument() -> Any:
            at = np.asarray(args[0], float, order="C")
            if function.gives == "phases":
                run(ctypes.c_size_t(at.size), at, values := np.empty((*at.shape, phases)))
                return np.moveaxis(values, -1, 0)
            values = np.empty((1 if function.gives == "value" else 2, at.size))
            run(ctypes.c_size_t(at.size), at, *values)
            values = values.reshape(-1, *at.shape)
            return values if function.gives == "pair" else values[0] + 1j * values[1] if len(values) > 1 else values[0]

        return roots if function.gives == "roots" else of_argument if function.argument else of_parameters
