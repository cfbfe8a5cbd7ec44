"""`Page`: what a quantity needs in order to show itself."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from itertools import count
from typing import Any, Protocol

import sympy

from orbitq.blocks import Block, Display, Inline, Math, Text, text
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.printing import Printer
from orbitq.derive.algebra.tidy import length
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.parts.sheet import Definition
from orbitq.derive.stages import Stages
from orbitq.language.chains.moves import Phase
from orbitq.language.errors import NotApplicableError
from orbitq.quantities.request import Index, Request

_MOST_PARTS = 45
"""A longer chain of definitions is left to the JSON."""
_MOST_OPEN = 12
"""The same for a formula that rests on unknown probabilities, and so gives no number."""
_NUMBERED = ("c", "r", "A", "I", "Phi")
_LETTERS = ("x", "kappa", "z", "u", "j", "v", "y", "r", "s", "rho", "theta", "tau", "S", "Sigma")


class _HasParts(Hashable, Protocol):
    def in_parts(self, stages: Stages, request: Request) -> Mapping[Index, Formula]: ...


class Page:
    """It shows the equations of up to `listed` phases, and each definition of the model's sheet once."""

    def __init__(self, stages: Stages, request: Request, listed: float = 6) -> None:
        self.stages, self.model, self.request, self.listed = stages, stages.model, request, listed
        self.order = request.order
        self.shown: set[str] = set()
        """The paths of the quantities so far."""
        self.solved: set[Symbol] = set()
        """The unknown probabilities whose formulas were shown."""
        self.names = {letter: fresh_symbol(self.model, letter).name for letter in _LETTERS}
        sigma, t = (self.model.limits.get(limit, "") for limit in ("slow_retrial", "heavy_load"))
        others = ", ".join(name for name in stages.slow_retrial.shrinking if name != sigma)
        self.names |= {"i": self.model.orbit, "state": ", ".join(self.model.ranges), "sigma": sigma, "t": t}
        self.names |= {"phase": ", ".join(stages.variables), "time": fresh_symbol(self.model, "t").name}
        for key, letter in (("transformed", "u"), ("generating", "z")):
            self.names[key] = ", ".join(self.names[letter] if n == self.model.orbit else n for n in self.model.ranges)
        self.names["along"] = f", and ${others}$ in proportion" if others else ""
        self.names["load"] = f"critical/{t}" if stages.heavy_load.raises_load is False else f"{t}/critical"
        self._printer = Printer(names={sympy.I: self.names["j"]})
        self._defined: dict[Symbol, Symbol] = {}

    @property
    def values(self) -> Math:
        """The given values of the symbolic parameters."""
        spare = self.model.queue.moments[3:] if self.model.queue else ()
        given = (name for name in self.model.defaults if name not in spare and name not in self.stages.roles.opened)
        return Math(", ".join(f"{name} = {float(self.stages.parameters.number(name)):.6g}" for name in given))

    def fits(self, formula: Formula | None, share: float = 1) -> bool:
        """Whether it is short as it stands."""
        return formula is not None and length(formula) <= share * 80

    def in_parts(self, quantity: _HasParts) -> Mapping[Index, Formula]:
        try:
            return self.stages.once(
                (quantity, self.request, Page), lambda: quantity.in_parts(self.stages, self.request)
            )
        except NotApplicableError:
            return {}

    def exact(self, formula: Formula | None) -> Formula | None:
        """An exact result as the books print it, if it is not too large to be rewritten."""
        try:
            return parts_of(self.stages).closed(formula)
        except NotApplicableError:
            return formula

    def _short(self, formula: Formula) -> Formula:
        parts = parts_of(self.stages)
        if formula.is_Relational or isinstance(formula, sympy.And | sympy.Tuple):
            return formula.func(*map(self._short, formula.args), **{"evaluate": False} if formula.is_Relational else {})
        return self.stages.once((formula, Page), lambda: parts.short(formula))

    def chain(self, formula: Formula | None) -> list[Definition] | None:
        """The definitions that showing it would add. None if there is no formula, or they are too many."""
        with suppress(NotApplicableError):
            if formula is not None:
                needed = parts_of(self.stages).sheet.needed(self._short(formula))
                new = [definition for definition in needed if definition.name not in self._defined]
                return new if len(new) <= _MOST_PARTS or self.stages.phase_count <= 6 else None
        return None

    def text(self, template: str, *values: Inline, detail: bool = False, remark: bool = False) -> Text:
        return text(template.format(**self.names), *values, detail=detail, remark=remark)

    def _is_open(self, formula: Formula) -> bool:
        return not parts_of(self.stages).sheet.inputs(formula).isdisjoint(self.stages.unknowns)

    def display(self, symbol: str, formula: Formula | None, caption: str = "", definition: str = "") -> Iterator[Block]:
        """The formula in named parts, or else its definition."""
        left = symbol.format(**self.names)
        chain = self.chain(formula)
        is_long = chain is None or (len(chain) > _MOST_OPEN and not self.request.equations)
        if formula is not None and is_long and self._is_open(formula):
            hint = " `--equations` shows it." * (chain is not None)
            yield text("@ follows from the same equations, in the same probabilities." + hint, Math(left))
        elif chain is not None:
            yield from self.displays({left: formula}, caption)
        elif definition:
            yield Display(left, definition.format(**self.names), caption)
        elif formula is not None:
            yield text("@ has a long closed form, which the JSON holds.", Math(left))

    def displays(self, formulas: Mapping[str, Formula], caption: str = "") -> Iterator[Block]:
        """Each formula after its left side, and then the parts that are new. Plain ones are numbered as they come."""
        chain, shown = dict(self.chain(sympy.Tuple(*formulas.values())) or ()), []
        for name in chain:
            stem = name.name.rstrip("0123456789")
            taken = {*map(str, self._defined.values()), *self.model.defaults, *self.model.ranges}
            numbered = (f"{stem}{k}" for k in count(1) if f"{stem}{k}" not in taken)
            self._defined[name] = sympy.Symbol(next(numbered)) if stem in _NUMBERED else name
        for left, formula in formulas.items():
            if (right := self._short(formula)) in chain:
                name = self._defined[right].name
                left, right = left if left.partition("(")[0] == name else f"{name} = {left}", chain.pop(right)
            shown.append(Display(left, _renamed(right, self._defined), caption))
        yield from shown
        if chain:
            yield text("where", remark=True)
        for name, formula in chain.items():
            yield Display(self._defined[name].name, _renamed(formula, self._defined), remark=True)

    def written(self, found: Any) -> Any:
        """For JSON: formulas as text in the expression language, inside any lists and tables."""
        if isinstance(found, sympy.MatrixBase):
            return [[int(row), int(column), self._printer(f)] for (row, column), f in sorted(found.todok().items())]
        if isinstance(found, Mapping):
            return {str(key): self.written(item) for key, item in found.items()}
        if isinstance(found, list | tuple):
            return list(map(self.written, found))
        return self._printer(found) if isinstance(found, sympy.Basic) else found

    def phase(self, phase: Phase) -> dict[str, Any]:
        return self.written(dict(zip(self.stages.variables, phase, strict=True)))  # type: ignore[no-any-return]


def _renamed(formula: Formula, names: Mapping[Symbol, Symbol]) -> Formula:
    changed = {old: new for old, new in names.items() if old != new and old in formula.free_symbols}
    return formula.xreplace(changed) if changed else formula


def with_reasons(entries: Mapping[str, Any], reasons: Mapping[str, str]) -> dict[str, Any]:
    """A JSON object in which each null has its reason beside it."""
    return {**entries, **{f"{key}_reason": reasons[key] for key, value in entries.items() if value is None}}
