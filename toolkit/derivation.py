"""`Derivation`: all that `orbitq derive` finds about a model."""

from functools import cached_property
from typing import Generic, NamedTuple, TypeVar, cast

from orbitq.derive.algebra.kinds import Condition, Formula
from orbitq.derive.counters.results import FluidLimit
from orbitq.derive.results import Attempts, Equations, HeavyTerms, MatrixForm, Moments, SecondOrder, Tail
from orbitq.families import classify
from orbitq.language.display import Typeset
from orbitq.language.errors import ModelError, NotApplicableError, Reason, suggest
from orbitq.language.guard import guarded
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.references.convergence import Check, Outcome
from orbitq.quantities import by_path, quantities
from orbitq.quantities.quantity import Found, Request
from orbitq.quantities.results import Results

T = TypeVar("T")


class Inputs(NamedTuple):
    """All that a derivation follows from."""

    model: Model
    parameters: Parameters
    request: Request
    checked: bool
    keep: str | None


class _Result(Generic[T]):
    """An attribute that is derived on first use. If it is None, its reason is then under its name."""

    def __init__(self, path: str) -> None:
        self.path = path

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, derivation: "Derivation", owner: type) -> T | None:
        return cast("T | None", self if derivation is None else derivation._derived(self.path, self.name))


class Derivation(Typeset):
    """Formulas in the plain SymPy symbols of the parameters named in `symbols`.

    They hold where those are positive (or negative, if their default is) and `assumptions` are
    true. `fixed` is what was put in for the other parameters. Phases are tuples of the values of
    `variables`. Results are derived on first use. One that is None then has its reason in
    `reasons`, under its name. Where a size is kept symbolic, `labels` says how each result is known.
    """

    balance_equations = _Result[Equations]("balance_equations")
    characteristic_equations = _Result[Equations]("characteristic_equations")
    generating_function = _Result[Formula]("generating_function")
    moments = _Result[Moments]("moments.factorial")
    matrix_form = _Result[MatrixForm]("heavy_load.matrix_form")
    second_order = _Result[SecondOrder]("heavy_load.second_order")
    heavy_terms = _Result[HeavyTerms]("heavy_load.heavy_terms")
    tail = _Result[Tail]("heavy_load.tail")
    orbits = _Result[FluidLimit]("slow_retrial.orbits")
    large_system = _Result[FluidLimit]("large_system")

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        results, stages = self._results, self._results.stages
        self.model, self.symbols, self.fixed = stages.model, stages.symbols, stages.fixed
        self.variables, self.phase_count, self.order = stages.variables, stages.phase_count, results.request.order
        self.reasons: dict[str, str] = {}
        self.stability: Condition | None = self._derived("stability", "stability")
        self.slow_retrial, self.heavy_load = stages.with_series(self.order), stages.heavy_load
        self.assumptions, self.warnings, self.labels = stages.assumptions, results.warnings, stages.labels

    def __repr__(self) -> str:
        return f"<Derivation of {self.model.name!r}>"

    def __getstate__(self) -> dict[str, object]:
        """The stages hold FLINT's objects, which do not pickle. A copy works them out again if it needs them."""
        return {name: value for name, value in vars(self).copy().items() if name != "_results"}

    @cached_property
    def _results(self) -> Results:
        model, parameters, request, checked, keep = self._inputs
        return Results(classify(model, parameters), request, checked=checked, keep=keep)

    @guarded
    def _derived(self, path: str, name: str) -> Found:
        try:
            return by_path(path).found(self._results.stages, self._results.request._replace(equations=True))
        except NotApplicableError as error:
            self.reasons[name] = Reason.of(error)
            return None

    @guarded
    def result(self, path: str) -> Found:
        """Any result by its JSON path, such as "orbit.variance"."""
        known = [name for quantity in quantities() if quantity.section for name in quantity.paths]
        if path not in known:
            raise ModelError("result", f"unknown result {path!r}", suggest(path, known))
        return self._derived(path, path)

    @cached_property
    @guarded
    def attempts(self) -> Attempts | None:
        return None if self._derived("attempts.equation", "attempts") is None else self._results.stages.attempts()

    @property
    @guarded
    def checked(self) -> dict[str, Outcome]:
        """The verdict on each result, by its JSON path."""
        return self._results.verdicts

    @property
    @guarded
    def checks(self) -> tuple[Check, ...]:
        """Those of stability and of the convergence to each limit, and any other that disagrees."""
        return self._results.reported
