"""What `orbitq derive --json` prints. A key that is null has its reason under `<key>_reason`."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import sympy

from orbitq.derivation import Derivation
from orbitq.derive.algebra.printing import Printer, show
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.results import Moments, SigmaSeries
from orbitq.derive.supplementary.taylor import QUANTITIES
from orbitq.language.errors import TOO_LARGE

_MOST_PHASES = 500


def derivation_json(result: Derivation) -> dict[str, Any]:
    unit = Printer(names={sympy.I: fresh_symbol(result.model, "j").name})
    document = {
        "model": result.model.name,
        "symbols": list(result.symbols),
        "fixed": {name: show(value) for name, value in result.fixed.items()},
        "assumptions": list(map(show, result.assumptions)),
    }
    reasons, equations = {}, {}
    for key in ("balance_equations", "characteristic_equations"):
        found = getattr(result, key) if result.phase_count <= _MOST_PHASES else None
        equations[key] = found and list(map(unit, found.values()))
        reasons[key] = result.reasons.get(
            key, f"there are more than {_MOST_PHASES} phases; the Python interface has them"
        )
    attempts = result.attempts and {key: None if f is None else unit(f) for key, f in vars(result.attempts).items()}
    exact = {
        "generating_function": _formula(result.generating_function),
        "moments": result.moments and _moments(result.moments),
        "attempts": attempts and _with_reasons(attempts, {"": "the service time's variance is infinite"}),
    }
    return document | {
        **_with_reasons({**equations, "stability": _formula(result.stability), **exact}, result.reasons | reasons),
        "slow_retrial": _slow_retrial(result),
        "heavy_load": _heavy_load(result, unit),
        "labels": result.labels,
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
    phases = [
        {name: v if isinstance(v, int) else str(v) for name, v in zip(result.variables, phase, strict=True)}
        for phase in slow.phases
    ]
    law = slow.phase_law and [
        {"phase": phase, "probability": show(formula)}
        for phase, formula in zip(phases, slow.phase_law.values(), strict=True)
    ]
    matrices = slow.jump_matrices or {}
    operators = {
        "phases": phases,
        "jump_matrices": {str(k): _entries(matrix) for k, matrix in matrices.items()},
    }
    entries = {
        "variable": _formula(slow.x),
        "phase_law": law,
        **{key: _formula(getattr(slow, key)) for key in ("drift", "diffusion", "fixed_point", "density")},
        "mean_series": slow.mean_series and list(map(_formula, slow.mean_series)),
        "variance_series": slow.variance_series and list(map(_formula, slow.variance_series)),
        "fixed_points": None if slow.fixed_points is None else [p._asdict() for p in slow.fixed_points],
        "operator_form": operators if matrices else None,
    }
    return _with_reasons(entries, slow.reasons | {"variance_series": slow.reasons.get("variance", "")}) | (
        _series(slow.series) if slow.series else {}
    )


def _heavy_load(result: Derivation, unit: Printer) -> dict[str, Any]:
    heavy, form, second = result.heavy_load, result.matrix_form, result.second_order
    entries: dict[str, Any] = {
        "parameter": heavy.parameter,
        "raises_load": heavy.raises_load,
        **{key: _formula(getattr(heavy, key)) for key in ("critical", "critical_equation", "shape", "rate")},
        "values": heavy.values and heavy.values._asdict(),
        "matrix_form": form
        and {
            "phases": [dict(zip(result.variables, phase, strict=True)) for phase in form.phases],
            **{name: _entries(matrix) for name, matrix in form.matrices.items()},
        },
        "second_order": second and {key: unit(formula) for key, formula in second._asdict().items()},
    }
    if result.order:
        terms, tail = result.heavy_terms, result.tail
        entries["heavy_terms"] = terms and _with_reasons(
            {"v": unit(terms.v), "order": unit(terms.order)}
            | {key: (found := getattr(terms, key)) and list(map(unit, found)) for key in ("terms", "values")},
            {"terms": TOO_LARGE, "values": "no gamma limit was found at these values"},
        )
        entries["tail"] = tail and _with_reasons(
            {key: _formula(getattr(tail, key)) for key in ("z", "equation", "base", "shape")}
            | {"values": tail.values and dict(zip(("base", "shape"), tail.values, strict=True))},
            tail.reasons,
        )
    return _with_reasons(
        entries, heavy.reasons | result.reasons | {"values": "no gamma limit was found at these values"}
    )


def _entries(matrix: Any) -> list[list[Any]]:
    return [[int(row), int(column), show(value)] for (row, column), value in sorted(matrix.todok().items())]


def _moments(moments: Moments) -> dict[str, Any]:
    general = moments.joint_factorial is not None
    entries: dict[str, Any] = {name: _formula(getattr(moments, name)) for name in QUANTITIES[: None if general else 2]}
    entries["unknowns"] = {symbol.name: meaning for symbol, meaning in moments.unknowns.items()}
    entries["factorial"] = list(map(_formula, moments.factorial or ()))
    if moments.joint_factorial is not None:
        entries["joint_factorial"] = {f"{m},{n}": _formula(f) for (m, n), f in moments.joint_factorial.items()}
    partial = {f"{name}_reason": why for name, why in moments.reasons.items() if name.endswith("factorial")}
    return _with_reasons(entries, moments.reasons) | partial


def _series(series: SigmaSeries) -> dict[str, Any]:
    formulas = {
        name: found and {"power": found.power, "terms": list(map(show, found.terms))}
        for name, found in series.measures.items()
    }
    values = {
        "cumulants": {str(r): list(map(float, terms)) for r, terms in series.cumulant_values.items()},
        "measures": {
            name: {"power": v.power, "terms": list(map(float, v.terms))} for name, v in series.measure_values.items()
        },
    }
    document = {
        "cumulant_series": {str(r): list(map(_formula, terms)) for r, terms in series.cumulants.items()},
        "measure_series": _with_reasons(
            formulas, {key.removeprefix("measures."): why for key, why in series.reasons.items()}
        ),
        **_with_reasons(
            {"series_values": values if series.cumulant_values else None},
            {"": series.reasons.get("values", "the queue is unstable")},
        ),
    }
    partial = {
        "cumulant_series": any(None in terms for terms in series.cumulants.values()),
        "mean_series": None in series.cumulants[1],
        "variance_series": None in series.cumulants[2],
    }
    return document | {f"{key}_reason": series.reasons["cumulants"] for key, lacks in partial.items() if lacks}
