"""The stages of M/G/1, whose service time has a clock or is of phase type."""

from dataclasses import replace

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.attempts import transforms
from orbitq.derive.attempts.moments import moment_formulas
from orbitq.derive.attempts.service import GeneralQueue
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.slow_retrial.series import CUMULANTS
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.results import Attempts, Correction, Moments, SigmaSeries
from orbitq.derive.stages import Stages, stage
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.language.chains.timed import TimedChain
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


class ServiceStages(SingleServerStages, TimedStages):
    """All but the attempts and the tail are derived as for any model with general times."""

    lacks = "it needs a service time of phase type"

    def __init__(self, queue: GeneralQueue) -> None:
        super().__init__(TimedChain.of(queue.model, queue.parameters))
        self.queue = queue

    def _moments(self, order: int) -> Moments:
        joint, own = moment_formulas(self.queue, order), TimedStages._moments(self, order)
        return replace(joint, orbit_mean=own.orbit_mean, orbit_variance=own.orbit_variance, factorial=own.factorial)

    def _series(self, order: int) -> SigmaSeries:
        """The r-th cumulant feels r + 1 moments, and those that are not given may be unknown."""
        series = super()._series(order)
        known = {r: terms for r, terms in series.cumulant_values.items() if self.queue.has_law or r < self.queue.given}
        return replace(series, cumulant_values=known)

    def cumulants_at(self, parameters: Parameters) -> list[Formula]:
        try:
            GeneralQueue(self.model, parameters).value(CUMULANTS + 1)
        except MomentError as error:
            raise MomentError(self.model.source, f"no fourth cumulant: {error.cause}") from None
        return super().cumulants_at(parameters)

    def correction_at(self, parameters: Parameters, critical: float) -> Correction:
        GeneralQueue(self.model, parameters).value(3)
        return super().correction_at(parameters, critical)
