"""The slow-retrial sections of `orbitq derive`."""

from collections.abc import Iterator
from typing import Any

import sympy

from orbitq.derivation import Derivation
from orbitq.derive.algebra.tidy import length
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.results import Laurent
from orbitq.render.terminal import paragraph, phase_label, table
from orbitq.views.formula_text import LISTED_PHASES, READABLE, is_readable, show, why_not_shown

_SHORT = 25


def slow_retrial(result: Derivation) -> Iterator[str]:
    slow, model = result.slow_retrial, result.model
    if slow.x is None:
        yield paragraph(f"Does not apply: {slow.reasons['drift']}.")
        return
    x, kappa, sigma = slow.x, slow.kappa, model.limits["slow_retrial"]
    others = [name for name in slow.shrinking if name != sigma]
    along = f", and {', '.join(others)} in proportion" if others else ""
    yield paragraph(f"{sigma} -> 0{along}, with {x} = {sigma}*{model.orbit}.")
    if not slow.phases or isinstance(slow.phases[0][:1] and slow.phases[0][0], sympy.Symbol):
        yield from _sums(result)
        return
    yield from _phase_law(result)
    grouped = list(_grouped_drift(result))
    if is_readable(slow.drift, _SHORT if grouped else READABLE):
        yield paragraph(f"drift      a({x}) = {show(slow.drift)}")
    elif grouped:
        yield from grouped
        if is_readable(slow.drift, 2 * _SHORT):
            yield paragraph(f"that is,   a({x}) = {show(slow.drift)}")
    else:
        yield paragraph(f"drift      a({x}) = R D e{why_not_shown(slow.drift)}")
    if is_readable(slow.diffusion):
        yield paragraph(f"diffusion  b({x}) = {show(slow.diffusion)}")
    else:
        yield paragraph(f"diffusion  b({x}) = R (sum k^2 M_k) e + 2 g D e{why_not_shown(slow.diffusion)},")
        yield paragraph("where g Q = a R - R D, g e = 0, D = sum k M_k and Q = sum M_k. The matrix M_k holds", 6)
        yield paragraph("the moves that change the orbit by k; --json lists its entries.", 6)

    root = f"= {show(slow.fixed_point)}" if is_readable(slow.fixed_point) else f"solves a({kappa}) = 0"
    yield paragraph(f"fixed point  {kappa} {root}")
    if slow.fixed_points is not None:
        found = [f"{point.x:.10g} ({'stable' if point.stable else 'unstable'})" for point in slow.fixed_points]
        yield paragraph(f"at these values: {', '.join(found) or 'the drift has no positive root'}", 6)
    variance = show(slow.variance) if is_readable(slow.variance, 60) else f"b({kappa})/(-2*a'({kappa}))"
    yield paragraph(f"Gaussian     {model.orbit} has mean {kappa}/{sigma} and variance v/{sigma}, v = {variance}")
    yield paragraph(f"density      of {x} is C/b({x})*exp(2/{sigma} * integral of a/b from 0 to {x})")


def _sums(result: Derivation) -> Iterator[str]:
    slow = result.slow_retrial
    if not slow.weights:
        yield paragraph(f"No sums: {slow.reasons['drift']}.")
        return
    ((phase, weight),) = slow.weights.items()
    yield paragraph(f"phase law  R({', '.join(map(str, phase))}) is in proportion to {show(weight)}")
    yield paragraph(f"drift      a({slow.x}) = {show(slow.short_drift)}")
    if slow.names:
        yield paragraph("where " + ", ".join(f"{name} = {show(v)}" for name, v in slow.names.items()), 6)


