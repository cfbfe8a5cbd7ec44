"""What `orbitq simulate` prints."""

from orbitq.numerics.simulation.batches import Simulation
from orbitq.render.terminal import table


def simulation_json(run: Simulation) -> dict[str, object]:
    return {
        "orbit": {"mean": run.mean._asdict(), "variance": run.variance._asdict(), "pmf": run.pmf.tolist()},
        "measures": {name: estimate._asdict() for name, estimate in run.measures.items()},
        **{key: getattr(run, key) for key in ("events", "time", "seed", "confidence", "warnings")},
    }


def simulation_text(run: Simulation) -> str:
    estimates = [("orbit mean", run.mean), ("orbit variance", run.variance), *run.measures.items()]
    rows = [(name, f"{found.value:.6g}", f"{found.low:.6g} to {found.high:.6g}") for name, found in estimates]
    title = f"{run.events:,} events in a time of {run.time:.6g}, with seed {run.seed}"
    return "\n".join([title, *table([("", "estimate", f"{100 * run.confidence:g}% interval"), *rows])])
