"""A condition as a margin: an expression that a search can follow toward the points that meet it."""

from collections.abc import Iterator, Mapping

from orbitq.language.errors import ModelError
from orbitq.language.expressions.tree import COMPARISONS, CONNECTIVES, Apply, Node, apply, subtract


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


def comparisons(condition: Node) -> Iterator[Apply]:
    """Those that the condition joins by `and`, `or` and `not`."""
    if isinstance(condition, Apply) and condition.op in CONNECTIVES:
        for part in condition.args:
            yield from comparisons(part)
    elif isinstance(condition, Apply) and condition.op in COMPARISONS:
        yield condition


def size_of(node: Node) -> Node:
    """What an expression would come to if no terms cancelled. Its rounding error is in proportion to this."""
    if isinstance(node, Apply) and node.op in ("+", "*"):
        return apply(node.op, *map(size_of, node.args))
    return apply("max", node, apply("*", -1, node))


def decided(condition: Node, gaps: Mapping[Node, float]) -> Node:
    """The condition with each of its comparisons settled by the gap between the two sides."""
    if isinstance(condition, Apply) and condition.op in CONNECTIVES:
        return apply(condition.op, *(decided(part, gaps) for part in condition.args))
    if isinstance(condition, Apply) and condition in gaps:
        return int(COMPARISONS[condition.op](gaps[condition], 0))
    return condition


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
