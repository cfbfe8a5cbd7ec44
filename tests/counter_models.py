"""Small models with several counters, for the tests of their solver and of their stability."""

import orbitq


def model(state, measures=None, orbit=None, parameters=None, **transitions):
    """Each transition is (guard, rate, updates). `state` lists the counters, and may end with a table of ranges."""
    ranges = {name: "0.." for name in state if isinstance(name, str)}
    ranges |= state[-1] if isinstance(state[-1], dict) else {}
    rows = {
        name: {"when": when or "1 > 0", "rate": rate, "then": then} for name, (when, rate, then) in transitions.items()
    }
    return orbitq.Model(state=ranges, transitions=rows, measures=measures, orbit=orbit, parameters=parameters)


def classes(arrivals, retrials, services=None, measures=None):
    """One server, and an orbit i1, i2, ... for each class. An orbit that is not empty retries at its rate."""
    services, transitions = services or [1] * len(arrivals), {}
    for k, (arrival, retrial, service) in enumerate(zip(arrivals, retrials, services, strict=True), 1):
        transitions[f"arrive{k}"] = "n == 0", arrival, f"n = {k}"
        transitions[f"block{k}"] = "n > 0", arrival, f"i{k} += 1"
        transitions[f"retry{k}"] = f"n == 0 and i{k} > 0", retrial, f"n = {k}, i{k} -= 1"
        transitions[f"serve{k}"] = f"n == {k}", service, "n = 0"
    counters = [f"i{k + 1}" for k in range(len(arrivals))]
    return model([*counters, {"n": f"0..{len(arrivals)}"}], measures, **transitions)


def priority(first, second, retrial="0.7 * i"):
    """The first class waits in the queue q, and the second retries from the orbit i."""
    return model(
        ["q", "i", {"n": "0..2"}],
        orbit="i",
        arrive1=("n == 0", first, "n = 1"),
        arrive2=("n == 0", second, "n = 2"),
        wait=("n > 0", first, "q += 1"),
        block=("n > 0", second, "i += 1"),
        retry=("n == 0 and i > 0", retrial, "n = 2, i -= 1"),
        leave=("n > 0 and q == 0", "1.2 * (n == 1) + 0.8 * (n == 2)", "n = 0"),
        hand_over=("n > 0 and q > 0", "1.2 * (n == 1) + 0.8 * (n == 2)", "n = 1, q -= 1"),
    )


def tandem(arrival, *services, measures=None):
    """Stations a, b, c in a row. The law is a product, whatever their rates of service."""
    names = "abcd"[: len(services)]
    transitions = {"arrive": (None, arrival, "a += 1")}
    for name, following, service in zip(names, [*names[1:], None], services, strict=True):
        transitions[f"serve_{name}"] = (
            f"{name} > 0",
            service,
            f"{name} -= 1" + (f", {following} += 1" if following else ""),
        )
    return model(list(names), measures, **transitions)


def shorter_queue(arrival):
    return model(
        ["a", "b"],
        to_a=("a <= b", arrival, "a += 1"),
        to_b=("a > b", arrival, "b += 1"),
        serve_a=("a > 0", 1, "a -= 1"),
        serve_b=("b > 0", 0.5, "b -= 1"),
    )


def beside_a_queue(measures=None, **transitions):
    """The counter i, with these transitions, and an M/M/1 queue j that has nothing to do with it."""
    return model(["i", "j"], measures, **transitions, come=(None, 0.2, "j += 1"), go=("j > 0", 1, "j -= 1"))
