"""Nazarov and Fedorova (2016): M/M/1 in heavy load, with mu = 1."""

import numpy as np
from common import distances, panels, print_distances, save

import orbitq

GRID = {"sigma": [10, 2, 1], "rho": [0.5, 0.6, 0.7, 0.8, 0.9, 0.95]}
LAWS = ["gamma", "hypergamma", "shifted_hypergamma", "second_order", "half_sum"]


def tables():
    """Table 3. Tables 1 and 2 are parts of it."""
    return distances(orbitq.compare("mm1", grid=GRID, only=LAWS))


def main():
    formulas = orbitq.derive_formulas("mm1")
    print("Generating function:", formulas.generating_function)
    print("Theorem 1: shape", formulas.heavy_load.shape, "and rate", formulas.heavy_load.rate)
    print("Theorem 2, with v = j u / (1 - rho):", formulas.second_order.short)
    print_distances("Tables 1 to 3, against the exact law", GRID, tables())

    figure, axes = panels(2)
    for panel, rho in zip(axes, (0.7, 0.9), strict=True):
        levels = np.arange(int(8 / (1 - rho)))
        panel.plot(levels, orbitq.solve("mm1", {"lambda": rho}).orbit.pmf[levels], "k.", label="exact")
        for name in LAWS:
            panel.plot(levels, orbitq.approximate("mm1", name, {"lambda": rho}).pmf(levels), label=name, linewidth=1)
        panel.set(xlabel="orbit", ylabel="probability", title=f"rho = {rho}, sigma = 1")
    axes[-1].legend()
    save(figure, "nazarov-fedorova.png")


if __name__ == "__main__":
    main()
