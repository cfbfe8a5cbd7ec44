"""How close the approximations come, on the catalogue, on the grid of Moiseev et al.'s Table 2, and on other models."""

from math import nan
from statistics import median

from common import distances, print_distances, print_table
from moiseev import GRID

import orbitq

LAWS = ["diffusion", "gamma", "refined"]


def catalogue():
    """Each Markov model with one orbit, and M/G/1 at its defaults, and again with retrials ten times as fast."""
    table = {}
    for name in orbitq.models():
        model = orbitq.load(name)
        if len(model.open_ended) > 1 or (model.clocks and name != "mg1"):
            continue
        sigma = orbitq.solve(name).parameters["sigma"]
        try:
            found = orbitq.compare(name, grid={"sigma": [sigma, 10 * sigma]}, only=LAWS)
        except orbitq.NotApplicableError:
            continue
        table[name] = [row.kolmogorov for row in found.rows]
    return table


def table_2():
    return distances(orbitq.compare("mh2n", grid=GRID, only=["diffusion", "refined"]))


def _two_phases(variability):
    """A service time of mean 1 with this squared coefficient of variation. Its phases have equal shares of the mean."""
    p = round((1 + ((variability - 1) / (variability + 1)) ** 0.5) / 2, 4)
    return {"law": "hyperexponential", "probabilities": [p, f"1 - {p}"], "rates": [2 * p, f"2 * (1 - {p})"]}


def vacations(speed):
    """The server leaves when the system is empty, and works at this speed until it returns."""
    rows = {
        "arrival": ("n == 0", "lambda", "n = 1"),
        "blocked": ("n == 1", "lambda", "i += 1"),
        "retrial": ("n == 0", "i * sigma", "n = 1, i -= 1"),
        "service": ("n == 1 and v == 0", "1", "n = 0, v = i == 0"),
        "slow": ("n == 1 and v == 1", str(speed), "n = 0"),
        "back": ("v == 1", "theta", "v = 0"),
    }
    return orbitq.Model(
        parameters={"lambda": 1, "sigma": 1, "theta": 0.2},
        state={"i": "0..", "n": "0..1", "v": "0..1"},
        transitions={name: dict(zip(("when", "rate", "then"), row, strict=True)) for name, row in rows.items()},
    )


def _queue(servers, **features):
    return orbitq.Model(queue={"arrivals": 1, "service": 1, "retrial": 1, "servers": servers} | features), servers


def untuned():
    """`refined` on models that had no part in its design: each distance, and whether a warning came with it."""
    models = {
        "variable service, 2 servers": _queue(2, service=_two_phases(10)),
        "very variable service, 4 servers": _queue(4, service=_two_phases(25)),
        "variable service and impatience": _queue(2, service=_two_phases(10), impatience=0.05),
        "impatience, 5 servers": _queue(5, impatience=0.2),
        "giving up, 3 servers": _queue(3, give_up=0.1),
        "vacations": (vacations(0), 1),
        "working vacations": (vacations(0.4), 1),
        "breakdowns and feedback, 3 servers": _queue(3, breakdowns={"rate": 0.01, "repair": 0.5}, feedback=0.05),
    }
    table = {}
    for name, (model, servers) in models.items():
        points = [{"lambda": load * servers, "sigma": sigma} for load in (0.5, 0.7, 0.85) for sigma in (0.1, 0.5, 2)]
        found = [orbitq.compare(model, point, only=["refined"]) for point in points]
        table[name] = [(one.rows[0].kolmogorov["refined"], bool(one.warnings)) for one in found]
    return table


def _summary(points):
    unwarned = [distance for distance, is_warned in points if not is_warned]
    distances = [distance for distance, _ in points]
    return [f"{median(distances):.3f}", f"{max(distances):.3f}", len(unwarned), f"{max(unwarned, default=nan):.3f}"]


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
    table = untuned()
    table["all"] = [point for points in table.values() for point in points]
    header = ["model", "median", "worst", "with no warning", "worst of those"]
    print_table("refined, on other models", header, [[name, *_summary(points)] for name, points in table.items()])


if __name__ == "__main__":
    main()
