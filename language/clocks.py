"""`Clock`: a time that need not be exponential, and the names that formulas give to its law."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from orbitq.language.errors import ModelError
from orbitq.language.expressions.tree import Node
from orbitq.language.expressions.values import is_name
from orbitq.language.laws import Law
from orbitq.language.laws.gamma import General

_FUNCTIONS = ("min", "max", "sqrt", "exp", "log", "sum", "product", "integral", "P", "E", "rate")
_VARIABLES = ("x", "z", "kappa")


class Clock(NamedTuple):
    """`running` timers, each of law `law`. The first of all runs for `offset` instead, if that is given.

    When one ends, one of `transitions` may fire; their rates are read as probabilities. While `paused` holds, timers
    are kept and do not advance. Each of the transitions `restarts` replaces a timer by a fresh one.

    `symbol` names the law's transform. If the law `is_arbitrary`, formulas hold for any law: they are in `beta(s)`,
    `beta'(s)`, ..., the moments `beta1`, `beta2`, ..., and the density and its derivatives at 0, `beta_f0`, `beta_f1`.
    """

    law: Law
    running: Node
    offset: Node | None
    transitions: list[str]
    paused: Node
    restarts: list[str]
    symbol: str
    is_arbitrary: bool

    def moment_name(self, k: int) -> str:
        return f"{self.symbol}{k}"

    def density_name(self, k: int) -> str:
        return f"{self.symbol}_f{k}"

    def moment_order(self, name: str) -> int | None:
        """The order of the moment that has this name, if one has."""
        found = re.fullmatch(rf"{re.escape(self.symbol)}([1-9]\d?)", name)
        return int(found[1]) if found else None

    def density_order(self, name: str) -> int | None:
        found = re.fullmatch(rf"{re.escape(self.symbol)}_f(\d)", name)
        return int(found[1]) if found else None

    def describes(self, name: str) -> bool:
        """Whether this is the name of its transform, of a moment or of a derivative of its density."""
        return name == self.symbol or bool(self.moment_order(name)) or self.density_order(name) is not None

    def clashes(self, declared: Collection[str]) -> list[str]:
        """The declared names that its own would be taken for. A `general` law's moments may be parameters."""
        own = [name for name in declared if name == self.symbol or self.density_order(name) is not None]
        if self.is_arbitrary and self.symbol != _stem(self.law):
            own += [name for name in declared if self.moment_order(name)]
        return sorted(own)


def _stem(law: Law) -> str:
    """`beta`, for a `general` law whose fields are the parameters `beta1` and `beta2`."""
    mean = law["mean"] if isinstance(law, General) else None
    return mean[:-1] if isinstance(mean, str) and mean.endswith("1") and law["second_moment"] == f"{mean[:-1]}2" else ""


def with_symbols(clocks: Mapping[str, Clock], declared: Collection[str], places: Mapping[str, str]) -> dict[str, Clock]:
    """Check the symbols that were given, and find one for each other clock."""
    named = {key: clock for key, clock in clocks.items() if clock.symbol}
    for key, clock in named.items():
        others = [other for name, other in named.items() if name != key]
        if cause := _fault(clock, declared, others):
            raise ModelError(places[key], cause, "Choose another symbol.")
    for key, clock in clocks.items():
        if key not in named:
            choices = (_stem(clock.law), "beta", f"beta_{key}", *(f"beta_{'c' * k}" for k in range(1, 2000)))
            tried = (clock._replace(symbol=name, is_arbitrary=isinstance(clock.law, General)) for name in choices)
            taken = list(named.values())
            named[key] = next(one for one in tried if not _fault(one, declared, taken))
    return {key: named[key] for key in clocks}


def _fault(clock: Clock, declared: Collection[str], others: Collection[Clock]) -> str:
    """Clocks may share a symbol if they have one law."""
    symbol = clock.symbol
    if not is_name(symbol):
        return f"{symbol!r} is not a valid name"
    if symbol in (*_FUNCTIONS, *_VARIABLES):
        return f"{symbol!r} cannot name a transform, as formulas have another use for it"
    if clash := clock.clashes(declared):
        return f"the symbol {symbol!r} gives formulas the name {clash[0]!r}, which the model declares"
    for other in others:
        if other.symbol == symbol and (other.law.name, other.law.fields) != (clock.law.name, clock.law.fields):
            return f"another clock has the symbol {symbol!r} and another law"
        if other.moment_order(symbol) or clock.moment_order(other.symbol):
            return f"of the symbols {symbol!r} and {other.symbol!r}, one would be a moment of the other"
    return ""
