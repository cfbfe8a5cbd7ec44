"""What `orbitq derive` prints."""

from collections.abc import Iterator

import sympy

from orbitq.derivation import Derivation
from orbitq.derive.algebra.printing import Printer
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.render.terminal import paragraph, plain
from orbitq.views.formula_text import is_readable, show, unlisted, why_not_shown
from orbitq.views.heavy_load_text import heavy_load, higher_orders
from orbitq.views.slow_retrial_text import series, slow_retrial

_LISTED_EQUATIONS = 6
_TITLES = {
    "stability": "stability",
    "slow_retrial": "slow retrials",
    "heavy_load": "heavy load",
    "moments": "moments",
}


def derivation_text(result: Derivation, *, equations: bool) -> str:
    sections = {
        plain(result.model.name): _setting(result),
        "Balance equations": _equations(result, equations),
        "Stability": _stability(result),
        "Exact results": _exact(result),
        "Slow retrials": slow_retrial(result),
        "Series in the retrial rate": series(result),
        "Heavy load": heavy_load(result),
        "Beyond the gamma limit": higher_orders(result),
        "How each is known": (paragraph(f"{key}: {label}") for key, label in result.labels.items()),
    }
    listed = {title: list(lines) for title, lines in sections.items()}
    blocks = [
        "\n".join([title, *lines]) for title, lines in listed.items() if lines or title == plain(result.model.name)
    ]
    return "\n\n".join(blocks + (["\n".join(_checks(result))] if result.checks else []))


def _setting(result: Derivation) -> Iterator[str]:
    if symbols := [name for name in result.symbols if name not in unlisted(result.model)]:
        assuming = "".join(f"; {show(assumption)}" for assumption in result.assumptions)
        yield paragraph(f"symbolic: {', '.join(symbols)}{', ...' * (len(symbols) < len(result.symbols))}{assuming}")
    if result.fixed:
        yield paragraph("fixed: " + ", ".join(f"{name} = {show(value)}" for name, value in result.fixed.items()))


def _equations(result: Derivation, everything: bool) -> Iterator[str]:
    if result.labels:
        return
    if result.phase_count > _LISTED_EQUATIONS and not everything:
        yield paragraph(f"One for each of {result.phase_count:,} phases; --equations prints them.")
        return
    if result.balance_equations is None and result.attempts:
        equation = result.attempts.equation
        yield paragraph("With M the attempts since the last departure, and t the elapsed service time of law B,")
        yield paragraph(f"the busy states have the transform (1 - B(t))*F(y, z, t) in y^M*z^{result.model.orbit}:")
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
        yield paragraph(f"With H({arguments}) = sum over {model.orbit} of exp({j}*{u}*{model.orbit})*P({state}):")
        yield from (paragraph(f"{unit(equation.lhs)} = 0", 4) for equation in result.characteristic_equations.values())


def _stability(result: Derivation) -> Iterator[str]:
    condition = result.stability
    if condition is None:
        yield paragraph(f"Not derived: {result.reasons['stability']}.")
    elif condition in (sympy.true, sympy.false):
        yield paragraph("The queue is stable." if condition else "The queue is unstable.")
    elif is_readable(condition):
        yield paragraph(show(condition))
    else:
        yield paragraph(f"The drift at a large orbit is negative{why_not_shown(condition)}.")


def _exact(result: Derivation) -> Iterator[str]:
    i, moments, attempts = result.model.orbit, result.moments, result.attempts
    if is_readable(result.generating_function):
        yield paragraph(f"E z^{i} = {show(result.generating_function)}")
        if result.generating_function.has(sympy.Function("beta")):
            yield paragraph("where beta(s) is the Laplace transform of the service time.", 6)
    if moments is None or (not attempts and not is_readable(moments.orbit_mean)):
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
        if name == "orbit_variance" and moments.unknowns and len(moments.factorial or ()) > 2:
            label, formula = f"E {i}*({i} - 1)", (moments.factorial or [])[2]
        if formula is None:
            yield paragraph(f"{label}: {moments.reasons[name]}.")
        else:
            yield paragraph(
                f"{label} = {show(formula)}" if is_readable(formula) else f"{label} is too long to show; --json has it."
            )
    shown = set().union(
        *(f.free_symbols for f in (moments.orbit_mean, *(moments.factorial or ())[2:3]) if is_readable(f))
    )
    if unknowns := [f"{symbol} = {meaning}" for symbol, meaning in moments.unknowns.items() if symbol in shown]:
        yield paragraph(f"where the equations leave {', '.join(unknowns)} unknown.", 6)
    if attempts:
        yield paragraph(
            f"M counts the attempts since the last departure. With phi1, phi2 the factorial moments of {i},"
        )
        for key, label in (((1, 1), f"E M*{i}"), ((2, 0), "E M*(M - 1)")):
            if is_readable(moments.short.get(key)):
                yield paragraph(f"{label} = {show(moments.short[key])}", 4)
        limits = {
            "as rho -> 1, E exp(-(1 - rho)*(r*M + s*i))": attempts.heavy_load,
            "as retrials slow, E y^M": attempts.slow_retrial,
        }
        yield from (paragraph(f"{label} -> {show(f)}") for label, f in limits.items() if is_readable(f))


def _checks(result: Derivation) -> Iterator[str]:
    verdicts = {check.verdict for check in result.checks}
    if "disagrees" in verdicts:
        yield "!!! SELF-CHECK FAILED: the exact solver DISAGREES with these formulas. Do not use them. !!!"
    else:
        yield f"Self-check against the exact solver: {'passed' if verdicts == {'agrees'} else 'incomplete'}"
    for check in result.checks:
        yield paragraph(f"{_TITLES.get(check.name, check.name)}: {check.verdict}, {check.detail}")
