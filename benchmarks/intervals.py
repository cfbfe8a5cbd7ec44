"""How often the simulator's 95% intervals hold the exact value, in runs with no warning and in all.

`python benchmarks/intervals.py [SEEDS]` prints a row for each queue and length of run, and then the totals.
"""

import sys
from collections import Counter

import orbitq

VARIABLE = {"law": "hyperexponential", "probabilities": [0.9, 0.1], "rates": [1.8, 0.2]}
VERY_VARIABLE = {"law": "hyperexponential", "probabilities": [0.99, 0.01], "rates": [1.98, 0.02]}
LOGNORMAL = {"law": "lognormal", "log_mean": -0.5, "log_sd": 1}

# The load, the retrial rate, the service law of mean about 1, and pairs of events and replications.
QUEUES = {
    "M/M/1": (0.5, 1, 1, [(20_000, 1), (80_000, 1), (200_000, 1), (200_000, 4)]),
    "M/M/1, busier": (0.8, 1, 1, [(500_000, 1), (1_000_000, 1), (2_000_000, 1)]),
    "M/M/1, busy": (0.9, 1, 1, [(200_000, 1), (2_000_000, 1)]),
    "M/M/1, slower retrials": (0.9, 0.1, 1, [(2_000_000, 1)]),
    "M/M/1, heavy": (0.99, 1, 1, [(200_000, 1), (2_000_000, 1), (200_000, 4)]),
    "slow retrials": (0.5, 0.02, 1, [(200_000, 1), (1_000_000, 1)]),
    "variable service": (0.5, 1, VARIABLE, [(200_000, 1), (1_000_000, 1)]),
    "very variable service": (0.5, 1, VERY_VARIABLE, [(200_000, 1), (2_000_000, 1)]),
    "lognormal service": (0.3, 1, LOGNORMAL, [(200_000, 1), (3_000_000, 1)]),
}


def tally(model: orbitq.Model, events: int, replications: int, seeds: range) -> Counter[str]:
    exact, counts = orbitq.solve(model), Counter[str]()
    for seed in seeds:
        run = orbitq.simulate(model, events=events, replications=replications, seed=seed)
        pairs = [("mean", run.mean, exact.orbit.mean), ("variance", run.variance, exact.orbit.variance)]
        pairs += [("measures", run.measures[name], value) for name, value in exact.measures.items()]
        for kind, estimate, truth in pairs:
            for group in ("all",) if run.warnings else ("all", "unwarned"):
                counts[f"{group} {kind}"] += 1
                counts[f"{group} {kind} held"] += estimate.low <= truth <= estimate.high
    return counts


def show(label: str, counts: Counter[str]) -> None:
    cells = []
    for group in ("unwarned", "all"):
        keys = [f"{group} {kind}" for kind in ("mean", "variance", "measures")]
        shares = [f"{counts[f'{key} held'] / counts[key]:.1%}" for key in keys if counts[key]]
        cells.append(f"{counts[keys[0]]:4} {group}: {' '.join(shares):21}")
    print(f"{label:52}", *cells, flush=True)


if __name__ == "__main__":
    print("The shares are those of the mean, of the variance and of the measures.")
    total, count = Counter[str](), int(sys.argv[1]) if sys.argv[1:] else 200
    for name, (load, retrial, service, lengths) in QUEUES.items():
        model = orbitq.Model(queue={"arrivals": load, "retrial": retrial, "service": service})
        for events, replications in lengths:
            counts = tally(model, events, replications, range(total["all mean"], total["all mean"] + count))
            show(f"{name}, rho = {load}, {replications} x {events:,}", counts)
            total += counts
    show("total", total)
