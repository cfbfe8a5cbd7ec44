"""Models with several counters, and large systems, each of which takes another way through the derivation."""

import orbitq

CLASSES = (
    {"arrivals": 0.23, "service": 1.3, "retrial": 0.9},
    {"arrivals": 0.17, "service": 0.8, "retrial": 0.6},
    {"arrivals": 0.11, "service": 1.1, "retrial": 1.4},
)
QUEUED = {"arrivals": 0.23, "service": 1.3, "waiting_room": float("inf")}


def classes(*changes, **queue):
    """Each change is to one of `CLASSES`, unless it gives the class a waiting room."""
    own = [
        change if "waiting_room" in change else base | change for base, change in zip(CLASSES, changes, strict=False)
    ]
    return {"queue": {"classes": own, **queue}}


def moves(parameters, state, *rows, **more):
    transitions = {
        f"t{k}": {"when": when or True, "rate": rate, "then": then} for k, (when, rate, then) in enumerate(rows)
    }
    return {"parameters": parameters, "state": state, "transitions": transitions, **more}


def two_orbits(second, **more):
    return moves(
        {"lambda": 0.2, "nu": 0.1, "mu": 1.1, "sigma": 0.7, **more},
        {"i": "0..", "j": "0..", "n": "0..1"},
        ("n == 0", "lambda + nu", "n = 1"),
        ("n == 1", "lambda", "i += 1"),
        ("n == 1", "nu", "j += 1"),
        ("n == 0", "i*sigma", "n = 1, i -= 1"),
        ("n == 0", second, "n = 1, j -= 1"),
        ("n == 1", "mu", "n = 0"),
    )


def large(size, **more):
    return {"limits": {"large_system": size}, **more}


def constant(rate):
    return {"retrial": {"constant": rate}}


