"""A queue with classes in words, for reports. Rates go by their names, so the words hold at any values."""

from collections import defaultdict
from collections.abc import Iterator

from orbitq.language.queue.classes.customers import Customers
from orbitq.language.queue.classes.transitions import Transitions
from orbitq.language.queue.parts import Queue

_FATES = {
    "queue": "goes back to the waiting room, and later begins its service again",
    "orbit": "joins the orbit",
    "resume": "waits, and resumes its service before others of its class",
    "lost": "is lost",
}
_HABITS = {
    "sources": ("number of sources", "Its calls come from {} sources, each at that rate while it has none present."),
    "orbit_size": ("places in the orbit", "Its orbit has {} places."),
    "reserve": ("servers left to others", "It leaves {} servers free for the others."),
    "guard_channels": ("servers closed to retrials", "A retrial needs more than {} free servers."),
    "balking": ("probability of balking", "A blocked arrival leaves with probability {}."),
    "give_up": ("probability of giving up", "After a failed retrial a customer leaves with probability {}."),
    "reneging": ("rate of leaving the waiting room", "Each customer leaves the waiting room at rate {}."),
    "reneging.retry": ("probability of retrying after reneging", "It then joins the orbit with probability {}."),
    "feedback": ("probability of feedback", "A served customer comes back with probability {}."),
}
_OF_SERVERS = {
    "breakdowns": "Servers fail and are repaired.",
    "outgoing": "Idle servers make calls of their own.",
    "negative": "Each negative customer removes one customer in service.",
}


def description(made: Transitions) -> str:
    count, servers = len(made.classes), made.queue.servers
    who = "One class of customers has" if count == 1 else f"{count} classes of customers share"
    sentences = [f"{who} {'one server' if servers == '1' else f'{servers} servers'}."]
    if made.has["priority"] == "preemptive":
        sentences += [
            "A call that finds no free server displaces a customer of the last class in service after its own."
        ]
    elif count > 1 and any(one.w for one in made.classes):
        sentences += ["A server that comes free takes a customer from the first waiting room that has one."]
    for one, label in zip(made.classes, made.queue.classes, strict=True):
        sentences += _of_class(one, "" if label == str(one.number) else f" ({label})")
    return " ".join([*sentences, *(words for key, words in _OF_SERVERS.items() if key in made.has)])


def _rate(part: Queue, time: str) -> str:
    """The rate of an exponential time, and "" for any other."""
    return part.times[time].end[0] if time in part.times and part.is_memoryless(time) else ""


def _time(part: Queue, time: str) -> str:
    rate = _rate(part, time)
    return f"at rate {rate}" if rate else f"in a time of the {part.laws[time].name.replace('_', '-')} law"


def _of_class(one: Customers, label: str) -> Iterator[str]:
    part = one.queue
    stream = "in batches" if any(event.size > 1 for event in part.events) else "in a stream that is not Poisson"
    arrives = f"at rate {part.events[0].rate}" if part.is_poisson else stream
    yield f"Class {one.number}{label} arrives {arrives}, and is served {_time(part, 'service')}."
    if one.w:
        size = "no end" if one.has_endless_room else f"{one.has['waiting_room']} places"
        yield f"Its waiting room has {size}."
    if one.i:
        yield _of_orbit(part)
    if "impatience" in one.has:
        yield f"Each customer leaves the {'orbit' if one.i else 'waiting room'} {_time(part, 'impatience')}."
    unused = () if one.i else ("give_up", "guard_channels")
    yield from (words.format(one.has[key]) for key, (_, words) in _HABITS.items() if key in one.has.keys() - unused)
    if one.fate:
        yield f"A displaced customer {_FATES[one.fate]}."


def _of_orbit(part: Queue) -> str:
    if "retrial" in part.clocks:
        who = "the head retries" if "head" in part.features else "one customer retries at each tick of a clock"
        return f"It has an orbit of its own, in which {who}, {_time(part, 'retrial')}."
    rates = [f"{part.retrial_rate} for each customer"] if part.retrial_rate else []
    rates += [f"{part.constant_rate} for the whole orbit"] if part.constant_rate else []
    return f"It has an orbit of its own, which retries at rate {' plus '.join(rates)}."


def _meanings_in(one: Customers) -> Iterator[tuple[str | None, str]]:
    part = one.queue
    yield from ((one.i, "customers in the orbit"), (one.w, "customers in the waiting room"), (one.m, "arrival phase"))
    for counters, words in ((one.service.counters, "services"), (one.held, "interrupted services")):
        yield from ((name, words + f" in phase {k}" * (len(counters) > 1)) for k, name in enumerate(counters, 1))
    yield part.arrival_rate if part.is_poisson else "", "arrival rate"
    yield from ((_rate(part, "service"), "service rate"), (_rate(part, "impatience"), "rate of impatience"))
    yield part.retrial_rate, "retrial rate of one customer"
    yield part.constant_rate, "retrial rate of the whole orbit"
    yield one.has.get("waiting_room"), "places in the waiting room"
    yield from ((one.has.get(key), words) for key, (words, _) in _HABITS.items())


def meanings(made: Transitions) -> dict[str, str]:
    """The words for each variable, and each parameter that has one role."""
    roles: defaultdict[str, defaultdict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for one in made.classes:
        for name, words in _meanings_in(one):
            if name and (name in made.state or name in made.queue.namer.parameters):
                roles[name][words].append(str(one.number))
    found = {made.queue.servers: "servers"} if made.queue.servers in made.queue.namer.parameters else {}
    for name, uses in roles.items():
        for words, numbers in uses.items() if len(uses) == 1 else ():
            found[name] = f"{words}, {'classes' if numbers[1:] else 'class'} {' and '.join(numbers)}"
    return found
