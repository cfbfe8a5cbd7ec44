"""A model and its derivation as blocks, step by step."""

from collections.abc import Iterator
from typing import Any

import sympy

from orbitq.derivation import Derivation
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.language.model import Model
from orbitq.render.blocks import Block, Code, Formula, Heading, Math, Table, text
from orbitq.render.mathematics import formula, tex, tex_name
from orbitq.views.formula_text import LISTED_PHASES, is_readable, unlisted

_LONGEST = 260
_LISTED_EQUATIONS = 10


def model_blocks(model: Model) -> Iterator[Block]:
    document = model.document
    spare = unlisted(model)
    defaults = [(Math(tex_name(n)), Code(str(value))) for n, value in document["parameters"].items() if n not in spare]
    yield from [Table(["parameter", "default"], defaults)] if defaults else []
    ranges = ", ".join(f"{name} in {span}" for name, span in document["state"].items())
    yield text(
        "The state is @, and @ counts the orbit. These transitions change it.",
        Code(ranges),
        Math(tex_name(model.orbit)),
    )
    rows = [
        (name, *(Code(str(cell)) for cell in (one.get("when", ""), one.get("rate", one.get("clock")), one.get("then"))))
        for name, one in document["transitions"].items()
    ]
    yield Table(["transition", "when", "rate", "effect"], rows)


def derivation_blocks(result: Derivation) -> Iterator[Block]:
    if result.fixed:
        yield text("The formulas are for these fixed values.")
        yield from (formula(value, tex_name(name)) for name, value in result.fixed.items())
    if result.assumptions:
        yield text("Beyond positive parameters, they assume the following.")
        yield from (formula(assumption) for assumption in result.assumptions)
    for title, section in (
        ("Balance equations", _equations),
        ("Stability", _stability),
        ("Exact results", _exact),
        ("Slow retrials", _slow),
        ("Heavy load", _heavy),
    ):
        if blocks := list(section(result)):
            yield from (Heading(title), *blocks)


def check_blocks(result: Derivation) -> Iterator[Block]:
    if any(check.verdict == "disagrees" for check in result.checks):
        yield Heading("The exact solver disagrees with these formulas. Do not use them.", 3, "refuted")
    if result.checks:
        yield text("The formulas were compared with the exact solver, which reads only the model's rates.")
        rows = [(check.name.replace("_", " "), check.verdict, check.detail) for check in result.checks]
        yield Table(["result", "verdict", "grounds"], rows)


def _shown(expression: Any, left: str = "") -> Block:
    if is_readable(expression, _LONGEST):
        return formula(expression, left)
    return text(
        "The closed form@@ is too long to print. A generated module evaluates it.", " of " * bool(left), Math(left)
    )


def _equations(result: Derivation) -> Iterator[Block]:
    model, i = result.model, tex_name(result.model.orbit)
    if result.labels or result.phase_count > 10 * LISTED_PHASES:
        return
    if result.balance_equations is None:
        if result.attempts:
            yield text(
                "Let $M$ count the attempts since the last departure, and $t$ the elapsed service time, of law $B$. "
                "The busy states have the transform $(1 - B(t)) F(y, z, t)$ in $M$ and the orbit, where"
            )
            yield formula(result.attempts.equation)
        return
    state, u, j = ", ".join(map(tex_name, model.ranges)), tex(fresh_symbol(model, "u")), "j"
    yield text(f"Let $P({state})$ be the stationary probability. In each phase the flow out equals the flow in.")
    yield from map(formula, list(result.balance_equations.values())[:_LISTED_EQUATIONS])
    if result.phase_count > _LISTED_EQUATIONS:
        yield text(
            f"These are the first {_LISTED_EQUATIONS} of {result.phase_count} phases; @ prints all.",
            Code("orbitq derive --equations"),
        )
    elif result.characteristic_equations:
        yield text(
            f"Multiply by $e^{{{j} {u} {i}}}$ and sum over ${i}$. The partial characteristic functions $H$ then obey"
        )
        yield from map(formula, result.characteristic_equations.values())


def _stability(result: Derivation) -> Iterator[Block]:
    if result.stability is None:
        yield text("No condition was derived: @.", result.reasons["stability"])
    elif result.stability in (sympy.true, sympy.false):
        yield text(f"The queue is {'stable' if result.stability else 'unstable'} at all values.")
    else:
        yield text("The queue is stable when a large orbit drifts downward, that is, when")
        yield _shown(result.stability)


