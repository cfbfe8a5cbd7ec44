"""Time every generated function of the catalogue: `python benchmarks/evaluators.py [numpy|numba|c ...] [MODEL ...]`.

A ratio compares the least processor times of one run on one thread. The parameters are new at every call.
A closed form runs over a million values of the heavy-load parameter beside `sympy.lambdify` of the same formula, and
once with scalars. With general times it runs over fewer values, and `lambdify` has the model's own laws written in.
Every function, a law at 200 levels, is set beside one call of `orbitq.solve`.
A function that misses its goal is set beside the two floors of `floors.py`.
"""

import os

os.environ |= {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}

import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import floors
import numpy as np
import sympy
from sympy.core.function import AppliedUndef

import orbitq
from orbitq.api import family_of
from orbitq.codegen.function import Function
from orbitq.codegen.plans.in_parts import InParts
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.timing import Timing
from orbitq.codegen.targets.build import FAST_FLAGS, SUFFIXES, BuiltInC, build
from orbitq.derive.supplementary.timers import SYMPY
from orbitq.language.errors import NotApplicableError
from orbitq.quantities import emission

POINTS, TIMED_POINTS = 1_000_000, 100_000
RANDOM = np.random.default_rng(0)
ARGUMENTS = {"x": 0.7, "z": 0.6, "u": 0.01, "i": np.arange(200.0)}
Work = Callable[[], Any]
Prepare = Callable[..., Work]
"""It draws new parameters, outside the clock."""


class Row(NamedTuple):
    """`speed` is the baseline's time over the function's, and `floors` has the same for each floor."""

    kind: str
    label: str
    seconds: float
    speed: float
    goal: float = 0
    floors: Sequence[float] = ()


def _seconds(prepare: Prepare, repeats: int) -> float:
    works = [prepare() for _ in range(repeats)]
    start = time.thread_time()
    for work in works:
        work()
    return (time.thread_time() - start) / repeats


