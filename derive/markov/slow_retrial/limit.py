"""Slow retrials: the phase law, drift, diffusion, fixed point and Gaussian variance, in closed form.

With M_k(x) the matrix of the moves that change the orbit by k, and Q their sum,

    R Q = 0, R e = 1,        a = R (sum k M_k) e,
    g Q = a R - R (sum k M_k), g e = 0,        b = R (sum k^2 M_k) e + 2 g (sum k M_k) e.

The method is that of Moiseev, Nazarov and Paul (2020), for jumps of any size.
"""

from collections.abc import Callable
from functools import cached_property

import sympy

from orbitq.derive.algebra.elimination import PhaseProcess, gather
from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Formula, Matrix
from orbitq.derive.algebra.roots import closed_root
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.derive.markov.slow_retrial.product_form import ProductForm, product_form
from orbitq.derive.markov.slow_retrial.scaling import Scaling
from orbitq.derive.results import SlowRetrial
from orbitq.language.chains.moves import Phase
from orbitq.language.errors import NoClosedFormError, OverBudgetError, Reason

NO_ROOT = "the drift has no positive root"
_LONGEST_LAW = 40_000
_HIGHEST_FACTORED = 12


def slow_retrial(symbolic: SymbolicChain, scaling: Scaling) -> SlowRetrial:
    work = _Derivation(symbolic, scaling)
    reasons: dict[str, str] = {}

    def attempt(name: str, formula: Callable[[], Formula]) -> Formula:
        work.field.renew()
        try:
            return formula()
        except NoClosedFormError as error:
            reasons[name] = Reason.of(error)
        return None

    weights = attempt("phase_law", work.weights)
    law = weights and attempt("phase_law", lambda: work.phase_law(weights))
    drift = attempt("drift", lambda: work.write(work.process.drift))
    diffusion = attempt("diffusion", lambda: work.write(work.process.diffusion))
    return SlowRetrial(
        x=work.x,
        kappa=work.kappa,
        shrinking=scaling.small,
        phases=symbolic.chain.phases,
        jump_matrices=_matrices(scaling, len(symbolic.chain.phases)),
        names=work.form.names if work.form else {},
        weights=weights,
        phase_law=law,
        drift=drift,
        diffusion=diffusion,
        fixed_point=attempt("fixed_point", work.fixed_point),
        variance=attempt("variance", lambda: work.variance(drift, diffusion)),
        density=work.density(drift, diffusion),
        reasons=reasons,
        has_root=work.has_root,
    )


def _matrices(scaling: Scaling, size: int) -> dict[int, Matrix]:
    """The diagonal of M_0 holds minus the total rate out of each phase, so that Q e = 0."""
    entries: dict[int, dict[tuple[int, int], Formula]] = {0: {}}
    for source, target, jump, rate in scaling.arcs:
        gather([((source, target), rate)], entries.setdefault(jump, {}))
        gather([((source, source), -rate)], entries[0])
    return {k: sympy.ImmutableSparseMatrix(size, size, entries[k]) for k in sorted(entries)}


def _offset(scaling: Scaling) -> Formula:
    """The c for which x enters the phase generator only as `x + c`, as in `lambda + x`; else 0.

    Formulas in that sum are several times shorter than formulas in x.
    """
    totals = gather(((arc.source, arc.target), arc.rate) for arc in scaling.arcs if arc.source != arc.target)
    x, offsets = scaling.x, set()
    for rate in {total for total in totals.values() if total.has(x)}:
        slope = rate.diff(x)
        if slope.has(x) or slope == 0 or length(rate) > 60:
            return sympy.S.Zero
        offsets.add(sympy.cancel(rate.xreplace({x: 0}) / slope))
    return offsets.pop() if len(offsets) == 1 else sympy.S.Zero


