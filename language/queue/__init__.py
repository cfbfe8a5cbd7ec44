"""The short `[queue]` form of a model: parts and features, compiled to states and transitions."""

from collections.abc import Mapping
from typing import Any

from orbitq.language.queue.compiler import compile_queue
from orbitq.language.queue.parts import Queue, read_queue

__all__ = ["Queue", "expand_queue"]


def expand_queue(table: Mapping[str, Any], parameters: Mapping[str, Any], place: str) -> tuple[Queue, dict[str, Any]]:
    """The queue's parts, and the tables of the model file that it stands for."""
    queue = read_queue(table, parameters, place)
    tables = compile_queue(queue)
    queue.standard_measures = tables["measures"]
    return queue, tables
