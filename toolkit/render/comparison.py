"""What `orbitq compare` prints."""

from dataclasses import asdict

from orbitq.language.files.spreadsheet import to_csv
from orbitq.render.terminal import paragraph, table
from orbitq.studies.comparison import ACCEPTABLE, Comparison, measured


def comparison_json(result: Comparison) -> dict[str, object]:
    rows = [asdict(row) | {"within": row.within} for row in result.rows]
    return {"rows": rows, "warnings": result.warnings}


def comparison_csv(result: Comparison) -> str:
    names = measured(result)
    rows = []
    for row in result.rows:
        point = [row.parameters[name] for name in result.varied]
        rows.append([*point, *map(row.kolmogorov.get, names), " ".join(row.within), row.error])
    return to_csv([[*result.varied, *names, f"within_{ACCEPTABLE}", "error"], *rows]).rstrip("\n")


def comparison_text(result: Comparison) -> str:
    names = measured(result)
    cells, notes = [], dict[str, None]()
    for row in result.rows:
        point = [f"{row.parameters[name]:.6g}" for name in result.varied]
        marks = {name: f"{value:.4f}" + "*" * (name in row.within) for name, value in row.kolmogorov.items()}
        cells.append([*point, *(marks.get(name, "-") for name in names)])
        if row.error:
            notes[f"At {', '.join(map(' = '.join, zip(result.varied, point, strict=True)))}: {row.error}"] = None
        for why in dict.fromkeys(row.skipped.values()):
            notes[f"No {', '.join(name for name in row.skipped if row.skipped[name] == why)}: {why}"] = None
    title = f"Kolmogorov distance from the exact law; * marks {ACCEPTABLE} or less"
    return "\n".join([title, *table([[*result.varied, *names], *cells]), *(paragraph(note, 0) for note in notes)])