MODELS = {
    "three orbits": classes({}, {}, {}),
    "two servers": classes({}, {}, servers=2),
    "queue and two orbits": classes(QUEUED, {}, {}),
    "preemption": classes(QUEUED, {}, priority="preemptive"),
    "one impatient": classes({"impatience": 0.3}, {}),
    "both give up": classes({"give_up": 0.3}, {"give_up": 0.2}),
    "feedback and balking": classes({"feedback": 0.2}, {"balking": 0.3}),
    "constant and classical": classes(constant(1.7), {}),
    "three constant rates": classes(constant(1.7), constant(1.9), constant(2.3)),
    "constant rates, two servers": classes(
        constant(1.7) | {"service": "mu"}, constant(1.9) | {"service": "mu"}, servers=2
    )
    | {"parameters": {"mu": 0.7}},
    "reneging": classes(QUEUED | {"reneging": {"rate": 0.4, "retry": 0.3}, "retrial": 0.7}, {}),
    "finite sources": classes({"sources": 4}, {"sources": 3}),
    "one finite source": classes({"sources": 3}, {}),
    "tandem": moves(
        {"lambda": 0.4, "mu": 1.1, "nu": 0.9, "p": 0.2},
        {"a": "0..", "b": "0.."},
        ("", "lambda", "a += 1"),
        ("a > 0", "mu", "a -= 1, b += 1"),
        ("b > 0", "nu*(1 - p)", "b -= 1"),
        ("b > 0", "nu*p", "b -= 1, a += 1"),
    ),
    "a second outlet": moves(
        {"lambda": 0.2, "nu": 0.1, "mu": 1.1, "sigma1": 1.5, "sigma2": 1.3, "gamma": 0.7},
        {"i": "0..", "j": "0..", "n": "0..1"},
        ("n == 0", "lambda + nu", "n = 1"),
        ("n == 1", "lambda", "i += 1"),
        ("n == 1", "nu", "j += 1"),
        ("n == 0 and i > 0", "sigma1", "n = 1, i -= 1"),
        ("n == 0 and j > 0", "sigma2", "n = 1, j -= 1"),
        ("n == 1", "mu", "n = 0"),
        ("j > 0", "gamma", "j -= 1"),
    ),
    "capped rate": two_orbits("j*max(k - 1, 0)*sigma + (j > 0)*sigma", k=2),
    "constant by default": two_orbits("j*k + (j > 0)*sigma", k=0),
    "failing servers": moves(
        {"lambda": 1.3, "mu": 1.1, "sigma": 0.5, "p": 0.3, "alpha": 0.2, "beta": 0.9},
        {"i": "0..", "n": "0..", "up": "0..1"},
        ("up == 1", "lambda", "n += 1"),
        ("up == 0", "lambda", "i += 1"),
        ("up == 1", "i*sigma", "i -= 1, n += 1"),
        ("", "n*mu*(1 - p)", "n -= 1"),
        ("", "n*mu*p", "n -= 1, i += 1"),
        ("", "alpha*up + beta*(1 - up)", "up = 1 - up"),
    ),
    "collisions": moves(
        {"lambda1": 0.08, "lambda2": 0.11, "mu": 1.1, "sigma1": 0.7, "sigma2": 0.3},
        {"i": "0..", "j": "0..", "n": "0..2"},
        ("n == 0", "lambda1", "n = 1"),
        ("n == 0", "lambda2", "n = 2"),
        ("n == 0", "i*sigma1", "n = 1, i -= 1"),
        ("n == 0", "j*sigma2", "n = 2, j -= 1"),
        ("n > 0", "lambda1", "n = 0, i += 1 + (n == 1), j += (n == 2)"),
        ("n > 0", "lambda2", "n = 0, i += (n == 1), j += 1 + (n == 2)"),
        ("n > 0", "i*sigma1 + j*sigma2", "n = 0, i += (n == 1), j += (n == 2)"),
        ("n > 0", "mu", "n = 0"),
    ),
    "the shorter orbit": moves(
        {"lambda": 0.5, "mu": 1.1, "sigma1": 0.7, "sigma2": 0.5},
        {"i": "0..", "j": "0..", "n": "0..1"},
        ("n == 0", "lambda", "n = 1"),
        ("n == 1 and i <= j", "lambda", "i += 1"),
        ("n == 1 and i > j", "lambda", "j += 1"),
        ("n == 0", "i*sigma1", "n = 1, i -= 1"),
        ("n == 0", "j*sigma2", "n = 1, j -= 1"),
        ("n == 1", "mu", "n = 0"),
    ),
    "overloaded servers": {"queue": {"servers": 8, "arrivals": 11, "service": 0.9, "retrial": 0.7, "impatience": 0.4}}
    | large("N"),
    "idle servers": {"queue": {"servers": 12, "arrivals": 4, "service": 0.9, "retrial": 0.7}} | large("N"),
    "giving up": {
        "queue": {"servers": 8, "arrivals": 11, "service": 0.9, "retrial": 0.7, "give_up": 0.3, "balking": 0.2}
    }
    | large("N"),
    "sources": {"queue": {"sources": 30, "arrivals": 0.03, "service": 1.1, "retrial": 0.05, "collisions": True}}
    | large("S"),
    "sources and a room": {
        "queue": {"servers": 6, "sources": 30, "arrivals": 0.7, "service": 1, "retrial": 0.5, "waiting_room": 3}
    }
    | large("N"),
    "rates over N": moves(
        {"lambda": 1.3, "mu": 0.9, "sigma": 2.1, "N": 30},
        {"i": "0..N", "n": "0..1"},
        ("n == 0", "(N - i)*lambda/N", "n = 1"),
        ("n == 1", "(N - i - 1)*lambda/N", "i += 1"),
        ("n == 0", "i*sigma/N", "n = 1, i -= 1"),
        ("n == 1", "mu", "n = 0"),
        **large("N", orbit="i"),
    ),
    "waiting room": moves(
        {"lambda": 13, "mu": 0.9, "theta": 0.6, "sigma": 0.4, "p": 0.3, "N": 8, "W": 12},
        {"i": "0..", "n": "0..N + W"},
        ("n < N + W", "lambda", "n += 1"),
        ("n < N + W", "i*sigma", "n += 1, i -= 1"),
        ("", "min(n, N)*mu", "n -= 1"),
        ("n > N", "(n - N)*theta*(1 - p)", "n -= 1"),
        ("n > N", "(n - N)*theta*p", "n -= 1, i += 1"),
        **large("N"),
    ),
}


def model(name):
    return orbitq.Model(**MODELS[name], name=name)


CHECKED = [
    "one impatient",
    "constant and classical",
    "tandem",
    "collisions",
    "the shorter orbit",
    "failing servers",
    "overloaded servers",
    "giving up",
    "sources",
    "rates over N",
]
"""Those whose whole self-check is quick."""
