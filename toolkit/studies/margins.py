"""A condition as a margin: an expression that a search can follow toward the points that meet it."""

from orbitq.language.errors import ModelError
from orbitq.language.expressions.tree import Apply, Node, apply, subtract


def margin_of(condition: Node, place: str) -> tuple[Node, bool]:
    """An expression that is positive where the condition holds, and whether zero fails it."""
    if isinstance(condition, int):
        return 2 * condition - 1, True
    if not isinstance(condition, Apply) or condition.op not in ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not"):
        raise ModelError(place, "expected a condition", "Write a comparison, as in 'loss <= 1e-4'.")
    if condition.op in ("<", "<=", ">", ">="):
        left, right = condition.args if condition.op[0] == ">" else condition.args[::-1]
        return subtract(left, right), "=" not in condition.op
    if condition.op == "or":
        margins = [margin_of(part, place) for part in condition.args]
        return apply("max", *(margin for margin, _ in margins)), all(strict for _, strict in margins)
    return subtract(apply("*", 2, condition), 1), True


def as_text(node: Node) -> str:
    """In the language of measures, with every bracket."""
    if not isinstance(node, Apply):
        return node if isinstance(node, str) else f"({node})"
    parts = list(map(as_text, node.args))
    if node.op == "not":
        return f"(not {parts[0]})"
    if node.op.isalpha() and node.op not in ("and", "or"):
        return f"{node.op}({', '.join(parts)})"
    return f"({f' {node.op} '.join(parts)})"
