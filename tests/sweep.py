"""Random models, derived at their defaults and then tried far from them against a solver of the tests' own.

    python tests/sweep.py COUNT [FIRST]

The models have thresholds, min and max, dormant rates, stiff rates, rare phases and several modes.
"""

import random
import re
import sys
import tempfile
import traceback
from collections import Counter
from contextlib import suppress
from importlib import util

import mpmath
import numba
import numpy as np

import orbitq
from orbitq.derive.algebra.numeric import numeric
from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.parameters import resolve

# Each feature replaces or adds rows (when, rate, then). `a` and `c` are its own parameters, and T is a threshold.
FEATURES = {
    "overflow": {"overflow": ("1", "max(a - c, 0) / 3", "i += 1")},
    "spill": {"spill": ("n == N", "(a - min(a, c)) / 3", "i += 1")},
    "excess": {"excess": ("n == N", "max(lambda - c, 0)", "i += 1")},
    "link": {"service": ("1", "n * min(mu, 2 * a)", "n -= 1")},
    "floor": {"service": ("1", "max(n * mu, a * (n > 0))", "n -= 1")},
    "hurry": {"service": ("1", "n * (mu + a * (i >= T))", "n -= 1")},
    "collapse": {
        "service": ("1", "n * mu / (1 + (i / (3 * T))^4)", "n -= 1"),
        "leave": ("1", "i * a / 100", "i -= 1"),
    },
    "capped": {"retrial": ("n < N", "min(i * sigma, 4 * a)", "n += 1, i -= 1")},
    "few": {"retrial": ("n < N", "min(i, T) * sigma", "n += 1, i -= 1")},
    "lesser": {"retrial": ("n < N", "min(i * sigma, i * a)", "n += 1, i -= 1")},
    "late": {"late": ("1", "max(i * a - 3 * c, 0) / 20", "i -= 1")},
    "weary": {"weary": ("1", "i * max(a - c, 0) / 10", "i -= 1")},
    "discouraged": {"blocked": ("n == N", "lambda / (1 + a * min(i, T))", "i += 1")},
    "full": {"blocked": ("n == N and i < 3 * T", "lambda", "i += 1")},
    "feedback": {"feedback": ("n > 0", "n * a / 5", "n -= 1, i += 1")},
    "batch": {"batch": ("1", "a / 20", "i += 3")},
    "negative": {"negative": ("i > 0", "a / 3", "i -= 1")},
    "collision": {"collision": ("n == N", "i * sigma * a / 2", "n -= 1, i += 1")},
    "outage": {
        "service": ("m == 0", "n * mu", "n -= 1"),
        "fail": ("m == 0", "a / 1e7", "m = 1"),
        "mend": ("m == 1", "c / 30", "m = 0"),
    },
    "flicker": {
        "surge": ("m == 1", "a / 5", "i += 1"),
        "flip": ("1", "1e6 * (c + m)", "m = 1 - m"),
    },
    "vacation": {
        "service": ("m == 0", "n * mu", "n -= 1"),
        "rest": ("m == 0 and n == 0 and i == 0", "a", "m = 1"),
        "back": ("m == 1", "c / 3", "m = 0"),
    },
}
MEASURES = {"busy": "E(n)", "long": "P(i >= 12)", "square": "E(i^2)"}
POINTS = 3
LEVELS = 4000


def random_model(generator):
    rows = {
        "arrival": ("n < N", "lambda", "n += 1"),
        "blocked": ("n == N", "lambda", "i += 1"),
        "retrial": ("n < N", "i * sigma", "n += 1, i -= 1"),
        "service": ("1", "n * mu", "n -= 1"),
    }
    servers = generator.choice([1, 1, 1, 2])
    parameters = {"lambda": servers * generator.randint(20, 60) / 100, "mu": 1, "sigma": generator.randint(2, 20) / 10}
    chosen = generator.sample(sorted(FEATURES), generator.choice([1, 2, 2]))
    for k, feature in enumerate(chosen):
        own = {"a": f"a{k}", "c": f"c{k}", "T": str(generator.randint(2, 9)), "m": "m"}
        for name, row in FEATURES[feature].items():
            rows[name] = tuple(_renamed(text, own) for text in row)
    words = {word for row in rows.values() for text in row for word in _words(text)}
    parameters |= {name: generator.randint(3, 19) / 10 for name in ("a0", "c0", "a1", "c1") if name in words}
    return orbitq.Model(
        parameters=parameters | {"N": servers},
        state={"i": "0..", "n": "0..N", "m": f"0..{int('m' in words)}"},
        transitions={name: dict(zip(("when", "rate", "then"), row, strict=True)) for name, row in rows.items()},
        measures=MEASURES,
        name=" and ".join(chosen),
    )


