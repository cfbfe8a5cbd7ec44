"""Each function sets one contender up, and returns the work to be timed. The work returns numbers to compare."""

import atexit
import os
import random
import tempfile
from collections.abc import Callable
from typing import Any

Work = Callable[[], Any]
QUEUES = {
    "mh2n": {"lambda": 4.5, "sigma": 0.1, "N": 5, "q": 0.4, "mu1": 0.5, "mu2": 3},
    "mm1": {"lambda": 0.99, "sigma": 0.1, "mu": 1},
    "mmn": {"lambda": 4, "sigma": 0.2, "N": 5, "mu": 1},
}
ARRIVALS = 100_000


def exact_orbitq(name: str, digits: int | None = None, **values: Any) -> Work:
    import orbitq
    from orbitq.language.expressions.bands import signs

    model = orbitq.load(name)

    def work() -> Any:
        signs.cache_clear()  # the one result that a solve could take from the last
        return [orbitq.solve(model, QUEUES[name] | values, digits=digits).orbit.mean]

    return work


def exact_uncached(name: str) -> Work:
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    os.environ["NUMBA_CACHE_DIR"] = folder.name
    return exact_orbitq(name)


def exact_line(name: str, **values: Any) -> Work:
    import numpy as np
    from line_solver.api.qsys.retrial import qsys_bmapphnn_retrial

    p = QUEUES[name] | values
    start, rates = ([p["q"], 1 - p["q"]], [p["mu1"], p["mu2"]]) if "q" in p else ([1.0], [p["mu"]])
    arrivals = {"D0": np.array([[-p["lambda"]]]), "D1": np.array([[p["lambda"]]])}
    service = {"beta": np.array([start]), "S": -np.diag(np.array(rates, float))}
    retrials = {"alpha": p["sigma"], "gamma": 0.0, "p": 0.0, "R": p.get("N", 1)}
    return lambda: [qsys_bmapphnn_retrial(arrivals, service, p.get("N", 1), retrials).L_orbit]


def exact_mpmath() -> Work:
    """M/M/5 by `R_i = up (-(local_i + R_(i+1) down_(i+1)))^-1`. It is told a cutoff that gives 50 digits."""
    import mpmath

    def work() -> Any:
        mpmath.mp.dps, size, top, sigma = 55, 6, 680, mpmath.mpf(1) / 5
        up, shift = mpmath.zeros(size), mpmath.zeros(size)
        up[size - 1, size - 1] = 4
        for n in range(size - 1):
            shift[n, n + 1] = 1
        ratios, returns = [], up
        for level in range(top, -1, -1):
            block = 4 * shift + returns
            for n in range(size):
                block[n, n] -= 4 + n + level * sigma * (n < size - 1)
                block[n, max(n - 1, 0)] += n
            if level:
                ratios.append(up * mpmath.inverse(-block))
                returns = ratios[-1] * (level * sigma * shift)
        block[:, 0] = mpmath.ones(size, 1)
        law = mpmath.lu_solve(block.T, mpmath.eye(size)[:, 0]).T
        masses = [sum(law)]
        for ratio in reversed(ratios):
            law *= ratio
            masses.append(sum(law))
        return [mpmath.fdot(enumerate(masses)) / mpmath.fsum(masses)]

    return work


def _closed_forms(name: str, servers: int) -> tuple[list[Any], list[Any], list[float]]:
    import sympy

    import orbitq

    slow = orbitq.derive_formulas(name, {"N": servers}, check=False).slow_retrial
    values = {sympy.Symbol(key): float(value) for key, value in QUEUES[name].items() if key != "N"}
    return [slow.x, *values], [slow.drift, slow.diffusion], list(values.values())