def _exact(result: Derivation) -> Iterator[Block]:
    i, moments = tex_name(result.model.orbit), result.moments
    if is_readable(result.generating_function, _LONGEST):
        yield text("The transformed equations can be solved, which gives the generating function of the orbit.")
        yield formula(result.generating_function, rf"\mathrm{{E}}\, {tex(fresh_symbol(result.model, 'z'))}^{{{i}}}")
    labels = {
        "orbit_mean": rf"\mathrm{{E}}\, {i}",
        "orbit_variance": rf"\mathrm{{Var}}\, {i}",
        "attempts_mean": r"\mathrm{E}\, M",
    }
    found = {
        label: f for name, label in labels.items() if is_readable(f := getattr(moments, name, None), _LONGEST // 2)
    }
    if moments and found:
        yield text("Summing the equations against powers of the orbit gives its moments.")
        yield from (formula(value, label) for label, value in found.items())
        for symbol, meaning in moments.unknowns.items():
            if sympy.Tuple(*found.values()).has(symbol):
                yield text("The equations leave @ unknown: it is @.", Math(tex(symbol)), Code(meaning))


def _slow(result: Derivation) -> Iterator[Block]:
    slow, model = result.slow_retrial, result.model
    if slow.x is None:
        yield text("This limit does not apply: @.", slow.reasons["drift"])
        return
    x, kappa, sigma, i = tex(slow.x), tex(slow.kappa), tex_name(model.limits["slow_retrial"]), tex_name(model.orbit)
    yield text(
        rf"Let ${', '.join(map(tex_name, slow.shrinking)) or sigma} \to 0$, and put ${x} = {sigma} {i}$. "
        f"The phase then moves much faster than ${x}$, and settles to a law $R({x})$."
    )
    if model.clocks:
        yield text("It is that of a loss system which is offered the fresh calls and the retrials together.")
    else:
        yield text(r"With $M_k$ the moves that change the orbit by $k$, and $Q = \sum M_k$, it solves $R Q = 0$.")
    if slow.weights and len(slow.weights) <= LISTED_PHASES and all(is_readable(w, 30) for w in slow.weights.values()):
        rows = [(Math(", ".join(map(str, phase))), Math(tex(weight))) for phase, weight in slow.weights.items()]
        yield Table(["phase", Math(rf"R({x}) \propto")], rows)
        yield from (formula(value, tex(name)) for name, value in slow.names.items())
    yield text(
        r"The drift is the mean rate of the orbit's jumps under that law"
        + ("." if model.clocks else r": $a = R D e$, with $D = \sum k M_k$ and $e$ a column of ones.")
    )
    yield _shown(slow.drift, f"a({x})")
    yield text(
        "The diffusion adds the correlation of the jumps to their mean square"
        + ("." if model.clocks else r": $b = R \sum k^2 M_k e + 2 g D e$, where $g Q = a R - R D$ and $g e = 0$.")
    )
    yield _shown(slow.diffusion, f"b({x})")
    yield text(f"The scaled orbit settles at a stable root ${kappa}$ of the drift.")
    if is_readable(slow.fixed_point, _LONGEST):
        yield formula(slow.fixed_point, kappa)
    if slow.fixed_points is not None:
        roots = ", ".join(f"{p.x:.8g} ({'stable' if p.stable else 'unstable'})" for p in slow.fixed_points)
        yield text("At the given values the positive roots are: @.", roots or "none")
    yield text(f"Around it the orbit is nearly Gaussian, with mean ${kappa}/{sigma}$ and variance $v/{sigma}$.")
    short = formula(slow.variance, "").pieces if is_readable(slow.variance, _LONGEST // 2) else []
    yield Formula([rf"v = \frac{{b({kappa})}}{{-2 a'({kappa})}}", *["{}="] * bool(short), *short])
    yield text("Keeping the whole drift and diffusion gives the stationary density of the scaled orbit.")
    yield Formula(
        [
            rf"\pi({x}) = \frac{{C}}{{b({x})}} "
            rf"\exp\left(\frac{{2}}{{{sigma}}} \int_0^{{{x}}} \frac{{a(t)}}{{b(t)}} \,dt\right)"
        ]
    )


def _heavy(result: Derivation) -> Iterator[Block]:
    heavy, i = result.heavy_load, tex_name(result.model.orbit)
    if heavy.parameter is None:
        yield text("This limit does not apply: @.", heavy.reasons["critical"])
        return
    own = tex_name(heavy.parameter)
    critical = f"{{{own}}}^{{*}}"
    yield text(f"The drift of a large orbit vanishes at a critical value of ${own}$.")
    if heavy.critical is not None or heavy.critical_equation is not None:
        yield _shown(heavy.critical_equation) if heavy.critical is None else _shown(heavy.critical, critical)
    load = f"{critical}/{own}" if heavy.raises_load is False else f"{own}/{critical}"
    yield text(
        rf"As the load ${load}$ rises to 1, with $\varepsilon$ the gap that is left, the tail of the balance equations "
        rf"shows that $\varepsilon {i}$ tends to a gamma law."
    )
    yield from (_shown(getattr(heavy, key), rf"\text{{{key}}}") for key in ("shape", "rate"))
    if heavy.values:
        yield Table(["critical value", "shape", "rate", "load"], [[f"{value:.8g}" for value in heavy.values]])
