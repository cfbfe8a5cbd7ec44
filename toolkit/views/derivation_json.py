"""What `orbitq derive --json` prints. A key that is null has its reason under `<key>_reason`."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import sympy

from orbitq.derivation import Derivation
from orbitq.derive.algebra.printing import Printer, show
from orbitq.derive.symbolic import fresh_symbol

_MOST_PHASES = 500


def derivation_json(result: Derivation) -> dict[str, Any]:
    unit = Printer(names={sympy.I: fresh_symbol(result.model, "j").name})
    document = {
        "model": result.model.name,
        "symbols": list(result.symbols),
        "fixed": {name: show(value) for name, value in result.fixed.items()},
        "assumptions": list(map(show, result.assumptions)),
    }
    reasons, equations = dict(result.reasons), {}
    for key in ("balance_equations", "characteristic_equations"):
        found = getattr(result, key) if result.phase_count <= _MOST_PHASES else None
        equations[key] = found and list(map(unit, found.values()))
        reasons.setdefault(key, f"there are more than {_MOST_PHASES} phases; the Python interface has them")
    return document | {
        **_with_reasons({**equations, "stability": _formula(result.stability)}, reasons),
        "slow_retrial": _slow_retrial(result),
        "heavy_load": _heavy_load(result),
        "self_check": [asdict(check) for check in result.checks],
        "warnings": list(result.warnings),
    }


def _formula(expression: Any) -> str | None:
    return None if expression is None else show(expression)


def _with_reasons(entries: Mapping[str, Any], reasons: Mapping[str, str]) -> dict[str, Any]:
    document = {}
    for key, value in entries.items():
        document[key] = value
        if value is None:
            document[f"{key}_reason"] = reasons.get(key) or next(iter(reasons.values()))
    return document


def _slow_retrial(result: Derivation) -> dict[str, Any]:
    slow = result.slow_retrial
    phases = [dict(zip(result.variables, phase, strict=True)) for phase in slow.phases]
    law = slow.phase_law and [
        {"phase": phase, "probability": show(formula)}
        for phase, formula in zip(phases, slow.phase_law.values(), strict=True)
    ]
    matrices = slow.jump_matrices or {}
    operators = {
        "phases": phases,
        "jump_matrices": {
            str(k): [
                [int(row), int(column), show(rate)] for (row, column), rate in sorted(matrix.todok().items())
            ]
            for k, matrix in matrices.items()
        },
    }
    entries = {
        "variable": _formula(slow.x),
        "phase_law": law,
        **{key: _formula(getattr(slow, key)) for key in ("drift", "diffusion", "fixed_point", "density")},
        "mean_series": slow.mean_series and list(map(show, slow.mean_series)),
        "variance_series": slow.variance_series and list(map(show, slow.variance_series)),
        "fixed_points": None if slow.fixed_points is None else [p._asdict() for p in slow.fixed_points],
        "operator_form": operators if matrices else None,
    }
    return _with_reasons(entries, slow.reasons | {"variance_series": slow.reasons.get("variance", "")})


def _heavy_load(result: Derivation) -> dict[str, Any]:
    heavy = result.heavy_load
    entries = {
        "parameter": heavy.parameter,
        "raises_load": heavy.raises_load,
        **{key: _formula(getattr(heavy, key)) for key in ("critical", "critical_equation", "shape", "rate")},
        "values": heavy.values and heavy.values._asdict(),
    }
    return _with_reasons(entries, heavy.reasons | {"values": "no gamma limit was found at these values"})
