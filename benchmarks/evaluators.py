"""Time every generated function of the catalogue: `python benchmarks/evaluators.py [numpy|numba|c ...] [MODEL ...]`.

A ratio compares the least processor times of one run on one thread. The parameters are new at every call.
A closed form runs over a million values of the heavy-load parameter beside `sympy.lambdify` of the same formula, and
once with scalars. Every function, a law at 200 levels, is set beside one call of `orbitq.solve`.
No code is quicker than a copy of its array, so formulas that take `lambdify` less than five copies are set apart.
A model with general times is set beside the solver only.
"""

import os

os.environ |= {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}

import statistics
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy

import orbitq
from orbitq.api import family_of
from orbitq.codegen.function import Function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.targets.build import FAST_FLAGS, SUFFIXES, BuiltInC, build
from orbitq.language.errors import NotApplicableError
from orbitq.quantities import emission

POINTS = 1_000_000
RANDOM = np.random.default_rng(0)
ARGUMENTS = {"x": 0.7, "z": 0.6, "u": 0.01, "i": np.arange(200.0)}
Work = Callable[[], Any]


class Row(NamedTuple):
    """`speed` is the baseline's time over the function's."""

    kind: str
    label: str
    seconds: float
    speed: float


def least_time(prepare: Callable[[], Work], repeats: int = 1, rounds: int = 5) -> float:
    """`prepare` draws new parameters, outside the clock. The first round is for compiling and caches."""
    times = []
    for _ in range(rounds + 1):
        works = [prepare() for _ in range(repeats)]
        start = time.thread_time()
        for work in works:
            work()
        times.append((time.thread_time() - start) / repeats)
    return min(times[1:])


class Subject:
    def __init__(self, name: str, target: str, values: dict[str, int] | None = None) -> None:
        self.name, self.model, self.values = name, orbitq.load(name), values or {}
        family = family_of(name, values)
        self.plan: Plan = next(emission.plans(family))
        self.built = BuiltInC(self.plan, "model", FAST_FLAGS) if target == "c" else build(self.plan, target, "model")
        keywords, load = self.plan.signature.keywords, self.model.limits["heavy_load"]
        self.load = load if load in keywords and self.plan.signature.defaults[load].is_number else keywords[0]
        self.load = "rho" if "rho" in keywords else self.load
        self.keyword, self.default = self.plan.signature.names[self.load], float(family.parameters.number(self.load))
        self.lowest = 0.5
        if self.plan.slow and not self.built.module.fixed_points(**{self.keyword: self.default / 2}):
            self.lowest = 0.95

    def loads(self, size: int | None = None) -> Any:
        """From half the default up to it, unless the drift has no root there. One value is next to the default."""
        return self.default * RANDOM.uniform(self.lowest if size else 0.99, 1, size)

    def call(self, function: Function, *arguments: Any, size: int | None = None) -> Work:
        keywords = {self.keyword: self.loads(size)}
        if isinstance(self.built, BuiltInC):
            if size and not function.call:
                return self.built.by_columns(function, arguments, keywords)
            return self.built.prepared(function, arguments, keywords)
        return partial(self.built.function(function.name), *arguments, **keywords)

    def solver(self) -> float:
        return least_time(lambda: partial(orbitq.solve, self.model, self.values | {self.load: self.loads()}))

    def peer(self, key: str) -> Callable[[Any, Any], Work]:
        """The formula as `derive` has it, with the other parameters as arguments too."""
        checked, signature = self.plan.formulas[key], self.plan.signature
        (formula,), parts = (checked.request.others or [checked.request.written])[-1]
        for part, own in reversed(parts.items()):
            formula = formula.xreplace({part: own})
        symbols = [*checked.leading, *map(sympy.Symbol, signature.arguments)]
        lambdified = sympy.lambdify(symbols, formula, cse=True)
        fill = partial(self.built.module._parameters, **self.built.defaults)
        return lambda first, loads: partial(lambdified, *first, *fill(**{self.keyword: loads}))

    def rows(self) -> Iterator[Row]:
        solver = self.solver()
        for function in (one for one in self.plan.functions if one.name in self.built.names):
            first = [ARGUMENTS[function.argument]] if function.argument else []
            for orders, key in (function.orders or {(): function.closed}).items():
                label = f"{self.name}.{function.name}{list(orders) or ''}"
                is_closed = not function.call and not self.plan.timing
                own = least_time(partial(self.call, function, *orders, *first), 200 if is_closed else 2, 3)
                yield Row("one call, against the solver", label, own, solver / own)
                if is_closed:
                    yield from self._against_lambdify(function, label, [*orders, *first], first, key, own)

    def _against_lambdify(
        self, function: Function, label: str, arguments: list[Any], first: list[Any], key: str, scalar: float
    ) -> Iterator[Row]:
        peer = self.peer(key)
        if not isinstance(self.built, BuiltInC):
            theirs = least_time(lambda: peer(first, self.loads()), 200, 3)
            yield Row("one call of a closed form, against lambdify", label, scalar, theirs / scalar)
        elif first:  # C takes one set of parameters with its x
            return
        many = least_time(partial(self.call, function, *arguments, size=POINTS), 1, 2)
        theirs = least_time(lambda: peer(first, self.loads(POINTS)), 1, 2)
        loads = self.loads(2)
        is_moved = np.ndim(found := peer(first, loads)()) > 0 and found is not loads
        kind = "a closed form at 1e6 points, against lambdify"
        if not is_moved:
            kind += ", which does no work on the array"
        elif theirs < 5 * least_time(lambda: self.loads(POINTS).copy, 1, 2):
            kind += ", which takes less than five copies of the array"
        yield Row(kind, label, many, theirs / many)


