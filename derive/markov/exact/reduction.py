"""The transformed equations reduced to one, in the partial generating function F of one phase.

A phase that is left at a rate which grows with the orbit brings in a derivative. With none, the equations are
algebraic, and there is no F.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.kinds import Symbol
from orbitq.derive.algebra.linear import Echelon, Row
from orbitq.derive.markov.exact.relations import Relations
from orbitq.derive.markov.exact.transform import Derivative

_HIGHEST_ORDER = 2


class Reduction(NamedTuple):
    """F is that of phase `base`, and its derivative of this `order` equals `equation`.

    That, and each phase's function in `partials`, is linear in the lower derivatives and the boundary probabilities.
    """

    base: int
    order: int
    equation: Row
    partials: list[Row]


def reductions(relations: Relations) -> Iterator[Reduction]:
    """One for each phase that can be the base."""
    field, z = relations.field, relations.z
    kept = sorted({t.unknown.phase for t in relations.terms if isinstance(t.unknown, Derivative) and t.unknown.order})
    if len(kept) > _HIGHEST_ORDER:
        raise relations.symbolic.declined("the equations are solved only if retrials leave from one phase or two")
    by_phase: dict[int, Row] = {}
    for phase, unknown, power, factor in relations.terms:
        gather([(unknown, field(factor * z**power))], by_phase.setdefault(phase, {}))
    rows = list(map(relations.lowest, by_phase.values()))
    echelon = Echelon(rows, [[Derivative(phase, 0) for phase in relations.phases if phase not in kept]])
    partials = [echelon.reduce({Derivative(phase, 0): field.one}) for phase in relations.phases]
    if not kept and _is_in(partials, set()):
        yield Reduction(0, 0, {}, partials)
    rows = [left for row in rows if (left := echelon.reduce(row))] if kept else []
    if len(kept) > 1:
        rows += [_differentiated(row, z) for row in rows]
    for base in kept:
        if found := _in_one_function(rows, partials, base):
            yield found


def _differentiated(row: Row, z: Symbol) -> Row:
    raised = ((Derivative(key.phase, key.order + 1), v) for key, v in row.items() if isinstance(key, Derivative))
    return gather(raised, {key: value.derivative(z) for key, value in row.items()})


def _is_in(forms: Iterable[Row], allowed: set[Derivative]) -> bool:
    """Whether the forms hold no other function."""
    return {key for form in forms for key in form if isinstance(key, Derivative)} <= allowed


def _in_one_function(rows: list[Row], partials: list[Row], base: int) -> Reduction | None:
    """The other function is eliminated first, and then the highest derivatives of the base's own."""
    keys = {key for row in rows for key in row if isinstance(key, Derivative)}
    ranked = sorted(keys, key=lambda key: (key.phase == base, -key.order))
    echelon = Echelon(rows, [[key] for key in ranked])
    for order in range(_HIGHEST_ORDER + 1):
        if Derivative(base, order) in echelon.solved:
            equation, *forms = map(echelon.reduce, [echelon.solved[Derivative(base, order)], *partials])
            lower = {Derivative(base, k) for k in range(order)}
            return Reduction(base, order, equation, forms) if _is_in([equation, *forms], lower) else None
    return None
