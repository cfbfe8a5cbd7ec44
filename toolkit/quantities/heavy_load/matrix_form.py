"""The gamma limit in matrix form."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import mpmath

from orbitq.blocks import Block, Display
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.algebra.printing import Printer
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.results import MatrixForm
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.matrix_form import large_orbit_terms
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Quantity
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial, exactly


class Matrices(Quantity):
    path, rank, section = "heavy_load.matrix_form", 64, Section.HEAVY_LOAD
    meaning = "The matrices Q, D, S, Q1 and D1 from which the gamma limit follows."
    methods: ClassVar = {MarkovStages: lambda stages, _: stages.matrix_form()}

    def trials(self, found: MatrixForm, bench: Bench) -> Iterator[Trial]:
        """They must give the drift of a large orbit, the shape and the rate."""
        heavy, values, name = bench.generic.heavy, bench.generic.values(), bench.stages.model.limits["heavy_load"]

        def terms(t: Real) -> tuple[Real, Real, Real]:
            def numbers(matrix: Any) -> mpmath.matrix:
                return mpmath.matrix([[numeric(f, values | {name: t}, {}) for f in row] for row in matrix.tolist()])

            return large_orbit_terms({label: numbers(matrix) for label, matrix in found.matrices.items()})

        (critical, shape, rate), step = heavy.gamma(), mpmath.mpf(10) ** -15
        (a_0, a_1, b_0), beside = terms(critical), terms(critical * (1 + step))[0]
        yield exactly(terms(values[name])[0]), Value(heavy.far_drift(values[name]), b_0 * 1e-30)
        yield exactly(2 * a_1 / b_0 + 2), exactly(shape + 1)
        yield exactly(2 * abs(beside - a_0) / (step * b_0)), exactly(rate)

    def json(self, found: MatrixForm, page: Page) -> Mapping[str, Any]:
        return {self.path: {"phases": list(map(page.phase, found.phases)), **page.written(found.matrices)}}

    def blocks(self, found: MatrixForm, page: Page) -> Iterator[Block]:
        heavy = page.stages.heavy_load
        if len(found.phases) <= 4 and None in (page.chain(heavy.shape), page.chain(heavy.rate)):
            yield page.text(
                "With $psi Q = 0$, $psi e = 1$, $chi Q = -psi D$ and $f Q = -psi Q1$, these are $a_0 = psi D e$, "
                "$a_1 = psi D1 e + f D e$ and $b_0 = psi S e + 2 chi D e$, where",
                remark=True,
            )
            for label, matrix in found.matrices.items():
                yield Display(page.own(label), "; ".join(", ".join(map(Printer("^"), row)) for row in matrix.tolist()))
