"""A model and its derivation as blocks, for the terminal, reports and notebooks alike."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

import sympy

from orbitq.blocks import Block, Code, Display, Heading, Inline, Math, Table, Text, Theorem, text
from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.kinds import Symbol
from orbitq.language.errors import NoClosedFormError, Reason
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Quantity
from orbitq.quantities.results import Results
from orbitq.quantities.sections import Section
from orbitq.render.clocks import notation_blocks
from orbitq.render.statement import unlisted

_LIMITS = ("slow_retrial", "heavy_load", "large_system")


def derivation_blocks(results: Results, listed: float = 10) -> Iterator[Block]:
    page = Page(results.stages, results.request, listed)
    setting, sections = list(_setting(page)), list(_sections(results, page))
    yield from (*setting, *notation_blocks(page.model, sections), *sections)


def _sections(results: Results, page: Page) -> Iterator[Block]:
    """Of two with one title, the later is the more special."""
    for section in {one.title: one for one in Section if any(q.section is one for q in results.listed)}.values():
        if own := [quantity for quantity in results.listed if quantity.section is section]:
            page.begin(section)
            blocks = list(map(page.spelled, _section(section, own, results, page)))
            if section is Section.EXACT and results.numbers:
                values = (f"{path.partition('.')[2]} {value:.8g}" for path, value in results.numbers.items())
                blocks.append(page.text("At @, the exact solver gives: @.", page.values, ", ".join(values)))
            yield from [Heading(section.title), *blocks] if blocks else ()
    if results.stages.labels:
        yield Heading("How each is known")
        yield Table(
            ["result", "how it is known"], [(Code(path), label) for path, label in results.stages.labels.items()]
        )


def _setting(page: Page) -> Iterator[Block]:
    stages = page.stages
    if symbols := [name for name in stages.symbols if name not in unlisted(stages.model)]:
        names = Math(", ".join(symbols) + (", ..." if len(symbols) < len(stages.symbols) else ""))
        yield text("Symbolic: @" + "; @" * len(stages.assumptions) + ".", names, *map(Math, stages.assumptions))
    if stages.fixed:
        parts = (Math(part) for pair in stages.fixed.items() for part in pair)
        yield text("Fixed: " + ", ".join(["@ = @"] * len(stages.fixed)) + ".", *parts)


def _section(section: Section, own: list[Quantity], results: Results, page: Page) -> Iterator[Block]:
    own = [quantity for quantity in own if quantity.path != "compact"]
    reasons = {quantity: found for quantity in own if isinstance(found := results.listed[quantity], Reason)}
    if len(reasons) == len(own) and not any(issubclass(one.kind, NoClosedFormError) for one in reasons.values()):
        first = reasons[min(reasons, key=lambda quantity: quantity.is_step)]
        yield text("Does not apply: @.", first)
        for quantity, reason in reasons.items():
            yield from quantity.absent(reason, page) if reason != first else ()
        return
    replaced = {path for quantity in own if quantity not in reasons for path in quantity.replaces}
    steps: list[Block] = [page.text(section.opening)] if section.opening else []
    blocks: list[Block] = []
    examples: list[Block] = []
    for quantity in own:
        if quantity.path not in replaced or (results.request.equations and section is Section.EQUATIONS):
            after_the_steps = examples if quantity.is_example else blocks
            (steps if quantity.is_step else after_the_steps).extend(_quantity(quantity, results, page))
    blocks = list(_one_reason_once(blocks))
    yield from steps
    if section.theorem and any(isinstance(block, Display) for block in blocks):
        inferred = list(_inferred(own, page))
        title = section.theorem + ", inferred from small sizes" * bool(inferred)
        yield Theorem(title, [*_premises(section, page, blocks[0]), *blocks, *inferred])
    else:
        yield from blocks
    yield from examples
    formulas = [block.right for block in blocks if isinstance(block, Display) and not isinstance(block.right, str)]
    open_ = [pair for pair in page.stages.unknowns.items() if any(formula.has(pair[0]) for formula in formulas)]
    if open_ := [pair for pair in open_ if pair[0] not in page.solved]:
        values = (part for symbol, _ in open_ for part in (Math(symbol), page.event(symbol)))
        yield text(f"The equations leave {', '.join(['@ = @'] * len(open_))} unknown.", *values, remark=True)


def _quantity(quantity: Quantity, results: Results, page: Page) -> Iterator[Block]:
    found = results.listed[quantity]
    shown = list(quantity.absent(found, page) if isinstance(found, Reason) else quantity.blocks(found, page))
    page.shown |= {quantity.path} if shown else set()
    yield from shown
    check = results.checks.get(quantity) if results.is_checked else None
    if shown and check and check.verdict != "agrees":
        yield text(f"[{check.verdict}: @]", check.detail, remark=True)


def _one_reason_once(blocks: list[Block]) -> Iterator[Block]:
    """Results in a row that have no formula for the same reason share a sentence."""

    def reason(block: Block) -> str | None:
        match block:
            case Text([Math(), ": ", Reason() as found, "."]):
                return found
        return None

    for cause, group in groupby(blocks, reason):
        own = list(group)
        if cause is None or len(own) == 1:
            yield from own
            continue
        symbols = [block.parts[0] for block in own if isinstance(block, Text)]
        yield text(f"No formula for {', '.join('@' * len(symbols))}: @.", *symbols, cause)


def _premises(section: Section, page: Page, first: Block) -> Iterator[Block]:
    fixed = (sympy.Eq(Symbol(name), value, evaluate=False) for name, value in page.stages.fixed.items())
    conditions = [*page.stages.assumptions, *fixed]
    given = (
        "Let the parameters have the signs of their defaults"
        if page.stages.domain.signed
        else "Let the parameters be positive"
    )
    also = f", with {', '.join('@' * len(conditions))}" if conditions else ""
    premise = section.premise if isinstance(first, Display) else re.sub(", where$", ".", section.premise)
    yield page.text(f"{given}{also}. {premise}".strip(), *map(Math, conditions), detail=True)


def _inferred(own: list[Quantity], page: Page) -> Iterator[Block]:
    """A theorem says which of its formulas are not proved for every size."""
    labels = page.stages.labels
    shown = [quantity for quantity in own if quantity.path in page.shown and quantity.path in labels]
    for label, names in gather((labels[one.path], [one.symbol or "condition"]) for one in shown).items():
        if not label.startswith("proved"):
            words = " and the ".join(names).replace("critical", "critical value")
            verb = "are" if len(names) > 1 else "is"
            stretches = re.split(r"(\w+ [<>]?= \d+)", label)
            parts: list[Inline] = [Math(part) if k % 2 else part for k, part in enumerate(stretches)]
            yield Text([f"The {words} {verb} not proved, but ", *parts, "."], detail=True)


def summary(results: Results) -> str:
    """It says "passed" only if every result agrees."""
    paths = defaultdict(list)
    for path, verdict in results.verdicts.items():
        paths[verdict].append(path)
    if not results.is_checked:
        return f"Self-check: not run, so all {len(results.verdicts)} results are unchecked"
    verdicts = {*paths, *(check.verdict for check in results.headlines)}
    counts = f"{len(paths.pop('agrees', ()))} of {len(results.verdicts)} results agree"
    counts += "".join(f"; {len(own)} {verdict}: {', '.join(own)}" for verdict, own in sorted(paths.items()))
    if open_limits := [c.name for c in results.headlines if c.verdict == "inconclusive" and c.name in _LIMITS]:
        counts += f"; convergence not shown: {', '.join(open_limits)}"
    if "disagrees" in verdicts:
        return f"!!! SELF-CHECK FAILED: do not use these formulas. {counts} !!!"
    return f"Self-check against the exact solver: {'passed' if verdicts == {'agrees'} else 'incomplete'}, {counts}"


def check_blocks(results: Results) -> Iterator[Block]:
    has_failed = any(check.verdict == "disagrees" for check in results.reported)
    yield Heading(summary(results), 3, "refuted" if has_failed else "")
    doubtful = [check for check in results.checks.values() if check.verdict == "inconclusive"]
    for check in dict.fromkeys([*results.reported, *doubtful]):
        yield text("@: @, @", check.name, check.verdict, check.detail)
