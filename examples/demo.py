"""The M/H2/5 queue of Moiseev, Nazarov and Paul (2020): from its file to a validated evaluator.

Usage: python examples/demo.py FOLDER
"""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np

import orbitq


def command(*words: str, capture: bool = False) -> str:
    print("\n$ orbitq", *words, flush=True)
    output = subprocess.PIPE if capture else None
    return subprocess.run([sys.executable, "-m", "orbitq", *words], check=True, stdout=output, text=True).stdout


def main(folder: Path) -> None:
    text = command("models", "mh2n", capture=True)
    print(text)
    command("derive", "mh2n")
    command("generate", "mh2n", "-o", str(folder))

    exact = orbitq.solve("mh2n").orbit.pmf
    approximate = runpy.run_path(str(folder / "mh2n.py"))["diffusion_pmf"](np.arange(len(exact)))
    print("\nThe number in the orbit\n\n    i      exact  diffusion")
    for i in range(0, 241, 15):
        print(f"{i:5} {exact[i]:10.6f} {approximate[i]:10.6f}  {'#' * round(40 * exact[i] / exact.max())}")
    print(f"\nKolmogorov distance: {abs(np.cumsum(exact - approximate)).max():.4f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
