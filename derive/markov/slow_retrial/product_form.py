"""Recognise a reversible phase process, whose law is a product of a few named ratios."""

from typing import NamedTuple

import sympy

from orbitq.derive.algebra.elimination import PhaseProcess, gather
from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.language.model import Model


class ProductForm(NamedTuple):
    """The weights of the phases: as `ratios`, and as `weights` written in the symbols of `names`."""

    ratios: dict[int, Ratio]
    weights: dict[int, Formula]
    names: dict[Symbol, Formula]


def product_form(process: PhaseProcess, tidy: Tidy, model: Model) -> ProductForm | None:
    """Solve `W(p) Q(p, q) = W(q) Q(q, p)` along a tree, and check it on every other arc."""
    rates = process.rates
    if any((target, source) not in rates for source, target in rates):
        return None
    neighbours = gather((source, [target]) for source, target in sorted(rates, reverse=True))
    order = process.phases[:1]
    ratios, weights = {order[0]: process.one}, {order[0]: sympy.S.One}
    parts: dict[Formula, Symbol] = {}
    for source in order:
        for target in neighbours.get(source, ()):
            step = rates[source, target] / rates[target, source]
            if target not in ratios:
                number = sympy.Rational(int(step.top.content()), int(step.bottom.content()))
                part = tidy(step / tidy.field(number))
                named = parts.setdefault(part, sympy.Dummy()) if part.free_symbols else part
                ratios[target], weights[target] = ratios[source] * step, weights[source] * number * named
                order.append(target)
            elif source < target and ratios[source] * step != ratios[target]:
                return None
    labels = [fresh_symbol(model, f"eta{k + 1}" if len(parts) > 1 else "eta") for k in range(len(parts))]
    renamed = dict(zip(parts.values(), labels, strict=True))
    written = {phase: weight.xreplace(renamed) for phase, weight in weights.items()}
    return ProductForm(ratios, written, dict(zip(labels, parts, strict=True)))
