"""The exact M/H2/5 over grids of 100 loads, a point, against single solves: `python benchmarks/grid.py`.

The contenders take turns in one process, on one thread, and the figures are medians of processor time.
No two calls of orbitq share a load. The single solves are at lambda = 4.5, which is a load of 0.9.
"""

import os
import random
import time
from statistics import median

from contenders import QUEUES, Work, exact_line, exact_orbitq

POINTS, ROUNDS = 100, 9
LOADS = ((0.85, 0.95), (0.5, 0.95))


def over_loads(low: float, high: float) -> Work:
    import orbitq

    def work() -> list[float]:
        shift = random.uniform(0, 1e-4)
        rates = [5 * (low + (high - low) * k / (POINTS - 1) - shift) for k in range(POINTS)]
        rows = orbitq.solve_grid("mh2n", QUEUES["mh2n"], grid={"lambda": rates}).rows
        return [row.orbit["mean"] for row in rows]

    return work


def repeated(work: Work, times: int) -> Work:
    return lambda: [value for _ in range(times) for value in work()]


def seconds_a_point(work: Work) -> float:
    start = time.process_time()
    points = len(work())
    return (time.process_time() - start) / points


def main() -> None:
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")})
    works = {"solve": repeated(exact_orbitq("mh2n"), 30)}
    works |= {f"grid, loads {low} to {high}": over_loads(low, high) for low, high in LOADS}
    try:
        works = {"LINE": exact_line("mh2n")} | works
    except ImportError:
        print("LINE is not installed, so the ratios are to a single solve.")
    _, *rounds = ([seconds_a_point(work) for work in works.values()] for _ in range(1 + ROUNDS))
    print(f"exact mh2n over a grid\n  {'':<26}{'ms a point':>11}{'times as fast':>15}  range")
    for k, label in enumerate(works):
        ratios = [times[0] / times[k] for times in rounds]
        figures = f"{1e3 * median(times[k] for times in rounds):>11.2f}{median(ratios):>15.1f}"
        print(f"  {label:<26}{figures}  {min(ratios):.1f} to {max(ratios):.1f}")


if __name__ == "__main__":
    main()
