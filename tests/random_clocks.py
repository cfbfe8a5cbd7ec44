"""Random models with one orbit and general times. Run it as `python tests/random_clocks.py 200` for a longer sweep."""

import random
import sys

import orbitq

LAWS = (
    lambda r: {"law": "erlang", "stages": 2, "rate": r.randint(5, 12)},
    lambda r: {"law": "hyperexponential", "probabilities": [0.25, 0.75], "rates": [r.randint(2, 4), r.randint(5, 9)]},
)


def random_model(seed):
    """The server's phase n is 0 when idle and 1 in service. f is 1 while the service is paused."""
    r = random.Random(seed)
    parameters, clocks, transitions = {"lambda": r.randint(2, 5) / 10, "sigma": r.randint(10, 30) / 10}, {}, {}
    state = {"i": "0..", "n": "0..1"}

    def maybe(chance):
        return r.random() < chance

    def rate(name, low=1, high=6):
        parameters[name] = r.randint(low, high) / 10
        return name

    def clock(name, symbol, running, **more):
        clocks[name] = r.choice(LAWS)(r) | {"running": running, **more} | ({"symbol": symbol} if maybe(0.85) else {})

    def move(name, when, then, **how):
        transitions[name] = {"when": when, "then": then, **how}

    up, arrivals = "", "lambda"
    if maybe(0.15):
        state["m"], arrivals = "0..1", "lambda * (1 + m)"
        move("switch", "1", "m = 1 - m", rate=rate("q"))
    if breaks := maybe(0.4):
        state["f"], up = "0..1", " and f == 0"
        move("fail", "n == 1 and f == 0", "f = 1", rate=rate("a"), **({"restart": "service"} if maybe(0.25) else {}))
        if maybe(0.7):
            clock("repair", "r", "f")
        move("mend", "f == 1", "f = 0", **({"clock": "repair"} if "repair" in clocks else {"rate": rate("nu", 20, 40)}))
        if maybe(0.3):
            move("abandon", "f == 1 and n == 1", r.choice(["n = 0", "n = 0, i += 1"]), rate=rate("d"))
            move("waits", "f == 1 and n == 0", "n = 1", rate="lambda")
    clock("service", "beta", "n == 1", paused="f == 1" if breaks else False)
    move("arrival", "n == 0" + up, "n = 1", rate=arrivals)
    move("blocked", "n > 0", "i += 1", rate=arrivals)
    if maybe(0.3):
        move("pair", "1", "i += 2", rate=f"lambda * {rate('c', 1, 2)}")
    if maybe(0.15):
        move("kill", "n == 1" + up, "n = 0", rate=rate("delta"))
    if maybe(0.15):
        move("expel", "n == 1" + up, "i += 1", rate=rate("e", 1, 2), restart="service")
    if maybe(0.15):
        move("leave", "1", "i -= 1", rate=f"i * {rate('gamma')}")

    kind, tries = r.choice(["classical", "classical", "constant", "linear", "general"]), "n == 0 and i > 0" + up
    if kind == "general":
        clock("retry", "alpha", tries)
        move("retrial", "1", "n = 1, i -= 1", clock="retry")
    else:
        speed = {"classical": "i * sigma", "constant": "3 * sigma", "linear": "i * sigma + 1/20"}[kind]
        move("retrial", tries, "n = 1, i -= 1", rate=speed)
    if kind == "classical" and maybe(0.2):
        move("collide", "n == 1" + up, "n = 0, i += 1", rate="i * sigma")

    after = r.choice(["nothing", "feedback", "bernoulli", "empty", "again", "outgoing"])
    if after in ("bernoulli", "empty", "outgoing"):
        state["n"] = "0..2"
        clock("away", "g", "n == 2")
        move("back", "i > 0" if after == "empty" and maybe(0.5) else "1", "n = 0", clock="away")
    if after == "outgoing":
        move("call", "n == 0" + up, "n = 2", rate=rate("w"))
    if after == "empty":
        move("rest", "i == 0", "n = 2", clock="service")
    if after in ("feedback", "bernoulli"):
        move("other", "1", "n = 2" if after == "bernoulli" else "n = 0, i += 1", clock="service", probability="p")
    chance = f"1 - {rate('p', 1, 3)}" if after in ("feedback", "bernoulli", "again") else 1
    move("done", "i > 0" if after == "empty" else "1", "n = 0", clock="service", probability=chance)
    measures = {"idle": "P(n == 0)", "served": "rate(done)", "queue": "E(i * (n == 1))"}
    return orbitq.Model(parameters=parameters, state=state, clocks=clocks, transitions=transitions, measures=measures)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        checked = orbitq.derive_formulas(random_model(seed)).checked
        print(
            seed, len(checked), {path: verdict for path, verdict in checked.items() if verdict != "agrees"}, flush=True
        )
