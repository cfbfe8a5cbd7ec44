"""Abramov: the least number of servers for a loss of 1e-4, with one place in the orbit."""

import numpy as np
from common import MODELS, panels, print_table, save

import orbitq

EXAMPLES = {"Example 1": orbitq.load("loss"), "Example 2": orbitq.load(MODELS / "loss-clocks.toml")}

# (3.8) gives the loss from the mean number of busy servers. Theorem 4.1 balances the crossings of
# each number of busy servers, so summed over them it turns mu times that mean into the admissions.
ESTIMATORS = {
    "direct count": "loss",
    "(3.8), by the time average": "1 - mu * E(n) / lambda",
    "(3.8) and Theorem 4.1": "1 - (rate(arrival) + rate(retrial)) / lambda",
}


def least_servers(model):
    return orbitq.optimize(model, vary={"N": "1..30"}, minimize="N", subject_to="loss <= 1e-4")


def estimators(model, servers, runs=100, events=1_000_000):
    """The mean and the variance of each estimator, over independent runs."""
    model = model.with_measures(ESTIMATORS)
    found = [orbitq.simulate(model, {"N": servers}, events=events, seed=seed).measures for seed in range(runs)]
    values = {name: [measures[name].value for measures in found] for name in ESTIMATORS}
    return {name: (float(np.mean(sample)), float(np.var(sample, ddof=1))) for name, sample in values.items()}


def main():
    figure, axes = panels(2)
    for panel, (title, model) in zip(axes, EXAMPLES.items(), strict=True):
        best = least_servers(model)
        servers = best.best["N"]
        print(f"\n{title}: the least N is {servers}, with confidence {best.confidence:.4f}")
        rows = [[name, *pair] for name, pair in estimators(model, servers).items()]
        print_table(f"Estimators of the loss at N = {servers}: 100 runs of 1e6 events", ["", "mean", "variance"], rows)

        counts = range(11, servers + 2)
        if model.clocks:
            losses = [orbitq.simulate(model, {"N": n}, events=20_000_000).measures["loss"].value for n in counts]
        else:
            losses = [orbitq.solve(model, {"N": n}).measures["loss"] for n in counts]
        bounds = [orbitq.loss_bounds(model, {"N": n}) for n in counts]
        table = [[n, loss, bound.erlang, bound.palm] for n, loss, bound in zip(counts, losses, bounds, strict=True)]
        print_table("The loss and its bounds", ["N", "loss", "Erlang", "Palm"], table)
        panel.semilogy(counts, np.array(table)[:, 1:], "o-", label=["loss", "Erlang", "Palm"], markersize=3)
        panel.axhline(1e-4, color="k", linestyle=":")
        panel.set(xlabel="servers", title=title)
    axes[-1].legend()
    save(figure, "abramov.png")


if __name__ == "__main__":
    main()
