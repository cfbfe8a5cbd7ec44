"""The transformed equations reduced to one, in the partial generating function F of one phase.

Its order is the number of phases that are left at a rate which grows with the orbit. With none, the equations are
algebraic, and there is no F.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.linear import Echelon, Row, combined
from orbitq.derive.markov.exact.relations import Relations
from orbitq.derive.markov.exact.transform import Derivative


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
    field, z, declined = relations.field, relations.z, relations.symbolic.declined
    slopes = sorted({t.unknown for t in relations.terms if isinstance(t.unknown, Derivative) and t.unknown.order})
    if len(slopes) > 2 or any(slope.order > 1 for slope in slopes):
        raise declined(
            "the equations are solved only if the rates that grow with the orbit are linear, in two phases at most"
        )
    rows: dict[int, Row] = {}
    for phase, unknown, power, factor in relations.terms:
        gather([(unknown, field(factor * z**power))], rows.setdefault(phase, {}))
    functions = [Derivative(phase, 0) for phase in relations.phases]
    kept = [Derivative(slope.phase, 0) for slope in slopes]
    others: list[Hashable] = [function for function in functions if function not in kept]
    echelon = Echelon(map(relations.lowest, rows.values()), [others, slopes])
    if echelon.solved.keys() != {*others, *slopes}:
        raise declined("the equations do not fix the generating function")
    partials = [echelon.reduce({function: field.one}) for function in functions]
    system = {slope.phase: echelon.reduce({slope: field.one}) for slope in slopes}
    if len(slopes) < 2:
        base = slopes[0].phase if slopes else 0
        yield Reduction(base, len(slopes), system.get(base, {}), partials)
        return
    for own, other in (kept, kept[::-1]):
        first = system[own.phase]
        if other in first:
            second = combined(
                [
                    (field.one, {key: value.derivative(z) for key, value in first.items()}),
                    *((first[key], system[key.phase]) for key in kept if key in first),
                ]
            )
            without = Echelon([first | {Derivative(own.phase, 1): -field.one}], [[other]]).reduce
            yield Reduction(own.phase, 2, without(second), list(map(without, partials)))
