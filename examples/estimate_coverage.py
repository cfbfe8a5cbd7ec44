"""How often the 95% interval of `estimate` holds the true retrial rate, among simulated logs that get no warning."""

from collections import Counter
from itertools import count

import orbitq

LAWS = {
    "deterministic": {"law": "deterministic", "time": 1},
    "exponential": {"law": "exponential", "rate": 1},
    "hyperexponential": {"law": "hyperexponential", "probabilities": [0.1, 0.9], "rates": ["2/11", 2]},
    "lognormal": {"law": "lognormal", "log_mean": -0.5, "log_sd": 1},
}
LOADS = (0.3, 0.5, 0.7, 0.9, 0.99)
LENGTHS = (5_000, 50_000, 500_000)
SIGMA, RUNS = 0.5, 60


def tally(law, load, lengths, seeds):
    """Counts by (length, whether the model is known, outcome). The shorter logs are the starts of the longest."""
    model, counts = orbitq.Model(queue={"arrivals": load, "service": law, "retrial": SIGMA}), Counter()
    for seed in seeds:
        try:
            times, events = orbitq.simulate(model, events=max(lengths), warmup=max(lengths), seed=seed, log=True).log
        except orbitq.UnstableError:  # near a load of 1 the orbit can climb for a whole run
            continue
        for length in lengths:
            for known in (True, False):
                outcome = judged((times[:length], events[:length]), model if known else None)
                counts[length, known, outcome] += 1
    return counts


def judged(log, model):
    try:
        found = orbitq.estimate(log, model)
    except orbitq.ModelError:  # too few services
        return "warned"
    return "warned" if found.warnings else "holds" if found.low <= SIGMA <= found.high else "misses"


def summary(counts, length, known):
    holds, misses, warned = (counts[length, known, outcome] for outcome in ("holds", "misses", "warned"))
    return f"{holds} of {holds + misses}, {warned} warned"


def main():
    starts, by_law = count(0, RUNS), {name: Counter() for name in LAWS}
    print("| load | events | model known | log alone |")
    for load in LOADS:
        by_load = Counter()
        for name, law in LAWS.items():
            start = next(starts)
            counts = tally(law, load, LENGTHS, range(start, start + RUNS))
            by_load += counts
            by_law[name] += Counter({(0, *key[1:]): sum(counts[n, *key[1:]] for n in LENGTHS) for key in counts})
        for length in LENGTHS:
            print(f"| {load} | {length:,} | {summary(by_load, length, True)} | {summary(by_load, length, False)} |")
    for name, counts in by_law.items():
        print(f"| {name} | all | {summary(counts, 0, True)} | {summary(counts, 0, False)} |")


if __name__ == "__main__":
    main()
