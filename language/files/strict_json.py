"""JSON has no NaN and no infinity."""

import json
from collections.abc import Callable
from math import isfinite


def strict_json(document: object, stand_in: Callable[[float], object], indent: int | None = None) -> str:
    """`stand_in` gives what is written for a float that is not finite."""

    def finite(value: object) -> object:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(finite, value))
        return stand_in(value) if isinstance(value, float) and not isfinite(value) else value

    return json.dumps(finite(document), indent=indent, allow_nan=False)
