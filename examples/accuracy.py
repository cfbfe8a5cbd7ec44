"""How close the approximations come, on the catalogue and on the grid of Moiseev et al.'s Table 2."""

from common import distances, print_distances, print_table
from moiseev import GRID

import orbitq

LAWS = ["diffusion", "gamma", "refined"]


def catalogue():
    """Each model at its defaults, and again with retrials ten times as fast."""
    table = {}
    for name in orbitq.models():
        sigma = orbitq.solve(name).parameters["sigma"]
        try:
            found = orbitq.compare(name, grid={"sigma": [sigma, 10 * sigma]}, only=LAWS)
        except orbitq.NotApplicableError:
            continue
        table[name] = [row.kolmogorov for row in found.rows]
    return table


def table_2():
    return distances(orbitq.compare("mh2n", grid=GRID, only=["diffusion", "refined"]))


def main():
    print_distances("M/H2/5", GRID, table_2())
    print(
        "\nM/M/10 at rho = 0.9, sigma = 1:",
        distances(orbitq.compare("mmn", {"N": 10, "lambda": 9, "sigma": 1}, only=LAWS)),
    )
    rows = [
        [name, *(f"{row[law]:.3f}" if law in row else "-" for row in found for law in LAWS)]
        for name, found in catalogue().items()
    ]
    print_table("The catalogue: at the defaults, then at 10 sigma", ["model", *LAWS, *LAWS], rows)


if __name__ == "__main__":
    main()
