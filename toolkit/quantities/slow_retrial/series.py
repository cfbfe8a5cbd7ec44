"""The orbit's cumulants and the model's measures as series in sigma."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import sympy

from orbitq.blocks import Block, Math, text
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.printing import Printer
from orbitq.derive.results import Laurent, SigmaSeries
from orbitq.derive.stages import Stages
from orbitq.numerics.references.reference import DIGITS, Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page, with_reasons
from orbitq.quantities.quantity import Arguments, Found, Index, Quantity, Request, present
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial, exactly

_show = Printer("^")


def _term(truth: Reference, r: int, k: int) -> Value:
    """The coefficient of `sigma^(k - 1)` in the r-th cumulant."""
    if k == 0 and r <= 2:
        return Value.to(DIGITS, truth.root[r - 1])
    return truth.series(k, max(r, 2)).cumulant(r)[k]


def _partial_reason(path: str, terms: list[Formula | None], page: Page) -> dict[str, str]:
    series = page.stages.with_series(page.order).series
    return {f"{path}_reason": series.reasons["cumulants"]} if series and None in terms else {}


class _OneCumulant(Quantity):
    """Its first term is always given, and the section of the series shows the rest."""

    section, suffix, pattern = Section.SLOW_RETRIAL, "[k]", r"\.([0-6])"
    cumulant: ClassVar[int]

    def derive(self, stages: Stages, request: Request) -> Found:
        slow = stages.with_series(request.order)
        return present(getattr(slow, self.path.removeprefix("slow_retrial.")), slow.reasons, "variance")

    def entries(self, found: list[Formula | None]) -> Mapping[Index, Formula | None]:
        return {(k,): term for k, term in enumerate(found)}

    def has_result(self, found: list[Formula | None]) -> bool:
        return any(term is not None for term in found)

    def request(self, index: Index) -> Request:
        return Request(2, *index)

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return _term(truth, self.cumulant, *at["index"])

    def trials(self, found: list[Formula | None], bench: Bench) -> Iterator[Trial]:
        for (k,), formula in reversed(list(self.entries(found).items())):
            if formula is not None:
                yield bench.value(formula), _term(bench.generic, self.cumulant, k)

    def json(self, found: list[Formula | None], page: Page) -> Mapping[str, Any]:
        return {self.path: page.written(found)} | _partial_reason(self.path, found, page)

    def blocks(self, found: list[Formula | None], page: Page) -> Iterator[Block]:
        yield from ()


class MeanSeries(_OneCumulant):
    path, rank, cumulant = "slow_retrial.mean_series", 48, 1
    meaning = "The coefficient of sigma^(k - 1) in the orbit's mean."


class VarianceSeries(_OneCumulant):
    path, rank, cumulant = "slow_retrial.variance_series", 49, 2
    meaning = "The coefficient of sigma^(k - 1) in the orbit's variance."


class _Series(Quantity):
    section = Section.SERIES
    methods: ClassVar = {Stages: lambda stages, request: stages.with_series(request.order).series}

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return stages.with_series(request.order).series is not None

    def _line(self, label: str, formulas: Laurent | None, values: Laurent | None, why: str, page: Page) -> Block:
        sigma = sympy.Symbol(page.names["sigma"])
        if formulas and all(page.fits(term, 0.5) for term in formulas.terms):
            return text("@ = @", label, Math(_in_powers(formulas, sigma)))
        if values and values.terms:
            rounded = values._replace(terms=[sympy.N(value, 10) for value in values.terms])
            return text("@ = @, at these values", label, Math(_in_powers(rounded, sigma)))
        return text("@: @.", label, why or "it is too long to print")


def _in_powers(series: Laurent, sigma: sympy.Symbol) -> str:
    parts = []
    for power, term in enumerate(series.terms, series.power):
        factor = "" if power == 0 else ("*" if power > 0 else "/") + _show(sigma ** abs(power))
        if term != 0:
            parts.append((f"({_show(term)})" if factor and not term.is_Atom else _show(term)) + factor)
    return " + ".join([*parts, f"O({_show(sigma ** (series.power + len(series.terms)))})"]).replace("+ -", "- ")


class CumulantSeries(_Series):
    path, suffix, pattern, rank = "slow_retrial.cumulant_series", "[r,k]", r"\.([1-4])[,.] ?([0-6])", 50
    meaning = "The coefficient of sigma^(k - 1) in the orbit's r-th cumulant."

    def entries(self, found: SigmaSeries | None) -> Mapping[Index, Formula | None]:
        return {(r, k): term for r, terms in (found.cumulants if found else {}).items() for k, term in enumerate(terms)}

    def has_result(self, found: SigmaSeries) -> bool:
        return any(term is not None for term in self.entries(found).values())

    def request(self, index: Index) -> Request:
        return Request(2, max(index[1], 1))

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return _term(truth, *at["index"])

    def trials(self, found: SigmaSeries, bench: Bench) -> Iterator[Trial]:
        formulas = {index: formula for index, formula in self.entries(found).items() if formula is not None}
        for (r, k), formula in sorted(formulas.items(), key=lambda pair: -sum(pair[0])):
            yield bench.value(formula), _term(bench.generic, r, k)

    def json(self, found: SigmaSeries, page: Page) -> Mapping[str, Any]:
        terms = list(self.entries(found).values())
        return {self.path: page.written(found.cumulants)} | _partial_reason(self.path, terms, page)

    def blocks(self, found: SigmaSeries, page: Page) -> Iterator[Block]:
        for r, terms in found.cumulants.items():
            label, values = {1: "mean", 2: "variance"}.get(r, f"cumulant {r}"), found.cumulant_values.get(r, [])
            yield self._line(label, Laurent(-1, terms), Laurent(-1, values), found.reasons.get("cumulants", ""), page)


class MeasureSeries(_Series):
    path, rank = "slow_retrial.measure_series", 51
    meaning = "Each measure's leading power of sigma, and its terms."

    def trials(self, found: SigmaSeries, bench: Bench) -> Iterator[Trial]:
        for name, series in found.measures.items():
            if series is not None:
                true = bench.generic.series(len(series.terms) - 1, 4).measure(name, series.power)
                yield from zip(map(bench.value, series.terms), true, strict=False)

    def has_result(self, found: SigmaSeries) -> bool:
        return any(found.measures.values())

    def json(self, found: SigmaSeries, page: Page) -> Mapping[str, Any]:
        written = {name: series and page.written(series._asdict()) for name, series in found.measures.items()}
        return {self.path: with_reasons(written, {name: found.reasons.get(f"measures.{name}", "") for name in written})}

    def blocks(self, found: SigmaSeries, page: Page) -> Iterator[Block]:
        for name, series in found.measures.items():
            why = found.reasons.get(f"measures.{name}", "")
            yield self._line(name, series, found.measure_values.get(name), why, page)


class SeriesValues(_Series):
    path, rank = "slow_retrial.series_values", 52
    meaning = "The coefficients of both kinds of series at the given values."

    def derive(self, stages: Stages, request: Request) -> Found:
        series = super().derive(stages, request)
        return present(
            series if series.cumulant_values else None, {"": "the queue is unstable"} | series.reasons, "values"
        )

    def trials(self, found: SigmaSeries, bench: Bench) -> Iterator[Trial]:
        true = bench.given.series(len(found.cumulant_values[1]) - 1, 4)
        for r, terms in found.cumulant_values.items():
            yield from zip(map(exactly, terms), true.cumulant(r), strict=False)
        for name, (power, terms) in found.measure_values.items():
            yield from zip(map(exactly, terms), true.measure(name, power), strict=False)

    def json(self, found: SigmaSeries, page: Page) -> Mapping[str, Any]:
        cumulants = {str(r): list(map(float, terms)) for r, terms in found.cumulant_values.items()}
        measures = {
            name: {"power": p, "terms": list(map(float, terms))} for name, (p, terms) in found.measure_values.items()
        }
        return {self.path: {"cumulants": cumulants, "measures": measures}}

    def blocks(self, found: SigmaSeries, page: Page) -> Iterator[Block]:
        """They are shown in place of the formulas that are too long."""
        yield from ()
