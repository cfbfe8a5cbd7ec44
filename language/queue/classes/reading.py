"""Read a `[queue]` that has `classes`. Each class is a `Queue` of its own, and the outer one has the servers."""

import re
from collections.abc import Mapping
from dataclasses import replace

from orbitq.language.errors import LimitError, ModelError
from orbitq.language.expressions.spelling import spelled
from orbitq.language.expressions.values import brief, check_keys, is_endless
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.queue.classes.refusals import check_class, check_servers, refuse_keys
from orbitq.language.queue.features import TABLES
from orbitq.language.queue.naming import Namer
from orbitq.language.queue.options import Options
from orbitq.language.queue.parts import Queue
from orbitq.language.queue.reading import read_retrial, read_servers
from orbitq.language.queue.streams import read_arrivals
from orbitq.language.queue.times import read_law, read_time, symbols_in

_MOST_CLASSES = 30
_SIZES = {"orbit_size": "K", "waiting_room": "W", "sources": "S", "reserve": "R"}
_NUMBERS = {"guard_channels": "G", "balking": "b", "give_up": "h", "feedback": "p"}
_OF_CLASS = ("name", "arrivals", "reneging", *_SIZES)
_OF_EITHER = ("service", "retrial", "impatience", "displaced", *_NUMBERS)
_OF_SERVERS = ("classes", "servers", "priority", "breakdowns", "outgoing", "negative")
_PRIORITIES = {"non_preemptive": ("nonpreemptive", "head_of_line", "relative"), "preemptive": ("absolute",)}
_FATES = {"queue": ("waiting_room", "wait"), "orbit": ("retry",), "resume": ("resumes",), "lost": ("leave", "leaves")}


class _ClassNamer(Namer):
    """Its names bear the number of a class: `mu` becomes `mu2`, and the first phase's `mu1` becomes `mu2_1`."""

    def __init__(self, outer: Namer, number: int, label: str) -> None:
        vars(self).update(vars(outer))
        self.class_number, self.place = number, f"{outer.place}.classes.{label}"

    def define(self, name: str, value: Toml) -> str:
        stem, *rest = re.split(r"(?=\d)", name, maxsplit=1)
        return super().define("_".join([f"{stem}{self.class_number}", *rest]), value)


def read_classes(table: TomlTable, parameters: TomlTable, place: str) -> Queue:
    refuse_keys(table, dict.fromkeys(_OF_CLASS[1:], "Put it in each class that has it."), place)
    check_keys(table, [*_OF_SERVERS, *_OF_EITHER], place)
    entries, namer = _entries(table["classes"], f"{place}.classes"), Namer(parameters, place)
    namer.symbols = {symbol for part in (table, *entries.values()) for symbol in symbols_in(part)}
    queue = Queue(namer, is_basic=False, has_moments=False)
    _servers(queue, table, parameters)
    shared = Queue(namer, is_basic=False, has_moments=False)
    _habits(shared, table)
    for number, (label, entry) in enumerate(entries.items(), 1):
        own = _ClassNamer(namer, number, label)
        refuse_keys(entry, dict.fromkeys(_OF_SERVERS, "Put it in [queue], above the classes."), own.place)
        check_keys(entry, [*_OF_CLASS, *_OF_EITHER], own.place)
        queue.classes[label] = _class(own, _with_declared(entry, table, parameters, own), shared)
        check_class(queue, queue.classes[label], entry)
    check_servers(queue, table)
    return queue


def _entries(value: Toml, place: str) -> dict[str, TomlTable]:
    """Each class under its name, or else its number."""
    remedy = "Write a table for each class, as in [queue.classes.voice], with its arrivals, service and retrial."
    if not isinstance(value, Mapping | list | tuple) or not value:
        raise ModelError(place, f"expected the tables of the classes, found {brief(value)}", remedy)
    if len(value) > _MOST_CLASSES:
        raise LimitError(place, f"there are more than {_MOST_CLASSES} classes", "Merge some.")
    entries: dict[str, TomlTable] = {}
    for key, entry in value.items() if isinstance(value, Mapping) else enumerate(value, 1):
        if not isinstance(entry, Mapping):
            raise ModelError(f"{place}.{key}", f"expected a table, found {brief(entry)}", remedy)
        label = entry.get("name", str(key))
        if not isinstance(label, str) or not label.strip() or not label.isprintable():
            raise ModelError(f"{place}.{key}.name", f"expected a name, found {brief(label)}", 'Write name = "voice".')
        if label in entries:
            raise ModelError(place, f"two classes are called {label!r}", "Rename one.")
        entries[label] = entry
    return entries


