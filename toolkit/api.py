"""The commands as functions. Each imports only what it needs."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from orbitq.catalogue import load as _load
from orbitq.language.errors import ModelError
from orbitq.language.expressions.values import plain_value
from orbitq.language.guard import guarded
from orbitq.language.model import Model
from orbitq.language.parameters import as_declared, resolve

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from numpy.typing import ArrayLike, NDArray

    from orbitq.auditing.verdict import Audit
    from orbitq.codegen.generate import Generated
    from orbitq.derivation import Derivation
    from orbitq.families import Family
    from orbitq.numerics.approximations.bounds import LossBounds
    from orbitq.numerics.approximations.discrete import DiscreteLaw
    from orbitq.numerics.simulation.batches import Simulation
    from orbitq.numerics.solvers.solution import Solution
    from orbitq.render.report import Report
    from orbitq.studies.attempts import AttemptsLaw
    from orbitq.studies.comparison import Comparison
    from orbitq.studies.estimation import RetrialEstimate
    from orbitq.studies.fluid import Start
    from orbitq.studies.grid import GridSolution
    from orbitq.studies.optimization import Optimum

ModelLike: TypeAlias = Model | str | os.PathLike[str]
Progress: TypeAlias = Callable[[int, int], None] | None
Values: TypeAlias = Mapping[str, Any] | None


@guarded
def load(path_or_name: str | os.PathLike[str]) -> Model:
    """Read a model file, a model of the catalogue, or a Kendall name. A file of that name comes first."""
    return _load(path_or_name)


def as_model(model: ModelLike) -> Model:
    return model if isinstance(model, Model) else load(model)


def family_of(model: ModelLike, values: Values = None) -> "Family":
    from orbitq.families import classify

    model = as_model(model)
    return classify(model, resolve(model, values))


def _path(name: str | os.PathLike[str] | None) -> Path | None:
    return None if name is None else Path(name)


@guarded
def derive_formulas(
    model: ModelLike,
    values: Values = None,
    *,
    check: bool = True,
    moments: int = 4,
    order: int = 0,
    keep: str | None = None,
) -> "Derivation":
    """The balance equations, the stability condition and the limits of a model, as SymPy objects.

    Every parameter stays symbolic, except those in `values` and those that size the state space.
    With `check`, each result is compared with an independent reference: see `Derivation.checked`.
    `moments` is the highest order of the factorial moments, and `order` that of the series in sigma
    and in 1 - rho. `keep` names a size, such as N, that is to stay symbolic too.
    """
    from orbitq.derivation import Derivation, Inputs
    from orbitq.quantities.quantity import Request

    model = as_model(model)
    return Derivation(Inputs(model, resolve(model, values), Request(moments, order), check, keep))


@guarded
def solve(
    model: ModelLike, values: Values = None, *, digits: int | None = None, moments: int | None = None
) -> "Solution":
    """The exact stationary law, at the model's defaults overridden by `values`.

    It is in double precision, or in mpmath if `digits` is given. An unstable queue raises
    `UnstableError`, which names the condition that it breaks. `moments` asks for factorial
    moments up to that order.
    """
    family = family_of(model, values)
    solution = family.solve(digits, moments)
    orbit = replace(solution.orbit, _further=partial(_orbit_values, solution))
    counters = solution.counters | ({family.model.orbit: orbit} if family.model.open_ended else {})
    return replace(solution, orbit=orbit, counters=counters)


@guarded
def _orbit_values(solution: "Solution") -> Mapping[str, Any]:
    from orbitq.render.solution import orbit_values

    return orbit_values(solution)


@guarded
def solve_grid(
    model: ModelLike,
    values: Values = None,
    *,
    grid: Mapping[str, Iterable[Any]],
    digits: int | None = None,
    progress: Progress = None,
    executor: "Executor | int | None" = None,
    output: str | os.PathLike[str] | None = None,
) -> "GridSolution":
    """The orbit's moments and the measures that `solve` gives, at each point of `grid`.

    A point that is unstable, or fails, has a row that says so; an error is raised only if every point does.
    `progress`, `executor` and `output` are as for `compare`.
    """
    from orbitq.studies.grid import solve_points

    model = as_model(model)
    settings, axes = as_declared(model, values or {}), as_declared(model, grid)
    return solve_points(model, settings, axes, digits, progress, executor, _path(output))


@guarded
def generate(
    model: ModelLike,
    directory: str | os.PathLike[str],
    values: Values = None,
    *,
    name: str | None = None,
    target: str = "numpy",
) -> "Generated":
    """Write the module `directory/name.py`, after validating it against mpmath.

    `target` is "numpy", "numba", or "c" for `name.c` and `name.h`. `name` defaults to the stem of the model's file.
    If validation fails, `ValidationError` is raised and nothing is written.
    """
    from orbitq.quantities import emission

    model = as_model(model)
    stem = Path(model.source).stem if name is None else name
    if not stem or not stem.isprintable() or Path(stem).name != stem:
        raise ModelError("name", f"{stem!r} is not a file name", "Give a plain name, with no folder.")
    return emission.generate(family_of(model, values), Path(directory), stem, target)


@guarded
def audit(claims: str | os.PathLike[str], values: Values = None, *, progress: Progress = None) -> "Audit":
    """A verdict on each claim in a file. `values` pin parameters, as the file's `at` does."""
    from orbitq.auditing.claims import read_claims
    from orbitq.auditing.driver import audit_claims

    return audit_claims(read_claims(Path(claims), values or {}), progress)


