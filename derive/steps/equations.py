"""The balance equations of a list of cases, and their transforms."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import sympy

from orbitq.derive.algebra.convert import Holds
from orbitq.derive.algebra.field import Field
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.derive.markov.exact.balance import H, Layout, P
from orbitq.derive.markov.exact.factorial_moments import equations_at_one
from orbitq.derive.markov.exact.transform import Boundary, Derivative, transformed_equations
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.parts.alphabet import vector
from orbitq.derive.steps.cases import Case, Flow, Line, equal, linear, summed
from orbitq.derive.steps.reduced import reduced_lines
from orbitq.language.errors import NotApplicableError

G, F = sympy.Function("G"), vector("F")
MOST_LISTED = 6


def balance_lines(symbolic: SymbolicChain, cases: Sequence[Case]) -> Iterator[Line]:
    """Outflow equals inflow. Where every rate is a polynomial in the orbit, the same in H follows."""
    i, u = symbolic.orbit, fresh_symbol(symbolic.model, "u")
    layout = Layout(symbolic.model, (i.name,))

    def transform(flow: Flow, factor: Formula) -> Iterator[tuple[Formula, Formula]]:
        rate, n = flow.rate, 0
        while rate != 0:
            coefficient = rate.xreplace({i: sympy.S.Zero}) / sympy.factorial(n)
            yield H(*layout.state(flow.source, [u])).diff(u, n), coefficient * (-sympy.I) ** n * factor
            rate, n = rate.diff(i), n + 1

    for case in cases:
        leaving = summed(flow.rate for flow in case.out) * P(*layout.state(case.phase, [i]))
        entering = linear(
            (P(*layout.state(f.source, [i - f.jump])), f.rate.xreplace({i: i - f.jump})) for f in case.into
        )
        yield Line("balance", equal(leaving, entering), case.where, case.phase)
    if all(flow.rate.is_polynomial(i) and not flow.rate.has(Holds) for case in cases for flow in case.out):
        for case in cases:
            terms = [term for flow in case.out for term in transform(flow, -1)]
            terms += [term for flow in case.into for term in transform(flow, sympy.exp(sympy.I * u * flow.jump))]
            yield Line("characteristic", equal(linear(terms), 0), case.where, case.phase)


def exact_lines(stages: MarkovStages) -> Iterator[Line]:
    """The equations in `G(z, phase)`, the one that they reduce to, and their derivatives at z = 1, in `F`."""
    symbolic = stages.symbolic
    symbolic.require_unbounded()
    phases, z = symbolic.chain.phases, fresh_symbol(symbolic.model, "z")
    if len(phases) > MOST_LISTED:
        raise symbolic.declined(f"there are more than {MOST_LISTED} phases")
    terms, layout = transformed_equations(symbolic), Layout(symbolic.model, (symbolic.model.orbit,))

    def unknown(key: Derivative | Boundary, at_one: bool = False) -> Formula:
        if isinstance(key, Boundary):
            return P(*layout.state(phases[key.phase], [key.level]))
        if at_one:
            return F(key.order, *phases[key.phase]) / sympy.factorial(key.order)
        return G(*layout.state(phases[key.phase], [z])).diff(z, key.order)

    for p in range(len(phases)):
        own = ((unknown(term.unknown), term.factor * z**term.power) for term in terms if term.phase == p)
        yield Line("transform", equal(linear(own), 0))
    with suppress(NotApplicableError):
        yield from reduced_lines(stages.closed_law(), unknown)
    yield Line("order 0", equal(sympy.Add(*(F(0, *phase) for phase in phases)), 1))
    field = Field([term.factor for term in terms])
    for n in range(3):
        rows = equations_at_one(terms, field, n)
        parts = [[(unknown(key, True), c.formula() * sympy.factorial(n)) for key, c in row.items()] for row in rows]  # type: ignore[arg-type]
        # The highest order cancels from the sum over the phases, which so takes the place of the last equation.
        summed_up = [pair for row in parts for pair in row]
        for row in (parts[:-1], [*parts[:-1], summed_up], [summed_up])[n]:
            if (left := linear((part.as_coeff_Mul()[1], c * part.as_coeff_Mul()[0]) for part, c in row)) != 0:
                yield Line(f"order {n}", equal(left, 0))
