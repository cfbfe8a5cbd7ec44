"""What `orbitq derive` prints. A formula too long to read is given by its definition instead."""

from collections.abc import Iterator
from typing import Any

import sympy

from orbitq.derivation import Derivation
from orbitq.derive.algebra.printing import Printer
from orbitq.derive.algebra.tidy import length
from orbitq.derive.symbolic import fresh_symbol
from orbitq.views.text import paragraph, phase_label, plain, table

_READABLE = 80
_SHORT = 25
_LISTED_EQUATIONS = 6
_LISTED_PHASES = 28
_TITLES = {
    "stability": "stability",
    "slow_retrial": "slow retrials",
    "heavy_load": "heavy load",
    "moments": "moments",
}
show = Printer("^")


def derivation_text(result: Derivation, *, equations: bool) -> str:
    sections = {
        plain(result.model.name): _setting(result),
        "Balance equations": _equations(result, equations),
        "Stability": _stability(result),
        "Exact results": _exact(result),
        "Slow retrials": _slow_retrial(result),
        "Heavy load": _heavy_load(result),
    }
    listed = {title: list(lines) for title, lines in sections.items()}
    blocks = [
        "\n".join([title, *lines]) for title, lines in listed.items() if lines or title != "Exact results"
    ]
    return "\n\n".join(blocks + (["\n".join(_checks(result))] if result.checks else []))


def _is_readable(formula: Any, limit: int = _READABLE) -> bool:
    return formula is not None and length(formula) <= limit


def _why_not_shown(formula: Any) -> str:
    return "" if formula is None else " (--json has the long closed form)"


def _setting(result: Derivation) -> Iterator[str]:
    if symbols := [
        name
        for name in result.symbols
        if name not in (result.model.queue.moments[3:] if result.model.queue else ())
    ]:
        assuming = "".join(f"; {show(assumption)}" for assumption in result.assumptions)
        yield paragraph(
            f"symbolic: {', '.join(symbols)}{', ...' * (len(symbols) < len(result.symbols))}{assuming}"
        )
    if result.fixed:
        yield paragraph(
            "fixed: " + ", ".join(f"{name} = {show(value)}" for name, value in result.fixed.items())
        )


def _equations(result: Derivation, everything: bool) -> Iterator[str]:
    if result.phase_count > _LISTED_EQUATIONS and not everything:
        yield paragraph(f"One for each of {result.phase_count:,} phases; --equations prints them.")
        return
    if result.balance_equations is None and result.attempts:
        equation = result.attempts.equation
        yield paragraph(
            "With M the attempts since the last departure, and t the elapsed service time of law B,"
        )
        yield paragraph(
            f"the busy states have the transform (1 - B(t))*F(y, z, t) in y^M*z^{result.model.orbit}:"
        )
        yield paragraph(f"{show(equation.lhs)} = {show(equation.rhs)}", 4)
        return
    if result.balance_equations is None:
        yield paragraph(f"Not derived: {result.reasons['balance_equations']}.")
        return
    model, j = result.model, fresh_symbol(result.model, "j")
    unit = Printer("^", {sympy.I: j.name})
    state = ", ".join(model.ranges)
    yield paragraph(f"P({state}) is the stationary probability; a comparison counts as 1 where it is true.")
    for equation in (result.balance_equations or {}).values():
        yield paragraph(f"{unit(equation.lhs)} = {unit(equation.rhs)}", 4)
    if result.characteristic_equations:
        u = fresh_symbol(model, "u")
        arguments = ", ".join(u.name if name == model.orbit else name for name in model.ranges)
        yield paragraph(
            f"With H({arguments}) = sum over {model.orbit} of exp({j}*{u}*{model.orbit})*P({state}):"
        )
        yield from (
            paragraph(f"{unit(equation.lhs)} = 0", 4) for equation in result.characteristic_equations.values()
        )


def _stability(result: Derivation) -> Iterator[str]:
    condition = result.stability
    if condition is None:
        yield paragraph(f"Not derived: {result.reasons['stability']}.")
    elif condition in (sympy.true, sympy.false):
        yield paragraph("The queue is stable." if condition else "The queue is unstable.")
    elif _is_readable(condition):
        yield paragraph(show(condition))
    else:
        yield paragraph(f"The drift at a large orbit is negative{_why_not_shown(condition)}.")


