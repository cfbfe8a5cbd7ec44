"""The combinations of classes and features that mean nothing, or that counts cannot follow."""

from collections.abc import Mapping
from typing import NoReturn

from orbitq.language.errors import ModelError
from orbitq.language.kinds import TomlTable
from orbitq.language.queue.parts import Queue
from orbitq.language.queue.reading import check_head

_BY_HAND = "Print the model without it by `orbitq expand`, and add its transitions there."
_REMEDIES = {
    **dict.fromkeys(("setup", "vacations", "inventory", "collisions"), _BY_HAND),
    "second_service": "Write both services as one phase_type law.",
    **dict.fromkeys(("preemption", "preemptive"), 'Write priority = "preemptive" in [queue].'),
    "queue": "Write waiting_room = inf, or its number of places.",
    "persistence": "Write the probabilities of leaving: balking at the first attempt, and give_up at a later one.",
}


def refuse_keys(table: TomlTable, misplaced: Mapping[str, str], place: str) -> None:
    for key in table:
        if key in _REMEDIES:
            raise ModelError(f"{place}.{key}", f"a queue with classes cannot have {key!r}", _REMEDIES[key])
        if key in misplaced:
            raise ModelError(f"{place}.{key}", f"{key!r} does not belong here", misplaced[key])


def _refuse(part: Queue, key: str, cause: str, remedy: str) -> NoReturn:
    raise ModelError(f"{part.namer.place}.{key}", cause, remedy)


def check_class(queue: Queue, part: Queue, written: TomlTable) -> None:
    has = part.features
    if "orbit" not in has and "waiting_room" not in has:
        remedy = "Add retrial = 0.5 for an orbit, waiting_room = inf for a queue, or waiting_room = 0 to lose them."
        raise ModelError(part.namer.place, "nothing says where its blocked customers go", remedy)
    if "orbit" not in has:
        _check_without_orbit(part, written)
    if "waiting_room" not in has and "reneging" in has:
        _refuse(part, "reneging", "the class has no waiting room to leave", "Use impatience for the orbit.")
    if "waiting_room" in has and "reserve" in has:
        cause = "its customers would wait beside idle servers"
        _refuse(part, "reserve", cause, "Drop the waiting room, or the reserve.")
    if "sources" in has and not part.is_poisson:
        _refuse(part, "sources", "the sources of a class need exponential times to their calls", "Give a rate.")
    if "orbit" in has:
        check_head(part)
    if queue.features["priority"] != "preemptive" and "displaced" in written:
        _refuse(part, "displaced", "no customer is displaced", 'Add priority = "preemptive" to [queue].')
    if len(queue.classes) == 1 and "displaced" in written:
        _refuse(part, "displaced", "no class can displace the first", "List the classes from the highest priority.")


def _check_without_orbit(part: Queue, written: TomlTable) -> None:
    has = part.features
    needs_orbit = [key for key in ("orbit_size", "give_up", "guard_channels") if key in written]
    needs_orbit += ["reneging"] * ("reneging.retry" in has)
    needs_orbit += ["feedback"] * ("feedback" in has and bool(has["waiting_room"]))
    for key in needs_orbit:
        _refuse(part, key, "the class has no orbit", f"Add its retrial rate, or drop {key}.")
    if "impatience" in part.clocks:
        cause = "the state does not hold the order of a waiting room, so a law of patience cannot be followed"
        _refuse(part, "impatience", cause, "Give a rate.")
    if "impatience" in has and "reneging" in has:
        _refuse(part, "reneging", "with no orbit, impatience is the same as reneging", "Keep one.")


def check_servers(queue: Queue, written: TomlTable) -> None:
    has, (first, *later) = queue.features, queue.classes.values()
    if has.get("breakdowns") in ("resume", "repeat"):
        _refuse(queue, "breakdowns", "with classes, a failed server cannot keep its customer", _BY_HAND)
    if "breakdowns" in has and not queue.is_memoryless("failure"):
        _refuse(queue, "breakdowns", "with classes, the time to a failure must be exponential", "Give a rate.")
    if has["priority"] and not later:
        _refuse(queue, "priority", "there is only one class", "Drop it, or add a class.")
    if has["priority"] == "non_preemptive" and "waiting_room" not in first.features:
        cause = "the first class has no waiting room, so nothing gives it a server before the others"
        _refuse(queue, "priority", cause, 'Give it waiting_room = inf, or write priority = "preemptive".')
    if has["priority"] == "preemptive":
        _check_preemption(queue)
    elif "displaced" in written:
        _refuse(queue, "displaced", "no customer is displaced", 'Add priority = "preemptive".')


def _check_preemption(queue: Queue) -> None:
    parts, alone = list(queue.classes.values()), f"{queue.servers} == 1"
    if "breakdowns" in queue.features:
        queue.namer.require(alone, "breakdowns", "breakdowns with preemptive priority need a single server")
    for part in parts:
        for key in sorted(part.features.keys() & {"reserve", "guard_channels"}):
            _refuse(part, key, "preemptive priority keeps no servers free", "Drop one of the two.")
    for part in parts[:-1]:
        if any(event.size > 1 for event in part.events):
            _refuse(part, "arrivals", "a class that preempts must arrive one at a time", "Drop the batches.")
    for part in parts[1:]:
        fate, has = part.features.get("displaced"), part.features
        if (fate == "orbit" and "orbit" not in has) or (fate == "queue" and "waiting_room" not in has):
            _refuse(part, "displaced", f"the class has no {fate} to go to", "Give the class a `displaced` of its own.")
        if fate == "resume" and "service" in part.clocks:
            part.namer.require(alone, "displaced", "a resumed service that is a clock needs a single server")
