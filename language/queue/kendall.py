"""Kendall's names, such as `M/E3/2`, as model files. The defaults give a mean service time of 1 and load 0.7."""

import re
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction

from orbitq.language.errors import ModelError
from orbitq.language.kinds import Toml, TomlTable

_NAME = re.compile(r"([A-Z]+\d{0,2}|M\^?\[?X\]?)/([A-Z]+\d{0,2})/(\d{1,6}|N|C)", re.IGNORECASE)
_BATCHES = {"d0": [["-3/2", 1], [1, -2]], "d1": [["1/2", 0], [0, "1/2"]], "d2": [[0, 0], [0, "1/2"]]}
_GENERAL = {"beta1": 1, "beta2": "2 * beta1^2"}
_MOMENTS: dict[str, TomlTable] = {"D": {"beta1": 1}, "G": _GENERAL, "GI": _GENERAL}


def is_kendall(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def kendall_document(name: str) -> dict[str, Toml]:
    arrivals, service, servers = name.upper().split("/")
    count = int(servers) if servers.isdigit() else 2
    parameters: dict[str, Toml] = {"lambda": Decimal("0.7") * count, "sigma": Decimal("0.5"), "N": count}
    queue = {"retrial": "sigma", "servers": "N", "arrivals": _arrivals(name, re.sub(r"[\^\[\]]", "", arrivals))}
    queue["service"] = _service(name, service, parameters)
    return {"name": f"{name} retrial queue", "parameters": parameters, "queue": queue}


def _phases(code: str, rate: Callable[[int | Fraction], Toml]) -> TomlTable | None:
    """`E3` or `H2` with mean 1, its rates written by `rate`. A mixture has equal weights, and means that double."""
    size = int(code[1:]) if re.fullmatch(r"[EH]\d+", code) else 0
    if not size:
        return None
    if code[0] == "E":
        return {"law": "erlang", "stages": size, "rate": rate(size)}
    rates = [str(rate(Fraction(2**size - 1, size * 2**k))) for k in reversed(range(size))]
    return {"law": "hyperexponential", "probabilities": [str(Fraction(1, size))] * size, "rates": rates}


def _arrivals(name: str, code: str) -> Toml:
    """The mean rate is `lambda` at the defaults."""
    if law := _phases(code, lambda rate: f"{rate} * lambda"):
        return law
    known = {
        "M": "lambda",
        "D": {"law": "deterministic", "time": "1 / lambda"},
        "MX": {"law": "batch", "rate": "lambda", "sizes": ["3/4", "1/4"]},
        "MMPP": {"law": "mmpp", "rate": "lambda", "intensities": ["1/2", "3/2"], "generator": [[-1, 1], [1, -1]]},
        "MAP": {"law": "map", "rate": "lambda", "d0": [[-2, 1], [1, -2]], "d1": [["1/2", "1/2"], [0, 1]]},
        "BMAP": {"law": "bmap", "rate": "lambda", **_BATCHES},
    }
    if code not in known:
        raise ModelError(name, f"unknown arrivals {code!r}", f"Use one of: {', '.join(known)}, E2, H2, ...")
    return known[code]


def _service(name: str, code: str, parameters: dict[str, Toml]) -> Toml:
    if law := _phases(code, lambda rate: rate):
        return law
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
    parameters |= _MOMENTS.get(code, {})
    return known[code]
