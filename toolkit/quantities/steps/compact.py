"""Every formula again, as a short chain of definitions."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from orbitq import quantities as registry
from orbitq.blocks import Block
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.parts.sheet import Definition
from orbitq.derive.stages import Stages
from orbitq.language.errors import NotApplicableError
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Index, Quantity, Request
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial

_AT = {"x": mpmath.mpf(13) / 17, "z": mpmath.mpf(9) / 11}
_OPEN = (sympy.Integral, sympy.Sum, sympy.Product)
"""What a chain of plain formulas cannot hold. Nor can it hold a function other than the transform of a clock."""


class Chain(NamedTuple):
    """`results` are by the path of their quantity, and the index of their entry."""

    definitions: list[Definition]
    results: dict[tuple[str, Index], Formula]


def _entry(index: Index) -> str:
    is_name = len(index) == 1 and isinstance(index[0], str)
    return f".{index[0]}" if is_name else f"[{','.join(map(str, index))}]" * bool(index)


class Compact(Quantity):
    path, rank, section = "compact", 79, Section.EXACT
    meaning = "The results in named parts: `definitions`, and `results` by their paths."

    def derive(self, stages: Stages, request: Request) -> Chain:
        parts, results = parts_of(stages), dict[tuple[str, Index], Formula]()
        allowed = {*stages.model.defaults, *(fresh_symbol(stages.model, name).name for name in ("x", "kappa"))}
        clocks = stages.model.clocks.values()
        for quantity in registry.quantities():
            if quantity is not self and quantity.has_value and quantity.is_listed(stages, request):
                with suppress(NotApplicableError):
                    results |= {(quantity.path, k): f for k, f in quantity.in_parts(stages, request).items()}

        def stands_alone(path: str, formula: Formula) -> bool:
            """In the tail's formulas z is a root, and no free argument."""
            own = set() if path == "heavy_load.tail" else {fresh_symbol(stages.model, "z").name}
            whole = [formula, *(own for _, own in parts.sheet.needed(formula))]
            inputs = set(map(str, parts.sheet.inputs(formula))) - allowed - own
            calls = {call.name.rstrip("'") for f in whole for call in f.atoms(AppliedUndef)}
            is_of_laws = all(any(clock.describes(name) for clock in clocks) for name in inputs | calls)
            return is_of_laws and not any(f.has(*_OPEN) for f in whole)

        results = {key: formula for key, formula in results.items() if stands_alone(key[0], formula)}
        if not results:
            raise stages.declined("no result has a formula in the parameters alone")
        return Chain(parts.sheet.needed(*results.values()), results)

    def trials(self, found: Chain, bench: Bench) -> Iterator[Trial]:
        """The definitions are worked through in their order, and each result meets its own quantity's reference."""
        known: dict[tuple[bool, str], Value] = {}
        definitions = dict(found.definitions)

        def value(formula: Formula, at_critical: bool) -> Value:
            used = [name for name in formula.free_symbols if name in definitions]
            for name in used:
                if (at_critical, name.name) not in known:
                    known[at_critical, name.name] = value(definitions[name], at_critical)
            parts = {name.name: known[at_critical, name.name] for name in used}
            return bench.value(formula, _AT, at_critical=at_critical, named=parts)

        for (path, index), formula in found.results.items():
            quantity = registry.by_path(path)
            phase = bench.stages.slow_retrial.phases[index[0]] if "phase" in quantity.variables else None
            true = quantity.reference(bench.generic, _AT | {"index": index, "phase": phase})
            yield value(formula, quantity.at_critical), true

    def trial_names(self, found: Chain) -> list[str]:
        return [path + _entry(index) for path, index in found.results]

    def json(self, found: Chain, page: Page) -> Mapping[str, Any]:
        results = {
            name + _entry(index): page.written(formula)
            for (path, index), formula in found.results.items()
            for name in registry.by_path(path).paths
        }
        definitions = [{"name": name.name, "formula": page.written(formula)} for name, formula in found.definitions]
        stable = [formula for (path, _), formula in found.results.items() if not registry.by_path(path).at_critical]
        lines = [*stable, *(formula for _, formula in parts_of(page.stages).sheet.needed(*stable))]
        provisos = [page.written(proviso._asdict()) for proviso in page.provisos(*lines)]
        return {self.path: {"definitions": definitions, "results": results, "provisos": provisos}}

    def blocks(self, found: Chain, page: Page) -> Iterator[Block]:
        """Each quantity shows its own chain."""
        yield from ()
