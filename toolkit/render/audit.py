"""What `orbitq audit` prints."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import get_args

from orbitq.auditing.verdict import Audit, Verdict, Word
from orbitq.render.terminal import paragraph, plain

_INDENT = 11
_LISTED_CELLS = 12


def audit_json(audit: Audit) -> dict[str, object]:
    return {"claims": list(map(asdict, audit.claims)), "counts": {word: audit.count(word) for word in get_args(Word)}}


def audit_text(audit: Audit) -> str:
    lines = []
    for claim in audit.claims:
        word: str = "MALFORMED" if claim.error else claim.verdict
        if claim.verdict == "refuted":
            word = "REFUTED"
        lines += [word.ljust(_INDENT) + plain(claim.name), *(paragraph(line, _INDENT) for line in _details(claim))]
    return "\n".join([*lines, "", ", ".join(f"{audit.count(word)} {word}" for word in get_args(Word))])


def point_text(at: dict[str, object]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in at.items())


def _details(claim: Verdict) -> Iterator[str]:
    if claim.understood:
        yield f"read as: {claim.understood}"
    yield claim.error or claim.detail
    wrong = [cell for cell in claim.cells if cell["verdict"] == "refuted"]
    for cell in wrong[:_LISTED_CELLS]:
        yield f"{cell['column']} at {point_text(cell['at'])}: printed {cell['claimed']}, actual {cell['actual']}"
    if (example := claim.counterexample) and not wrong:
        yield f"at {point_text(example['at'])}: claimed {example['claimed']}, actual {example['actual']}"
    for label, text in (("correct", claim.correct), ("claimed - correct", claim.difference), ("mend", claim.mend)):
        if text:
            yield f"{label}: {text if len(text) < 500 else 'too long to show; --json has it'}"
    if claim.scope:
        yield f"scope: {claim.scope}"
    yield from claim.notes
