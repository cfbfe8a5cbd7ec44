"""Read a `[queue]` table into its parts."""

from collections.abc import Mapping

from orbitq.language.errors import ModelError
from orbitq.language.expressions.spelling import spelled
from orbitq.language.expressions.values import brief, check_keys, is_endless
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.queue.features import TABLES
from orbitq.language.queue.naming import Namer
from orbitq.language.queue.options import Options
from orbitq.language.queue.parts import Queue
from orbitq.language.queue.streams import read_arrivals
from orbitq.language.queue.times import check_symbol, is_rate, read_law, read_time, symbols_in

_SIZES = {"orbit_size": "K", "waiting_room": "W", "guard_channels": "G", "sources": "S"}
_TIMES = {"impatience": "gamma", "setup": "theta", "negative": "delta"}
_PROBABILITIES = {"balking": "b", "give_up": "h", "feedback": "p"}
_KEYS = ("arrivals", "service", "servers", "retrial", "collisions", *_SIZES, *_TIMES, *_PROBABILITIES, *TABLES)
_BASIC_TABLES = {"breakdowns": {"rate", "repair"}, "outgoing": {"rate", "service"}}
_SYNONYMS = {
    **dict.fromkeys(("vacation", "working_vacation", "working_vacations"), "vacations"),
    **dict.fromkeys(("second", "optional_service", "second_optional_service", "second_phase"), "second_service"),
    **dict.fromkeys(("breakdown", "failures"), "breakdowns"),
    **dict.fromkeys(("preemptive", "push_out"), "preemption"),
    "stock": "inventory",
}
_ELSEWHERE = {
    **dict.fromkeys(("repair", "resume", "resumed"), 'breakdowns = { rate = 0.1, repair = 1, customer = "resume" }'),
    **dict.fromkeys(("retrial_time", "retrial_policy", "head"), 'retrial = { policy = "head", law = ... }'),
    **dict.fromkeys(("lead_time", "replenishment"), "inventory = { s = 1, S = 4, replenishment = 0.5 }"),
    **dict.fromkeys(("bernoulli_vacation", "bernoulli_vacations"), "vacations = { probability = 0.2, rate = 1 }"),
    **dict.fromkeys(("single_vacation", "single_vacations"), 'vacations = { policy = "single", rate = 1 }'),
    **dict.fromkeys(("multiple_vacation", "multiple_vacations"), 'vacations = { policy = "multiple", rate = 1 }'),
    **dict.fromkeys(("class", "priority", "priorities", "types"), "[queue.classes.voice], a table for each class"),
    "symbol": 'service = { law = "gamma", shape = 2, rate = 3, symbol = "beta" }',
}


def read_queue(written: TomlTable, parameters: TomlTable, place: str) -> Queue:
    keys = _usual_keys(written, place)
    table = {key: written[spelling] for key, spelling in keys.items()}
    namer = Namer(parameters, place)
    namer.symbols = set(symbols_in(table))
    queue = Queue(namer, is_basic=not namer.symbols and all(_is_basic(*entry) for entry in table.items()))
    if not queue.is_basic and table.get("service") == {"law": "general"}:
        namer.symbols.add("beta")

    def part(key: str, customary: str, example: str) -> Toml:
        if key not in table and not spelled(customary, parameters):
            raise ModelError(place, f"{key!r} is missing", f"Add it, as in {key} = {example}.")
        return table.get(key, spelled(customary, parameters))

    read_arrivals(queue, part("arrivals", "lambda", "0.5"))
    service = part("service", "mu", "1")
    law = service if isinstance(service, Mapping) else {"law": "exponential", "rate": service}
    read_law(queue, "service", law, "mu", "service")
    read_retrial(queue, part("retrial", "sigma", "0.2"))
    read_servers(queue, table, parameters)
    _simple_features(queue, table, parameters)
    for key, read in TABLES.items():
        if key in table:
            read(queue, table[key], keys[key])
    check_head(queue)
    return queue


