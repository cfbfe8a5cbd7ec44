"""Run the benchmarks: `python benchmarks/run.py [WORD ...]`, for the groups whose titles hold a word.

Each contender has its own process, on one thread. `cold` is the time to its first result, set-up included,
and `warm` the best of the later runs. `ratio` is its warm time over that of the group's first.
"""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import contenders


class Entry(NamedTuple):
    """`work` is how much it does, against the others in its group."""

    label: str
    function: str
    arguments: dict[str, Any]
    work: float = 1


def groups() -> Iterator[tuple[str, list[Entry]]]:
    yield "first use", [Entry("compiling", "exact_uncached", {"name": "mh2n"})]
    for name in ("mh2n", "mm1"):
        yield f"exact {name}", [Entry(who, f"exact_{who}", {"name": name}) for who in ("orbitq", "line")]
    for name, servers in (("mh2n", 2), ("mmn", 5)):
        kinds = ("numba", "c", "numpy", "symengine", "lambdify")
        entries = [Entry(kind, "evaluator", {"name": name, "servers": servers, "kind": kind}) for kind in kinds]
        yield f"evaluator {name}, N = {servers}", entries
    yield (
        "simulation, for 100,000 arrivals",
        [
            Entry("orbitq", "simulation_orbitq", {"times": 50}, 50),
            Entry("simpy", "simulation_simpy", {}),
            Entry("ciw", "simulation_ciw", {"share": 0.1}, 0.1),
        ],
    )
    yield "symbolic", [Entry(kind, "symbolic", {"kind": kind}) for kind in ("orbitq", "written", "sympy")]
    yield (
        "digits",
        [Entry("orbitq", "exact_orbitq", {"name": "mmn", "digits": 50}), Entry("mpmath", "exact_mpmath", {})],
    )
    yield (
        "scale in levels, M/M/1",
        [Entry(f"rho {rho}", "exact_orbitq", {"name": "mm1", "lambda": rho}) for rho in (0.999, 0.9999)],
    )
    for name, sizes in (("mmn", (100, 1000, 10_000)), ("mh2n", (5, 50))):
        entries = [Entry(f"N {n}", "exact_orbitq", {"name": name, "N": n, "lambda": f"0.95 * {n}"}) for n in sizes]
        yield f"scale in servers, {name} at rho = 0.95", entries


def measure(function: str, arguments: dict[str, Any]) -> dict[str, Any]:
    start = time.perf_counter()
    work = getattr(contenders, function)(**arguments)
    ends = [time.perf_counter()]
    while len(ends) < 2 or (ends[-1] - ends[1] < 1 and ends[1] - ends[0] < 10):
        values = work()
        ends.append(time.perf_counter())
    cold, times = ends[1] - start, [after - before for before, after in pairwise(ends)]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return {"cold": cold, "warm": min(times), "memory": memory, "values": [f"{float(v):.14g}" for v in values]}


def main(words: list[str]) -> None:
    environment = os.environ | {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    for arguments in (["solve", "mm1"], ["simulate", "mm1"]):  # these fill the caches of compiled code
        subprocess.run([sys.executable, "-m", "orbitq", *arguments], env=environment, capture_output=True, check=True)
    for title, entries in groups():
        if words and not any(word in title for word in words):
            continue
        print(f"{title}\n  {'':<11}{'warm ms':>10}{'ratio':>9}{'cold s':>8}{'MB':>6}  result")
        first = None
        for entry in entries:
            command = [sys.executable, __file__, "--one", entry.function, json.dumps(entry.arguments)]
            done = subprocess.run(command, env=environment, capture_output=True, text=True)
            if done.returncode:
                print(f"  {entry.label:<11}failed: {done.stderr.strip().rpartition(chr(10))[2]}")
                continue
            found = json.loads(done.stdout.splitlines()[-1])
            first = first or found["warm"] / entry.work
            figures = f"{1e3 * found['warm'] / entry.work:>10.2f}{found['warm'] / entry.work / first:>9.1f}"
            print(
                f"  {entry.label:<11}{figures}{found['cold']:>8.1f}{found['memory']:>6.0f} ",
                *found["values"],
                flush=True,
            )
    for arguments in (["--help"], ["solve", "mm1"]) * (not words or "start" in words):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "orbitq", *arguments], env=environment, capture_output=True, check=True)
        print(f"start of orbitq {' '.join(arguments)}: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(sys.argv[2], json.loads(sys.argv[3]))))
    else:
        main(sys.argv[1:])
