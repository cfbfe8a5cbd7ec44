"""Solutions, comparisons and audits as blocks."""

import re
from collections.abc import Iterator, Sequence
from typing import get_args

import sympy

from orbitq.auditing.claims import Claim
from orbitq.auditing.verdict import Audit, Word
from orbitq.blocks import Block, Code, Display, Heading, Inline, Math, Table, Text, text
from orbitq.derive.algebra.convert import to_condition, to_sympy
from orbitq.derive.algebra.kinds import Formula
from orbitq.language.errors import OrbitqError
from orbitq.language.expressions.parser import Scope, parse
from orbitq.language.expressions.tree import COMPARISONS, CONNECTIVES, Apply
from orbitq.numerics.solvers.solution import Solution
from orbitq.render.audit import point_text
from orbitq.render.solution import orbit_values
from orbitq.studies.comparison import Comparison, measured

_KINDS = {"minimize": "an optimum", "table": "a table", "bound": "a bound"}


def warning_text(source: str, warning: str) -> Text:
    """As a sentence, without the name of the file."""
    words = warning.removeprefix(f"{source}: ")
    return Text([words[:1].upper() + words[1:] if words.split(" ")[0].isalpha() else words])


def solution_blocks(solution: Solution, source: str = "") -> Iterator[Block]:
    several = solution.counters if len(solution.counters) > 1 else {}
    orbit = " ".join(["the orbit", *(name for name, law in several.items() if law.pmf is solution.orbit.pmf)])
    values = {f"{name} of {orbit}": value for name, value in orbit_values(solution).items()}
    for name, law in several.items():
        if law.pmf is not solution.orbit.pmf:
            values |= {f"mean of {name}": law.mean, f"variance of {name}": law.variance}
    yield Table(
        ["quantity", "value"],
        [(n, f"{float(v):.10g}") for n, v in (values | solution.measures).items()],
        "The exact values.",
    )
    yield text(f"The estimate of the values' error is {float(solution.error_estimate):.1e}.")
    yield from (warning_text(source, warning) for warning in solution.warnings)


def comparison_blocks(result: Comparison) -> Iterator[Block]:
    names = measured(result)
    rows = [
        [f"{row.parameters[key]:.6g}" for key in result.varied]
        + [f"{row.kolmogorov[n]:.4f}" + "*" * (n in row.within) if n in row.kolmogorov else "" for n in names]
        for row in result.rows
    ]
    yield Table([*result.varied, *names], rows)
    yield text("These are Kolmogorov distances from the exact law, and * marks 0.05 or less.")


def _typeset(label: str, source: str) -> Iterator[Block]:
    """An answer as mathematics if it is a plain formula of moderate length, and else as it is written."""
    if len(source) > 900:
        yield text("@ a formula of @ characters, which the JSON holds.", label, f"{len(source):,}")
        return
    formulas, _, call = source.partition(", in the model's ")
    try:
        lines = [list(map(_formula, line.split(" for "))) for line in formulas.split("; ")]
    except (OrbitqError, TypeError):
        lines = []
    if not lines or any(not formula.free_symbols or formula.is_Piecewise for formula, *_ in lines):
        yield text("@ @.", label, Code(source))
    else:
        yield text("@", label)
        yield from (Display("", formula, where=next(iter(where), None)) for formula, *where in lines)
        yield from [text("in the model's @.", Math(call))] if call else ()


def _formula(source: str) -> Formula:
    """The language has no P or H, so each call of one is read as a name, and then put back."""
    calls: dict[Formula, Formula] = {}

    def stand_in(match: re.Match[str]) -> str:
        name = sympy.Symbol(f"call{len(calls)}_")
        function = sympy.Function("H'" if match[1] == "dH" else match[1])
        calls[name] = function(*map(_formula, match[2].split(",")))
        return str(name)

    source = re.sub(r"\b(P|H|dH)\(((?:[^()]|\([^(),]*\))*)\)", stand_in, source)
    node = parse(source, "", Scope(re.findall(r"\w+", source)))
    if isinstance(node, Apply) and node.op == "==":
        return sympy.Eq(*(to_sympy(side).xreplace(calls) for side in node.args), evaluate=False)
    is_condition = isinstance(node, Apply) and (node.op in COMPARISONS or node.op in CONNECTIVES)
    return (to_condition(node) if is_condition else to_sympy(node)).xreplace(calls)


def _point(at: dict[str, object]) -> Inline:
    words = point_text(at)
    return Math(words) if re.fullmatch(r"[\w .,=/+-]+", words) else words


def _subject(claim: Claim) -> Text:
    """The model and the quantity that a claim is about. Nothing is assumed of one that is malformed."""
    entries = {**claim.shared, **claim.entries}
    kinds = (words for key, words in _KINDS.items() if key in entries)
    about: list[Inline] = [Code(str(entries["quantity"]))] if "quantity" in entries else [next(kinds, "an equation")]
    limit: list[Inline] = [" in the limit ", Code(str(entries["limit"]))] if "limit" in entries else []
    model: list[Inline] = [", in the model ", Code(str(entries["model"]))] if "model" in entries else []
    return Text(["The claim is about ", *about, *limit, *model, "."])


def audit_blocks(audit: Audit, claims: Sequence[Claim] = ()) -> Iterator[Block]:
    yield Table(get_args(Word), [[str(audit.count(word)) for word in get_args(Word)]])
    for k, claim in enumerate(audit.claims):
        yield Heading(claim.name, 3, claim.verdict)
        yield from map(_subject, claims[k : k + 1])
        if claim.understood:
            yield from _typeset("It was read as", claim.understood)
        yield Text([claim.error or f"{claim.detail[:1].upper()}{claim.detail[1:]}."])
        if claim.scope:
            yield text("Scope: @.", claim.scope.removesuffix("."))
        if wrong := [cell for cell in claim.cells if cell["verdict"] == "refuted"]:
            rows = [(cell["column"], _point(cell["at"]), cell["claimed"], cell["actual"]) for cell in wrong]
            yield Table(["column", "at", "printed", "actual"], rows)
        elif example := claim.counterexample:
            yield Table(["at", "claimed", "actual"], [(_point(example["at"]), example["claimed"], example["actual"])])
        for label, answer in (
            ("The right answer is", claim.correct),
            ("The claim less the right answer is", claim.difference),
        ):
            formula, _, region = (answer or "").partition(", where ")
            yield from _typeset(label, formula) if formula else ()
            yield from [text("That holds where @.", Code(region))] if region else ()
        if claim.mend:
            edit, _, mended = claim.mend.partition(", which gives ")
            yield text("To mend it: @.", edit)
            yield from _typeset("That gives", mended) if mended else ()
        yield from (Text([note]) for note in claim.notes)
