"""Commands that derive formulas, check them and turn them into code."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import orbitq
from orbitq.commands.common import AsJson, ModelName, Settings, assignments
from orbitq.render.terminal import counting, emit, plain, table, working


class Target(StrEnum):
    numpy = "numpy"
    numba = "numba"
    c = "c"


Order = Annotated[int, typer.Option(help="Expand in sigma and in 1 - rho to this order.")]
Keep = Annotated[str | None, typer.Option(metavar="N", help="Keep this size symbolic too.")]


def derive(
    model: ModelName,
    settings: Settings = None,
    as_json: AsJson = False,
    equations: Annotated[bool, typer.Option("--equations", help="Print the equations, however many.")] = False,
    check: Annotated[bool, typer.Option(help="Compare each result with an independent reference.")] = True,
    moments: Annotated[int, typer.Option(help="The highest order of the factorial moments.")] = 4,
    order: Order = 0,
    keep: Keep = None,
    steps: Annotated[bool, typer.Option("--steps", help="Add the steps that lead to each result.")] = False,
    as_latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX, to paste into an article.")] = False,
) -> None:
    """Derive the balance equations, the stability condition and the limits.

    Example: orbitq derive mh2n --set N=2
    """
    from orbitq.api import family_of
    from orbitq.quantities.quantity import Request
    from orbitq.quantities.results import Results
    from orbitq.render.derivation_json import derivation_json
    from orbitq.render.derivation_text import derivation_latex, derivation_text

    with working("Deriving"):
        family = family_of(model, assignments(settings))
        results = Results(family, Request(moments, order, equations, steps), checked=check, keep=keep)
        as_text = derivation_latex if as_latex else derivation_text
        output = derivation_json(results) if as_json else as_text(results)
    emit(output, results.warnings)
    if failed := next((check for check in results.reported if check.verdict == "disagrees"), None):
        print(f"error: SELF-CHECK FAILED for {failed.name}: {plain(failed.detail)}", file=sys.stderr)
        raise typer.Exit(1)


def generate(
    model: ModelName,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write in.")],
    settings: Settings = None,
    as_json: AsJson = False,
    name: Annotated[str | None, typer.Option(help="The module's name, if not the model file's.")] = None,
    target: Annotated[Target, typer.Option(help="What the module runs on.")] = Target.numpy,
) -> None:
    """Write a module of evaluators, validated against mpmath.

    Example: orbitq generate mh2n -o evaluators
    """
    with working("Generating and validating"):
        done = orbitq.generate(model, output, assignments(settings), name=name, target=target.value)
    summary = f"Validated against mpmath, at {done.comparisons} values: worst error {done.worst_error:.1e}"
    lines = [summary, *table((key, f"{error:.1e}") for key, error in done.errors.items())]
    document = {**vars(done), "path": str(done.path), "target": target.value}
    emit(document if as_json else "\n".join([*lines, f"Wrote {plain(str(done.path))}"]), done.warnings)


def audit(
    claims: Annotated[Path, typer.Argument(metavar="CLAIMS", help="A claims file.")],
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Judge a paper's claims. Exit 1 if one is refuted.

    Example: orbitq audit examples/audits/falin.toml
    """
    with counting("Auditing") as progress:
        result = orbitq.audit(claims, assignments(settings), progress=progress)
    from orbitq.render.audit import audit_json, audit_text

    emit(audit_json(result) if as_json else audit_text(result))
    errors = [claim.error for claim in result.claims if claim.error]
    for error in errors:
        print(f"error: {plain(error)}", file=sys.stderr)
    if result.count("refuted"):
        raise typer.Exit(1)
    raise typer.Exit(2 if errors else 0)


def report(
    subject: Annotated[str, typer.Argument(metavar="MODEL", help="A model, or a claims file.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A .html, .tex or .md file.")],
    settings: Settings = None,
    as_json: AsJson = False,
    order: Order = 0,
    keep: Keep = None,
) -> None:
    """Write the whole study of a model, or the audit of a claims file.

    Example: orbitq report mmn -o mmn.html
    """
    with counting("Writing the report") as progress:
        done = orbitq.report(subject, output, assignments(settings), progress=progress, order=order, keep=keep)
    names = list(map(str, done.files))
    document = {"files": names, "passed": done.passed, "warnings": done.warnings}
    emit(document if as_json else "\n".join(f"Wrote {plain(name)}" for name in names), done.warnings)
    if not done.passed:
        print("error: a check failed or a claim did not stand; the report says which", file=sys.stderr)
        raise typer.Exit(1)
