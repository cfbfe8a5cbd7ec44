"""Expressions that are linear in their names, with numbers for coefficients."""

from fractions import Fraction
from typing import TypeAlias

from orbitq.derive.algebra.elimination import gather
from orbitq.language.expressions.tree import Apply, Node, Number, apply, exact

Form: TypeAlias = dict[str, Number]
"""The coefficient of each name. The constant term is under `CONSTANT`, and zeros are left out."""
CONSTANT = ""


def linear(node: Node) -> Form | None:
    if not isinstance(node, Apply):
        return {node: 1} if isinstance(node, str) else {CONSTANT: node} if node else {}
    factor: Number = 1
    terms = node.args
    if node.op == "*" and len(terms) == 2 and isinstance(terms[0], int | Fraction):
        factor, terms = terms[0], terms[1:]
    elif node.op != "+":
        return None
    forms = [form for term in terms if (form := linear(term)) is not None]
    if len(forms) < len(terms):
        return None
    return {name: exact(factor * own) for name, own in gather(p for f in forms for p in f.items()).items() if own}


def node_of(form: Form) -> Node:
    return apply("+", *(apply("*", factor, name or 1) for name, factor in sorted(form.items())))


def collected(node: Node) -> Node:
    """With like terms added up in each linear part, so that `N - (N - g)` is `g`."""
    if not isinstance(node, Apply):
        return node
    form = linear(node)
    return apply(node.op, *map(collected, node.args)) if form is None else node_of(form)
