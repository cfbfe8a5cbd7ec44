"""`Stages`: the intermediate results of one model, which several quantities share.

Each family of models has a subclass, which overrides the stages that it can derive. The others decline.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial, wraps
from typing import Any, TypeVar, cast

from orbitq.derive.algebra.cumulants import cumulants_of
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.identity import simplest
from orbitq.derive.algebra.kinds import Condition, Formula, Symbol
from orbitq.derive.counters.results import FluidLimit
from orbitq.derive.fluid.limit import fluid_limit
from orbitq.derive.markov.chain import Roles, point_of
from orbitq.derive.results import Attempts, Correction, HeavyLoad, Moments, SigmaSeries, SlowRetrial
from orbitq.language.errors import MomentError, NoClosedFormError, NotApplicableError, Reason, present
from orbitq.language.expressions.tree import Node
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, size_limits

SLOW_KEYS = ("phase_law", "drift", "diffusion", "fixed_point", "variance", "density", "fixed_points")
HEAVY_KEYS = ("critical", "shape", "rate")

Result = TypeVar("Result")
Method = TypeVar("Method", bound=Callable[..., Any])


def stage(method: Method) -> Method:
    """The method runs once for each set of arguments, even if it declines."""

    @wraps(method)
    def once(self: "Stages", *args: Hashable) -> Any:
        return self.once((method, args), partial(method, self, *args))

    return cast(Method, once)


def or_reason(reasons: dict[str, str], name: str, result: Callable[[], Result]) -> Result | None:
    """None if it has no closed form or lacks a moment. Why is then noted under its name."""
    try:
        return result()
    except (NoClosedFormError, MomentError) as error:
        reasons[name] = Reason.of(error)
    return None


class Stages:
    """Formulas are in the parameters `symbols`, with `fixed` put in for others. Phases are values of `variables`."""

    lacks = ""
    """Why this family has no method for the stages that it leaves out."""

    counts_attempts = False
    has_generator = True
    """Whether the phase is a Markov process, so that results can be defined by its matrices."""
    phase_count = 0
    model_warnings: tuple[str, ...] = ()

    def __init__(self, model: Model, parameters: Parameters, roles: Roles) -> None:
        self.model, self.parameters, self.roles, self.fixed = model, parameters, roles, roles.formulas()
        self.free = [name for name in model.defaults if name not in self.fixed]
        self.symbols = tuple(self.free)
        self.variables = tuple(name for name in model.ranges if name not in (model.orbit, *model.open_ended))
        self.labels: dict[str, str] = {}
        """How a result is known, by its path, where that is not by plain algebra."""
        self.unknowns: dict[Symbol, str] = {}
        """The probabilities that the formulas so far leave open, each as a measure."""
        self._done: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        if key not in self._done:
            try:
                with size_limits(self.model.source):
                    self._done[key] = compute()
            except NotApplicableError as error:
                self._done[key] = error
        if isinstance(self._done[key], NotApplicableError):
            raise self._done[key]
        return cast(Result, self._done[key])

    def declined(self, cause: str = "") -> NotApplicableError:
        return NotApplicableError(self.model.source, cause or self.lacks, "")

    # Where the formulas hold

    @cached_property
    def assumptions(self) -> tuple[Condition, ...]:
        """What the formulas need, beyond parameters of the signs that they have now."""
        return ()

    @property
    def domain(self) -> Domain:
        """Where the rates are positive."""
        return Domain.of((), point_of(self.parameters))

    def at(self, changes: Mapping[str, Node]) -> Parameters:
        return self.roles.moved(self.parameters, changes)

    def covers(self, parameters: Parameters) -> bool:
        """Whether the formulas are meant for these values too."""
        return True

    @stage
    def warnings(self, order: int = 0) -> tuple[str, ...]:
        """About the model, and about where a formula, or a series of this order, could mislead."""
        texts = list(self._cautions(order))
        with suppress(NotApplicableError):
            texts += (f"in a large system, {text}" for text in self.fluid("large_system").cautions)
        return self.model_warnings + tuple(f"{self.model.source}: {text}" for text in texts)

    def ignored(self, limit: str) -> Iterator[str]:
        """A warning, if the limit ignores parameters on which the queue depends."""
        yield from ()

    def _cautions(self, order: int) -> Iterator[str]:
        yield from ()

    # Formulas

    def stability(self) -> Condition:
        raise self.declined()

    @stage
    def moments(self, order: int) -> Moments:
        moments = self._moments(order)
        self.unknowns |= moments.unknowns
        return moments

    def third_cumulant(self, order: int) -> Formula:
        """Of the orbit, where the moments up to `order` were asked for."""
        moments = self.moments(max(order, 3))
        falling = present(moments.factorial, moments.reasons)[:4]
        _, _, third = cumulants_of([present(formula, moments.reasons, "factorial") for formula in falling])
        return third if moments.unknowns else simplest(third, self.domain)

    def attempts(self) -> Attempts:
        raise self.declined()

    @cached_property
    def slow_retrial(self) -> SlowRetrial:
        try:
            return self._slow_retrial()
        except NotApplicableError as error:
            return SlowRetrial(reasons=dict.fromkeys(SLOW_KEYS, Reason.of(error)))

    @stage
    def with_series(self, order: int) -> SlowRetrial:
        if not order or self.slow_retrial.x is None:
            return self.slow_retrial
        try:
            return replace(self.slow_retrial, series=self._series(order))
        except NotApplicableError as error:
            return replace(self.slow_retrial, series=SigmaSeries.missing(self.model.measures, order, Reason.of(error)))

    @cached_property
    def heavy_load(self) -> HeavyLoad:
        try:
            return self._heavy_load()
        except NotApplicableError as error:
            return HeavyLoad(reasons=dict.fromkeys(HEAVY_KEYS, Reason.of(error)))

    @stage
    def fluid(self, limit: str) -> FluidLimit:
        """`limit` is "large_system", or with several counters "slow_retrial"."""
        return fluid_limit(self.model, self.parameters, self.roles, limit)

    def correction(self) -> Correction:
        raise self.declined()

    def _moments(self, order: int) -> Moments:
        raise self.declined()

    def _slow_retrial(self) -> SlowRetrial:
        raise self.declined()

    def _series(self, order: int) -> SigmaSeries:
        raise self.declined()

    def _heavy_load(self) -> HeavyLoad:
        raise self.declined()

    # Numbers at other values, whatever the size of their formulas

    def cumulants_at(self, parameters: Parameters) -> list[Formula]:
        """The orbit's first four, exactly."""
        raise self.declined()

    def series_at(self, parameters: Parameters, kappa: float, order: int, count: int = 4) -> list[list[Formula]]:
        """The terms of the series of the first `count` cumulants, each with its power of sigma."""
        raise self.declined()

    def correction_at(self, parameters: Parameters, critical: float) -> Correction:
        raise self.declined()

    def tail_at(self, parameters: Parameters) -> tuple[float, float] | None:
        """The tail's base and shape."""
        return None

    def has_tail(self, parameters: Parameters) -> bool:
        """Whether the tail's formulas apply. They do not where a rare phase has a longer tail."""
        return True
