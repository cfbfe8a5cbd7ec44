"""Fedorova (2022), CCIS 1605, 252-265: MMPP/M/N in heavy load."""

import numpy as np
from common import panels, print_table, save

import orbitq

LOADS = (0.9, 0.95, 0.97)
GENERATOR = [[-0.5, 0.2, 0.3], [0.1, -0.3, 0.2], [0.3, 0.6, -0.9]]


def queue(intensities, generator, servers):
    """Any MMPP will do. As in the paper, the load is raised by slowing the servers."""
    arrivals = {"law": "mmpp", "intensities": intensities, "generator": generator}
    parts = {"arrivals": arrivals, "service": 1, "servers": servers, "retrial": 1}
    return orbitq.Model(queue=parts, limits={"heavy_load": "mu"})


COLUMNS = {
    "N = 1": queue([1, 2, 3], GENERATOR, 1),
    "N = 3": queue([1, 2, 3], GENERATOR, 3),
    "N = 10, Poisson": queue([1], [[0]], 10),
}


def comparisons():
    return {name: orbitq.compare(model, grid={"rho": LOADS}, only=["gamma"]) for name, model in COLUMNS.items()}


def table_1():
    return {name: [round(row.kolmogorov["gamma"], 4) for row in found.rows] for name, found in comparisons().items()}


def main():
    formulas = orbitq.derive_formulas(COLUMNS["N = 3"], {"lambda": 1})
    print("Theorem 1 in matrix form, for N = 3:")
    for name, matrix in formulas.matrix_form.matrices.items():
        print(f"  {name} = {matrix.tolist()}")
    print(" ", formulas.heavy_load.values)
    table = table_1()
    print_table("Table 1, against the exact law", ["rho", *table], zip(LOADS, *table.values(), strict=True))

    for (name, found), label in zip(comparisons().items(), ("1", "3", "10"), strict=True):
        figure, axes = panels(len(LOADS))
        for panel, row in zip(axes, found.rows, strict=True):
            values = {"mu": row.parameters["mu"]}
            law = orbitq.approximate(COLUMNS[name], "gamma", values)
            levels = np.arange(int(law.ppf(0.99)))
            panel.plot(levels, orbitq.solve(COLUMNS[name], values).orbit.pmf[levels], label="exact")
            panel.plot(levels, law.pmf(levels), "--", label="gamma")
            panel.set(xlabel="orbit", ylabel="probability", title=f"{name}, rho = {row.parameters['rho']}")
        axes[-1].legend()
        save(figure, f"fedorova-{label}.png")


if __name__ == "__main__":
    main()
