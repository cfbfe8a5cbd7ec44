"""The Gaussian law as numbers, for a model with general times whose fixed point has no formula."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from orbitq.blocks import Block
from orbitq.derive.results import GaussianValues
from orbitq.derive.stages import Stages
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Quantity, Request
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial, exactly


class Values(Quantity):
    path, rank, section, limit = "slow_retrial.values", 45.5, Section.SLOW_RETRIAL, "slow_retrial"
    is_example = True
    meaning = "With general times, the fixed point and the Gaussian variance at the given values."
    methods: ClassVar = {TimedStages: lambda stages, _: stages.slow_limit().values(stages.slow_retrial.fixed_points)}

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return not stages.has_generator and stages.slow_retrial.x is not None

    def trials(self, found: GaussianValues, bench: Bench) -> Iterator[Trial]:
        for claimed, true in zip(found, bench.given.root, strict=True):
            yield exactly(claimed), Value(true, 1e-13 * abs(true))

    def json(self, found: GaussianValues, page: Page) -> Mapping[str, Any]:
        return {self.path: found._asdict()}

    def blocks(self, found: GaussianValues, page: Page) -> Iterator[Block]:
        yield page.text("There ${Sigma}$ is @.", f"{found.variance:.10g}")
