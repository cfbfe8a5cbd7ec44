"""Run one job at many points: here, on several cores or on any executor."""

import os
import pickle
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import closing, contextmanager
from functools import lru_cache
from multiprocessing import get_context
from threading import Lock
from typing import Any, NamedTuple, TypeVar

from orbitq.language.errors import LimitError, ModelError, NotApplicableError, OrbitqError
from orbitq.studies.journal import Journal, Result

_WORTH_A_POOL = 8.0
"""Seconds of work left, below which starting processes would not pay."""
_IN_FLIGHT = 2_000
_ONE_AT_A_TIME = Lock()
"""mpmath's precision is global to a process, so its threads must take turns."""
_Point = TypeVar("_Point")
Progress = Callable[[int, int], None]


class Outcome(NamedTuple):
    key: str
    value: Any
    error: OrbitqError | None = None


def key_of(point: Mapping[str, object]) -> str:
    """A grid point's name in the output file."""
    return ", ".join(f"{name} = {value}" for name, value in point.items())


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_unpacked = lru_cache(maxsize=4)(pickle.loads)
"""A worker keeps one copy of the job, so that its points share the model's derivation."""


def _attempt(job: Callable[[_Point], Result] | bytes, key: str, point: _Point) -> Outcome:
    try:
        with _ONE_AT_A_TIME:
            return Outcome(key, (_unpacked(job) if isinstance(job, bytes) else job)(point))
    except OrbitqError as error:
        return Outcome(key, None, error)
    except MemoryError:
        return Outcome(key, None, LimitError("sweep", "the memory ran out", "Use fewer workers."))


def sweep(
    job: Callable[[_Point], Result],
    points: Mapping[str, _Point],
    executor: Executor | int | None,
    journal: Journal[Result] | None = None,
    progress: Progress | None = None,
) -> Generator[Outcome, None, None]:
    """Each point's outcome, as it comes. A number as `executor` allows that many processes, once they would pay."""
    if isinstance(executor, int) and executor < 1:
        raise ModelError("--workers", f"{executor} is out of range", "Give 1 or more.")
    known = {key: value for key, value in journal.done.items() if key in points} if journal else {}
    yield from (Outcome(key, value) for key, value in known.items())
    with closing(_run(job, {key: point for key, point in points.items() if key not in known}, executor)) as outcomes:
        for done in range(len(known), len(points)):
            if progress:
                progress(done, len(points))
            outcome = next(outcomes)
            if journal and not outcome.error:
                journal.add(outcome.key, outcome.value)
            yield outcome


def _run(
    job: Callable[[_Point], Result], points: Mapping[str, _Point], executor: Executor | int | None
) -> Generator[Outcome, None, None]:
    waiting = iter(points.items())
    if executor is not None and not isinstance(executor, int):
        yield from _spread(job, waiting, executor)
        return
    start = time.monotonic()
    for done, (key, point) in enumerate(waiting, 1):
        yield _attempt(job, key, point)
        left, spent = len(points) - done, time.monotonic() - start
        if executor and min(executor, left) > 1 and spent > 2 and spent / done * left > _WORTH_A_POOL:
            with ProcessPoolExecutor(min(executor, left), get_context("spawn")) as pool:
                yield from _spread(job, waiting, pool)


def _spread(
    job: Callable[[_Point], Result], waiting: Iterator[tuple[str, _Point]], executor: Executor
) -> Iterator[Outcome]:
    packed = pickle.dumps(job)
    running: dict[Future[Outcome], str] = {}

    def lost(key: str, error: BaseException) -> Outcome:
        return Outcome(key, None, OrbitqError("sweep", f"the worker failed: {error!r}", "Run it again."))

    try:
        while True:
            for key, point in waiting:
                try:
                    running[executor.submit(_attempt, packed, key, point)] = key
                except RuntimeError as error:  # the pool is broken
                    yield lost(key, error)
                if len(running) >= _IN_FLIGHT:
                    break
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, failure = running.pop(future), future.exception()
                yield future.result() if failure is None else lost(key, failure)
    finally:
        # A thread left running would change mpmath's precision under the caller.
        wait([future for future in running if not future.cancel()])


@contextmanager
def chosen_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor | int]:
    """What the command line's options ask for."""
    if scheduler is None:
        yield cores() if workers is None else workers
        return
    try:
        from distributed import Client
    except ImportError:
        raise NotApplicableError("--scheduler", "Dask is not installed", "Install orbitq[dask].") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError("--scheduler", f"cannot connect ({error})", "Check the address.") from None
    with client:
        yield client.get_executor(pure=False)
