"""The whole study of a model."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from orbitq.blocks import Block, Heading, Picture, Table, Text, text
from orbitq.derive.results import GammaValues
from orbitq.families import Family, classify
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import LimitError, NotApplicableError, UnstableError, ValidationError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, resolve
from orbitq.numerics.approximations.discrete import DiscreteLaw, kolmogorov
from orbitq.numerics.solvers.solution import Solution
from orbitq.quantities.approximations.evaluator import ORBIT_LAWS, Approximations, exact_law
from orbitq.quantities.emission import generate
from orbitq.quantities.quantity import Request
from orbitq.quantities.results import Results
from orbitq.render import pictures
from orbitq.render.derivation import check_blocks, derivation_blocks, model_blocks, unlisted
from orbitq.render.tables import solution_blocks
from orbitq.studies.comparison import at_load, compare_model
from orbitq.studies.sweep import Progress

_DECLINED = (LimitError, NotApplicableError, UnstableError)
_LOADS = ("0.5", "0.7", "0.8", "0.9", "0.95")
_PLOTTED = ("gaussian", "diffusion", "gamma", "refined")


class Study(NamedTuple):
    """It has `passed` if the self-check and the generated code did."""

    blocks: list[Block]
    passed: bool
    warnings: tuple[str, ...] = ()


def study(model: Model, settings: Mapping[str, Any], progress: Progress | None) -> Study:
    parameters = resolve(model, settings)
    family = classify(model, parameters)
    blocks: list[Block] = [Heading(model.name, 1), Heading("The model"), *model_blocks(model)]
    with suppress(NotApplicableError):
        chain = build_chain(model, parameters)
        part = f"The first {pictures.MOST_PHASES} phases" if len(chain.phases) > pictures.MOST_PHASES else "The phases"
        caption = f"{part} ({', '.join(chain.variables)}), and the moves between them."
        blocks.append(Picture("diagram", pictures.diagram(chain), caption))
    result = Results(family, Request(moments=2))
    warnings = result.stages.warnings()
    blocks += [Heading("Warnings"), *(Text([warning]) for warning in warnings)] if warnings else []
    blocks += [*derivation_blocks(result), Heading("Validation"), *check_blocks(result)]
    passed = all(check.verdict != "disagrees" for check in result.reported)
    try:
        with TemporaryDirectory() as folder:
            done = generate(family, Path(folder), "module")
        sentence = f"Generated code was compared with mpmath at {done.comparisons} values."
        blocks += [text(f"{sentence} Its worst error is {done.worst_error:.1e}.")]
    except (*_DECLINED, ValidationError) as error:
        blocks.append(text("No code was generated: @.", error.cause))
        passed = passed and not isinstance(error, ValidationError)
    blocks += [*_laws(family), *_map(model, settings, parameters, result.stages.heavy_load.values, progress)]
    return Study(blocks, passed, (*warnings, *family.regime_warnings()))


def applicable_laws(model: Model, parameters: Parameters, names: Iterable[str] = ORBIT_LAWS) -> dict[str, DiscreteLaw]:
    found = {}
    with suppress(*_DECLINED):
        laws = Approximations(model, parameters)
        for name in names:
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
        "It is solved at @.", ", ".join(f"{n} = {v:.6g}" for n, v in solution.parameters.items() if n not in spare)
    )
    yield from solution_blocks(solution)
    if len(solution.joint):
        exact, laws = DiscreteLaw(solution.orbit.pmf), applicable_laws(model, parameters)
        figure = pictures.laws(exact, {name: laws[name] for name in _PLOTTED if name in laws})
        yield Picture("laws", figure, "The exact law of the orbit" + (", and its approximations." if laws else "."))
        rows = [
            (n.replace("_", " "), f"{law.mean():.6g}", f"{law.var():.6g}", f"{kolmogorov(exact, law):.4f}")
            for n, law in laws.items()
        ]
        yield from [Table(["approximation", "mean", "variance", "Kolmogorov distance"], rows)] if rows else []
        doubts = Approximations(model, parameters).warnings("refined") if "refined" in laws else ()
        yield from (Text([doubt]) for doubt in doubts if doubt not in family.stages.warnings())


def _map(
    model: Model,
    settings: Mapping[str, Any],
    parameters: Parameters,
    gamma: GammaValues | None,
    progress: Progress | None,
) -> Iterator[Block]:
    def around(limit: str, *factors: str) -> dict[str, Any]:
        name = model.limits.get(limit)
        return {name: [parameters.number(name) * Fraction(f) for f in factors]} if name else {}

    grid: dict[str, Any] = {"rho": _LOADS} if gamma else around("heavy_load", "0.5", "0.75", "1", "1.25")
    grid |= around("slow_retrial", "0.2", "0.5", "1", "3", "10")
    with suppress(*_DECLINED):
        if grid:
            figure = pictures.distances(compare_model(model, settings, grid, None, None, progress))
            yield Heading("Where each approximation holds")
            caption = "Kolmogorov distance from the exact law. Bold figures on green are within 0.05."
            yield Picture("map", figure, caption if len(grid) == 2 else "Kolmogorov distance from the exact law.")