def _words(text):
    return re.findall(r"\w+", text)


def _renamed(text, names):
    return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)


def far_point(generator, model):
    """Each rate moves by a factor of up to 30, and the arrival rate less."""
    values = resolve(model)
    reach = {name: 0.4 if name in ("lambda", "mu") else 1.5 for name in values.values if name != "N"}
    return {n: float(f"{float(values.number(n)) * 10 ** generator.uniform(-r, r):.3g}") for n, r in reach.items()}


def banded_law(model, point):
    """The joint law of the chain cut at `LEVELS`, by elimination in a band. It shares no code with the solver."""
    values = {name: float(value) for name, value in resolve(model, point).values.items()}
    shape = (LEVELS, int(values["N"]) + 1, int(model.ranges["m"][1]) + 1)
    state = dict(zip(("i", "n", "m"), np.indices(shape).reshape(3, -1).astype(float), strict=True))
    size, reach = len(state["i"]), 4 * shape[1] * shape[2]
    band = np.zeros((size, 2 * reach + 1))
    for when, rate, then in model.transitions.values():
        rates = np.where(vectorised(when, values | state) > 0, vectorised(rate, values | state), 0) + np.zeros(size)
        new = [(vectorised(then.get(name, name), values | state) + np.zeros(size)).astype(int) for name in state]
        fires = np.flatnonzero(rates > 0)
        targets = np.ravel_multi_index([column[fires] for column in new], shape, mode="clip")
        np.add.at(band, (fires, targets - fires + reach), rates[fires])
    return _eliminated(band, reach).reshape(shape)


@numba.njit
def _eliminated(band, reach):
    size = len(band)
    exits, law = np.ones(size), np.zeros(size)
    for k in range(size - 1, 0, -1):
        exits[k] = band[k, :reach].sum()
        for source in range(max(k - reach, 0), k):
            if exits[k] > 0:
                share = band[source, k - source + reach] / exits[k]
                for target in range(max(k - reach, 0), k):
                    band[source, target - source + reach] += share * band[k, target - k + reach]
    law[0] = 1.0
    for k in range(1, size):
        for source in range(max(k - reach, 0), k):
            if law[source] > 0 and band[source, k - source + reach] > 0:
                law[k] += law[source] * band[source, k - source + reach] / exits[k]
        if law[k] > 1e200:
            law /= law[k]
    return law / law.sum()


