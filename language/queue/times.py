"""Read one of a queue's times: a rate, a law of phase type, or a law that becomes a clock."""

from collections.abc import Iterator, Mapping

from orbitq.language.errors import ModelError
from orbitq.language.expressions.spelling import declared, spelled
from orbitq.language.expressions.values import brief, is_infinite, is_name
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.laws import law_name, written_law
from orbitq.language.laws.law import Passage
from orbitq.language.queue.parts import Queue

MOMENTS = 12
"""A general service law has the parameters beta1 to this one; `GeneralService` continues the sequence."""

_PREFIXES = {"service": "", "arrivals": "arrival_"}


def symbols_in(value: Toml, depth: int = 3) -> Iterator[str]:
    if isinstance(value, Mapping) and depth:
        if isinstance(symbol := value.get("symbol"), str):
            yield declared(symbol)
        for inner in value.values():
            yield from symbols_in(inner, depth - 1)


def check_symbol(table: TomlTable, place: str) -> None:
    if "symbol" not in table:
        return
    if not isinstance(symbol := table["symbol"], str) or not is_name(declared(symbol)):
        raise ModelError(f"{place}.symbol", f"expected a name, found {brief(symbol)}", 'Write symbol = "beta".')
    if "law" not in table:
        named = f'{{ law = "gamma", shape = 2, rate = 3, symbol = "{symbol}" }}'
        remedy = f'Write {named}, or law = "general" with {symbol}1 and {symbol}2 under [parameters].'
        raise ModelError(place, "a symbol needs a law beside it, which supplies the numbers", remedy)


def is_rate(value: Toml) -> bool:
    """Whether a time is written as a number, or as an exponential law with no symbol."""
    if not isinstance(value, Mapping):
        return True
    return value.keys() <= {"law", "rate"} and str(value.get("law", "exponential")).strip().lower() == "exponential"


def read_time(queue: Queue, time: str, value: Toml, rate: str, key: str, *, clock: bool = False) -> None:
    """`key` is where the time is written, and `rate` names its rates. With `clock`, any law becomes a clock."""
    if not is_rate(value):
        read_law(queue, time, value, rate, key, clock=clock)
        return
    if isinstance(value, Mapping):
        value = written_law({"law": "exponential", **value}, f"{queue.namer.place}.{key}")["rate"]
    queue.times[time] = Passage(["1"], [["0"]], [queue.namer.bounded(value, rate, key)])


def read_law(queue: Queue, time: str, law: TomlTable, rate: str, key: str, *, clock: bool = False) -> Passage | None:
    """It gives stages if it is of phase type and has no symbol, and otherwise becomes a clock."""
    table, place = dict(law), f"{queue.namer.place}.{key}"
    check_symbol(table, place)
    own = ("symbol", "offset") if time in ("arrivals", "retrial") else ("symbol",)
    options = {name: table.pop(name) for name in own if name in table}
    if law_name(table, place) == "general" and (len(table) == 1 or "symbol" in options):
        table = _by_moments(queue, time, table, declared(options.get("symbol", "")), place)
    queue.laws[time], named = queue.namer.law(table, rate, _PREFIXES.get(time, f"{time}_"), key)
    stages = None if clock or "symbol" in options else queue.laws[time].stages(named)
    if stages is None:
        queue.clocks[time] = named | options
    queue.times[time] = stages or Passage(["1"], [["0"]], ["1"])
    return stages


def _by_moments(queue: Queue, time: str, table: TomlTable, symbol: str, place: str) -> dict[str, Toml]:
    """A general law whose fields are the parameters that formulas name its moments by."""
    has_moments = time == "service" and queue.has_moments
    if not symbol and not has_moments:
        remedy = 'Add one, as in symbol = "g", and give g1 and g2 under [parameters].'
        raise ModelError(place, "a general law needs a symbol to name its moments", remedy)
    symbol, parameters = symbol or "beta", queue.namer.parameters
    fields = {"mean": f"{symbol}1", "second_moment": f"{symbol}2"}
    for field, name in fields.items():
        if table.get(field, name) != name:
            if name in parameters:
                raise ModelError(place, f"{field} is given here, and as {name} under [parameters]", "Drop one.")
            parameters[name] = table[field]
        elif name not in parameters:
            remedy = f"Give at least {symbol}1 and {symbol}2 under [parameters]."
            if other := spelled(name, parameters):
                remedy = f"Spell the symbol as in the parameter {other!r}."
            raise ModelError(place, "a general law needs its moments", remedy)
    if has_moments:
        _higher_moments(queue, symbol)
    elif f"{symbol}3" in parameters and f"{symbol}3" not in queue.moments:
        cause = f"the numbers of this general law come from two moments, so {symbol}3 would be ignored"
        raise ModelError(place, cause, "Drop it, or name a law that has these moments and keep the symbol.")
    return {**table, **fields}


def _higher_moments(queue: Queue, symbol: str) -> None:
    """Those that are not given default to the gamma law's."""
    parameters = queue.namer.parameters
    queue.moments = [f"{symbol}{k}" for k in range(1, MOMENTS + 1)]
    queue.given_moments = next((k for k, name in enumerate(queue.moments) if name not in parameters), MOMENTS)
    queue.infinite_moments = [name for name in queue.moments[1:] if is_infinite(parameters.get(name))]
    for name in queue.infinite_moments:
        del parameters[name]
    first, second = queue.moments[:2]
    parameters.setdefault(second, f"2 * {first}^2")
    for k in range(2, MOMENTS):
        parameters.setdefault(f"{symbol}{k + 1}", f"{symbol}{k} * ({k} * {second} / {first} - {k - 1} * {first})")
