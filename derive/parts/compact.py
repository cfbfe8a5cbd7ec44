"""`Parts`: each kind of result of one model, written on one sheet."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from math import factorial

import sympy
from sympy.core.function import AppliedUndef

from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.elimination import Arc
from orbitq.derive.algebra.field import WORK, Field, Ratio
from orbitq.derive.algebra.identity import simplest
from orbitq.derive.algebra.kinds import Formula, Point, Symbol
from orbitq.derive.algebra.linear import ONE, Echelon, root_of
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.counters.stages import CounterStages
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.markov.exact.factorial_moments import solved_at_one
from orbitq.derive.markov.exact.transform import Boundary, Derivative, transformed_equations
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.parts.class_loads import ClassLoads, loads_in
from orbitq.derive.parts.closed import ClosedWriter
from orbitq.derive.parts.loads import Load, in_the_load
from orbitq.derive.parts.phase_process import NamedProcess, SlowParts, dot
from orbitq.derive.parts.provisos import Provisos
from orbitq.derive.parts.sheet import Sheet, subscript
from orbitq.derive.stages import Stages
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.derive.terms.term import Term
from orbitq.language.errors import NotApplicableError, OverBudgetError
from orbitq.language.scaling import scaling_of

_LONGEST_SPLIT = 1500
"""A longer closed form would give a chain too long to be of use."""
_LONGEST_CLOSED = 150
"""A longer one gives way to the steps that led to it."""
_MOST_PHASES = 8
_SHORT, _LONGEST_IN_THE_LOAD = 18, 110


def parts_of(stages: Stages) -> "Parts":
    kinds: dict[type[Stages], type[Parts]] = {TimedStages: TimedParts, CounterStages: CounterParts, Stages: Parts}
    return stages.once(Parts, partial(next(kinds[own] for own in kinds if isinstance(stages, own)), stages))


class Parts:
    """Its methods raise `NotApplicableError` where a result has no short chain."""

    load_letter = "rho"
    """For the heavy-load parameter over its critical value."""

    def __init__(self, stages: Stages) -> None:
        self.stages, self.sheet = stages, Sheet(stages.model)
        self.provisos = Provisos(stages, self.sheet)
        self.roots: dict[Symbol, Formula] = {}
        """The names of the roots in the unit disc, each with its polynomial in z."""
        self._moments: dict[int, Formula] = {0: sympy.S.One}
        self._by_phase: dict[Hashable, Formula] = {ONE: sympy.S.One}

    def short(self, formula: Formula | None) -> Formula:
        if formula is None or length(formula) > _LONGEST_SPLIT:
            raise OverBudgetError
        return self.sheet.short(formula)

    @property
    def _markov(self) -> MarkovStages:
        if not isinstance(self.stages, MarkovStages):
            raise OverBudgetError
        return self.stages

    @cached_property
    def slow(self) -> SlowParts:
        return SlowParts(self.sheet, self.stages.slow_retrial, self._markov.scaling.arcs)

    def drift(self) -> Formula:
        return self.slow.drift

    def diffusion(self) -> Formula:
        return self.slow.diffusion

    # Exact results

    @cached_property
    def _load(self) -> Load | None:
        heavy, roles = self.stages.heavy_load, self.stages.roles
        if (
            heavy.critical is None
            or not heavy.critical.is_rational_function()
            or heavy.parameter not in self.stages.free
        ):
            return None
        t, critical = sympy.Symbol(heavy.parameter), roles.bind(heavy.critical)
        if not critical.free_symbols:
            return None
        value = t / critical if heavy.raises_load else critical / t
        rho = self.sheet.define("rho", value)
        return Load(rho, value, t, critical * rho if heavy.raises_load else critical / rho)

    @cached_property
    def _domain(self) -> Domain:
        """Its point is at half the critical load, so that factors are turned to be positive in a stable queue."""
        domain, load = self.stages.domain, self._load
        point = dict(domain.point)
        if load is not None:
            point[load.rho] = sympy.Rational(1, 2)
            point[load.parameter] = load.solved.xreplace(point)
        return replace(domain, point=point)

    def closed(self, formula: Formula | None) -> Formula:
        """A generating function, a probability or a formula in special functions."""
        if formula is None or length(formula) > _LONGEST_SPLIT * (4 if _radicals(formula) else 1):
            raise OverBudgetError
        formula = self._in_roots(formula)
        return self.stages.once((formula, ClosedWriter), partial(self._closed, formula))

    def _closed(self, formula: Formula) -> Formula:
        model, domain = self.stages.model, self._domain
        point = {root: self._written_out(root).xreplace(domain.point) for root in self.roots}
        domain = replace(domain, point=domain.point | point)
        writer = ClosedWriter(self.sheet, domain, self._load, sympy.Symbol(model.orbit), fresh_symbol(model, "z"))
        return self.short(writer(formula))

    def _written_out(self, formula: Formula) -> Formula:
        for name, definition in reversed(self.sheet.needed(formula)):
            formula = formula.xreplace({name: definition})
        return formula

    def _in_roots(self, formula: Formula) -> Formula:
        """With the name of each root in the unit disc, in place of its square root."""
        if isinstance(self.stages, MarkovStages) and (radicals := _radicals(formula)):
            with suppress(NotApplicableError):
                relations = self.stages.closed_law().relations
                for number, polynomial in relations.roots.items():
                    root, quadratic = relations.names[number], relations.tidy.polynomial(polynomial)
                    for radical in radicals & _radicals(root):
                        solved = self.stages.once((root, Parts), partial(self._named_root, root, radical, quadratic))
                        formula = formula.xreplace({radical: solved})
        return formula

    def _named_root(self, root: Formula, radical: Formula, quadratic: Formula) -> Formula:
        """Define the root, and give its radical in that name."""
        name = self.sheet.define("xi#", root.xreplace({radical: sympy.sqrt(self.sheet.named("c#", radical.base, 9))}))
        self.roots[name], stand_in = quadratic, sympy.Dummy()
        difference = root.xreplace({radical: stand_in}) - name
        field = Field([difference])
        return root_of(field.lift(field(difference).top), stand_in).formula()

    def in_the_load(self, formula: Formula | None, longest: int = _LONGEST_SPLIT, *, apart: bool = False) -> Formula:
        if formula is None:
            raise OverBudgetError
        if formula.is_rational_function() and not formula.has(fresh_symbol(self.stages.model, "z")):
            sigma = sympy.Symbol(self.stages.model.limits.get("slow_retrial", "sigma"))
            written = in_the_load(formula, self._domain, sigma, self._load, apart=apart)
        else:
            written = self.closed(formula)
        if length(written) > longest:
            raise OverBudgetError
        return self.sheet.short(written)

    def moment(self, n: int, order: int) -> Formula:
        """The name of the factorial moment of order n, where those up to `order` were asked for."""
        if n not in self._moments:
            closed = (self.stages.moments(max(order, n)).factorial or [None] * (n + 1))[n]
            ways = (
                partial(self.in_the_load, closed, _LONGEST_CLOSED // min(n, 2), apart=n == 1),
                partial(self._by_phases, n),
            )
            for way in (*ways, partial(self.in_the_load, closed)):
                with suppress(NotApplicableError):
                    self._moments[n] = self.sheet.named(f"phi{n}", way())
                    break
            else:
                raise OverBudgetError
        return self._moments[n]

    def _by_phases(self, n: int) -> Formula:
        """As the sum of its parts in each phase, which the balance equations give in those of lower order."""
        symbolic = self._markov.symbolic
        if len(symbolic.chain.phases) > _MOST_PHASES:
            raise OverBudgetError
        terms = transformed_equations(symbolic)
        field = Field([term.factor for term in terms], WORK // 5)
        echelon, tidy = solved_at_one(terms, field, len(symbolic.chain.phases), n + 1), Tidy(field, symbolic.domain)
        parts = [self._part(Derivative(p, n), echelon, tidy) for p in range(len(symbolic.chain.phases))]
        return sympy.Add(*parts)

    def _part(self, key: Hashable, echelon: Echelon[Ratio], tidy: Tidy) -> Formula:
        """`F2_0` is the part of the second factorial moment in the phase 0. The echelon has Taylor coefficients."""
        if key not in self._by_phase:
            assert isinstance(key, Derivative | Boundary)
            phase, order = subscript(self._markov.symbolic.chain.phases[key.phase]), _order(key)
            label = f"P{key.level}_{phase}" if isinstance(key, Boundary) else f"F{order}_{phase}"
            if key in echelon.solved:
                shares = {k: c * factorial(order) / factorial(_order(k)) for k, c in echelon.solved[key].items()}
                below = tidy.field.one
                for share in shares.values():
                    below *= tidy.field.lift((share * below).bottom)
                if all(tidy(share * below).could_extract_minus_sign() for share in shares.values()):
                    below = -below
                terms = [tidy(share * below) * self._part(k, echelon, tidy) for k, share in shares.items()]
                if sum(map(length, terms)) > _LONGEST_SPLIT // 3:
                    raise OverBudgetError
                self._by_phase[key] = self.sheet.named(label, sympy.Add(*terms) / tidy(below))
            elif (unknown := fresh_symbol(self.stages.model, label.replace("F0_", "P_"))) in self.stages.unknowns:
                self._by_phase[key] = unknown
            else:
                raise OverBudgetError
        return self._by_phase[key]

    # Heavy load

    def shape(self) -> Formula:
        closed = self.stages.heavy_load.shape
        if closed is None or length(closed) > _LONGEST_CLOSED:
            with suppress(NotApplicableError):
                a_1, b_0 = self._large_orbit()
                return 1 + 2 * a_1 / b_0
        return self.short(closed)

    def _large_orbit(self) -> tuple[Formula, Formula]:
        """`a_1` and `b_0` at the critical value, from the matrix form."""
        form, heavy = self._markov.matrix_form(), self.stages.heavy_load
        critical = {sympy.Symbol(heavy.parameter): self.sheet.named("critical", self.short(heavy.critical))}
        Q, D, S, Q1, D1 = (form.matrices[name].xreplace(critical) for name in ("Q", "D", "S", "Q1", "D1"))
        phases = range(len(form.phases))
        arcs = [Arc(p, q, 0, rate) for (p, q), rate in sorted(Q.todok().items()) if p != q]
        labels = dict(enumerate(map(subscript, form.phases)))
        process = NamedProcess(arcs or [Arc(0, 0, 0, sympy.S.One)], self.sheet, labels, "Y")
        law = process.law("psi")

        def row_sums(matrix: sympy.Matrix) -> dict[int, Formula]:
            return {p: sympy.Add(*matrix.row(p)) for p in phases}

        def response(letter: str, matrix: sympy.Matrix) -> Formula:
            right = {q: -dot(law, {p: matrix[p, q] for p in phases}) for q in phases}
            return dot(process.solution(letter, right), row_sums(D))

        a_1 = self.sheet.named("a_1", dot(law, row_sums(D1)) + response("f", Q1))
        return a_1, self.sheet.named("b_0", dot(law, row_sums(S)) + 2 * response("chi", D))


class TimedParts(Parts):
    """With general times, a result that is not short comes in the parts in which it was worked out."""

    stages: TimedStages

    def _chained(self, formula: Formula | None) -> Formula | None:
        return self.stages.on_sheet(formula, self.sheet) if formula is not None and length(formula) > _SHORT else None

    def short(self, formula: Formula | None) -> Formula:
        return super().short(formula) if (chained := self._chained(formula)) is None else chained

    def closed(self, formula: Formula | None) -> Formula:
        return self.short(formula)

    def in_the_load(self, formula: Formula | None, longest: int = _LONGEST_SPLIT, *, apart: bool = False) -> Formula:
        if formula is not None and not formula.atoms(AppliedUndef, sympy.Integral):
            with suppress(OverBudgetError):
                return super().in_the_load(formula, min(longest, _LONGEST_IN_THE_LOAD), apart=apart)
        if formula is None or (length(formula) > longest and longest < _LONGEST_SPLIT):
            raise OverBudgetError
        return self.short(formula)

    def _named(self, name: str, term: Term, ways: Iterable[Callable[[], Formula]]) -> Formula:
        for way in ways:
            with suppress(NotApplicableError):
                own = self.sheet.named(name, way())
                self.stages.writer.share(self.sheet, term, own)
                return own
        return self.stages.named_on(self.sheet, name, term)

    def moment(self, n: int, order: int) -> Formula:
        if n not in self._moments:
            closed = (self.stages.moments(max(order, n)).factorial or [None] * (n + 1))[n]
            way = partial(self.in_the_load, closed, _LONGEST_IN_THE_LOAD, apart=n == 1)
            self._moments[n] = self._named(f"phi{n}", self.stages.factorial(n), [way])
        return self._moments[n]

    @cached_property
    def _drift(self) -> Formula:
        return self._named(
            "a", self.stages.slow_limit().cycle.drift, [lambda: self.short(self.stages.slow_retrial.drift)]
        )

    def drift(self) -> Formula:
        return self._drift

    def diffusion(self) -> Formula:
        return self._diffusion

    @cached_property
    def _diffusion(self) -> Formula:
        """In the moments of the cycle, unless it is short."""
        a, cycle = self.drift(), self.stages.slow_limit().cycle
        if (closed := self.stages.slow_retrial.diffusion) is not None and length(closed) <= 2 * _SHORT:
            return self.short(closed)
        mean, squared, mixed, time = (
            self.stages.named_on(self.sheet, f"m_{'J' * j}{'C' * c}", cycle.moment(j, c))
            for j, c in ((0, 1), (2, 0), (1, 1), (0, 2))
        )
        return (squared - 2 * a * mixed + a**2 * time) / mean

    def shape(self) -> Formula:
        closed = self.stages.heavy_load.shape
        return self.short(None if closed is None else closed - 1) + 1


class CounterParts(Parts):
    """Where each class has a load, results are written in those. Their sum is then rho."""

    @property
    def load_letter(self) -> str:  # type: ignore[override]
        return "eta" if self._loads else "rho"

    @cached_property
    def _loads(self) -> ClassLoads | None:
        stages, retrial = self.stages, list[Symbol]()
        with suppress(NotApplicableError):
            retrial += map(Symbol, scaling_of(stages.model, stages.parameters, "slow_retrial").powers)
        with suppress(NotApplicableError):
            if loads := loads_in(stages.stability()):
                return ClassLoads(loads, self.sheet, stages.domain, retrial)
        return None

    @cached_property
    def _critical(self) -> tuple[Formula, Point]:
        """Its name, and its radical in that name."""
        critical, stand_in = self.stages.heavy_load.critical, sympy.Dummy()
        (radical,), name = _radicals(critical), self.sheet.define("critical", critical)
        difference = critical.xreplace({radical: stand_in}) - name
        field = Field([difference])
        return name, {radical: root_of(field.lift(field(difference).top), stand_in).formula()}

    def short(self, formula: Formula | None) -> Formula:
        """Where the critical value is the root of a quadratic, the limit is written in that."""
        critical = self.stages.heavy_load.critical
        if formula is not None and critical is not None and len(own := _radicals(critical)) == 1 and formula.has(*own):
            name, radical = self._critical
            if formula == critical:
                return name
            if isinstance(formula, sympy.Expr):
                formula = simplest(formula.xreplace(radical), self.stages.domain)
        return super().short(formula)

    def closed(self, formula: Formula | None) -> Formula:
        return self.short(formula)

    def in_the_load(self, formula: Formula | None, longest: int = _LONGEST_SPLIT, *, apart: bool = False) -> Formula:
        if (
            formula is not None
            and self._loads
            and formula.is_rational_function()
            and length(formula) < 4 * _LONGEST_SPLIT
        ):
            formula = self.stages.once((formula, ClassLoads), partial(self._loads, formula))
        if formula is None or length(formula) > longest:
            raise OverBudgetError
        return self.short(formula)


def _radicals(formula: Formula) -> set[Formula]:
    return {power for power in formula.atoms(sympy.Pow) if power.exp is sympy.S.Half}


def _order(key: Hashable) -> int:
    return key.order if isinstance(key, Derivative) else 0
