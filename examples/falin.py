"""Falin, Rodrigo and Vazquez (1994): M/G/1 with the count M of attempts. Their mu is sigma here."""

import numpy as np
from common import panels, print_table, save

import orbitq

HEADER = ["E M", "Var M", "Cov(M, N)", "Var M / (E M)^2"]


def laws(mean, slow, fast):
    return {
        "deterministic": {"law": "deterministic", "time": mean},
        "Erlang": {"law": "erlang", "stages": 2, "rate": f"2 / {mean}"},
        "exponential": {"law": "exponential", "rate": f"1 / {mean}"},
        "hyperexponential": {"law": "hyperexponential", "probabilities": [0.5, 0.5], "rates": [slow, fast]},
    }


def row(service, sigma):
    model = orbitq.Model(queue={"arrivals": 1, "retrial": sigma, "service": service})
    moments = orbitq.solve(model, moments=2).moments
    mean, variance = moments["attempts_mean"], moments["attempts_variance"]
    return [mean, variance, moments["covariance"], variance / mean**2]


def table_1():
    return {(name, sigma): row(law, sigma) for name, law in laws(0.9, "5/8", 5).items() for sigma in (1, 0.5, 0.1)}


def table_2():
    return {name: row(law, 1) for name, law in laws(0.5, "4/3", 4).items()}


def estimate(model, sigma, seed, events, known=True):
    values = {"lambda": 0.5, "sigma": sigma}
    log = orbitq.simulate(model, values, events=events, seed=seed, log=True).log
    return orbitq.estimate(log, model, {"lambda": 0.5}) if known else orbitq.estimate(log)


def coverage(name, sigma, runs, events, known=True):
    """The share of simulated logs whose 95% interval holds the true rate."""
    model = orbitq.load(name)
    found = [estimate(model, sigma, seed, events, known) for seed in range(runs)]
    return float(np.mean([one.low <= sigma <= one.high for one in found]))


def main():
    print_table("Table I", ["service", "sigma", *HEADER], [[*key, *cells] for key, cells in table_1().items()])
    print_table("Table II", ["service", *HEADER], [[key, *cells] for key, cells in table_2().items()])
    rows = [
        [name, *(coverage(name, 1, 1000, 100_000, known) for known in (True, False))] for name in ("M/D/1", "M/M/1")
    ]
    print_table("Coverage of the 95% interval: 1,000 logs of 100,000 events", ["", "model known", "log alone"], rows)

    figure, axes = panels(2)
    rates = np.arange(1, 11) / 2
    for panel, name in zip(axes, ("M/D/1", "M/M/1"), strict=True):
        found = [estimate(name, sigma, seed, 30_000) for seed, sigma in enumerate(rates)]
        panel.vlines(rates, [one.low for one in found], [one.high for one in found])
        panel.plot(rates, [one.value for one in found], "o")
        panel.plot(rates, rates, "k:")
        panel.set(xlabel="retrial rate", ylabel="estimate and 95% interval", title=f"{name}, lambda = 0.5")
    save(figure, "falin.png")


if __name__ == "__main__":
    main()