def read_servers(queue: Queue, table: TomlTable, parameters: TomlTable) -> None:
    if "servers" in table or "N" in parameters:
        queue.servers = queue.namer.scalar(table.get("servers", "N"), "N", "servers")
        queue.namer.require(f"{queue.servers} >= 1", "servers", "there must be a server")


def _usual_keys(table: TomlTable, place: str) -> dict[str, str]:
    """Each key under its usual name, with the way that it is written."""
    keys: dict[str, str] = {}
    for written in table:
        if written in _ELSEWHERE:
            raise ModelError(place, f"unknown key {written!r}", f"Write it as in {_ELSEWHERE[written]}.")
        if (first := keys.setdefault(_SYNONYMS.get(written, written), written)) != written:
            raise ModelError(place, f"{first!r} and {written!r} are the same feature", "Keep one.")
    check_keys(keys, _KEYS, place)
    return keys


def _is_basic(key: str, value: Toml) -> bool:
    if key in _BASIC_TABLES:
        return isinstance(value, Mapping) and value.keys() == _BASIC_TABLES[key] and all(map(is_rate, value.values()))
    if key == "retrial":
        return not isinstance(value, Mapping) or value.keys().isdisjoint({"policy", "head"})
    return is_rate(value) if key in _TIMES else key not in TABLES


def _simple_features(queue: Queue, table: TomlTable, parameters: TomlTable) -> None:
    namer, has = queue.namer, queue.features
    # Phases can follow neither the patience of each customer, nor a setup that may be called off.
    clocks = {"impatience", "setup"} if table.keys() & {"impatience", "give_up"} else set()
    for key, name in {**_SIZES, **_TIMES, **_PROBABILITIES}.items():
        if key not in table or (key == "orbit_size" and is_endless(table[key], parameters)):
            continue
        if key in _TIMES:
            read_time(queue, key, table[key], name, key, clock=key in clocks)
            has[key] = "1"
        else:
            has[key] = namer.bounded(table[key], name, key, is_probability=key in _PROBABILITIES)
    if not isinstance(table.get("collisions", False), bool):
        raise ModelError(f"{namer.place}.collisions", f"found {brief(table['collisions'])}", "Write true or false.")
    if table.get("collisions"):
        has["collisions"] = "1"


def read_retrial(queue: Queue, value: Toml) -> None:
    namer = queue.namer
    options = Options(queue, value if isinstance(value, Mapping) else {"rate": value}, "retrial", "0.2")
    policy = options.word({"head": ("fcfs", "fifo", "head_of_orbit", "head_of_line")}, "policy")
    if options.flag("head") or policy:
        queue.features["head"] = "1"
        options.own_time("retrial", "sigma", "constant", clock=True)
        options.close()
        queue.constant_rate = None if "retrial" in queue.clocks else queue.times["retrial"].end[0]
        return
    table = options.left
    check_symbol(table, options.place)
    if "law" in table:
        read_law(queue, "retrial", table, "sigma", "retrial", clock=True)
        return
    check_keys(table, ("rate", "constant", "law", "policy"), options.place)
    if not table:
        raise ModelError(options.place, "the table is empty", "Give rate, constant or both.")
    if "rate" in table:
        queue.retrial_rate = namer.scalar(table["rate"], "sigma", "retrial.rate", own_name=True)
    if "constant" in table:
        name = "sigma0" if "rate" in table else "sigma"
        queue.constant_rate = namer.scalar(table["constant"], name, "retrial.constant")


def check_head(queue: Queue) -> None:
    place = queue.namer.place
    if "head" in queue.features and "give_up" in queue.features:
        cause = "the head of the orbit retries only while a server is free, so no retrial fails"
        raise ModelError(f"{place}.give_up", cause, "Drop give_up, or use impatience or balking.")
    if "head" in queue.features and "impatience" in queue.clocks:
        cause = "the state does not hold the order of the orbit, so the head's own patience cannot be followed"
        raise ModelError(f"{place}.impatience", cause, "Give a rate, or drop the policy of the retrials.")
