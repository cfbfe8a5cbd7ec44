"""Several counters: `python benchmarks/counters.py`, or with some of `small`, `large` and `simulation`.

`orbitq.solve` judges stability, finds the cutoffs, solves and estimates the error. The chain that it ends with then
goes to orbitq's linear solver alone, to SciPy's `spsolve` and to Storm, each with no guess, in its own process and on
one thread. `simulation` sets three counters beside one. Times are processor times.
"""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from functools import partial

os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")})

import numpy as np
from scipy import sparse

import orbitq
from orbitq.language.parameters import resolve
from orbitq.numerics.solvers.counters.rules import Rules
from orbitq.numerics.solvers.counters.space import Space
from orbitq.numerics.solvers.counters.stationary import section, stationary_law
from orbitq.numerics.solvers.counters.truncation import Region, Truncation, truncate

EVENTS = 10**6


def orbits(count: int, load: float) -> orbitq.Model:
    """One server, and classes that differ in their rates of retrial."""
    transitions = {
        "arrival": {"when": "n == 0", "rate": load, "then": "n = 1"},
        "service": {"rate": "n", "then": "n = 0"},
    }
    for k in range(1, count + 1):
        transitions[f"blocked{k}"] = {"when": "n == 1", "rate": load / count, "then": f"i{k} += 1"}
        transitions[f"retrial{k}"] = {"when": "n == 0", "rate": f"i{k} * {k} / 2", "then": f"n = 1, i{k} -= 1"}
    return orbitq.Model(state={**{f"i{k + 1}": "0.." for k in range(count)}, "n": "0..1"}, transitions=transitions)


def chain_on(model: orbitq.Model, states: np.ndarray) -> Truncation:
    rules, points = Rules(model, resolve(model)), states[:, :-1]
    mask = np.zeros(points.max(axis=0) + 1, bool)
    mask[tuple(points.T)] = True
    return truncate(Space(rules, rules.counters), Region(np.zeros(mask.ndim, int), mask), rules.low[:, None])


def by_orbitq(chain: Truncation) -> Callable[[], np.ndarray]:
    return lambda: stationary_law(chain.rates, np.ones(chain.size), section(chain.states), 1e-10).mass


def by_spsolve(chain: Truncation) -> Callable[[], np.ndarray]:
    from scipy.sparse.linalg import spsolve

    balance = (chain.rates - sparse.diags(chain.rates @ np.ones(chain.size))).T.tocsc()
    matrix, right = balance[1:, 1:], -balance[1:, 0].toarray().ravel()
    return lambda: np.append(1, spsolve(matrix, right))


def by_storm(solver: str | None, chain: Truncation) -> Callable[[], np.ndarray]:
    from stormpy import analysis, datastructures, environments, models

    edges, builder = chain.rates.sorted_indices().tocoo(), datastructures.SparseMatrixBuilder(chain.size, chain.size)
    builder.add_next_values(edges.row.tolist(), edges.col.tolist(), edges.data.tolist())
    labels = models.StateLabeling(chain.size)
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    model = models.SparseCtmc(models.SparseModelComponents(builder.build(), labels, rate_transitions=True))
    settings = environments.Environment() if solver else environments.default(model)  # the default is the sound mode
    if solver:
        settings.solver().set_linear_equation_solver_type(getattr(environments.EquationSolverType, solver))
    return lambda: np.array(analysis.compute_steady_state_distribution(model, environment=settings).get_value_vector())


CONTENDERS = {
    "orbitq": by_orbitq,
    "spsolve": by_spsolve,
    "Storm, default": partial(by_storm, None),
    "Storm, Eigen": partial(by_storm, "EIGEN"),
    "Storm, gmm++": partial(by_storm, "GMMXX"),
}


def _timed(work: Callable[[], object]) -> tuple[float, object]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def _megabytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def _contend(name: str, chain: Truncation, patience: int) -> tuple[float, float]:
    work = CONTENDERS[name](chain)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + patience + 1, -1))
    seconds, mass = _timed(work)
    return seconds, float(chain.states[0] @ mass / mass.sum())


def _solve(model: orbitq.Model) -> tuple[float, np.ndarray, float, float, int]:
    seconds, solution = _timed(lambda: orbitq.solve(model))
    return seconds, solution.states.values, solution.orbit.mean, solution.error_estimate, _megabytes()


def _apart(job: Callable[..., tuple], *arguments: object) -> tuple | None:
    """The result from a process of its own, or None if that was stopped."""
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    process = context.Process(target=lambda: writer.send(job(*arguments)))
    process.start()
    writer.close()
    try:
        return reader.recv()
    except EOFError:
        return None
    finally:
        process.join()
        if process.exitcode > 0:
            raise SystemExit("a contender failed")


def compare(count: int, load: float, patience: int) -> None:
    """A peer is stopped after `patience` seconds."""
    orbitq.solve(orbits(3, 0.4))  # loads the libraries and the kernels
    model = orbits(count, load)
    seconds, states, mean, error, memory = _apart(_solve, model)
    print(f"{count} orbits at load {load}: {len(states):,} states")
    print(f"  {'orbitq.solve':<16}{seconds:8.3f} s, {memory} MB, error estimate {error:.0e}", flush=True)
    chain = chain_on(model, states)
    own = _apart(_contend, "orbitq", chain, 10 * patience)
    for name in CONTENDERS:
        if found := own if name == "orbitq" else _apart(_contend, name, chain, patience):
            figures = f"{found[0]:8.3f} s{found[0] / own[0]:8.1f} times"
            print(f"  {name:<16}{figures}, the mean differs by {abs(found[1] / mean - 1):.0e}", flush=True)
        else:
            print(f"  {name:<16}stopped at {patience} s, over {patience / own[0]:.1f} times", flush=True)


def small() -> None:
    for count, load in ((2, 0.5), (2, 0.9), (3, 0.5)):
        compare(count, load, patience=4)


def large() -> None:
    for count, load in ((2, 0.98), (3, 0.87)):
        compare(count, load, patience=40)


def simulation() -> None:
    times: dict[str, list[float]] = {"mmn": [], "redials": []}
    for seed in range(6):
        for name, own in times.items():
            own.append(_timed(partial(orbitq.simulate, name, events=EVENTS, seed=seed))[0])
    one, three = (float(np.median(own[1:])) for own in times.values())
    print(f"{EVENTS:,} events: mmn {one:.3f} s, redials {three:.3f} s, ratio {three / one:.2f}")


if __name__ == "__main__":
    for part in (small, large, simulation):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