def by_linear_algebra(subject: Subject, x: Any, load: float) -> tuple[Any, Any]:
    """a(x) and b(x) by `numpy.linalg.solve` on stacks of generators. The rates are linear in x."""
    module, rows = subject.built.module, subject.plan.tables["slow"].rows
    parameters = module._parameters(**subject.built.defaults | {subject.keyword: load})
    size, ends = len(subject.plan.phases), [module._slow_rates(at, *parameters)[0] for at in (0.0, 1.0)]
    matrices = np.zeros((2, 3, size, size))
    for source, target, jump, _, k, times in rows:
        rates = times * np.array([ends[0][k], ends[1][k] - ends[0][k]])
        matrices[:, :, source, target] += np.outer(rates, [1, jump, jump**2])
        matrices[:, 0, source, source] -= rates
    system = matrices[:, 0].transpose(0, 2, 1).copy()
    system[:, -1] = [[1], [0]]
    a, b = np.empty((2, len(x)))
    for start in range(0, len(x), 500):
        piece = slice(start, start + 500)
        at = x[piece, None]
        stack = system[0] + at[..., None] * system[1]
        law = np.linalg.solve(stack, np.eye(size)[-1])
        flow, squares = (law @ matrices[0, k] + at * (law @ matrices[1, k]) for k in (1, 2))
        a[piece] = flow.sum(axis=1)
        right = a[piece, None] * law - flow
        right[:, -1] = 0
        g = np.linalg.solve(stack, right[..., None])[..., 0]
        b[piece] = squares.sum(axis=1) + 2 * (g @ matrices[0, 1] + at * (g @ matrices[1, 1])).sum(axis=1)
    return a, b


def limits_of_mh25(subject: Subject) -> Iterator[Row]:
    functions, solver = {one.name: one for one in subject.plan.functions}, subject.solver()
    for name in ("fixed_point", "gaussian_variance"):
        own = least_time(partial(subject.call, functions[name], size=2000)) / 2000
        yield Row("a point of 2,000, against the solver", name, own, solver / own)
    for name in ("diffusion_pmf", "refined_pmf"):
        own = least_time(partial(subject.call, functions[name], ARGUMENTS["i"]), 5)
        yield Row("200 levels, against the solver", name, own, solver / own)
    x = RANDOM.uniform(0, 20, POINTS)
    ours = subject.built.function("drift_and_diffusion")(x[:5000], **{subject.keyword: 4.0})
    np.testing.assert_allclose(ours, by_linear_algebra(subject, x[:5000], 4.0), rtol=1e-9, atol=1e-12)
    own = least_time(partial(subject.call, functions["drift_and_diffusion"], x))
    theirs = (
        least_time(lambda: partial(by_linear_algebra, subject, x[:20_000], subject.loads()), 1, 2) * POINTS / 20_000
    )
    yield Row("1e6 x, against numpy.linalg.solve", "drift_and_diffusion", own, theirs / own)


def _line(row: Row) -> str:
    return f"{row.label:<40}{1e6 * row.seconds:>12.2f} us{row.speed:>10.2f} times as fast"


def main(words: list[str]) -> None:
    one_orbit = [name for name in orbitq.models() if len(orbitq.load(name).open_ended) < 2]
    for target in [word for word in words if word in SUFFIXES] or SUFFIXES:
        kinds: dict[str, list[Row]] = {}
        for name in [word for word in words if word not in SUFFIXES] or one_orbit:
            try:
                subject = Subject(name, target)
            except NotApplicableError as error:
                print(f"{target}, {name}: {error.cause}", flush=True)
                continue
            for row in subject.rows():
                kinds.setdefault(row.kind, []).append(row)
            for row in limits_of_mh25(subject) if name == "mh2n" else ():
                print(f"{target}, M/H2/5, {row.kind}\n  {_line(row)}", flush=True)
        for kind, rows in kinds.items():
            speeds = [row.speed for row in rows]
            quartiles = ", ".join(f"{q:.2f}" for q in statistics.quantiles(speeds * 2))
            shares = ", ".join(f"{sum(speed >= least for speed in speeds)} at {least}" for least in (0.1, 0.5, 1, 5))
            print(f"{target}, {kind}: {len(rows)} functions, quartiles {quartiles}; at least {shares}. The slowest:")
            print(*(f"  {_line(row)}" for row in sorted(rows, key=lambda row: row.speed)[:8]), sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
