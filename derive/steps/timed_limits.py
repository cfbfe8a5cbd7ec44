"""The steps of the two limits with general times. Both hold the orbit still, and follow a cycle of the phase."""

from collections.abc import Iterator
from contextlib import suppress

import sympy

from orbitq.derive.steps.cases import Line, equal
from orbitq.derive.steps.limits import density_lines
from orbitq.derive.supplementary.cycle import Cycle
from orbitq.derive.supplementary.kernel import View, eliminate, kernel
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.derive.terms.jets import Jet
from orbitq.language.errors import NoClosedFormError

Psi = sympy.Function("Psi")


def _transform_lines(stages: TimedStages, cycle: Cycle) -> Iterator[Line]:
    """`Psi(z, s) = E z^J exp(-s C)`, if it can be written."""
    *others, base = cycle.regenerations
    if not base.starts:
        raise stages.declined("no timer runs at a large orbit")
    z, s, one = *map(stages.setting.variable, "zs"), Jet(stages.algebra, 0, {}).constant(1)
    stages.algebra.renew()
    with suppress(NoClosedFormError):
        view = View(cycle.graph, one, lambda step: one * (step.rate * z**step.jump), one * s)
        rows = kernel(cycle.setting, view, [*others, base])
        for state in others:
            eliminate(rows, state)
        yield Line("cycle", equal(Psi(z.atom, s.atom), stages.write(cycle.setting.bound(rows[base][base][0] + 1))))


def timed_slow_lines(stages: TimedStages) -> Iterator[Line]:
    cycle, x = stages.slow_limit().cycle, stages.slow_limit().x.atom
    yield from _transform_lines(stages, cycle)
    for step, name, term in (("length", "EC", cycle.length), ("change", "EJ", cycle.change)):
        yield Line(step, equal(sympy.Function(name)(x), stages.write(term)))


def timed_heavy_lines(stages: TimedStages) -> Iterator[Line]:
    if stages.heavy_load.shape is None:
        raise stages.declined(stages.heavy_load.reasons["shape"])
    limit = stages.heavy_limit()
    yield from _transform_lines(stages, limit.cycle)
    length, at_critical = limit.duration, (limit.term("change", 1), limit.term("square", 0))
    coefficients = [limit.change / length, *(limit.at_critical(term / length) for term in at_critical)]
    yield from density_lines(stages, list(map(stages.write, coefficients)))
