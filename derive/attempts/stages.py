"""The stages of M/G/1, whose service time has a clock or is of phase type."""

import mpmath
import sympy

from orbitq.derive.algebra.cumulants import cumulants_of
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.kinds import Condition, Formula
from orbitq.derive.attempts import limits, transforms
from orbitq.derive.attempts.measures import ServiceAverages
from orbitq.derive.attempts.moments import moment_formulas, moment_values
from orbitq.derive.attempts.service import GeneralQueue
from orbitq.derive.markov.chain import SymbolicChain, point_of
from orbitq.derive.markov.slow_retrial.series import CUMULANTS
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.results import Attempts, Correction, HeavyLoad, Moments, SigmaSeries, SlowRetrial
from orbitq.derive.stages import Stages, stage
from orbitq.language.errors import MomentError
from orbitq.language.parameters import Parameters


class SingleServerStages(Stages):
    queue: GeneralQueue
    counts_attempts = True

    def _moments(self, order: int) -> Moments:
        return moment_formulas(self.queue, order)

    @stage
    def attempts(self) -> Attempts:
        return transforms.attempts(self.queue, self.slow_retrial, self.heavy_load)


class PhaseTypeStages(SingleServerStages, MarkovStages):
    def __init__(self, symbolic: SymbolicChain) -> None:
        super().__init__(symbolic)
        self.queue = GeneralQueue(self.model, self.parameters)


class ServiceStages(SingleServerStages):
    lacks = "it needs a service time of phase type"

    def __init__(self, queue: GeneralQueue) -> None:
        super().__init__(queue.model, queue.parameters, queue.roles)
        self.queue = queue

    @property
    def domain(self) -> Domain:
        return self.queue.domain

    @stage
    def stability(self) -> Condition:
        return limits.stability(self.queue)

    @stage
    def averages(self) -> ServiceAverages:
        if self.stability() == sympy.false:
            raise self.declined("the queue is unstable, so it has no stationary law")
        return ServiceAverages(self.queue)

    def _slow_retrial(self) -> SlowRetrial:
        return limits.slow_retrial(self.queue)

    def _series(self, order: int) -> SigmaSeries:
        return limits.sigma_series(self.queue, order, CUMULANTS)

    def _heavy_load(self) -> HeavyLoad:
        return limits.heavy_load(self.queue)

    @stage
    def correction(self) -> Correction:
        return limits.correction(self.queue)

    def cumulants_at(self, parameters: Parameters) -> list[Formula]:
        moments = moment_values(GeneralQueue(self.model, parameters), CUMULANTS, 30)
        if not all(map(mpmath.isfinite, moments.factorial or ())):
            raise MomentError(self.model.source, f"no fourth cumulant: {moments.reasons['factorial']}")
        with mpmath.workdps(50):
            return cumulants_of(moments.factorial or [])

    def correction_at(self, parameters: Parameters, critical: float) -> Correction:
        GeneralQueue(self.model, parameters).value(3)
        return Correction(*(float(term.xreplace(point_of(parameters))) for term in self.correction()))
