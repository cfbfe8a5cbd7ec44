"""Moiseev, Nazarov and Paul (2020), Mathematics 8(4) 531: M/H2/5 under slow retrials."""

import numpy as np
from common import MODELS, distances, panels, print_distances, print_table, save

import orbitq

GRID = {"rho": [0.6, 0.7, 0.8, 0.9], "sigma": [2, 1, 0.5, 0.2, 0.1]}
THRESHOLDS = (10, 20, 50)


def table_1():
    """The busy servers, by the laws (52) and (53)."""
    return distances(orbitq.compare("mh2n", grid=GRID, of="n1 + n2"))


def table_2():
    """The orbit, by the law (51)."""
    return distances(orbitq.compare("mh2n", grid=GRID, only=["diffusion"]))


def call_centre():
    model = orbitq.load(MODELS / "call-centre.toml")
    optima = {w: orbitq.optimize(model, {"w": w}, vary={"m": "0.75..1.2:0.05"}, minimize="cost") for w in THRESHOLDS}
    return {w: (optimum.best["m"], optimum.objective) for w, optimum in optima.items()}


def main():
    print_distances("Table 1, against the exact law", GRID, table_1())
    print_distances("Table 2, against the exact law", GRID, table_2())
    print_table("The cheapest call centre", ["w", "m", "K"], [[w, *best] for w, best in call_centre().items()])

    figure, (costs, fluid) = panels(2)
    speeds = np.arange(75, 121, 5) / 100
    for w in THRESHOLDS:
        cost = [orbitq.solve(MODELS / "call-centre.toml", {"m": m, "w": w}).measures["cost"] for m in speeds]
        costs.plot(speeds, cost, "o-", label=f"w = {w}")
    costs.set(xlabel="speed m", ylabel="cost K", title="Figure 1")
    costs.legend()
    times = np.linspace(0, 120, 200)
    for start in (0, 15):
        fluid.plot(times, orbitq.fluid_path("mh2n", times, start=start))
    fluid.set(xlabel="sigma t", ylabel="x", title="Fluid paths at rho = 0.9")
    save(figure, "moiseev.png")


if __name__ == "__main__":
    main()