def _exact(result: Derivation) -> Iterator[str]:
    i, moments, attempts = result.model.orbit, result.moments, result.attempts
    if _is_readable(result.generating_function):
        yield paragraph(f"E z^{i} = {show(result.generating_function)}")
        if result.generating_function.has(sympy.Function("beta")):
            yield paragraph("where beta(s) is the Laplace transform of the service time.", 6)
    if moments is None:
        return
    labels = {"orbit_mean": f"E {i}", "orbit_variance": f"Var {i}"}
    if attempts:
        labels |= {
            "attempts_mean": "E M",
            "attempts_variance": "Var M",
            "covariance": f"Cov(M, {i})",
            "autocovariance_integral": "V",
        }
    for name, label in labels.items():
        formula = getattr(moments, name)
        if formula is None:
            yield paragraph(f"{label}: {moments.reasons[name]}.")
        else:
            yield paragraph(
                f"{label} = {show(formula)}"
                if _is_readable(formula)
                else f"{label} is too long to show; --json has it."
            )
    if attempts:
        yield paragraph(
            f"M counts the attempts since the last departure. With phi1, phi2 the factorial moments of {i},"
        )
        for key, label in (((1, 1), f"E M*{i}"), ((2, 0), "E M*(M - 1)")):
            if _is_readable(moments.short.get(key)):
                yield paragraph(f"{label} = {show(moments.short[key])}", 4)
        limits = {
            "as rho -> 1, E exp(-(1 - rho)*(r*M + s*i))": attempts.heavy_load,
            "as retrials slow, E y^M": attempts.slow_retrial,
        }
        yield from (paragraph(f"{label} -> {show(f)}") for label, f in limits.items() if _is_readable(f))


def _slow_retrial(result: Derivation) -> Iterator[str]:
    slow, model = result.slow_retrial, result.model
    if slow.x is None:
        yield paragraph(f"Does not apply: {slow.reasons['drift']}.")
        return
    x, kappa, sigma = slow.x, slow.kappa, model.limits["slow_retrial"]
    others = [name for name in slow.shrinking if name != sigma]
    along = f", and {', '.join(others)} in proportion" if others else ""
    yield paragraph(f"{sigma} -> 0{along}, with {x} = {sigma}*{model.orbit}.")
    yield from _phase_law(result)
    grouped = list(_grouped_drift(result))
    if _is_readable(slow.drift, _SHORT if grouped else _READABLE):
        yield paragraph(f"drift      a({x}) = {show(slow.drift)}")
    elif grouped:
        yield from grouped
        if _is_readable(slow.drift, 2 * _SHORT):
            yield paragraph(f"that is,   a({x}) = {show(slow.drift)}")
    else:
        yield paragraph(f"drift      a({x}) = R D e{_why_not_shown(slow.drift)}")
    if _is_readable(slow.diffusion):
        yield paragraph(f"diffusion  b({x}) = {show(slow.diffusion)}")
    else:
        yield paragraph(f"diffusion  b({x}) = R (sum k^2 M_k) e + 2 g D e{_why_not_shown(slow.diffusion)},")
        yield paragraph(
            "where g Q = a R - R D, g e = 0, D = sum k M_k and Q = sum M_k. The matrix M_k holds", 6
        )
        yield paragraph("the moves that change the orbit by k; --json lists its entries.", 6)

    root = f"= {show(slow.fixed_point)}" if _is_readable(slow.fixed_point) else f"solves a({kappa}) = 0"
    yield paragraph(f"fixed point  {kappa} {root}")
    if slow.fixed_points is not None:
        found = [
            f"{point.x:.10g} ({'stable' if point.stable else 'unstable'})" for point in slow.fixed_points
        ]
        yield paragraph(f"at these values: {', '.join(found) or 'the drift has no positive root'}", 6)
    variance = show(slow.variance) if _is_readable(slow.variance, 60) else f"b({kappa})/(-2*a'({kappa}))"
    yield paragraph(
        f"Gaussian     {model.orbit} has mean {kappa}/{sigma} and variance v/{sigma}, v = {variance}"
    )
    yield paragraph(f"density      of {x} is C/b({x})*exp(2/{sigma} * integral of a/b from 0 to {x})")


