"""The stages of an M/G/1 derivation, under the names that the Markov engine gives them."""

from functools import cached_property
from typing import Any

from orbitq.derive.markov.stages import HEAVY_KEYS, SLOW_KEYS
from orbitq.derive.results import Correction, HeavyLoad, SlowRetrial
from orbitq.derive.supplementary import limits
from orbitq.derive.supplementary.service import GeneralQueue
from orbitq.language.errors import NotApplicableError, Reason


class GeneralEngine:
    def __init__(self, queue: GeneralQueue) -> None:
        self.queue = queue

    @cached_property
    def stability(self) -> tuple[Any, str | None]:
        try:
            return limits.stability(self.queue), None
        except NotApplicableError as error:
            return None, Reason.of(error)

    @cached_property
    def slow_retrial(self) -> SlowRetrial:
        try:
            return limits.slow_retrial(self.queue)
        except NotApplicableError as error:
            return SlowRetrial(reasons=dict.fromkeys(SLOW_KEYS, Reason.of(error)))

    @cached_property
    def heavy_load(self) -> HeavyLoad:
        try:
            return limits.heavy_load(self.queue)
        except NotApplicableError as error:
            return HeavyLoad(reasons=dict.fromkeys(HEAVY_KEYS, Reason.of(error)))

    @cached_property
    def correction(self) -> Correction:
        return limits.correction(self.queue)
