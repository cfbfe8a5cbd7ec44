"""The heavy-load sections of `orbitq derive`."""

from collections.abc import Iterator

from orbitq.derivation import Derivation
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.render.terminal import paragraph
from orbitq.views.formula_text import LISTED_PHASES, READABLE, is_readable, show, why_not_shown


def heavy_load(result: Derivation) -> Iterator[str]:
    heavy = result.heavy_load
    if heavy.parameter is None:
        yield paragraph(f"Does not apply: {heavy.reasons['critical']}.")
        return
    name = heavy.parameter
    load = f"critical/{name}" if heavy.raises_load is False else f"{name}/critical"
    yield paragraph(f"As rho = {load} -> 1, (1 - rho)*{result.model.orbit} tends to a gamma law.")
    definitions = {"critical": "the root of a_0", "shape": "1 + 2*a_1/b_0", "rate": f"2*|{name}*a_0'|/b_0"}
    if heavy.critical is None and is_readable(heavy.critical_equation):
        definitions["critical"] = f"the root of {show(heavy.critical_equation.lhs)}"
    formulas = {key: getattr(heavy, key) for key in definitions}
    for key, formula in formulas.items():
        text = show(formula) if is_readable(formula) else definitions[key] + why_not_shown(formula)
        yield paragraph(f"{key:8} = {text}")
    if result.labels and heavy.reasons:
        yield paragraph(f"No formula for {', '.join(heavy.reasons)}: {next(iter(heavy.reasons.values()))}.", 6)
    if not (is_readable(heavy.shape) and is_readable(heavy.rate)):
        i = result.model.orbit
        yield paragraph(f"where a large orbit has the drift a_0({name}) + a_1/{i} and the diffusion b_0.", 6)
        if result.matrix_form and len(result.matrix_form.phases) <= 4:
            yield paragraph("With r Q = 0, r e = 1, v Q = -r D and w Q = -r Q1, these are a_0 = r D e,", 6)
            yield paragraph("a_1 = r D1 e + w D e and b_0 = r S e + 2 v D e, where", 6)
            for label, matrix in result.matrix_form.matrices.items():
                yield paragraph(f"{label} = " + "; ".join(", ".join(map(show, row)) for row in matrix.tolist()), 8)
    elif result.phase_count <= LISTED_PHASES // 2 and (second := result.second_order) and is_readable(second.short):
        j, u = fresh_symbol(result.model, "j"), second.u
        yield paragraph(f"To second order, with {second.v} = {j}*{u}/((1 - {second.rho})*rate),")
        yield paragraph(f"E exp({j}*{u}*{result.model.orbit}) = {show(second.short)}", 4)
    if heavy.values:
        found = ", ".join(f"{key} {value:.10g}" for key, value in heavy.values._asdict().items())
        yield paragraph(f"at these values: {found}", 6)


def higher_orders(result: Derivation) -> Iterator[str]:
    if not result.order:
        return
    i, found, tail = result.model.orbit, result.heavy_terms, result.tail
    if found is None:
        yield paragraph(f"No further terms: {result.reasons['heavy_terms']}.")
    else:
        j, u = (fresh_symbol(result.model, name) for name in "ju")
        yield paragraph(
            f"With {found.v} = {j}*{u}/((1 - rho)*rate), "
            f"E exp({j}*{u}*{i}) = (1 - {found.v})^-shape * sum of (1 - rho)^k*h_k:"
        )
        for k, term in enumerate(found.terms or found.values or ()):
            if found.terms and is_readable(term, 2 * READABLE):
                yield paragraph(f"h_{k} = {show(term)}", 4)
            else:
                yield paragraph(
                    f"h_{k} = {show(found.values[k])}, at these values" if found.values else f"h_{k}: --json has it.",
                    4,
                )
        count, values = len(found.terms or found.values or ()), result.heavy_load.values
        here = f", here {min(count, values.shape):.4g}" if values else ""
        yield paragraph(f"The error's order in 1 - rho is the lesser of {count} and the shape{here}.")
    if tail is None:
        yield paragraph(f"No tail: {result.reasons['tail']}.")
        return
    yield paragraph(f"The tail is P({i}) ~ C*{i}^(s - 1)*{tail.z}^-{i}.")
    if is_readable(tail.base):
        yield paragraph(f"{tail.z} = {show(tail.base)}", 4)
    elif is_readable(tail.equation):
        yield paragraph(f"{tail.z} is the least root above 1 of {show(tail.equation.lhs)}", 4)
    if is_readable(tail.shape):
        yield paragraph(f"s = {show(tail.shape)}", 4)
    values_text = f"at these values: {tail.z} {tail.values[0]:.10g}, s {tail.values[1]:.10g}" if tail.values else None
    yield paragraph(values_text or f"No values: {tail.reasons['values']}.", 4)
