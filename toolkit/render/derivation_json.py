"""What `orbitq derive --json` prints. A key that is null has its reason under `<key>_reason`."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import reduce
from typing import Any

from sympy import Expr

from orbitq.derive.algebra.kinds import Formula
from orbitq.language.errors import Reason
from orbitq.quantities.page import Page
from orbitq.quantities.results import Results
from orbitq.quantities.sections import Section

_NULL_AS_A_WHOLE = ("moments", "attempts")
"""Where none of their parts has a value, these objects are null themselves."""


def _exact_formulas(results: Results) -> Iterator[Formula]:
    for quantity, found in results.listed.items():
        if quantity.section is Section.EXACT and not isinstance(found, Reason):
            yield from (formula for formula in quantity.entries(found).values() if isinstance(formula, Expr))


def derivation_json(results: Results) -> dict[str, Any]:
    stages, page = results.stages, Page(results.stages, results.request)
    slow, heavy = stages.slow_retrial, stages.heavy_load
    flat: dict[str, Any] = {
        "model": stages.model.name,
        "symbols": stages.symbols,
        "fixed": page.written(stages.fixed),
        "assumptions": page.written(stages.assumptions),
    }
    setting = {
        "slow_retrial.variable": (page.written(slow.x), slow.reasons.get("drift")),
        "heavy_load.parameter": (heavy.parameter, heavy.reasons.get("critical")),
        "heavy_load.raises_load": (heavy.raises_load, heavy.reasons.get("critical")),
    }
    for path, (value, reason) in setting.items():
        flat |= {path: value} if value is not None else {path: None, f"{path}_reason": reason}
    for quantity, found in results.listed.items():
        for path in quantity.paths if isinstance(found, Reason) else ():
            flat |= {path: None, f"{path}_reason": found}
        if not isinstance(found, Reason):
            flat |= quantity.json(found, page)
    document: dict[str, Any] = {}
    for path, value in flat.items():
        *groups, key = path.split(".")
        reduce(lambda outer, group: outer.setdefault(group, {}), groups, document)[key] = value
    for group in _NULL_AS_A_WHOLE:
        if all(value is None or isinstance(value, Reason) for value in document[group].values()):
            document |= {group: None, f"{group}_reason": next(filter(None, document[group].values()))}
    return document | {
        "provisos": [page.written(proviso._asdict()) for proviso in page.provisos(*_exact_formulas(results))],
        "numbers": results.numbers,
        "labels": stages.labels,
        "checked": results.verdicts,
        "self_check": list(map(asdict, results.reported)),
        "warnings": results.warnings,
    }
