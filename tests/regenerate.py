"""Write the catalogue's modules and the manual's table of quantities. `make generated` runs this."""

from pathlib import Path

import orbitq
from orbitq.api import family_of
from orbitq.language.guard import guarded
from orbitq.quantities import emission, quantities

GENERATED = Path(__file__).parent.parent / "generated"
PAGE = GENERATED.parent / "docs" / "quantities.md"


def regenerate(name, folder):
    return guarded(emission.generate)(family_of(name), folder, name.replace("-", "_"), shared=True)


def page_of_quantities():
    """The page as it stands, with its rows written anew."""
    rows = []
    for one in quantities():
        paths = " or ".join(f"`{path}`" for path in one.paths)
        claim = ", ".join(f"`{part}`" for part in one.suffix.split(", ")) if one.suffix else "yes"
        cells = (
            paths,
            one.meaning,
            "yes" if one.section else "",
            claim if one.has_value or one.path == "stability" else "",
        )
        rows.append(f"| {' | '.join(cells)} | {one.function and f'`{one.function}`'} |\n")
    head, rule, _ = PAGE.read_text(encoding="utf-8").partition("|---|---|---|---|---|\n")
    return head + rule + "".join(rows)


if __name__ == "__main__":
    PAGE.write_text(page_of_quantities(), encoding="utf-8")
    for entry in orbitq.models():
        done = regenerate(entry, GENERATED)
        print(f"{done.path.name}: worst error {done.worst_error:.1e}")
