"""Write the catalogue's modules. `make generated` runs this on generated/."""

from pathlib import Path

import orbitq

GENERATED = Path(__file__).parent.parent / "generated"


def regenerate(name, folder):
    return orbitq.generate(name, folder, name=name.replace("-", "_"))


if __name__ == "__main__":
    for entry in orbitq.models():
        done = regenerate(entry, GENERATED)
        print(f"{done.path.name}: worst error {done.worst_error:.1e}")
