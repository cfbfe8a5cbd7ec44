"""Run a chain of formulas over arrays in one loop, which Numba compiles once for every chain and every law."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from orbitq.codegen.runtime.balls import LIBRARY_ROUNDINGS, Ball, Operand
from orbitq.codegen.runtime.chains import DOUBLES, Found
from orbitq.codegen.runtime.numbers import Columns, Floats

GIVEN_OP, ADD_OP, MULTIPLY_OP, DIVIDE_OP, NEGATE_OP, EXP_OP, LOG_OP, SQRT_OP = range(8)
LANES = 128


class Tape:
    """Each of the `steps` is an operation and the places of two earlier ones. `constants` go by their places."""

    def __init__(self) -> None:
        self.steps: list[tuple[int, int, int]] = []
        self.constants: dict[int, tuple[float, float]] = {}

    def record(self, op: int, left: Operand | None = None, right: Operand | None = None) -> Recorded:
        places = [0 if one is None else self.place(one) for one in (left, right)]
        self.steps.append((op, places[0], places[1]))
        return Recorded(self, len(self.steps) - 1)

    def place(self, operand: Operand) -> int:
        if isinstance(operand, Recorded):
            return operand.place
        ball, place = DOUBLES.exact(operand), self.record(GIVEN_OP).place
        self.constants[place] = ball.value, ball.error
        return place


class Recorded(Ball):
    """An array's place on a tape. It has no value yet, so a law that looks at one raises `AttributeError`."""

    is_scalar = False

    def __init__(self, tape: Tape, place: int) -> None:
        self.tape, self.place, self.kind = tape, place, DOUBLES

    def __neg__(self) -> Ball:
        return self.tape.record(NEGATE_OP, self)

    def __add__(self, operand: Operand) -> Ball:
        return self.tape.record(ADD_OP, self, operand)

    def __sub__(self, operand: Operand) -> Ball:
        return self + -operand

    def __rsub__(self, operand: Operand) -> Ball:
        return -self + operand

    def __mul__(self, operand: Operand) -> Ball:
        return self if operand is DOUBLES.one else self.tape.record(MULTIPLY_OP, self, operand)

    def __truediv__(self, operand: Operand) -> Ball:
        return self.tape.record(DIVIDE_OP, self, operand)

    def __rtruediv__(self, operand: Operand) -> Ball:
        return self.tape.record(DIVIDE_OP, operand, self)

    __radd__ = __add__
    __rmul__ = __mul__

    def exp(self) -> Ball:
        return self.tape.record(EXP_OP, self)

    def log(self) -> Ball:
        return self.tape.record(LOG_OP, self)

    def sqrt(self) -> Ball:
        return self.tape.record(SQRT_OP, self)


def play_tape(steps: Any, values: Floats, errors: Floats, arrays: Floats, wanted: Any, out: Floats) -> None:
    """The steps of `Ball`, on `LANES` points at a time. The first steps stand for the `arrays`."""
    unit, tiny = 2.0**-53, 1e-290
    for start in range(0, arrays.shape[1], LANES):
        width = min(LANES, arrays.shape[1] - start)
        for k in range(len(arrays)):
            for j in range(width):
                values[k, j] = arrays[k, start + j]
        for k in range(len(steps)):
            op, left, right = steps[k, 0], steps[k, 1], steps[k, 2]
            v, e, a, da, b, db = values[k], errors[k], values[left], errors[left], values[right], errors[right]
            if op == ADD_OP:
                for j in range(width):
                    v[j] = a[j] + b[j]
                    e[j] = da[j] + db[j] + abs(v[j]) * unit
            elif op == MULTIPLY_OP:
                for j in range(width):
                    v[j] = a[j] * b[j]
                    e[j] = abs(a[j]) * db[j] + da[j] * (abs(b[j]) + db[j]) + abs(v[j]) * unit + tiny
            elif op == DIVIDE_OP:
                for j in range(width):
                    v[j], room = a[j] / b[j], abs(b[j]) - db[j]
                    e[j] = 2 * (da[j] + abs(v[j]) * db[j]) / (room + abs(room)) + abs(v[j]) * unit + tiny
            elif op == NEGATE_OP:
                for j in range(width):
                    v[j], e[j] = -a[j], da[j]
            elif op == EXP_OP:
                for j in range(width):
                    v[j], room = np.exp(a[j]), 1 - da[j]
                    e[j] = (v[j] + tiny) * (2 * da[j] / (room + abs(room)) + LIBRARY_ROUNDINGS * unit) + tiny
            elif op == LOG_OP:
                for j in range(width):
                    v[j], room = np.log(a[j]), a[j] - da[j]
                    e[j] = 2 * da[j] / (room + abs(room)) + abs(v[j]) * LIBRARY_ROUNDINGS * unit + tiny
            elif op == SQRT_OP:
                for j in range(width):
                    v[j] = np.sqrt(a[j])
                    e[j] = da[j] / v[j] + v[j] * unit + tiny
        for k in range(len(wanted)):
            for j in range(width):
                out[k, 0, start + j], out[k, 1, start + j] = values[wanted[k], j], errors[wanted[k], j]


@cache
def tape_player() -> Any:
    return numba.njit(nogil=True, error_model="numpy")(play_tape)


def by_tape(formula: Callable[..., Found], columns: Columns) -> Found | None:
    """What rests on scalars alone is worked out while the tape is recorded. None if a law cannot be recorded."""
    tape = Tape()
    balls = [tape.record(GIVEN_OP) if isinstance(one, np.ndarray) else DOUBLES.exact(one) for one in columns]
    try:
        found = formula(DOUBLES.one, *balls)
    except (AttributeError, ArithmeticError, ValueError):
        return None
    wanted = np.array([tape.place(one) for one in (*found.values, *found.margins, found.scale or 0)])
    arrays = np.array([one for one in columns if isinstance(one, np.ndarray)])
    registers, out = np.zeros((2, len(tape.steps), LANES)), np.empty((len(wanted), 2, arrays.shape[1]))
    for place, (value, error) in tape.constants.items():
        registers[0, place], registers[1, place] = value, error
    tape_player()(np.array(tape.steps), registers[0], registers[1], arrays, wanted, out)
    *rows, scale = (Ball(value, error, DOUBLES) for value, error in out)
    return Found(rows[: len(found.values)], rows[len(found.values) :], scale)