def _servers(queue: Queue, table: TomlTable, parameters: TomlTable) -> None:
    read_servers(queue, table, parameters)
    queue.features["priority"] = _word(queue, table, "priority", _PRIORITIES)
    for key in ("breakdowns", "outgoing"):
        if key in table:
            TABLES[key](queue, table[key], key)
    if "negative" in table:
        read_time(queue, "negative", table["negative"], "delta", "negative")
        queue.features["negative"] = "1"


def _word(queue: Queue, table: TomlTable, key: str, words: Mapping[str, tuple[str, ...]]) -> str:
    options = Options(queue, table, key, "")
    options.place = queue.namer.place
    return options.word(words, key)


def _with_declared(entry: TomlTable, outer: TomlTable, parameters: TomlTable, namer: _ClassNamer) -> TomlTable:
    """A rate that is declared as `mu2`, or as `mu` for all, needs no key."""
    table = dict(entry)
    for key, stem in {"arrivals": "lambda", "service": "mu", "retrial": "sigma"}.items():
        own = spelled(f"{stem}{namer.class_number}", parameters)
        is_for_all = key == "service" or (key == "retrial" and "waiting_room" not in entry)
        if key not in entry and key not in outer and (name := own or (is_for_all and spelled(stem, parameters))):
            table[key] = name
    for key, example in {"arrivals": "0.3", "service": "1"}.items():
        if key not in table and key not in outer:
            raise ModelError(namer.place, f"{key!r} is missing", f"Add it, as in {key} = {example}.")
    return table


def _habits(queue: Queue, table: TomlTable) -> None:
    """What a class may say for itself, or `[queue]` for all."""
    has = queue.features
    if "service" in table:
        service = table["service"]
        law = service if isinstance(service, Mapping) else {"law": "exponential", "rate": service}
        read_law(queue, "service", law, "mu", "service")
    if "retrial" in table:
        read_retrial(queue, table["retrial"])
        has["orbit"] = "1"
    if "impatience" in table:
        read_time(queue, "impatience", table["impatience"], "gamma", "impatience", clock=True)
        has["impatience"] = "1"
    if "displaced" in table:
        has["displaced"] = _word(queue, table, "displaced", _FATES)
    for key, name in _NUMBERS.items():
        if key in table:
            has[key] = queue.namer.bounded(table[key], name, key, is_probability=key != "guard_channels")


def _class(namer: Namer, table: TomlTable, shared: Queue) -> Queue:
    """An endless waiting room has the size ""."""
    endless = {key for key in ("orbit_size", "waiting_room") if is_endless(table.get(key), namer.parameters)}
    part = _inherited(shared, namer, {*table, *(["retrial"] if "waiting_room" in endless else [])})
    read_arrivals(part, table["arrivals"])
    _habits(part, table)
    for key, name in _SIZES.items():
        if key in table and key not in endless:
            part.features[key] = namer.bounded(table[key], name, key)
    if "waiting_room" in endless:
        part.features["waiting_room"] = ""
    if "reneging" in table:
        value = table["reneging"]
        options = Options(part, value if isinstance(value, Mapping) else {"rate": value}, "reneging", "0.5")
        if not (rate := options.number("theta", "rate")):
            raise options.missing("rate", "Write reneging = { rate = 0.5, retry = 0.3 }.")
        part.features["reneging"] = rate
        if retry := options.number("r", "retry", is_probability=True):
            part.features["reneging.retry"] = retry
        options.close()
    return part


def _inherited(shared: Queue, namer: Namer, own: set[str]) -> Queue:
    """A class that has the shared parts, but for the keys that are its `own`."""
    if "retrial" in own:
        own, shared = own | {"orbit", "head"}, replace(shared, retrial_rate=None, constant_rate=None)
    return replace(
        shared,
        namer=namer,
        times={key: time for key, time in shared.times.items() if key not in own},
        laws={key: law for key, law in shared.laws.items() if key not in own},
        clocks={key: clock for key, clock in shared.clocks.items() if key not in own},
        features={key: text for key, text in shared.features.items() if key not in own},
    )