def _phase_law(result: Derivation) -> Iterator[str]:
    slow = result.slow_retrial
    weights = slow.weights or {}
    parts = [*weights.values(), *slow.names.values()]
    if not weights or len(weights) > _LISTED_PHASES or sum(map(length, parts)) > 3 * _READABLE:
        yield paragraph(f"phase law  R({slow.x}) solves R Q = 0, R e = 1{_why_not_shown(slow.phase_law)}")
    elif len(weights) > 1:
        yield paragraph(f"phase law  R({slow.x}) is in proportion to")
        yield from table(
            ((phase_label(result.variables, p), show(w)) for p, w in weights.items() if w != 0), 6
        )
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
    if not 1 < len(groups) <= 5 or not all(_is_readable(drift, _SHORT) for drift in groups):
        return
    ordered = sorted(groups, key=lambda drift: (drift.has(slow.x), len(groups[drift])))
    names = [fresh_symbol(result.model, f"r{k + 1}") for k in range(len(ordered))]
    if any(len(groups[drift]) > _LISTED_PHASES for drift in ordered[:-1]):
        return
    shares = dict(zip(ordered, names, strict=True))
    if sum(map(len, groups.values())) == len(slow.phases):
        names = [fresh_symbol(result.model, "r")] if len(names) == 2 else names[:-1]
        shares = dict(zip(ordered, [*names, 1 - sympy.Add(*names)], strict=True))
    elif len(groups[ordered[-1]]) > _LISTED_PHASES:
        return
    terms = [sympy.Mul(*sympy.Mul.make_args(drift), share, evaluate=False) for drift, share in shares.items()]
    yield paragraph(f"drift      a({slow.x}) = {show(sympy.Add(*terms, evaluate=False))}")
    for name, drift in zip(names, ordered, strict=False):
        phases = " + ".join(f"R({', '.join(map(str, slow.phases[row]))})" for row in groups[drift])
        yield paragraph(f"where {name} = {phases}", 6)


def _heavy_load(result: Derivation) -> Iterator[str]:
    heavy = result.heavy_load
    if heavy.parameter is None:
        yield paragraph(f"Does not apply: {heavy.reasons['critical']}.")
        return
    name = heavy.parameter
    load = f"critical/{name}" if heavy.raises_load is False else f"{name}/critical"
    yield paragraph(f"As rho = {load} -> 1, (1 - rho)*{result.model.orbit} tends to a gamma law.")
    definitions = {"critical": "the root of a_0", "shape": "1 + 2*a_1/b_0", "rate": f"2*|{name}*a_0'|/b_0"}
    if heavy.critical is None and _is_readable(heavy.critical_equation):
        definitions["critical"] = f"the root of {show(heavy.critical_equation.lhs)}"
    formulas = {key: getattr(heavy, key) for key in definitions}
    for key, formula in formulas.items():
        text = show(formula) if _is_readable(formula) else definitions[key] + _why_not_shown(formula)
        yield paragraph(f"{key:8} = {text}")
    if not (_is_readable(heavy.shape) and _is_readable(heavy.rate)):
        i = result.model.orbit
        yield paragraph(f"where a large orbit has the drift a_0({name}) + a_1/{i} and the diffusion b_0.", 6)
        if result.matrix_form and len(result.matrix_form.phases) <= 4:
            yield paragraph("With r Q = 0, r e = 1, v Q = -r D and w Q = -r Q1, these are a_0 = r D e,", 6)
            yield paragraph("a_1 = r D1 e + w D e and b_0 = r S e + 2 v D e, where", 6)
            for label, matrix in result.matrix_form.matrices.items():
                yield paragraph(
                    f"{label} = " + "; ".join(", ".join(map(show, row)) for row in matrix.tolist()), 8
                )
    elif (
        result.phase_count <= _LISTED_PHASES // 2
        and (second := result.second_order)
        and _is_readable(second.short)
    ):
        j, u = fresh_symbol(result.model, "j"), second.u
        yield paragraph(f"To second order, with {second.v} = {j}*{u}/((1 - {second.rho})*rate),")
        yield paragraph(f"E exp({j}*{u}*{result.model.orbit}) = {show(second.short)}", 4)
    if heavy.values:
        found = ", ".join(f"{key} {value:.10g}" for key, value in heavy.values._asdict().items())
        yield paragraph(f"at these values: {found}", 6)


def _checks(result: Derivation) -> Iterator[str]:
    verdicts = {check.verdict for check in result.checks}
    if "disagrees" in verdicts:
        yield "!!! SELF-CHECK FAILED: the exact solver DISAGREES with these formulas. Do not use them. !!!"
    else:
        yield f"Self-check against the exact solver: {'passed' if verdicts == {'agrees'} else 'incomplete'}"
    for check in result.checks:
        yield paragraph(f"{_TITLES[check.name]}: {check.verdict}, {check.detail}")
