"""Run one job at many points: here, on several cores or on any executor."""

import os
import pickle
import sys
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing, contextmanager
from functools import lru_cache
from importlib import import_module
from multiprocessing import current_process
from typing import Any, NamedTuple, TypeVar

from orbitq.language.errors import LimitError, ModelError, NotApplicableError, OrbitqError
from orbitq.language.guard import callers_turn, own_turn
from orbitq.studies.journal import Journal, Result

_TRIAL = 2.0
"""Seconds of work done here, from which the rest is judged."""
_WORTH_A_POOL = 8.0
"""Seconds of work left, below which starting processes would not pay."""
_IN_FLIGHT = 2_000
_MOST_ON_WINDOWS = 60
"""Windows cannot wait for more processes at once."""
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


def usable_workers(wanted: int) -> int:
    if current_process().daemon:  # itself a worker, which may start no process
        return 1
    return min(wanted, _MOST_ON_WINDOWS) if sys.platform == "win32" else wanted


_unpacked = lru_cache(maxsize=4)(pickle.loads)
"""A worker keeps one copy of the job, so that its points share the model's derivation."""


def _attempt(job: Callable[[_Point], Result] | bytes, key: str, point: _Point) -> Outcome:
    try:
        with own_turn():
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
        workers = usable_workers(min(executor or 1, left))
        if workers > 1 and spent > _TRIAL and spent / done * left > _WORTH_A_POOL:
            with _pool(workers) as pool:
                yield from _spread(job, waiting, pool)


def _pool(workers: int) -> Executor:
    """Unlike the workers that Python spawns, loky's do not run the caller's script again."""
    pool: Executor = import_module("loky").ProcessPoolExecutor(workers)
    return pool


def _spread(
    job: Callable[[_Point], Result], waiting: Iterator[tuple[str, _Point]], executor: Executor
) -> Iterator[Outcome]:
    packed = pickle.dumps(job)
    running: dict[Future[Outcome], str] = {}

    def lost(key: str, error: BaseException) -> Outcome:
        remedy = 'Run it again. A script that starts its own pool needs the guard `if __name__ == "__main__"`.'
        return Outcome(key, None, OrbitqError("sweep", f"the worker failed: {error!r}", remedy))

    try:
        while True:
            for key, point in waiting:
                try:
                    with callers_turn():
                        running[executor.submit(_attempt, packed, key, point)] = key
                except BrokenExecutor as error:
                    yield lost(key, error)
                if len(running) >= _IN_FLIGHT:
                    break
            if not running:
                return
            with callers_turn():
                finished = wait(running, return_when=FIRST_COMPLETED).done
            for future in finished:
                key, failure = running.pop(future), future.exception()
                yield future.result() if failure is None else lost(key, failure)
    finally:
        # A thread left running would change mpmath's precision under the caller.
        with callers_turn():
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
