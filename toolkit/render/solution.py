"""What `orbitq solve` prints."""

from collections.abc import Callable
from typing import Any

import mpmath

from orbitq.language.expressions.evaluate import Real
from orbitq.language.model import Model
from orbitq.numerics.solvers.solution import OrbitLaw, Solution
from orbitq.quantities import quantities
from orbitq.render.terminal import paragraph, phase_label, plain, table

_ROWS = 12


def orbit_values(solution: Solution) -> dict[str, Real]:
    """The orbit's quantities that a solution gives, by their keys."""
    with mpmath.workdps((solution.digits or 16) + 10):
        values = {quantity.path.removeprefix("orbit."): quantity.solved(solution) for quantity in quantities("orbit")}
    return {key: value for key, value in values.items() if value is not None}


def json_number(value: Real, digits: int | None) -> float | str | None:
    if not mpmath.isfinite(value):
        return None
    return float(value) if digits is None else str(mpmath.nstr(value, digits, strip_zeros=False))


def json_error(estimate: Real, digits: int | None) -> float | str:
    return float(estimate) if digits is None else str(mpmath.nstr(estimate * 1.01, 3))


def solution_json(model: Model, solution: Solution, attempts: Any, *, joint: bool) -> dict[str, Any]:
    def number(value: Real) -> float | str | None:
        return json_number(value, solution.digits)

    def numbers(values: Any) -> list[Any]:
        return list(values.tolist() if solution.digits is None else map(number, values))

    orbit, error = solution.orbit, solution.error_estimate
    document: dict[str, Any] = {
        "model": model.name,
        "parameters": {name: number(value) for name, value in solution.parameters.items()},
        "orbit": {key: number(v) for key, v in orbit_values(solution).items()} | {"pmf": numbers(orbit.pmf) or None},
        "phases": [
            {"phase": dict(zip(solution.variables, phase, strict=True)), "probability": number(probability)}
            for phase, probability in solution.phases.items()
        ],
        "measures": {name: number(value) for name, value in solution.measures.items()},
        "error_estimate": json_error(error, solution.digits),
        "warnings": list(solution.warnings),
    }
    if len(solution.counters) > 1:
        document["counters"] = {
            name: {"mean": number(law.mean), "variance": number(law.variance), "pmf": numbers(law.pmf)}
            for name, law in solution.counters.items()
        }
    if joint and (states := solution.states):
        document["states"] = {
            "variables": list(states.variables),
            "values": states.values.tolist(),
            "probabilities": numbers(states.probabilities),
        }
    if solution.moments is not None:
        moments = dict(solution.moments)
        lists = {"factorial": list(map(number, moments.pop("factorial")))}
        pairs = {f"{m},{n}": number(value) for (m, n), value in moments.pop("joint_factorial", {}).items()}
        document["moments"] = (
            {name: number(value) for name, value in moments.items()}
            | lists
            | ({"joint_factorial": pairs} if pairs else {})
        )
    if solution.power_tail is not None:
        tail = solution.power_tail._asdict()
        document["power_tail"] = {key: json_number(value, None) for key, value in tail.items()}
    if attempts is not None:
        document["attempts"] = {"pmf": attempts.pmf.tolist(), "joint": attempts.joint.tolist()}
    return document | ({"joint": [numbers(row) for row in solution.joint]} if joint else {})


def solution_text(model: Model, solution: Solution, attempts: Any, *, joint: bool) -> str:
    def number(value: Real, digits: int = solution.digits or 12) -> str:
        return "undefined" if mpmath.isnan(value) else str(mpmath.nstr(mpmath.mpmathify(value), digits))

    orbit, i = solution.orbit, model.orbit
    spare = model.queue.moments[model.queue.given_moments :] if model.queue else ()
    settings = ", ".join(
        f"{name} = {float(value):.10g}" for name, value in solution.parameters.items() if name not in spare
    )
    several = solution.counters if len(solution.counters) > 1 else {}
    lines = [plain(model.name), paragraph(settings), "", f"Orbit ({i})" if several else "Orbit"]
    lines += table((key, number(value)) for key, value in orbit_values(solution).items())
    if several:
        summaries = ((name, number(law.mean), number(law.variance)) for name, law in several.items())
        lines += ["", "Counters", *table([("", "mean", "variance"), *summaries])]
    if tail := solution.power_tail:
        lines += ["", "Power tail", f"  P({i} > k) ~ {tail.constant:.6g} k^-{tail.exponent:.6g}"]
    if solution.measures:
        lines += ["", "Measures", *table((name, number(value)) for name, value in solution.measures.items())]

    if solution.moments is not None:
        named = [
            (name.replace("_", " "), number(v))
            for name, v in solution.moments.items()
            if "orbit" not in name and "factorial" not in name
        ]
        pairs = solution.moments.get("joint_factorial") or {
            (0, n): v for n, v in enumerate(solution.moments["factorial"])
        }
        label = "F({}, {})" if "joint_factorial" in solution.moments else "factorial {1}"
        lines += [
            "",
            f"Moments of {i}" if several else "Moments",
            *table([*named, *((label.format(*key), number(v)) for key, v in pairs.items() if any(key))]),
        ]
    if attempts is not None:
        lines += ["", "Law of the attempts since the last departure (--json has it jointly with the orbit)"]
        lines += table((str(m), f"{value:.10f}") for m, value in enumerate(attempts.pmf))

    lines += _law_lines(f"the orbit ({i})" if several else "the orbit", i, orbit, number)
    for name, law in several.items():
        if name != i:
            lines += _law_lines(name, name, law, number)

    if solution.variables:
        likeliest = sorted(sorted(solution.phases, key=lambda phase: -solution.phases[phase])[: 2 * _ROWS])
        lines += [
            "",
            "Phases" + (" (the likeliest; --json has all)" if len(solution.phases) > 2 * _ROWS else ""),
        ]
        lines += table((phase_label(solution.variables, p), number(solution.phases[p])) for p in likeliest)
    if joint:
        header = [i, *(phase_label(solution.variables, phase) for phase in solution.phases)]
        rows = ([str(level), *map(number, row)] for level, row in enumerate(solution.joint))
        title = f"Joint law of {i} and the phase (--json has that of all the variables)" if several else "Joint law"
        lines += ["", title, *table([header, *rows])]
    return "\n".join([*lines, "", f"Error estimate: {number(solution.error_estimate, 2)}"])


def _law_lines(title: str, name: str, law: OrbitLaw, number: Callable[..., str]) -> list[str]:
    cdf = law.pmf.cumsum()
    quantiles = (min(int((cdf < q).sum()), len(cdf) - 1) for q in (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999))
    shown = range(len(cdf)) if len(cdf) <= _ROWS else sorted({0, 1, 2, *quantiles})
    rows = ((str(k), number(law.pmf[k]), number(cdf[k], 6)) for k in shown)
    heading = f"Law of {title}" + (" (at some quantiles; --json has all)" if len(cdf) > _ROWS else "")
    return ["", heading, *table([(name, f"P({name})", f"P(<= {name})"), *rows])]
