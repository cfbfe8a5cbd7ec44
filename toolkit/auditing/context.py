"""The values of a claim's quantity and of its formulas: at a point, and exactly."""

from collections.abc import Callable, Hashable, Mapping
from fractions import Fraction
from typing import Any

import mpmath
import sympy

from orbitq.auditing.case import Case
from orbitq.auditing.claims import Claim
from orbitq.auditing.laws import NoFormulaError, exact_function, exact_value
from orbitq.auditing.loads import RATES, ambiguous, in_own_load
from orbitq.auditing.notation import TRANSFORM, Evaluator
from orbitq.auditing.setting import Library, Sample, Setting
from orbitq.auditing.several import has_several
from orbitq.auditing.subject import Subject
from orbitq.derive.algebra.kinds import Formula
from orbitq.language.errors import ModelError, NotApplicableError
from orbitq.language.expressions.evaluate import Real, precise, to_mpf
from orbitq.language.expressions.tree import Node
from orbitq.numerics.references.reference import DIGITS
from orbitq.numerics.references.value import Value

_LOAD_DIGITS = 55


class Context(Setting):
    def __init__(self, claim: Claim, library: Library) -> None:
        super().__init__(claim, library)
        self.slack = mpmath.mpf(0)
        """The largest relative error of the named quantities that a formula has read."""

    def value(self, quantity: Subject, sample: Sample) -> Value:
        for missing in set(quantity.variables) - sample.arguments.keys():
            label = {"orbit": self.model.orbit, "phase": ", ".join(self.phase_variables)}.get(missing, missing)
            raise ModelError(self.claim.place, f"the quantity depends on {label}", "Give it under `at`.")
        if "origin" in sample.arguments:  # the point stands at the critical value, and the limit is read from afar
            sample = Sample(sample.arguments["origin"], {})
        arguments = {k: v for k, v in sample.arguments.items() if k in (*quantity.variables, "rough")}
        known = self.library.values.setdefault(sample.point, {})
        if (key := (quantity, frozenset(arguments.items()))) not in known:
            self.require_sound(quantity.quantity.rests_on, sample.point.parameters)
            known[key] = quantity.value(sample.point, {k: _number(v) for k, v in arguments.items()})
        found = known[key]
        if not mpmath.isfinite(found.value):
            raise NotApplicableError(self.claim.place, "the quantity is undefined or infinite here", "")
        if self.own_load is not None and quantity.quantity.path in RATES:
            return in_own_load(found, sample.point, self.own_load)
        return found

    def claimed(self, node: Node, sample: Sample) -> Value:
        """A formula's value in many digits, with the error that the true quantities in it cause."""
        read: dict[Hashable, Value] = {}
        with mpmath.workdps(200):
            centre, error = self.numeric(node, sample, read=read), mpmath.mpf(0)
            for key, found in read.items():
                shifted = read | {key: found._replace(value=found.value + found.error)}
                error += abs(self.numeric(node, sample, read=shifted) - centre)
        return Value(centre, error, any(found.simulated for found in read.values()))

    def numeric(
        self,
        node: Node,
        sample: Sample,
        functions: Mapping[str, Callable[..., Real]] | None = None,
        read: dict[Hashable, Value] | None = None,
    ) -> Real:
        """A formula's value; NaN where it is undefined. True quantities are taken from `read`, or else put there."""
        known = {} if read is None else read

        def named(path: str, **more: Any) -> Real:
            if (key := (path, *more.values())) not in known:
                known[key] = self.value(self.quantity(path), Sample(sample.point, sample.arguments | more))
            found = known[key]
            self.slack = max(self.slack, found.error / abs(found.value) if found.value else 0)
            return found.value

        def lookup(name: str) -> Any:
            point, letter = sample.point, self.letters.get(name)
            if name in self.notation.quantities:
                return named(self.notation.quantities[name])
            if name in point.parameters.values:
                return precise(point.parameters.values[name])
            if name.startswith(TRANSFORM):
                return point.functions()[name.removeprefix(TRANSFORM)]
            if name in self.notation.law_values:
                return self._finite(point.value_of(name), name)
            if name in self.phase_variables and "phase" in sample.arguments:
                return mpmath.mpf(sample.arguments["phase"][self.phase_variables.index(name)])
            if (key := "orbit" if name == self.model.orbit else letter) in sample.arguments:
                return _number(sample.arguments[key or ""])
            if letter and letter.startswith("kappa_"):
                return named(self.fixed_point(letter))
            if letter == "rho":
                if has_several(self.model):
                    raise ambiguous(self.claim.place)
                self.slack = max(self.slack, mpmath.mpf(10) ** -DIGITS)
                if "rho" not in known:
                    known["rho"] = Value.to(_LOAD_DIGITS, point.heavy.load)
                return known["rho"].value
            if letter in ("j", "kappa"):
                return mpmath.j if letter == "j" else named("slow_retrial.fixed_point")
            if name == "R":
                return lambda *phase: named("slow_retrial.phase_law", phase=tuple(map(int, phase)))
            if name not in (functions or {}):
                raise ModelError(self.claim.place, f"{name!r} has no meaning in this claim", "Remove it, or define it.")
            return (functions or {})[name]

        try:
            return Evaluator(self.notation, lookup, exact=False)(node)
        except (ZeroDivisionError, ValueError, TypeError):
            return mpmath.nan

    def _finite(self, value: Real, name: str) -> Real:
        if not mpmath.isfinite(value):
            raise NotApplicableError(self.claim.place, f"{name} is infinite here", "")
        return value

    def exact(self, node: Node, case: Case, given: Mapping[str, Any] | None = None) -> Formula:
        """A formula in the case's free parameters. `given` has values for some of the model's names."""

        def derived(path: str) -> Formula:
            if (formula := self.quantity(path).formula(case)) is None:
                raise NoFormulaError
            return formula

        def lookup(name: str) -> Any:
            letter = self.letters.get(name)
            if name in (given or {}):
                return (given or {})[name]
            if name in self.notation.quantities:
                return derived(self.notation.quantities[name])
            if name.startswith(TRANSFORM):
                name = name.removeprefix(TRANSFORM)
                return exact_function(self.notation.law_functions[name], name, case.tie)
            if name in self.notation.law_values:
                return case.tie(exact_value(self.notation.law_values[name], name))
            if letter and letter.startswith("kappa_"):
                return derived(self.fixed_point(letter))
            if letter == "rho":
                ratio = sympy.Symbol(self.model.limits.get("heavy_load", "")) / derived("heavy_load.critical")
                return case.tie(ratio if case.stages.heavy_load.raises_load else 1 / ratio)
            if letter == "kappa" and (root := case.stages.slow_retrial.fixed_point) is not None:
                return case.tie(root)
            if name == "R":
                return lambda *phase: derived("slow_retrial.phase_law").get(phase, sympy.S.Zero)
            return sympy.I if letter == "j" else case.tie(sympy.Symbol(name))

        return Evaluator(self.notation, lookup, exact=True)(node)


def _number(value: Any) -> Any:
    return to_mpf(value) if isinstance(value, Fraction | int) and not isinstance(value, bool) else value
