"""Read the features that have tables of their own."""

from collections.abc import Mapping

from orbitq.language.errors import ModelError
from orbitq.language.kinds import Toml
from orbitq.language.queue.options import Options
from orbitq.language.queue.parts import Queue

_LOST = ("leave", "leaves", "lose", "loss", "lost_sales")
_FATES = {
    "orbit": ("retry", "retrial"),
    "resume": ("resumes", "resumed"),
    "repeat": ("repeats", "repeated", "restart", "restarts"),
    "lost": _LOST,
}
_POLICIES: dict[str, tuple[str, ...]] = {"single": (), "multiple": (), "bernoulli": (), "working": ()}


def _breakdowns(queue: Queue, value: Toml, key: str) -> None:
    options = Options(queue, value, key, '{ rate = 0.1, repair = { law = "gamma", shape = 2, rate = 3 } }')
    options.time("failure", "alpha", "rate", "failure", "failure_rate", "lifetime", "time_to_failure")
    options.time("repair", "beta", "repair", "repair_rate", "repair_time")
    fates = [options.word(_FATES, "customer", "service", "policy", "interrupted")]
    fates += [fate for fate in ("resume", "repeat") if options.flag(fate)]
    if len(given := set(filter(None, fates))) > 1:
        raise ModelError(options.place, f"the customer has two fates, {' and '.join(sorted(given))}", "Keep one.")
    queue.features["breakdowns"] = min(given, default="orbit")
    if isinstance(options.left.get("idle"), bool):
        if options.flag("idle"):
            queue.features["breakdowns.idle"] = "alike"
    elif options.time("idle_failure", "alpha0", "idle", "idle_rate", clock=True, required=False):
        queue.features["breakdowns.idle"] = "apart"
    options.close()


def _outgoing(queue: Queue, value: Toml, key: str) -> None:
    options = Options(queue, value, key, '{ rate = 0.4, service = { law = "gamma", shape = 2, rate = 3 } }')
    options.time("dial", "omega", "rate", "idle_time", clock=True)
    options.time("outgoing", "nu", "service", "service_rate", "service_time", "duration")
    queue.features["outgoing"] = "1"
    options.close()


def _second_service(queue: Queue, value: Toml, key: str) -> None:
    table = value if isinstance(value, Mapping) else {"rate": value}
    options = Options(queue, table, key, "{ probability = 0.3, rate = 2 }")
    queue.features["second_service"] = options.probability("p_s") or "1"
    options.own_time("second_service", "mu_s", "service", "service_time")
    options.close()


def _vacations(queue: Queue, value: Toml, key: str) -> None:
    options, has = Options(queue, value, key, '{ policy = "multiple", rate = 0.5 }'), queue.features
    policy, probability = options.word(_POLICIES, "policy", "type", "kind"), options.probability("p_v")
    slow = ("service", "working", "service_rate", "service_time")
    works = options.time("slow_service", "mu_v", *slow, required=False)
    if (policy == "working" or key.startswith("working")) and not works:
        raise ModelError(options.place, "a working vacation needs its 'service'", "Add it, as in service = 0.4.")
    if works and (probability or policy == "bernoulli"):
        cause = "a working vacation begins only when the system empties"
        raise ModelError(options.place, cause, 'Use policy = "single" or "multiple", with no probability.')
    if policy == "bernoulli" and not probability:
        raise options.missing("probability", "Add it, as in probability = 0.2.")
    if not (policy or probability or works):
        raise options.missing("policy", 'Add policy = "single", "multiple" or "bernoulli".')
    if options.flag("interruption", "interrupted"):
        if not works:
            raise ModelError(options.place, "only a working vacation can be interrupted", "Add its service.")
        has["vacations.interruption"] = "1"
    usual = "multiple" if works else "bernoulli"
    has["vacations"] = usual if policy in ("", "working") else policy
    if probability:
        has["vacations.probability"] = probability
    options.own_time("vacation", "eta", "vacation", "vacation_time")
    options.close()


def _preemption(queue: Queue, value: Toml, key: str) -> None:
    if value is False:
        return
    table = value if isinstance(value, Mapping) else {} if value is True else {"probability": value}
    options = Options(queue, table, key, '{ probability = 0.3, customer = "orbit" }')
    queue.features["preemption"] = options.probability("p_e") or "1"
    fates = {fate: _FATES[fate] for fate in ("orbit", "lost")}
    queue.features["preemption.customer"] = options.word(fates, "customer", "displaced", "interrupted") or "orbit"
    options.close()


def _inventory(queue: Queue, value: Toml, key: str) -> None:
    options, has = Options(queue, value, key, "{ s = 1, S = 4, replenishment = 0.5 }"), queue.features
    low = options.number("s", "s", "reorder_level", "reorder_point", "reorder")
    high = options.number("S", "S", "capacity", "max", "order_up_to")
    quantity = options.number("Q", "Q", "quantity", "order_quantity")
    if not low or not (high or quantity):
        raise options.missing("S" if low else "s")
    if high and quantity:
        remedy = "Keep S to fill the stock up to S, or Q for orders of a fixed size such as S - s."
        raise ModelError(options.place, "both S and Q are given", remedy)
    has["inventory"], has["inventory.s"] = high or f"{low} + {quantity}", low
    if quantity:
        has["inventory.Q"] = quantity
    queue.namer.require(f"{has['inventory']} > {low}", key, "Q must be positive" if quantity else "S must be above s")
    options.time("lead_time", "xi", "replenishment", "rate", "lead_rate", "lead_time", "lead")
    has["inventory.stockout"] = options.word({"orbit": _FATES["orbit"], "lost": _LOST}, "stockout") or "orbit"
    if options.flag("lost_sales"):
        has["inventory.stockout"] = "lost"
    options.close()


TABLES = {
    "breakdowns": _breakdowns,
    "outgoing": _outgoing,
    "second_service": _second_service,
    "vacations": _vacations,
    "preemption": _preemption,
    "inventory": _inventory,
}
