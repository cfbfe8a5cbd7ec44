"""Check a simulation's input and the queue's stability, then run it."""

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from orbitq.families import classify
from orbitq.language.errors import LimitError, ModelError, NotApplicableError, UnstableError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.simulation.batches import Estimate, Simulation, pooled, simulate_model
from orbitq.studies.journal import Journal, Line
from orbitq.studies.sweep import sweep

MAX_LOGGED = 50_000_000
_MOST_BIAS = 0.5
"""A run's relative bias is about its squared relative error, so this bounds the bias in pooled standard errors."""


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise ModelError("confidence", f"{confidence} is not between 0 and 1", "Write 0.95 for 95%.")


def run_simulation(
    model: Model, parameters: Parameters, events: int, warmup: int | None, seed: int, confidence: float, log: bool
) -> Simulation:
    check_confidence(confidence)
    warmup = int(events) // 10 if warmup is None else warmup
    most = MAX_LOGGED if log else 10**13
    for name, value, low in (("events", events, 1000), ("warmup", warmup, 0), ("seed", seed, 0)):
        if value != int(value) or not low <= value <= (2**128 if name == "seed" else most):
            raise ModelError(name, f"{value} is out of range", f"Give a whole number from {low:,} to {most:,}.")
    warnings: tuple[str, ...] = ()
    if model.queue and model.queue.moments:
        from orbitq.derive.attempts.service import GeneralQueue

        GeneralQueue(model, parameters).require_law()
        warnings = (f"{model.source}: the service time is simulated as the gamma law with this beta1 and beta2.",)
    is_stable, family = False, classify(model, parameters)
    with suppress(NotApplicableError, LimitError):  # With no exact test, the run is watched for a climbing orbit.
        family.require_stable()
        is_stable = True
    with suppress(LimitError):
        warnings += family.regime_warnings()
    result = simulate_model(
        model, parameters, int(events), int(warmup), int(seed), confidence, log, is_stable=is_stable
    )
    return replace(result, warnings=warnings + result.warnings)


def replicate(
    model: Model,
    parameters: Parameters,
    events: int,
    warmup: int | None,
    seed: int,
    confidence: float,
    count: int,
    executor: Executor | int | None,
    output: Path | None,
) -> Simulation:
    """Each run's seed follows from `seed` and its number alone, so it does not matter where it runs."""
    if not isinstance(count, int) or not 1 <= count <= 100_000 or not 0 <= seed < 2**100:
        raise ModelError("replications", "the count or the seed is out of range", "Use up to 100,000, and 0 to 2^100.")
    job = partial(run_simulation, model, parameters, events, warmup, confidence=confidence, log=False)
    shared = model.document, parameters.values, events, warmup, seed, confidence
    journal = None if output is None else Journal(output, shared, _write, _read)
    seeds = {str(k + 1): seed + (k << 100) for k in range(count)}
    outcomes = sorted(sweep(job, seeds, executor, journal), key=lambda one: int(one.key))
    failures = [(k, error) for k, _, error in outcomes if error]
    # Leaving out the runs whose orbit climbed would make an unstable queue look stable.
    for _, error in failures:
        if len(failures) == count or isinstance(error, UnstableError):
            raise error
    result = pooled([run for _, run, error in outcomes if not error])
    lost = tuple(f"replication {k} is left out: {error.reason}" for k, error in failures)
    if count * result.variance.standard_error > _MOST_BIAS * result.variance.value > 0:
        cause = "the runs are so many and so short that the bias of each can show in the pooled intervals"
        lost += (f"{model.source}: {cause}. Use fewer and longer runs.",)
    return replace(result, seed=seed, warnings=result.warnings + lost)


def _write(run: Simulation) -> Line:
    return {**vars(run), "pmf": run.pmf.tolist()}


def _read(line: Line) -> Simulation:
    own: Line = {name: Estimate(*map(float, line[name])) for name in ("mean", "variance")}
    own["measures"] = {name: Estimate(*map(float, numbers)) for name, numbers in line["measures"].items()}
    own["pmf"] = np.array(line["pmf"], float)
    own["warnings"] = tuple(line["warnings"])
    return Simulation(**line | own)
