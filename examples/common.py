"""What the scripts for the five papers share. Each prints its tables, and saves its figures in a folder."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

MODELS = Path(__file__).parent / "models"


def print_table(title, header, rows):
    cells = [[f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print(f"\n{title}", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells), sep="\n")


def distances(comparison):
    """A comparison as {grid point: {approximation: distance}}, rounded to four places."""
    return {
        tuple(row.parameters[name] for name in comparison.varied): {k: round(d, 4) for k, d in row.kolmogorov.items()}
        for row in comparison.rows
    }


def print_distances(title, axes, table):
    names = list(next(iter(table.values())))
    print_table(title, [*axes, *names], [[*point, *row.values()] for point, row in table.items()])


def panels(count):
    figure = Figure(figsize=(4.2 * count, 3.4), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def save(figure, name):
    """In the folder named on the command line, or else in build/figures."""
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/figures")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / name, dpi=130)
    print(f"\nSaved {folder / name}")
