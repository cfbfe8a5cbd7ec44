"""Models and independent computations that several test files use."""

import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import sympy
from scipy.sparse import coo_matrix
from scipy.sparse.linalg import spsolve

import orbitq
from orbitq.language.expressions.evaluate import rational
from orbitq.language.expressions.parser import Scope, parse
from orbitq.language.expressions.tree import substitute
from orbitq.language.parameters import resolve

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "tests" / "models"
MM1 = {
    "arrival": {"when": "n == 0", "rate": "lambda", "then": "n = 1"},
    "blocked": {"when": "n == 1", "rate": "lambda", "then": "i += 1"},
    "retrial": {"when": "n == 0", "rate": "i * sigma", "then": "n = 1, i -= 1"},
    "service": {"when": "n == 1", "rate": "mu", "then": "n = 0"},
}
ONE_ORBIT = [name for name in orbitq.models() if len(orbitq.load(name).open_ended) <= 1]
"""The catalogue without its models of several counters."""


def variant(name):
    return orbitq.load(MODELS / f"{name}.toml")


def mm1_with(parameters=None, state=None, measures=None, limits=None, **transitions):
    """M/M/1 with some entries replaced. A transition is a tuple (when, rate, then), or None to drop it."""
    changed = {k: v and dict(zip(("when", "rate", "then"), v, strict=True)) for k, v in transitions.items()}
    return orbitq.Model(
        parameters={"lambda": 0.6, "mu": 1.1, "sigma": 0.7, **(parameters or {})},
        state={"i": "0..", "n": "0..1", **(state or {})},
        transitions={name: entry for name, entry in (MM1 | changed).items() if entry},
        measures=measures,
        limits=limits,
    )


def run(*words, cwd=None):
    command = [sys.executable, "-m", "orbitq", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd)


def run_json(*words):
    done = run(*words, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def at(formula, values):
    """A SymPy formula at exact values, given by name."""
    return formula.xreplace({sympy.Symbol(name): sympy.Rational(str(v)) for name, v in values.items()})


def read(text, values):
    """A formula in the model language, at exact values."""
    numbers = {name: Fraction(str(value)) for name, value in values.items()}
    return rational(substitute(parse(text, "formula", Scope(values)), numbers))


def same(left, right):
    return sympy.cancel(sympy.together(left - right)) == 0


def brute_force(model, top, settings=None):
    """The law of the chain with its open-ended variables cut at `top`, state by state, by sparse LU.

    It uses none of the bands, truncation or elimination of the solver.
    """
    values = resolve(model, settings).values
    states = [tuple(substitute(low, values) for low, _ in model.ranges.values())]
    index, entries = {states[0]: 0}, []
    for source, state in enumerate(states):
        here = values | dict(zip(model.ranges, state, strict=True))
        for when, rate, then in model.transitions.values():
            speed = float(rational(substitute(rate, here))) if rational(substitute(when, here)) else 0
            new = {name: substitute(then.get(name, name), here) for name in model.ranges}
            if speed and all(new[name] <= top for name in model.open_ended):
                target = index.setdefault(tuple(new.values()), len(states))
                states += [tuple(new.values())] * (target == len(states))
                entries += [(target, source, speed), (source, source, -speed)]
    rows, columns, rates = zip(*entries, strict=True)
    matrix = coo_matrix((rates, (rows, columns))).tolil()
    matrix[0, :] = 1
    return dict(zip(states, spsolve(matrix.tocsc(), np.eye(1, len(states))[0]), strict=True))


def order(errors):
    """The order of convergence of errors at a small parameter that halves each time."""
    return float(np.log2(abs(errors[-2] / errors[-1])))