class _Derivation:
    """Works in the field of `y = x + offset`, and writes results in x."""

    def __init__(self, symbolic: SymbolicChain, scaling: Scaling) -> None:
        self.symbolic, self.scaling, self.x = symbolic, scaling, scaling.x
        self.kappa = fresh_symbol(symbolic.model, "kappa")
        rates = {arc.rate for arc in scaling.arcs}
        self.offset = sympy.S.Zero if Field(rates).hides(self.x) else _offset(scaling)
        self.shifted = {rate: rate.xreplace({self.x: self.x - self.offset}) for rate in rates}
        self.field = Field([*self.shifted.values(), self.offset, self.x])
        self.in_y = Tidy(self.field, symbolic.domain, self.x, {self.x: self.x + self.offset})
        self.in_x = Tidy(self.field, symbolic.domain, self.x)
        self.form: ProductForm | None = None
        self._root: Ratio | None = None
        self.has_root = True

    @cached_property
    def process(self) -> PhaseProcess:
        return PhaseProcess([arc._replace(rate=self.field(self.shifted[arc.rate])) for arc in self.scaling.arcs])

    def unshifted(self, ratio: Ratio) -> Ratio:
        return ratio.at(self.x, self.field(self.x + self.offset)) if self.offset != 0 else ratio

    def write(self, ratio: Ratio) -> Formula:
        in_y = self.in_y(ratio)
        if self.offset != 0 and len(ratio) < 60:
            return min(self.in_x(self.unshifted(ratio)), in_y, key=length)
        return in_y

    def weights(self) -> dict[Phase, Formula]:
        """The phase law up to a factor, in named parts if it has product form."""
        chain, process = self.symbolic.chain, self.process
        self.form = product_form(process, self.in_y, self.symbolic.model)
        if self.form:
            process.weights = self.form.ratios
            written = self.form.weights
        else:
            common = process.one
            for weight in process.weights.values():
                common *= self.field.lift((weight * common).bottom)
            cleared = {phase: weight * common for phase, weight in process.weights.items()}
            if sum(map(len, cleared.values())) > _LONGEST_LAW // 10:
                raise OverBudgetError
            written = {phase: self.in_y(weight) for phase, weight in cleared.items()}
        return {phase: written.get(k, sympy.S.Zero) for k, phase in enumerate(chain.phases)}

    def phase_law(self, weights: dict[Phase, Formula]) -> dict[Phase, Formula]:
        full = {p: weight.xreplace(self.form.names if self.form else {}) for p, weight in weights.items()}
        whole = sympy.Add(*full.values())
        if length(whole) * len(full) > _LONGEST_LAW:
            raise OverBudgetError
        return {phase: weight / whole for phase, weight in full.items()}

    def fixed_point(self) -> Formula:
        """The root of the drift at which it falls."""
        if self.field.hides(self.x):
            raise NoClosedFormError(cause="the drift is not a rational function; kappa solves a(kappa) = 0")
        drift = self.process.drift
        degree = self.field.degree(drift.top, self.x)
        if degree <= _HIGHEST_FACTORED:
            deciding, _ = self.symbolic.domain.split_sign(self.unshifted(drift))
            degree = self.field.degree(deciding, self.x)
        if degree == 0:
            self.has_root = False
            raise NoClosedFormError(cause=NO_ROOT)
        if degree > 2:
            raise NoClosedFormError(cause=f"kappa solves a(kappa) = 0, which has degree {degree}")
        written, self._root = closed_root(self.in_x, deciding, self.x, rising=False)
        return written

    def variance(self, drift: Formula, diffusion: Formula) -> Formula:
        """`b(kappa) / (-2 a'(kappa))`."""
        if not self.has_root:
            raise NoClosedFormError(cause=NO_ROOT)
        if drift is None or diffusion is None:
            raise OverBudgetError
        if self.field.hides(self.x):
            if drift.has(sympy.Min, sympy.Max):
                raise NoClosedFormError(cause="the drift has a kink; the variance is b(kappa) / (-2 a'(kappa))")
            return (diffusion / (-2 * drift.diff(self.x))).xreplace({self.x: self.kappa})
        fall = -2 * self.process.drift.derivative(self.x)
        if not fall:
            raise NoClosedFormError(cause="the drift is constant")
        if self._root is not None:
            root = self._root + self.field(self.offset)
            return self.in_x(self.process.diffusion.at(self.x, root) / fall.at(self.x, root))
        return (diffusion / self.write(fall)).xreplace({self.x: self.kappa})

    def density(self, drift: Formula, diffusion: Formula) -> Formula:
        """`exp(2 / sigma * integral of a / b from 0 to x) / b(x)`, in the names a and b if they are long."""
        x, z = self.x, fresh_symbol(self.symbolic.model, "z")
        if drift is None or diffusion is None or length(diffusion) > 150:
            drift, diffusion = sympy.Function("a")(x), sympy.Function("b")(x)
        sigma = self.symbolic.roles.bind(sympy.Symbol(self.scaling.sigma))
        return sympy.exp(2 / sigma * sympy.Integral((drift / diffusion).xreplace({x: z}), (z, 0, x))) / diffusion
