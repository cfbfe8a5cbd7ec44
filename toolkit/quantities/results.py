"""`Results`: every quantity of one derivation, each with its formula or reason, and its verdict."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from orbitq.families.family import QUICK_STATES, Family, check_order
from orbitq.language.errors import LimitError, NotApplicableError, OrbitqError, OverBudgetError, Reason
from orbitq.language.parameters import size_limits
from orbitq.numerics.references.convergence import Check, Outcome
from orbitq.quantities import by_path, quantities
from orbitq.quantities.checking import check
from orbitq.quantities.quantity import Found, Quantity, Request
from orbitq.quantities.trials import Bench

_PRINTED = 1e-8
"""Numbers are given only if the solver has this many digits, and nothing to warn of."""


class Results:
    """Each part is worked out when it is first asked for. `keep` names a size that stays symbolic."""

    def __init__(self, family: Family, request: Request, *, checked: bool = True, keep: str | None = None) -> None:
        check_order(request.moments)
        check_order(request.order, "order", 8)
        try:
            with size_limits(family.model.source):
                self.stages = family.keeping(keep) if keep else family.stages
        except OverBudgetError:
            raise LimitError(family.model.source, "the rates are too large to expand", "Simplify them.") from None
        self.family, self.is_checked = family, checked
        self.request = request._replace(order=0) if keep else request
        self._bench, self._checks = Bench(family, self.stages), dict[Quantity, Check]()

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return (*self.stages.warnings(self.request.order), *self.family.regime_warnings())

    def of(self, quantity: Quantity) -> Found | Reason:
        try:
            return quantity.found(self.stages, self.request)
        except NotApplicableError as error:
            return Reason.of(error)

    @cached_property
    def listed(self) -> dict[Quantity, Found | Reason]:
        return {q: self.of(q) for q in quantities() if q.is_listed(self.stages, self.request)}

    @cached_property
    def numbers(self) -> dict[str, float]:
        """With general times or several counters, the exact solver's values of what has no formula."""
        if self.stages.has_generator:
            return {}
        formulas: dict[str, Found] = {name: self.of(by_path(name)) for name in ("orbit.mean", "orbit.variance")}
        measures = by_path("measures").found(self.stages, self.request)
        formulas |= {f"measures.{name}": formula for name, formula in measures.formulas.items()}
        lacking = [path for path, f in formulas.items() if isinstance(f, Reason | None) or f.has(*self.stages.unknowns)]
        with suppress(OrbitqError):
            if lacking and not (solution := self.family.solve_within(QUICK_STATES)).warnings:
                values = {"orbit.mean": solution.orbit.mean, "orbit.variance": solution.orbit.variance}
                values |= {f"measures.{name}": value for name, value in solution.measures.items()}
                return {path: values[path] for path in lacking if solution.error_estimate < _PRINTED}
        return {}

    def check_of(self, quantity: Quantity) -> Check | None:
        """None if there is no result to check."""
        found = self.of(quantity)
        if isinstance(found, Reason) or not quantity.has_result(found):
            return None
        if not self.is_checked:
            return Check(quantity.path, "unchecked", "the self-check was not run")
        if quantity not in self._checks:
            self._checks[quantity] = check(quantity, found, self._bench)
        return self._checks[quantity]

    @cached_property
    def _pointwise(self) -> dict[Quantity, Check]:
        return {quantity: found for quantity in self.listed if (found := self.check_of(quantity))}

    @cached_property
    def headlines(self) -> list[Check]:
        """Among them are the checks that the exact solver converges to each limit."""
        if not self.is_checked:
            return []
        of_path = {quantity.path: found for quantity, found in self._pointwise.items()}
        kept = [of_path[path] for path in self.stages.labels if path in of_path]
        worst = sorted(kept, key=lambda one: ("disagrees", "inconclusive", "unchecked", "agrees").index(one.verdict))
        return self.family.headline_checks(of_path) + [replace(one, name="keep") for one in worst[:1]]

    @cached_property
    def checks(self) -> dict[Quantity, Check]:
        """A limit to which the solver does not converge refutes its formulas, unless one of them explains that."""
        found = dict(self._pointwise)
        for failed in (one for one in self.headlines if one.verdict == "disagrees"):
            own = [quantity for quantity in found if quantity.limit == failed.name]
            if all(found[quantity].verdict != "disagrees" for quantity in own):
                found |= {quantity: replace(failed, name=quantity.path) for quantity in own}
        return found

    @property
    def verdicts(self) -> dict[str, Outcome]:
        return {path: found.verdict for quantity, found in self.checks.items() for path in quantity.paths}

    @property
    def reported(self) -> tuple[Check, ...]:
        """The headlines, and every other check that disagrees."""
        failed = (one for one in self.checks.values() if one.verdict == "disagrees" and one not in self.headlines)
        return (*self.headlines, *failed)
