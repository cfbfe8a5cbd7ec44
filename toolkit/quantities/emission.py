"""Give a planned module its public functions, and have it validated and written."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from orbitq.codegen.generate import Generated, generate_module
from orbitq.codegen.plans.counters import plan_closed_forms
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.targets.build import Built
from orbitq.codegen.targets.python import docstring_text
from orbitq.codegen.validation.driver import validate
from orbitq.codegen.validation.probe import Comparison
from orbitq.families.family import Family, Variation
from orbitq.language.errors import LimitError, NotApplicableError
from orbitq.language.expressions.parser import Scope
from orbitq.language.expressions.tree import Node, exact
from orbitq.language.kinds import TomlTable
from orbitq.language.laws import LAWS, parse_law
from orbitq.language.laws.law import mapped
from orbitq.numerics.references.reference import Effort, Reference
from orbitq.quantities import quantities


def with_functions(plan: Plan) -> Plan:
    return replace(
        plan, functions=tuple(function for quantity in quantities() for function in quantity.functions(plan))
    )


def _planned(family: Family, measures: Mapping[str, str]) -> Iterator[Plan]:
    """A large system has its functions even where the family can plan no others, as when it has too many states."""
    own = iter(family.plans(measures))
    try:
        yield next(own)
    except (LimitError, NotApplicableError) as error:
        if not family.model.large_system or family.model.clocks:
            raise
        note = f"Only the large system has functions here: {docstring_text(error.cause)}."
        plan = plan_closed_forms(family.stages, has_counters=False)
        yield replace(plan, notes=(note, *plan.notes))
    yield from own


def plans(family: Family) -> Iterator[Plan]:
    """Ways to write the module, the best first."""
    measures = {q.function: q.measure_in(family.model) for q in quantities() if q.function and q.measure}
    return (with_functions(replace(plan, is_whole=True)) for plan in _planned(family, measures))


def _in_fractions(table: TomlTable) -> TomlTable:
    """A model reads a float as its shortest decimal, and a module as the binary number that it is."""
    depths = LAWS[table["law"]].depths
    return {"law": table["law"], **{field: mapped(Fraction, table[field], depth) for field, depth in depths.items()}}


def generate(family: Family, folder: Path, stem: str, target: str = "numpy", *, shared: bool = False) -> Generated:
    """A `shared` module imports orbitq's runtime, as the catalogue's do."""
    family = family.for_module()
    model = family.model

    def reference(effort: Effort, changes: Mapping[str, Node], tables: Mapping[str, TomlTable]) -> Reference:
        """A limit's parameter that is set reaches the module as the nearest float."""
        moved = family.stages.at(changes)
        rounded = {name: exact(Fraction(float(moved.number(name)))) for name in model.limits.values()}
        named = {key: tables[clock.symbol] for key, clock in model.clocks.items() if clock.symbol in tables}
        laws = {key: parse_law(_in_fractions(table), model.source, Scope(())) for key, table in named.items()}
        return family.module_reference(effort, Variation({**rounded, **changes}, laws=laws))

    def validated(built: Built) -> list[Comparison]:
        return validate(built, family.validation_points(built), reference)

    done = generate_module(plans(family), validated, folder, stem, target, shared=shared)
    return replace(done, warnings=(*done.warnings, *family.regime_warnings()))
