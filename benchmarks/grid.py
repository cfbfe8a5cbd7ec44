"""The exact M/H2/5 over grids of 100 loads, a point, against single solves: `python benchmarks/grid.py`.

The contenders take turns in one process, on one thread, and the figures are means of processor time.
No two grids share a load. The single solves are at lambda = 4.5, which is a load of 0.9. LINE's time grows
with the load, so it also solves the middle load of each tenth of each grid, one in each round.
The last column is the ratio that a grid would have if nothing took time but its compiled elimination.
"""

import os
import random
import time
from itertools import cycle
from statistics import mean
from typing import Any
from unittest.mock import patch

from contenders import QUEUES, Work, exact_line, exact_orbitq

POINTS, ROUNDS = 100, 10
LOADS = ((0.85, 0.95), (0.5, 0.95))


def over_loads(low: float, high: float) -> Work:
    import orbitq

    def work() -> list[float]:
        shift = random.uniform(0, 1e-4)
        rates = [5 * (low + (high - low) * k / (POINTS - 1) - shift) for k in range(POINTS)]
        rows = orbitq.solve_grid("mh2n", QUEUES["mh2n"], grid={"lambda": rates}).rows
        return [row.orbit["mean"] for row in rows]

    return work


def line_over_loads(low: float, high: float) -> Work:
    rates = [5 * (low + (high - low) * (k + 0.5) / ROUNDS) for k in range(ROUNDS)]
    works = cycle([exact_line("mh2n", **{"lambda": rate}) for rate in rates])
    return lambda: next(works)()


def repeated(work: Work, times: int) -> Work:
    return lambda: [value for _ in range(times) for value in work()]


def seconds_a_point(work: Work) -> tuple[float, float]:
    """In all, and in orbitq's compiled elimination."""
    from orbitq.numerics.solvers import levels

    kernel, inside = levels.reduce_levels, []

    def timed(*arguments: Any) -> int:
        start = time.process_time()
        done = kernel(*arguments)
        inside.append(time.process_time() - start)
        return done

    with patch.object(levels, "reduce_levels", timed):
        start = time.process_time()
        points = len(work())
        return (time.process_time() - start) / points, sum(inside) / points


def main() -> None:
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")})
    grids = {f"loads {low} to {high}": (low, high) for low, high in LOADS}
    works = {"load 0.9": repeated(exact_orbitq("mh2n"), 30)} | {name: over_loads(*ends) for name, ends in grids.items()}
    try:
        peers = {"load 0.9": exact_line("mh2n")} | {name: line_over_loads(*ends) for name, ends in grids.items()}
    except ImportError:
        print("LINE is not installed, so the ratios are to a single solve at the load 0.9.")
        peers = dict.fromkeys(works, works["load 0.9"])
    turns = [work for name in works for work in (works[name], peers[name])]
    _, *rounds = ([seconds_a_point(work) for work in turns] for _ in range(1 + ROUNDS))
    means = [[*map(mean, zip(*times, strict=True))] for times in zip(*rounds, strict=True)]
    print("exact mh2n, in ms a point")
    print(
        f"  {'':<20}{'orbitq':>8}{'baseline':>10}{'times as fast':>15}{'against load 0.9':>18}{'elimination alone':>19}"
    )
    for name, (own, inside), (peer, _) in zip(works, means[::2], means[1::2], strict=True):
        ratios = f"{peer / own:>15.1f}{means[1][0] / own:>18.1f}{peer / inside:>19.1f}"
        print(f"  {name:<20}{1e3 * own:>8.2f}{1e3 * peer:>10.1f}{ratios}")


if __name__ == "__main__":
    main()
