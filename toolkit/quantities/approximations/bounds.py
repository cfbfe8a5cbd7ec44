"""Abramov's upper bounds on the loss of a queue with a finite orbit."""

from collections.abc import Callable, Iterator
from typing import ClassVar

import mpmath

from orbitq.codegen.function import Call, Function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import substitute
from orbitq.language.queue.loss_system import loss_system
from orbitq.numerics.approximations.bounds import bounds_of
from orbitq.numerics.references.loss_system import loss_system_blocking
from orbitq.numerics.references.reference import DIGITS, Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.quantity import Arguments, Quantity


class _Bound(Quantity):
    """`transform` is `E exp(-j mu A)` in the offered load."""

    doc: ClassVar[str]
    is_regular: ClassVar[bool]
    transform: ClassVar[Callable[[int, Real], Real]]

    def reference(self, truth: Reference, at: Arguments) -> Value:
        bound = mpmath.mpf(getattr(bounds_of(truth.model, truth.parameters), self.path.removeprefix("bounds.")))
        return Value(bound, 1e-15 * bound)

    def functions(self, plan: Plan) -> Iterator[Function]:
        if plan.finite and (servers := plan.finite.servers):
            python = f"_pointwise(_loss_bound(_OFFERED, {servers}, {self.is_regular}), "
            call = Call(python, f"blocking_bound(&OFFERED, {servers}, {self.is_regular:d}, ")
            formula = "1/(the sum over k of C(N, k) times the product over j <= k of (1 - r_j)/r_j)"
            yield Function(
                self.function, self.doc, self.validate, call, formula=f"{formula}, with r_j = E exp(-j*mu*A)"
            )

    def validate(self, probe: Probe) -> Iterator[Comparison]:
        values = probe.reference.parameters.values
        system = loss_system(probe.reference.model, values)
        if system.servers > 100 and not probe.central:
            return
        with mpmath.workdps(DIGITS + 30 * min(system.servers, 100) + system.servers):
            load = precise(substitute(system.load, values))
            transforms = [type(self).transform(j, load) for j in range(system.servers + 1)]
            blocking = loss_system_blocking(transforms) if load > 1e-3 else None
        if blocking is not None:
            yield probe.compare(self.function, probe.call(self.function), blocking)


class Erlang(_Bound):
    path, rank, function = "bounds.erlang", 91, "erlang_bound"
    meaning = doc = "The loss of M/M/N/0 if the orbit were always full and retrying: a bound on this queue's."
    is_regular, transform = False, lambda j, load: load / (load + j)


class Palm(_Bound):
    path, rank, function = "bounds.palm", 92, "deterministic_palm_bound"
    meaning = "The same with the model's own times between arrivals. A module has it for evenly spaced ones."
    doc = "The same for evenly spaced arrivals, D/M/N/0. It does not bound the loss of this queue."
    is_regular, transform = True, lambda j, load: mpmath.exp(-j / load)