def evaluator(name: str, servers: int, kind: str, points: int = 1_000_000) -> Work:
    """a(x) and b(x), with every rate symbolic. The peers are given orbitq's factored formulas."""
    import numpy as np

    x = np.linspace(0, 20, points)
    compute: Callable[[], Any]
    if kind == "lambdify":
        import sympy

        symbols, formulas, values = _closed_forms(name, servers)
        function = sympy.lambdify(symbols, formulas, cse=True)
        compute = lambda: function(x, *values)  # noqa: E731
    elif kind == "symengine":
        import symengine

        symbols, formulas, values = _closed_forms(name, servers)
        function = symengine.Lambdify(symbols, formulas, backend="llvm", cse=True)
        table = np.column_stack(np.broadcast_arrays(x, *values))
        compute = lambda: function(table).T  # noqa: E731
    else:
        compute = _generated(name, servers, kind, x)
    return lambda: [row[points // 2] for row in compute()]


def _generated(name: str, servers: int, target: str, x: Any) -> Work:
    from orbitq.api import family_of
    from orbitq.codegen.targets.build import FAST_FLAGS, BuiltInC, build
    from orbitq.quantities.emission import plans

    plan = next(plans(family_of(name, {"N": servers})))
    built = BuiltInC(plan, name, FAST_FLAGS) if target == "c" else build(plan, target, name)
    return lambda: built.function("drift_and_diffusion")(x)


def simulation_orbitq(times: int) -> Work:
    """An arrival brings itself, its service, and a retrial if it was blocked; so `events` is 2.43 for each."""
    import orbitq

    model, events = orbitq.load("mmn"), int(2.426 * ARRIVALS * times)
    return lambda: [orbitq.simulate(model, events=events, warmup=0).mean.value]


def simulation_simpy() -> Work:
    import simpy

    def work() -> Any:
        world, generator, state = simpy.Environment(), random.Random(0), {"busy": 0, "waited": 0.0}

        def customer() -> Any:
            while state["busy"] == 5:
                state["waited"] += (pause := generator.expovariate(0.2))
                yield world.timeout(pause)
            state["busy"] += 1
            yield world.timeout(generator.expovariate(1))
            state["busy"] -= 1

        def source() -> Any:
            for _ in range(ARRIVALS):
                yield world.timeout(generator.expovariate(4))
                world.process(customer())

        world.run(world.process(source()))
        return [state["waited"] / world.now]

    return work


def simulation_ciw(share: float) -> Work:
    """Node 1 is a switch that takes no time, node 2 the servers and node 3 the orbit."""
    import ciw

    class Switch(ciw.routing.NodeRouting):  # type: ignore[misc]
        def next_node(self, _: Any) -> Any:
            nodes = self.simulation.nodes
            return nodes[2] if nodes[2].number_of_individuals < 5 else nodes[3]

    def work() -> Any:
        ciw.seed(0)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(4), None, None],
            service_distributions=[ciw.dists.Deterministic(0), ciw.dists.Exponential(1), ciw.dists.Exponential(0.2)],
            number_of_servers=[float("inf"), 5, float("inf")],
            routing=ciw.routing.NetworkRouting([Switch(), ciw.routing.Leave(), ciw.routing.Direct(to=1)]),
        )
        run, end = ciw.Simulation(network), ARRIVALS * share / 4
        run.simulate_until_max_time(end)
        return [sum(record.service_time for record in run.get_all_records() if record.node == 3) / end]

    return work


def symbolic(kind: str) -> Work:
    """a(x) and b(x) of M/H2/2 in lowest terms, from the moves of its phases. Both start from an empty SymPy cache."""
    import sympy
    from sympy.core.cache import clear_cache

    import orbitq
    from orbitq.derive.algebra.elimination import PhaseProcess
    from orbitq.derive.algebra.field import Field
    from orbitq.derive.markov.chain import SymbolicChain
    from orbitq.derive.markov.stages import MarkovStages
    from orbitq.language.parameters import resolve

    model = orbitq.load("mh2n")
    stages = MarkovStages(SymbolicChain.of(model, resolve(model, {"N": 2})))
    arcs, matrices = stages.scaling.arcs, stages.slow_retrial.jump_matrices or {}

    def ours() -> Any:
        field = Field(arc.rate for arc in arcs)
        process = PhaseProcess([arc._replace(rate=field(arc.rate)) for arc in arcs])
        return process.drift, process.diffusion

    def written() -> Any:
        slow = MarkovStages(SymbolicChain.of(model, resolve(model, {"N": 2}))).slow_retrial
        return slow.drift, slow.diffusion

    def theirs() -> Any:
        q, d, s = (sum((k**n * sympy.Matrix(m) for k, m in matrices.items()), sympy.zeros(6)) for n in range(3))
        unknown, ones = sympy.Matrix([sympy.symbols("u:6")]), sympy.ones(6, 1)

        def solved(right: Any, total: int) -> Any:
            equations = [*(unknown * q - right)[1:], sum(unknown) - total]
            return sympy.Matrix([next(iter(sympy.linsolve(equations, list(unknown))))])

        law = solved(sympy.zeros(1, 6), 1)
        drift = sympy.cancel((law * d * ones)[0])
        return drift, sympy.cancel((law * s * ones + 2 * solved(drift * law - law * d, 0) * d * ones)[0])

    def work() -> Any:
        clear_cache()
        {"orbitq": ours, "written": written, "sympy": theirs}[kind]()
        return []

    return work
