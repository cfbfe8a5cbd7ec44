"""Exact means, variances and measures of a model with several counters, where the equations close."""

from collections.abc import Hashable
from functools import cache

import sympy

from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.linear import ONE
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.counters.cells import Cells
from orbitq.derive.counters.poisson import Function, Poisson
from orbitq.derive.counters.setting import Setting
from orbitq.derive.measures import constants_in_measures
from orbitq.language.errors import NoClosedFormError
from orbitq.language.expressions.tree import COMPARISONS, UNDEFINED, Apply, Node, apply, calls, names


class CounterLaw:
    """The `Averages` of the whole process. Each `E(...)` and `rate(...)` is an unknown of its own."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self._process = setting, setting.process()
        cells = Cells(self._process)
        others = [*constants_in_measures(setting.model, setting.roles), *map(sympy.Symbol, setting.model.open_ended)]
        self._plain = Poisson(cells, others)
        self.field: Field = self._plain.field
        self.written = Tidy(self.field, setting.domain)
        self._value = cache(self._mean)

    def average(self, average: Apply) -> dict[Hashable, Ratio]:
        return {average: self.field.one}

    def value(self, form: dict[Hashable, Ratio]) -> Ratio:
        """Term by term if that can be done, as measures share their terms."""
        try:
            parts = (factor if key == ONE else factor * self._value(key) for key, factor in form.items())
            return sum(parts, self.field.zero)
        except NoClosedFormError:
            if len(form.keys() - {ONE}) < 2:
                raise
        self.field.renew()
        return self._of_sum(form)

    def moment(self, *factors: Node) -> Ratio:
        """The mean of a product."""
        return self._value(Apply("E", (apply("*", 1, *factors),)))

    def _mean(self, average: Hashable) -> Ratio:
        return self._of_sum({average: self.field.one})

    def _of_sum(self, form: dict[Hashable, Ratio]) -> Ratio:
        terms = [(key, factor) for key, factor in form.items() if isinstance(key, Apply)]
        nodes = [self.setting.known(key.args[0]) for key, _ in terms if key.op == "E"]
        switches = (switch for node in nodes for switch in calls(node, *COMPARISONS, "min", "max"))
        poisson = self._plain
        if not names(*switches).isdisjoint(self.setting.model.open_ended):
            poisson = Poisson(Cells(self._process, nodes), field=self.field)
        parts = (
            (cell, factor * value) for key, factor in terms for cell, value in self._function(key, poisson).items()
        )
        return poisson.mean(gather(parts)) + form.get(ONE, 0)

    def _function(self, average: Apply, poisson: Poisson) -> Function:
        if average.op == "rate":
            return poisson.flow(lambda arc: int(arc.name == average.args[0]))
        node = self.setting.known(average.args[0])
        return {cell: self._ratio(poisson.cells.decided(node, cell, keep=True)) for cell in poisson.cells.fine}

    def _ratio(self, node: Node) -> Ratio:
        if node == UNDEFINED:
            raise NoClosedFormError(cause="it is undefined in some state")
        formula: Formula = self.setting.roles.bind(to_sympy(node))
        if not formula.is_polynomial(*map(sympy.Symbol, self.setting.model.open_ended)):
            raise NoClosedFormError(cause="it is not a polynomial in the counters")
        return self.field(formula)
