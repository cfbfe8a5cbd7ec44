"""The functions of a fluid limit: the drift vector, the diffusion matrix, the fixed point and the covariance."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import sympy

from orbitq.codegen.function import Call, Function, object_name
from orbitq.codegen.plans.checked import Checked
from orbitq.codegen.plans.conditional import Provisos, conditional, indicator, samples_under
from orbitq.codegen.plans.counters import can_evaluate, in_arguments
from orbitq.codegen.plans.plan import UNSTABLE, Plan
from orbitq.codegen.plans.samples import Samples
from orbitq.codegen.plans.signature import identifiers
from orbitq.codegen.validation.fluid import FluidValidation
from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.kinds import Condition, Formula
from orbitq.derive.algebra.printing import show
from orbitq.derive.counters.results import FluidLimit
from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.tree import names

_MOST_PIECES, _MOST_SHOWN = 30, 900
_MEANINGS = {
    "drift": "The drift vector of x",
    "diffusion": "The diffusion matrix of x",
    "fixed_point": "The fixed point: the means are near it times {size}",
    "covariance": "The Gaussian covariance: that of the counters is near it times {size}",
}


class FluidFunctions:
    """`limit` is "slow_retrial" or "large_system". A formula that a module cannot evaluate gives no function."""

    def __init__(self, plan: Plan, limit: str, fluid: FluidLimit) -> None:
        self.plan, self.limit, self.fluid, self.width = plan, limit, fluid, len(fluid.variables)
        stages, size = plan.stages, plan.stages.model.large_system
        # The defaults of the other parameters could not follow a size that only these functions take.
        is_followed = size in names(*stages.parameters.definitions.values())
        is_set = size in stages.parameters.given
        is_free = limit == "large_system" and size in stages.roles.sizing and not is_followed and not is_set
        self.sizes = (sympy.Symbol(size),) if is_free else ()
        keywords = identifiers(map(str, self.sizes), plan.signature.names.values())
        self.defaults = {code: float(stages.parameters.number(name)) for name, code in keywords.items()}
        self.validation = FluidValidation(limit, fluid.variables, dict(zip(self.sizes, self.defaults, strict=True)))

    def _own(self, formulas: Iterable[Formula]) -> list[Formula]:
        return [in_arguments(self.plan, formula, self.sizes) for formula in formulas]

    @cached_property
    def _samples(self) -> Samples:
        samples, is_slow = self.plan.samples, self.limit == "slow_retrial"
        for size, default in zip(self.sizes, self.defaults.values(), strict=True):
            samples = samples.along(size, default / 2, 2 * default)
        for variable in self.fluid.variables:
            samples = samples.along(variable, 0.01, 100 if is_slow else 3)
        return samples

    @cached_property
    def _provisos(self) -> Provisos:
        """The limit is derived for rates that are not zero, which the rest of a module may allow."""
        stages, conditions = self.plan.stages, self.plan.signature.conditions
        rates = self._own(stages.roles.rate(one.rate) for one in stages.model.transitions.values())
        factors = {factor for rate in rates for factor in sympy.Mul.make_args(rate)}
        edges = [edge for edge, is_strict in conditions if not is_strict and edge in factors]
        return {f"this limit needs {show(edge)} to be positive": edge > 0 for edge in edges}

    def _tops(self) -> Iterator[Condition]:
        """The upper ends of the variables' ranges, which the limit's own domain takes for granted."""
        for counter, x in zip(self.fluid.counters, self.fluid.variables, strict=True):
            if (high := self.plan.stages.model.ranges[counter].high) is not None:
                _, growing = to_sympy(high).as_coeff_Add()
                yield x <= growing / self.fluid.size

    def _function(self, name: str, part: str, shape: tuple[int, ...], **fields: object) -> Function:
        size = show(self.fluid.size)
        doc = _MEANINGS[part].format(size=size) + f". x is ({', '.join(self.fluid.counters)}) over {size}."
        return Function(name, doc, gives="array", shape=shape, sizes=self.defaults, **fields)  # type: ignore[arg-type]

    def of_state(self, name: str, part: str) -> list[Function]:
        """The drift or the diffusion. Each smooth piece is a closed form, and one more says which holds."""
        fluid, leading = self.fluid, (*self.fluid.variables, *self.sizes)
        if getattr(fluid, part) is None or not fluid.pieces:
            return []
        pieces = sorted(fluid.pieces, key=lambda piece: piece.kink is None)  # on a kink, sliding comes first
        conditions = self._own(sympy.And(piece.condition, fluid.domain, *self._tops()) for piece in pieces)
        values = [self._own(sympy.flatten(getattr(piece, part))) for piece in pieces]
        if len(pieces) > _MOST_PIECES or not can_evaluate(self.plan, [*conditions, *sympy.flatten(values)], leading):
            return []
        regions = f"{self.limit}_regions"
        formulas = {
            f"{name}{k + 1}": self._piece(own, condition, loose=part == "drift")
            for k, (own, condition) in enumerate(zip(values, conditions, strict=True))
        }
        shape = (self.width,) * (1 if part == "drift" else 2)
        call = Call(
            f"_at_state(_DOMAIN, {shape}, {object_name(regions)}, [{', '.join(map(object_name, formulas))}], ",
            f"at_state(&{regions.upper()}, (const Closed *const[]){{&{', &'.join(map(str.upper, formulas))}}}, ",
        )
        formulas[regions] = conditional(
            self.plan, list(map(indicator, conditions)), self._provisos, self._samples, leading
        )
        spreads = [self._own(row[k] for k, row in enumerate(piece.diffusion or ())) for piece in pieces]
        validate = self.validation.of_state(
            name, part, conditions, values, spreads, sympy.And(*self._provisos.values())
        )
        shown = _shown(self._own(sympy.flatten(getattr(fluid, part))))
        return [
            self._function(
                name, part, shape, validate=validate, call=call, argument="x", formula=shown, formulas=formulas
            )
        ]

    def _piece(self, values: Sequence[Formula], condition: Formula, *, loose: bool) -> Checked:
        leading = (*self.fluid.variables, *self.sizes)
        return conditional(self.plan, values, {}, samples_under(self._samples, condition), leading, loose=loose)

    def settled(self, name: str, part: str) -> list[Function]:
        """The fixed point or the covariance, in the regime of the values that the module was generated at."""
        fluid = self.fluid
        if fluid.fixed_point is None or fluid.condition is None or getattr(fluid, part) is None:
            return []
        kappas = dict(zip(fluid.kappas, fluid.fixed_point, strict=False))
        *values, condition = self._own(
            sympy.sympify(one).xreplace(kappas) for one in (*sympy.flatten(getattr(fluid, part)), fluid.condition)
        )
        if not can_evaluate(self.plan, [*values, condition], self.sizes):
            return []
        provisos = {**self._provisos, "the queue is unstable, or not in the regime of this fixed point": condition}
        with suppress(NotApplicableError):
            if self.limit == "slow_retrial" and can_evaluate(
                self.plan, stable := self._own([self.plan.stages.stability()])
            ):
                provisos = {UNSTABLE: stable[0], **provisos}
        shape = (self.width,) * (1 if part == "fixed_point" else 2)
        call = Call(f"_as_array(_DOMAIN, {shape}, {object_name(name)}, ", f"as_array(&{name.upper()}, ")
        formulas = {name: conditional(self.plan, values, provisos, self._samples, self.sizes)}
        place = self._own(fluid.fixed_point)
        validate = self.validation.settled(name, part, values, place, sympy.And(*provisos.values()))
        shown = _shown(values, f", if {show(condition)}" * (condition != sympy.true))
        return [self._function(name, part, shape, validate=validate, call=call, formula=shown, formulas=formulas)]


def _shown(values: Sequence[Formula], ending: str = "") -> str:
    text = ", ".join(map(show, values)).replace("**", "^") + ending.replace("**", "^")
    return text if len(text) <= _MOST_SHOWN else "a closed form, which is among the formulas"