def least_times(contenders: Sequence[Prepare], repeats: int = 1, rounds: int = 3) -> list[float]:
    """They take turns. Each runs twice in its turn, as the first run pays for the memory that the last one freed."""
    times = [[min(_seconds(one, repeats), _seconds(one, repeats)) for one in contenders] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


def least_time(prepare: Prepare, repeats: int = 1, rounds: int = 3) -> float:
    return least_times([prepare], repeats, rounds)[0]


class Subject:
    def __init__(self, name: str, target: str, values: dict[str, int] | None = None) -> None:
        self.name, self.model, self.values = name, orbitq.load(name), values or {}
        family = family_of(name, values)
        self.plan: Plan = next(emission.plans(family))
        self.target, self.repeats = target, 10 if self.plan.timing else 200
        self.forms = "a formula with general times" if self.plan.timing else "a closed form"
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
            if size and not function.call and not self.plan.timing:
                return self.built.by_columns(function, arguments, keywords)
            return self.built.prepared(function, arguments, keywords)
        return partial(self.built.function(function.name), *arguments, **keywords)

    def solver(self) -> float:
        return least_time(self.solve, 1, 1 if self.plan.timing else 3)

    def solve(self) -> Work:
        return partial(orbitq.solve, self.model, self.values | {self.load: self.loads()})

    def lambdified(self, key: str) -> Callable[..., Any]:
        """The formula as `derive` has it, with the other parameters as arguments too."""
        if self.plan.timing:
            leading, formula = self.plan.chains[key].leading, with_own_laws(self.plan.chains[key], self.plan.timing)
        else:
            checked = self.plan.formulas[key]
            leading, ((formula,), parts) = checked.leading, (checked.request.others or [checked.request.written])[-1]
            for part, own in reversed(parts.items()):
                formula = formula.xreplace({part: own})
        return sympy.lambdify([*leading, *map(sympy.Symbol, self.plan.signature.arguments)], formula, cse=True)

    def arguments(self, first: list[Any], size: int | None = None) -> list[Any]:
        """Those of a lambdified formula."""
        return [*first, *self.built.module._parameters(**self.built.defaults | {self.keyword: self.loads(size)})]

    def rows(self) -> Iterator[Row]:
        solver = self.solver()
        for function in (one for one in self.plan.functions if one.name in self.built.names):
            first = [ARGUMENTS[function.argument]] if function.argument else []
            for orders, key in (function.orders or {(): function.closed}).items():
                label, call = (
                    f"{self.name}.{function.name}{list(orders) or ''}",
                    partial(self.call, function, *orders, *first),
                )
                own = least_time(call, 2 if function.call else self.repeats, 1)
                yield Row("one call, against the solver", label, own, solver / own)
                if function.call:
                    continue
                peer = self.lambdified(key)
                if self.target != "c":
                    yield self._one_call(label, call, peer, first)
                if self.target != "c" or not first:  # C takes one set of parameters with its x
                    yield self._over_array(label, call, peer, first)

    def _one_call(self, label: str, call: Prepare, peer: Callable[..., Any], first: list[Any]) -> Row:
        names = [self.plan.signature.names[name] for name in self.plan.signature.arguments]
        keywords = dict(zip(names, self.arguments([]), strict=True))
        moved = self.keyword if self.keyword in keywords else names[0]

        def floor(formula: Callable[..., Any] | None) -> Prepare:
            least = floors.one_call(keywords, len(first), formula)
            return lambda: partial(least, *first, **{moved: self.loads()})

        turns = call, lambda: partial(peer, *self.arguments(first)), floor(None), floor(peer)
        own, theirs, *least = least_times(turns, self.repeats)
        return Row(f"one call of {self.forms}", label, own, theirs / own, 0.1, [theirs / one for one in least])

    def _over_array(self, label: str, call: Prepare, peer: Callable[..., Any], first: list[Any]) -> Row:
        """The unguarded formula is timed only beside a miss, as it may have to be compiled."""
        size, goal = TIMED_POINTS if self.plan.timing else POINTS, 0.5 if self.target == "numpy" else 5
        ours = size // 500 if self.plan.timing and self.target == "c" else size  # C has only its wide type for these
        floor = floors.over_pieces if self.target == "numpy" else floors.in_one_loop
        turns = (
            partial(call, size=ours),
            lambda: partial(peer, *self.arguments(first, size)),
            lambda: partial(floor, floors.first, [self.loads(size)]),
        )
        own, theirs, copied = least_times(turns, 1, 1 if self.plan.timing else 2)
        own, kind, few = own * size / ours, f"{self.forms} at {size:,} points", self.arguments(first, 2)
        if not np.ndim(found := peer(*few)) or any(found is argument for argument in few):
            return Row(f"{kind}, where lambdify does no work on the array", label, own, theirs / own)
        if theirs / own >= goal:
            return Row(kind, label, own, theirs / own, goal)
        unguarded = least_time(lambda: partial(floor, peer, self.arguments(first, size)), 1, 2)
        return Row(kind, label, own, theirs / own, goal, [theirs / copied, theirs / unguarded])


def with_own_laws(parts: InParts, timing: Timing) -> sympy.Expr:
    """A chain as one formula, with the model's own laws written in."""
    laws, s = {symbol: law.default for symbol, law in timing.laws.items()}, sympy.Dummy()

    def transform(call: sympy.Expr) -> sympy.Expr:
        name = call.func.__name__
        return (
            laws[name.rstrip("'")]
            .transform(s, SYMPY)
            .diff(s, name.count("'"))
            .xreplace({s: call.args[0].xreplace(known)})
        )

    def written(formula: sympy.Expr) -> sympy.Expr:
        return formula.xreplace(known | {call: transform(call) for call in formula.atoms(AppliedUndef)})

    known = {
        name: sympy.sympify((laws[symbol].moment if kind == "moment" else laws[symbol].density_at_zero)(order, SYMPY))
        for name, (symbol, kind, order) in parts.readings.items()
    }
    for name, step in parts.steps.items():
        known[name] = written(step)
    return written(parts.values[0])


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
    functions = {one.name: one for one in subject.plan.functions}
    for name in ("fixed_point", "gaussian_variance"):
        own, solver = least_times([partial(subject.call, functions[name], size=2000), subject.solve])
        yield Row("a point of 2,000, against the solver", name, own / 2000, 2000 * solver / own)
    for name in ("diffusion_pmf", "refined_pmf"):
        own, solver = least_times([partial(subject.call, functions[name], ARGUMENTS["i"]), subject.solve], 5)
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
    least = "; the floors {:.2f} and {:.2f}".format(*row.floors) if row.floors else ""
    return f"{row.label:<48}{1e6 * row.seconds:>12.2f} us{row.speed:>10.3f} times as fast{least}"


def _report(title: str, rows: list[Row]) -> None:
    quartiles = ", ".join(f"{q:.3g}" for q in statistics.quantiles([row.speed for row in rows] * 2))
    print(f"{title}: {len(rows)} functions, quartiles {quartiles}")
    if goal := rows[0].goal:
        misses = [row for row in rows if row.speed < goal]
        by_copy, by_formula = (sum(min(row.floors[:k]) < goal for row in misses) for k in (1, 2))
        print(
            f"  {len(rows) - len(misses)} are at least {goal} times as fast as lambdify. Of the other {len(misses)}, "
            f"a tested copy of the input misses that too for {by_copy}, the unguarded formula for "
            f"{by_formula - by_copy} more, and neither for {len(misses) - by_formula}."
        )
    print(
        "  The slowest:",
        *(f"  {_line(row)}" for row in sorted(rows, key=lambda row: row.speed)[:8]),
        sep="\n",
        flush=True,
    )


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
            _report(f"{target}, {kind}", rows)


if __name__ == "__main__":
    main(sys.argv[1:])