@guarded
def report(
    subject: ModelLike,
    path: str | os.PathLike[str],
    values: Values = None,
    *,
    progress: Progress = None,
    order: int = 0,
    keep: str | None = None,
) -> "Report":
    """Write the whole study of a model, or the audit of a claims file, as `.html`, `.tex` or `.md`.

    `order` and `keep` are as in `derive_formulas`.
    """
    from orbitq.auditing.claims import is_claims_file
    from orbitq.render.report import write_report

    if not isinstance(subject, Model) and is_claims_file(Path(subject)):
        return write_report(Path(subject), Path(path), values or {}, progress, order, keep)
    return write_report(as_model(subject), Path(path), values or {}, progress, order, keep)


@guarded
def approximate(model: ModelLike, name: str, values: Values = None, *, of: str | None = None) -> "DiscreteLaw":
    """An approximate law of the orbit, or with `of`, of another counter or a count of the phase such as "n1 + n2"."""
    from orbitq.quantities.approximations.evaluator import Approximations

    model = as_model(model)
    approximations = Approximations(model, resolve(model, values))
    law = approximations.law(name, of)
    law.warnings = (*approximations.family.regime_warnings(), *approximations.warnings(name))
    return law


@guarded
def compare(
    model: ModelLike,
    values: Values = None,
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    only: Sequence[str] | None = None,
    of: str | None = None,
    progress: Progress = None,
    executor: "Executor | int | None" = None,
    output: str | os.PathLike[str] | None = None,
) -> "Comparison":
    """The Kolmogorov distance of each approximation from the exact law, at each point of `grid`.

    `progress(done, total)` is called before each point. `executor` is any `concurrent.futures` executor,
    or a number of processes. The file `output` keeps each finished point, and a second call resumes from it.
    """
    from orbitq.studies.comparison import compare_model

    model = as_model(model)
    return compare_model(
        model,
        as_declared(model, values or {}),
        as_declared(model, grid or {}),
        plain_value(only),
        of,
        progress,
        executor,
        _path(output),
    )


@guarded
def fluid_path(
    model: ModelLike, times: "ArrayLike", values: Values = None, *, start: "Start" = 0.0, limit: str | None = None
) -> "NDArray[Any]":
    """The solution of `x' = a(x)` from `start`. Time is scaled: the orbit at time t is near `x(sigma t) / sigma`.

    `limit` is "slow_retrial" or "large_system", and by default the latter if the model names one. A large system, or a
    model with several counters, has a column for each scaled variable. Its `start` may list them, or name some.
    """
    from orbitq.studies.fluid import Fluid

    model = as_model(model)
    return Fluid(model, resolve(model, values), limit).path(times, start)