def series(result: Derivation) -> Iterator[str]:
    found, sigma = result.slow_retrial.series, sympy.Symbol(result.model.limits.get("slow_retrial", "sigma"))
    if found is None:
        return
    names = {1: "mean", 2: "variance"}
    rows = [
        (names.get(r, f"cumulant {r}"), Laurent(-1, terms), Laurent(-1, found.cumulant_values.get(r, [])))
        for r, terms in found.cumulants.items()
    ]
    rows += [
        (name, terms or Laurent(0, []), found.measure_values.get(name, Laurent(0, [])))
        for name, terms in found.measures.items()
    ]
    for label, formulas, values in rows:
        if formulas.terms and all(is_readable(term, READABLE // 2) for term in formulas.terms):
            yield paragraph(f"{label} = {_in_powers(formulas, sigma)}")
        elif values.terms:
            rounded = values._replace(terms=[sympy.N(value, 10) for value in values.terms])
            yield paragraph(f"{label} = {_in_powers(rounded, sigma)}, at these values")
        else:
            why = found.reasons.get(f"measures.{label}") or found.reasons.get("cumulants") or "--json has it"
            yield paragraph(f"{label}: {why}.")


def _in_powers(found: Laurent, sigma: Any) -> str:
    parts = []
    for power, term in enumerate(found.terms, found.power):
        factor = "" if power == 0 else ("*" if power > 0 else "/") + show(sigma ** abs(power))
        text = show(term)
        parts += [] if term == 0 else [(f"({text})" if factor and not term.is_Atom else text) + factor]
    return " + ".join([*parts, f"O({show(sigma ** (found.power + len(found.terms)))})"]).replace("+ -", "- ")


def _phase_law(result: Derivation) -> Iterator[str]:
    slow = result.slow_retrial
    weights = slow.weights or {}
    parts = [*weights.values(), *slow.names.values()]
    if not weights or len(weights) > LISTED_PHASES or sum(map(length, parts)) > 3 * READABLE:
        yield paragraph(f"phase law  R({slow.x}) solves R Q = 0, R e = 1{why_not_shown(slow.phase_law)}")
    elif len(weights) > 1:
        yield paragraph(f"phase law  R({slow.x}) is in proportion to")
        yield from table(((phase_label(result.variables, p), show(w)) for p, w in weights.items() if w != 0), 6)
        if slow.names:
            yield paragraph("where " + ", ".join(f"{name} = {show(v)}" for name, v in slow.names.items()), 6)


def _grouped_drift(result: Derivation) -> Iterator[str]:
    """The drift as each phase's own drift, times the probability of the phases that share it."""
    slow = result.slow_retrial
    local: dict[int, Any] = {}
    for k, matrix in (slow.jump_matrices or {}).items():
        for (row, _), rate in matrix.todok().items() if k else ():
            local[row] = local.get(row, 0) + k * rate
    groups: dict[Any, list[int]] = {}
    for row in sorted(local):
        groups.setdefault(sympy.factor_terms(sympy.expand(local[row])), []).append(row)
    groups.pop(sympy.S.Zero, None)
    if not 1 < len(groups) <= 5 or not all(is_readable(drift, _SHORT) for drift in groups):
        return
    ordered = sorted(groups, key=lambda drift: (drift.has(slow.x), len(groups[drift])))
    names = [fresh_symbol(result.model, f"r{k + 1}") for k in range(len(ordered))]
    if any(len(groups[drift]) > LISTED_PHASES for drift in ordered[:-1]):
        return
    shares = dict(zip(ordered, names, strict=True))
    if sum(map(len, groups.values())) == len(slow.phases):
        names = [fresh_symbol(result.model, "r")] if len(names) == 2 else names[:-1]
        shares = dict(zip(ordered, [*names, 1 - sympy.Add(*names)], strict=True))
    elif len(groups[ordered[-1]]) > LISTED_PHASES:
        return
    terms = [sympy.Mul(*sympy.Mul.make_args(drift), share, evaluate=False) for drift, share in shares.items()]
    yield paragraph(f"drift      a({slow.x}) = {show(sympy.Add(*terms, evaluate=False))}")
    for name, drift in zip(names, ordered, strict=False):
        phases = " + ".join(f"R({', '.join(map(str, slow.phases[row]))})" for row in groups[drift])
        yield paragraph(f"where {name} = {phases}", 6)
