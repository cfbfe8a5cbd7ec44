"""A model and its derivation as blocks, for the terminal, reports and notebooks alike."""

from collections import defaultdict
from collections.abc import Iterator

from orbitq.blocks import Block, Code, Display, Heading, Math, Table, text
from orbitq.language.errors import NoClosedFormError, Reason
from orbitq.language.model import Model
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Quantity
from orbitq.quantities.results import Results
from orbitq.quantities.sections import Section

_LIMITS = ("slow_retrial", "heavy_load")


def unlisted(model: Model) -> list[str]:
    """The parameters that listings leave out: a service time's moments past the third."""
    return model.queue.moments[3:] if model.queue else []


def model_blocks(model: Model) -> Iterator[Block]:
    document, spare = model.document, unlisted(model)
    if defaults := [(Math(n), Code(str(value))) for n, value in document["parameters"].items() if n not in spare]:
        yield Table(["parameter", "default"], defaults)
    ranges = ", ".join(f"{name} in {span}" for name, span in document["state"].items())
    yield text("The state is @, and @ counts the orbit. These transitions change it.", Code(ranges), Math(model.orbit))
    rows = [
        (name, *(Code(str(cell)) for cell in (one.get("when", ""), one.get("rate", one.get("clock")), one.get("then"))))
        for name, one in document["transitions"].items()
    ]
    yield Table(["transition", "when", "rate", "effect"], rows)


def derivation_blocks(results: Results, longest: int = 260, listed: float = 10) -> Iterator[Block]:
    page = Page(results.stages, results.request.order, longest, listed)
    yield from _setting(page)
    for section in Section:
        if own := [quantity for quantity in results.listed if quantity.section is section]:
            yield Heading(section.title)
            yield from _section(section, own, results, page)
    if results.stages.labels:
        yield Heading("How each is known")
        yield from (text("@: @", path, label) for path, label in results.stages.labels.items())


def _setting(page: Page) -> Iterator[Block]:
    stages = page.stages
    if symbols := [name for name in stages.symbols if name not in unlisted(stages.model)]:
        names = Math(", ".join(symbols) + (", ..." if len(symbols) < len(stages.symbols) else ""))
        yield text("symbolic: @" + "; @" * len(stages.assumptions), names, *map(Math, stages.assumptions))
    if stages.fixed:
        parts = (Math(part) for pair in stages.fixed.items() for part in pair)
        yield text("fixed: " + ", ".join(["@ = @"] * len(stages.fixed)), *parts)


def _section(section: Section, own: list[Quantity], results: Results, page: Page) -> Iterator[Block]:
    reasons = [found for quantity in own if isinstance(found := results.listed[quantity], Reason)]
    if len(reasons) == len(own) and not any(issubclass(reason.kind, NoClosedFormError) for reason in reasons):
        yield text("Does not apply: @.", reasons[0])
        for quantity, reason in zip(own, reasons, strict=True):
            yield from quantity.absent(reason, page) if reason != reasons[0] else ()
        return
    blocks: list[Block] = [page.text(section.opening)] if section.opening else []
    for quantity in own:
        found = results.listed[quantity]
        shown = list(quantity.absent(found, page) if isinstance(found, Reason) else quantity.blocks(found, page))
        if shown and quantity.explanation:
            blocks.append(page.text(quantity.explanation, detail=True))
        blocks += shown
        check = results.checks.get(quantity) if results.is_checked else None
        if shown and check and check.verdict != "agrees":
            blocks.append(text(f"[{check.verdict}: @]", check.detail, remark=True))
    yield from blocks
    formulas = [block.right for block in blocks if isinstance(block, Display) and not isinstance(block.right, str)]
    for symbol, meaning in page.stages.unknowns.items():
        if any(formula.has(symbol) for formula in formulas):
            yield text("where the equations leave @ = @ unknown.", Math(symbol), Code(meaning), remark=True)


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