@guarded
def attempts_law(model: ModelLike, values: Values = None, *, size: int = 30) -> "AttemptsLaw":
    """For M/G/1, the first `size` rows and columns of the joint law of the attempts and the orbit."""
    from orbitq.studies import attempts

    model = as_model(model)
    return attempts.attempts_law(model, resolve(model, values), size)


@guarded
def loss_bounds(model: ModelLike, values: Values = None) -> "LossBounds":
    """The Erlang and Palm bounds on the loss of a queue with a finite orbit."""
    from orbitq.numerics.approximations.bounds import bounds_of

    model = as_model(model)
    return bounds_of(model, resolve(model, values))


@guarded
def simulate(
    model: ModelLike,
    values: Values = None,
    *,
    events: int = 2_000_000,
    warmup: int | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    log: bool = False,
    replications: int = 1,
    executor: "Executor | int | None" = None,
    output: str | os.PathLike[str] | None = None,
) -> "Simulation":
    """Simulate `events` events, after `warmup` more (a tenth as many by default). `log` keeps every one.

    Several `replications` of that length are pooled. `executor` and `output` serve them, as for `compare`.
    """
    from orbitq.studies.simulation import replicate, run_simulation

    model = as_model(model)
    if replications != 1:
        if log:
            raise ModelError("log", "a log is of one run", "Leave out the replications.")
        parameters = resolve(model, values)
        return replicate(model, parameters, events, warmup, seed, confidence, replications, executor, _path(output))
    if output is not None:
        raise ModelError("output", "a single run cannot be resumed", "Ask for several replications.")
    return run_simulation(model, resolve(model, values), events, warmup, seed, confidence, log)


@guarded
def estimate(
    log: "str | os.PathLike[str] | tuple[ArrayLike, Sequence[str]]",
    model: ModelLike | None = None,
    values: Values = None,
    *,
    confidence: float = 0.95,
) -> "RetrialEstimate":
    """The retrial rate of a single server, from a CSV file or from a pair (times, events).

    With a `model`, its arrival rate and service law are taken as known; otherwise the log supplies them.
    """
    from orbitq.studies.estimation import estimate_rate
    from orbitq.studies.event_log import read_log, server_log
    from orbitq.studies.simulation import check_confidence

    check_confidence(confidence)
    known = None
    if model is not None or values:
        loaded = as_model(model or "mg1")
        known = loaded, resolve(loaded, values)
    if isinstance(log, str | os.PathLike):
        return estimate_rate(read_log(Path(log)), str(log), known, confidence)
    return estimate_rate(server_log(*log, lambda k: f"log: event {k}"), "log", known, confidence)


@guarded
def optimize(
    model: ModelLike,
    values: Values = None,
    *,
    vary: Mapping[str, Any],
    minimize: str,
    subject_to: str | Sequence[str] = (),
    events: int = 64_000_000,
    seed: int = 0,
    progress: Progress = None,
    executor: "Executor | int | None" = None,
    output: str | os.PathLike[str] | None = None,
) -> "Optimum":
    """Minimise an expression of the parameters and measures. Unstable points are skipped.

    Each range in `vary` is "lo..hi", "lo..hi:step" or a tuple of the same. Where measures must be
    simulated, no point gets more than `events` events. `executor` and `output` serve the grid of the stepped
    ranges, as for `compare`.
    """
    from orbitq.studies.candidates import Judge
    from orbitq.studies.optimization import optimize_model

    conditions = [subject_to] if isinstance(subject_to, str) else subject_to
    judge = Judge(as_model(model), dict(values or {}), minimize, conditions, events, seed)
    ranges = {name: plain_value(span) for name, span in as_declared(judge.model, vary).items()}
    return optimize_model(judge, ranges, progress, executor, _path(output))
