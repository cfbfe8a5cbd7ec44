"""Kendall's names, such as `M/E3/2`, as model files. The defaults give a mean service time of 1 and load 0.7."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

from orbitq.language.errors import ModelError

_NAME = re.compile(r"([A-Z]+\d{0,2}|M\^?\[?X\]?)/([A-Z]+\d{0,2})/(\d{1,6}|N|C)", re.IGNORECASE)
_MATRIX = [[-1, 1], [1, -1]]


def is_kendall(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def kendall_document(name: str) -> dict[str, Any]:
    arrivals, service, servers = name.upper().split("/")
    count = int(servers) if servers.isdigit() else 2
    queue: dict[str, Any] = {"retrial": "sigma", "servers": "N"}
    parameters: dict[str, Any] = {"lambda": Decimal("0.7") * count, "sigma": Decimal("0.5"), "N": count}
    queue["arrivals"] = _arrivals(name, re.sub(r"[\^\[\]]", "", arrivals))
    queue["service"] = _service(name, service, parameters)
    return {"name": f"{name} retrial queue", "parameters": parameters, "queue": queue}


def _mixture(size: int) -> tuple[list[str], list[Fraction]]:
    """Equal weights, and means that double from one to the next and average 1."""
    return [str(Fraction(1, size))] * size, [Fraction(2**size - 1, size * 2**k) for k in reversed(range(size))]


def _order(code: str, letter: str) -> int:
    return int(code[1:]) if re.fullmatch(rf"{letter}\d+", code) else 0


def _arrivals(name: str, code: str) -> Any:
    """The mean rate is `lambda` at the defaults."""
    if stages := _order(code, "E"):
        return {"law": "erlang", "stages": stages, "rate": f"{stages} * lambda"}
    if size := _order(code, "H"):
        weights, rates = _mixture(size)
        return {"law": "hyperexponential", "probabilities": weights, "rates": [f"{r} * lambda" for r in rates]}
    known = {
        "M": "lambda",
        "D": {"law": "deterministic", "time": "1 / lambda"},
        "MX": {"law": "batch", "rate": "lambda", "sizes": ["3/4", "1/4"]},
        "MMPP": {"law": "mmpp", "rate": "lambda", "intensities": ["1/2", "3/2"], "generator": _MATRIX},
        "MAP": {"law": "map", "rate": "lambda", "d0": [[-2, 1], [1, -2]], "d1": [["1/2", "1/2"], [0, 1]]},
        "BMAP": {
            "law": "bmap",
            "rate": "lambda",
            "d0": [["-3/2", 1], [1, -2]],
            "d1": [["1/2", 0], [0, "1/2"]],
            "d2": [[0, 0], [0, "1/2"]],
        },
    }
    if code not in known:
        raise ModelError(name, f"unknown arrivals {code!r}", f"Use one of: {', '.join(known)}, E2, H2, ...")
    return known[code]


def _service(name: str, code: str, parameters: dict[str, Any]) -> Any:
    if stages := _order(code, "E"):
        return {"law": "erlang", "stages": stages, "rate": stages}
    if size := _order(code, "H"):
        weights, rates = _mixture(size)
        return {"law": "hyperexponential", "probabilities": weights, "rates": list(map(str, rates))}
    known = {
        "M": 1,
        "D": {"law": "deterministic", "time": "beta1"},
        "G": {"law": "general"},
        "GI": {"law": "general"},
        "U": {"law": "uniform", "low": "1/2", "high": "3/2"},
        "PH": {"law": "phase_type", "probabilities": [1, 0], "generator": [[-2, 1], [0, -1]]},
    }
    if code not in known:
        raise ModelError(name, f"unknown service {code!r}", f"Use one of: {', '.join(known)}, E2, H2, ...")
    parameters |= {"beta1": 1} if code in ("D", "G", "GI") else {}
    parameters |= {"beta2": "2 * beta1^2"} if code in ("G", "GI") else {}
    return known[code]
