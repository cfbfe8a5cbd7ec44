"""The whole study of a model."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from orbitq.blocks import Block, Heading, Math, Picture, Table, text
from orbitq.derive.algebra.kinds import Symbol
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.parts.alphabet import Alphabet, indexed_by_clocks
from orbitq.derive.results import GammaValues
from orbitq.derive.stages import Stages
from orbitq.derive.steps.generic import regions_of
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.families import Family, classify
from orbitq.families.family import QUICK_STATES
from orbitq.language.errors import LimitError, NotApplicableError, UnstableError, ValidationError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, resolve
from orbitq.numerics.approximations.discrete import DiscreteLaw, kolmogorov
from orbitq.numerics.solvers.solution import Solution
from orbitq.quantities.approximations.evaluator import Approximations, exact_law, laws_of
from orbitq.quantities.emission import generate
from orbitq.quantities.quantity import Request
from orbitq.quantities.results import Results
from orbitq.render import diagram, pictures
from orbitq.render.derivation import check_blocks, derivation_blocks
from orbitq.render.statement import model_blocks, unlisted
from orbitq.render.tables import solution_blocks, warning_text
from orbitq.studies.comparison import compare_model
from orbitq.studies.points import at_load
from orbitq.studies.sweep import Progress

_DECLINED = (LimitError, NotApplicableError, UnstableError)
_PLOTTED = ("gaussian", "diffusion", "gamma", "refined", "large_system")


class Study(NamedTuple):
    """It has `passed` if the self-check and the generated code did."""

    blocks: list[Block]
    passed: bool
    warnings: tuple[str, ...] = ()


def _diagram(stages: Stages) -> Iterator[Block]:
    regions, variables = regions_of(stages), ", ".join(stages.variables)
    if regions is not None and len(regions.free) > 1 and len(regions.cases) <= 4:
        figure = diagram.of_regions(regions.with_rates(stages.roles.bind))
        yield Picture("diagram", figure, f"The moves out of a phase ({variables}) in each region, and their rates.")
    elif isinstance(own := regions.stages if regions else stages, MarkovStages) and variables:
        figure = diagram.of_phases(own.symbolic)
        yield Picture("diagram", figure, f"The phases ({variables}), and the rates of the moves.")
    elif isinstance(stages, TimedStages) and variables:
        model, alphabet = stages.model, Alphabet(stages.model)
        letters = {key: alphabet.own(indexed_by_clocks("h", model, [key])) for key in model.clocks}
        hazards = {name: Symbol(letters[clock]) for name, clock in stages.timed.clock_of.items()}
        caption = f"The phases ({variables}), and the rates of the moves. Each h is the hazard rate of a clock."
        yield Picture("diagram", diagram.of_phases(stages.symbolic, hazards), caption)


def study(
    model: Model, settings: Mapping[str, Any], progress: Progress | None, order: int = 0, keep: str | None = None
) -> Study:
    parameters = resolve(model, settings)
    family = classify(model, parameters)
    result = Results(family, Request(moments=2, order=order, steps=True), keep=keep)
    blocks: list[Block] = [Heading(model.name, 1), Heading("The model"), *model_blocks(model), *_diagram(result.stages)]
    warnings = result.stages.warnings(result.request.order)
    blocks += derivation_blocks(result)
    blocks += [Heading("Warnings"), *(warning_text(model.source, warning) for warning in warnings)] if warnings else []
    blocks += [Heading("Validation"), *check_blocks(result)]
    passed = all(check.verdict != "disagrees" for check in result.reported)
    try:
        with TemporaryDirectory() as folder:
            done = generate(family, Path(folder), "module")
        sentence = f"Generated code was compared with mpmath at {done.comparisons} values."
        blocks += [text(f"{sentence} Its worst error is {done.worst_error:.1e}.")]
    except (*_DECLINED, ValidationError) as error:
        blocks.append(text("No code was generated: @.", error.cause))
        passed = passed and not isinstance(error, ValidationError)
    blocks += [*_laws(family), *_map(family, settings, result.stages.heavy_load.values, progress)]
    return Study(blocks, passed, (*warnings, *family.regime_warnings()))


def applicable_laws(model: Model, parameters: Parameters, names: Iterable[str] = ()) -> dict[str, DiscreteLaw]:
    found = {}
    with suppress(*_DECLINED):
        laws = Approximations(model, parameters)
        for name in names or laws_of(model):
            with suppress(*_DECLINED):
                found[name] = laws.orbit_law(name)
    return found


def plot_laws(
    model: Model, settings: Mapping[str, Any], solution: Solution | None, names: list[str], path: Path
) -> None:
    """The exact law, beside the approximations in `names`."""
    parameters = at_load(model, dict(settings))[0]
    exact = exact_law(model, parameters, solution or classify(model, parameters).solve())
    laws = applicable_laws(model, parameters, names) if names else {}
    pictures.save(pictures.laws(exact, laws), path)


def _laws(family: Family) -> Iterator[Block]:
    model, parameters = family.model, family.parameters
    yield Heading("The exact law")
    try:
        solution = family.solve()
    except _DECLINED as error:
        yield text("There is none to show: @", error.reason)
        return
    spare = unlisted(model)
    yield text(
        "It is solved at @.",
        Math(", ".join(f"{n} = {v:.6g}" for n, v in solution.parameters.items() if n not in spare)),
    )
    yield from solution_blocks(solution, model.source)
    if len(solution.joint):
        exact, laws = DiscreteLaw(solution.orbit.pmf), applicable_laws(model, parameters)
        figure = pictures.laws(exact, {name: laws[name] for name in _PLOTTED if name in laws})
        yield Picture("laws", figure, "The exact law of the orbit" + (", and its approximations." if laws else "."))
        header = ["approximation", "mean", "variance", "Kolmogorov distance"]
        rows = [
            (n.replace("_", " "), f"{law.mean():.6g}", f"{law.var():.6g}", f"{kolmogorov(exact, law):.4f}")
            for n, law in laws.items()
        ]
        yield from [Table(header, rows, "The approximations, against the exact law.")] if rows else []
        doubts = Approximations(model, parameters).warnings("refined") if "refined" in laws else ()
        yield from (warning_text(model.source, doubt) for doubt in doubts if doubt not in family.stages.warnings())


def _map(
    family: Family, settings: Mapping[str, Any], gamma: GammaValues | None, progress: Progress | None
) -> Iterator[Block]:
    model, parameters, (loads, factors) = family.model, family.parameters, family.mapped

    def around(limit: str, *factors: str) -> dict[str, Any]:
        name = model.limits.get(limit)
        return {name: [parameters.number(name) * Fraction(f) for f in factors]} if name else {}

    grid: dict[str, Any] = {"rho": loads} if gamma else around("heavy_load", "0.5", "0.75", "1", "1.25")
    grid |= around("slow_retrial", *factors)
    with suppress(*_DECLINED):
        if grid:
            figure = pictures.distances(compare_model(model, settings, grid, None, None, progress, states=QUICK_STATES))
            yield Heading("Where each approximation holds")
            caption = "Kolmogorov distance from the exact law. Bold figures on green are within 0.05."
            yield Picture("map", figure, caption if len(grid) == 2 else "Kolmogorov distance from the exact law.")
