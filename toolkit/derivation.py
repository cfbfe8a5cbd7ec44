"""`Derivation`: all that `orbitq derive` finds about a model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from orbitq.derive.results import (
    Attempts,
    Equations,
    HeavyLoad,
    HeavyTerms,
    MatrixForm,
    Moments,
    SecondOrder,
    SlowRetrial,
    Tail,
)
from orbitq.language.display import Typeset
from orbitq.language.errors import NotApplicableError, Reason
from orbitq.language.model import Model
from orbitq.language.parameters import size_limits
from orbitq.selfcheck import Check

LATER = (
    "balance_equations",
    "characteristic_equations",
    "generating_function",
    "matrix_form",
    "second_order",
    "heavy_terms",
    "tail",
    "moments",
    "attempts",
)


class Request(NamedTuple):
    check: bool
    moments: int
    order: int
    keep: str | None


@dataclass(frozen=True)
class Derivation(Typeset):
    """Formulas in the plain SymPy symbols of the parameters named in `symbols`.

    They hold where those are positive (or negative, if their default is) and `assumptions` are
    true. `fixed` is what was put in for the other parameters. Phases are tuples of the values of
    `variables`. The properties are derived on first use. A result that is None then has its reason
    in `reasons`, under its name. Where a size is kept symbolic, `labels` says how each result is known.
    """

    model: Model
    symbols: tuple[str, ...]
    fixed: dict[str, Any]
    variables: tuple[str, ...]
    stability: Any
    slow_retrial: SlowRetrial
    heavy_load: HeavyLoad
    assumptions: tuple[Any, ...] = ()
    checks: tuple[Check, ...] = ()
    reasons: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    order: int = 0
    phase_count: int = 0
    _stages: dict[str, Callable[[], Any]] = field(default_factory=dict, repr=False)
    _found: dict[str, Any] = field(default_factory=dict, repr=False)

    def _stage(self, name: str) -> Any:
        if name not in self._found and name not in self.reasons:
            try:
                with size_limits(self.model.source):
                    self._found[name] = self._stages[name]()
            except NotApplicableError as error:
                self.reasons[name] = Reason.of(error)
        return self._found.get(name)

    @property
    def balance_equations(self) -> Equations | None:
        """For each phase, outflow = inflow, in the function `P` of the state."""
        found: Equations | None = self._stage("balance_equations")
        return found

    @property
    def characteristic_equations(self) -> Equations | None:
        """The same in `H`, the sum of `exp(I * u * i) * P` over the orbit i."""
        found: Equations | None = self._stage("characteristic_equations")
        return found

    @property
    def generating_function(self) -> Any:
        """`E z^i`, exactly."""
        return self._stage("generating_function")

    @property
    def matrix_form(self) -> MatrixForm | None:
        found: MatrixForm | None = self._stage("matrix_form")
        return found

    @property
    def second_order(self) -> SecondOrder | None:
        found: SecondOrder | None = self._stage("second_order")
        return found

    @property
    def heavy_terms(self) -> HeavyTerms | None:
        found: HeavyTerms | None = self._stage("heavy_terms")
        return found

    @property
    def tail(self) -> Tail | None:
        found: Tail | None = self._stage("tail")
        return found

    @property
    def moments(self) -> Moments | None:
        found: Moments | None = self._stage("moments")
        return found

    @property
    def attempts(self) -> Attempts | None:
        found: Attempts | None = self._stage("attempts")
        return found