def true_values(model, point):
    """None where the cut chain cannot tell: it has weight at its top."""
    joint = banded_law(model, point)
    pmf, levels = joint.sum(axis=(1, 2)), np.arange(LEVELS)
    if not pmf[-LEVELS // 10 :].sum() < 1e-22:
        return None
    mean, busy = levels @ pmf, joint.sum(axis=(0, 2)) @ np.arange(joint.shape[1])
    measures = {"busy": busy, "long": pmf[12:].sum(), "square": levels**2.0 @ pmf}
    return {"mean": mean, "variance": (levels - mean) ** 2 @ pmf, **measures}


def value(formula, point):
    with mpmath.workdps(40):
        return numeric(formula, {name: mpmath.mpf(str(number)) for name, number in point.items()}, {})


def is_close(one, other, tolerance=1e-8):
    return abs(one - other) <= tolerance * max(abs(other), 1e-6)


def with_defaults(model, point):
    return model.with_defaults(resolve(model, point).values)


def limits_at(model, point):
    """The limits as numbers, derived afresh with the point as the defaults."""
    found = orbitq.derive_formulas(with_defaults(model, point), check=False, moments=2)
    return found, found.heavy_load.values


def comparisons(model, derivation, module, point):
    """Pairs of a name and whether it is right."""
    truth = true_values(model, point)
    try:
        solution = orbitq.solve(model, point)
    except orbitq.UnstableError:
        solution = None
        yield "unstable", truth is None or _is_metastable(model, point)
    except (orbitq.LimitError, orbitq.NotApplicableError):
        return
    if solution and truth and len(solution.orbit.pmf) < LEVELS:
        solved = {"mean": solution.orbit.mean, "variance": solution.orbit.variance, **solution.measures}
        yield from ((f"solve: {name}", is_close(solved[name], truth[name])) for name in truth)
    is_covered = all(value(condition, point) for condition in derivation.assumptions)
    is_covered &= all(float(fixed) == point[name] for name, fixed in derivation.fixed.items() if name in point)
    afresh, gamma = limits_at(model, point)
    if is_covered:
        yield from _formulas(derivation, afresh, gamma, solution, point)
    if module is not None:
        yield from _functions(module, afresh, gamma, solution, point)


def _is_metastable(model, point):
    """An unstable queue can hold a cut chain at its foot. Its drift far out is then upward."""
    limit = orbitq.derive_formulas(with_defaults(model, point), check=False, moments=2)
    return limit.stability is not None and not value(limit.stability, point)


def _formulas(derivation, afresh, gamma, solution, point):
    if derivation.stability is not None:
        yield "stability", bool(value(derivation.stability, point)) == (solution is not None)
    moments = derivation.moments
    if solution and moments and not moments.unknowns:
        for name in ("mean", "variance"):
            if (formula := getattr(moments, f"orbit_{name}")) is not None:
                yield f"formula: {name}", is_close(value(formula, point), getattr(solution.orbit, name))
    for name in ("drift", "diffusion"):
        formulas = [getattr(one.slow_retrial, name) for one in (derivation, afresh)]
        if all(formula is not None for formula in formulas):
            yield f"formula: {name}", is_close(*(value(formula, point | {"x": 0.7}) for formula in formulas))
    if gamma and derivation.heavy_load.critical is not None:
        for name in ("critical", "shape", "rate"):
            if (formula := getattr(derivation.heavy_load, name)) is not None:
                yield f"formula: {name}", is_close(value(formula, point), getattr(gamma, name))


def _functions(module, afresh, gamma, solution, point):
    """A function may refuse. If it gives a value, that must be right."""
    drift = afresh.slow_retrial.drift
    truths = {
        "orbit_mean": solution.orbit.mean if solution else np.nan,
        "orbit_variance": solution.orbit.variance if solution else np.nan,
        "critical": gamma and gamma.critical,
        "gamma_shape": gamma and gamma.shape,
        "drift": None if drift is None else value(drift, point | {"x": 0.7}),
    }
    keywords = {name.replace("lambda", "lambda_"): number for name, number in point.items()}
    for name, truth in truths.items():
        function = getattr(module, name, None)
        if function and truth is not None and keywords.keys() <= function.__kwdefaults__.keys():
            with suppress(ValueError):
                yield f"module: {name}", is_close(float(function(*[0.7] * (name == "drift"), **keywords)), truth)


def generated(model):
    with tempfile.TemporaryDirectory() as folder, suppress(orbitq.NotApplicableError, orbitq.LimitError):
        spec = util.spec_from_file_location("swept", orbitq.generate(model, folder, name="swept").path)
        module = util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
    return None


def trial(seed):
    """Each comparison of one model. Every fifth is self-checked with its series and tail, and every tenth generated."""
    generator = random.Random(seed)
    model = random_model(generator)
    label, is_checked = f"seed {seed}, {model.name}", seed % 5 == 0
    try:
        derivation = orbitq.derive_formulas(model, check=is_checked, moments=2, order=int(is_checked))
        for path, verdict in derivation.checked.items() if is_checked else ():
            yield "self-check", verdict != "disagrees", f"{label}: {path}"
        module = generated(model) if seed % 10 == 1 else None
        for point in [far_point(generator, model) for _ in range(POINTS)]:
            for name, is_right in comparisons(model, derivation, module, point):
                yield name, is_right, f"{label}, at {point}"
    except Exception:
        yield "crash", False, f"{label}\n{traceback.format_exc(-2)}"


def sweep(seeds):
    """How often each kind of comparison was made, and the faults."""
    counts, faults = Counter(), []
    for name, is_right, where in (one for seed in seeds for one in trial(seed)):
        counts[name.split(":")[0]] += 1
        if not is_right:
            faults.append(f"{name}: {where}")
            print(faults[-1], flush=True)
    return counts, faults


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0
    counts, faults = sweep(range(first, first + count))
    print(f"{count} models, {len(faults)} faults; comparisons: {dict(counts)}")
    sys.exit(bool(faults))
