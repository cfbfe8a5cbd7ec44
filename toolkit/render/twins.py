"""Names that differ, but would be typeset alike, as `mu1` and `mu_1` would. All but one are set as they are typed."""

import re
from collections.abc import Iterable

import sympy

from orbitq.blocks import Block, Source, rewritten
from orbitq.derive.algebra.elimination import gather
from orbitq.derive.parts.alphabet import look

_NAME = re.compile(r'"\w+"|(?<![\w.])[^\W\d]\w*')


def verbatim(names: Iterable[str]) -> dict[str, str]:
    """Quotes mark a name that is set as it is typed."""
    ordered = sorted({name for name in names if name[0] != '"'}, key=lambda name: (name.isascii(), name))
    return {
        name: f'"{name}"' for alike in gather((look(name), [name]) for name in ordered).values() for name in alike[1:]
    }


def respelled(source: Source, names: dict[str, str]) -> Source:
    if isinstance(source, str):
        return _NAME.sub(lambda match: names.get(match[0], match[0]), source)
    if source.is_Relational:
        return source.func(*(respelled(side, names) for side in source.args), evaluate=False)
    return source.xreplace({sympy.Symbol(old): sympy.Symbol(new) for old, new in names.items()})


def told_apart(blocks: Iterable[Block]) -> list[Block]:
    found: set[str] = set()

    def note(source: Source) -> Source:
        found.update(_NAME.findall(source) if isinstance(source, str) else (s.name for s in source.atoms(sympy.Symbol)))
        return source

    every = [rewritten(block, note) for block in blocks]
    names = verbatim(found)
    return [rewritten(block, lambda source: respelled(source, names)) for block in every] if names else every
