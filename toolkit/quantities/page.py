"""`Page`: what a quantity needs in order to show itself."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import count
from typing import Any, Protocol

import sympy

from orbitq.blocks import Block, Display, Inline, Math, Text, hint, rewritten, text
from orbitq.derive.algebra.convert import to_condition
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.printing import Printer
from orbitq.derive.algebra.tidy import length
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.parts.functions import Functions
from orbitq.derive.parts.provisos import Proviso
from orbitq.derive.parts.sheet import Definition
from orbitq.derive.stages import Stages
from orbitq.language.chains.moves import Phase
from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.parser import Scope, parse
from orbitq.quantities.request import Index, Request
from orbitq.quantities.sections import Section

_MOST_PARTS = 45
"""A longer chain of definitions is left to the JSON."""
_BRIEF = 220
_REPEATED = 6
"""A result of more names and numbers than this is not printed twice."""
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
        self.lettered: set[str] = set()
        """The letters that the text has given a meaning. No numbered part may have one."""
        self.section: Section | None = None
        """The one that is being written."""
        self._sheet = parts_of(stages).sheet
        self.own = self._sheet.alphabet.own
        self.names = {letter: self.own(letter) for letter in _LETTERS}
        self.names["rho"] = self.own(parts_of(stages).load_letter)
        sigma, t = (self.model.limits.get(limit, "") for limit in ("slow_retrial", "heavy_load"))
        ratios = ", ".join(f"{name}/{sigma}" for name in stages.slow_retrial.shrinking if name != sigma)
        self.names |= {"i": self.model.orbit, "state": ", ".join(self.model.ranges), "sigma": sigma, "t": t}
        self.names |= {"phase": ", ".join(stages.variables), "time": self.own("t")}
        for key, letter in (("transformed", "u"), ("generating", "z")):
            self.names[key] = ", ".join(self.names[letter] if n == self.model.orbit else n for n in self.model.ranges)
        self.names["along"] = f" with ${ratios}$ held fixed" if ratios else ""
        critical = self.own("critical")
        self.names["load"] = f"{critical}/{t}" if stages.heavy_load.raises_load is False else f"{t}/{critical}"
        shares = stages.heavy_load.shares or {self.model.orbit: 1}
        self.names |= {"growing": self.model.orbit, "growing_rate": self.own("rate")}
        if shares[self.model.orbit] == 0:
            growing = " + ".join(name for name, share in shares.items() if share != 0)
            self.names |= {
                "growing": f"({growing})" if " " in growing else growing,
                "growing_rate": self.own("rate_total"),
            }
        self._printer = Printer(names={sympy.I: fresh_symbol(self.model, "j").name})
        self._defined: dict[Symbol, Symbol] = {}
        self._brackets: dict[Formula, Symbol] = {}
        self._results: dict[Formula, str] = {}
        self._whole: set[Formula] = set()
        self._functions = Functions(self._sheet.indices, map(self.own, map("J{}".format, count(1))).__next__)

    def begin(self, section: Section) -> None:
        """A theorem does not borrow the names that another gave to its brackets."""
        self.section, self._brackets, self._results = section, {}, {}

    @property
    def values(self) -> Math:
        """The given values of the symbolic parameters."""
        spare = self.model.queue.moments[3:] if self.model.queue else ()
        given = (name for name in self.model.defaults if name not in spare and name not in self.stages.roles.opened)
        return Math(", ".join(f"{name} = {float(self.stages.parameters.number(name)):.6g}" for name in given))

    def fits(self, formula: Formula | None, share: float = 1) -> bool:
        """Whether it is short as it stands."""
        return formula is not None and length(formula) <= share * 80

    def is_brief(self, formula: Formula | None) -> bool:
        """Whether it fills a few lines at most, with the parts that are yet to be defined."""
        chain = self.chain(formula)
        return chain is not None and sum(map(length, (formula, *(own for _, own in chain)))) <= _BRIEF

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
        if formula in self._whole:
            return formula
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
        """All names in the mathematics of a template are ours. The model's come in braces."""
        spelled = re.sub(r"\$[^$]*\$", lambda match: self._sheet.alphabet.in_notation(match[0]), template)
        return text(spelled.format(**self.names), *values, detail=detail, remark=remark)

    def notation(self, template: str) -> str:
        return self._sheet.alphabet.in_notation(template).format(**self.names)

    def spelled(self, block: Block) -> Block:
        """With our own names in its formulas set apart from the model's."""
        alphabet = self._sheet.alphabet
        return rewritten(block, lambda source: source if isinstance(source, str) else alphabet.in_formula(source))

    def event(self, unknown: Symbol) -> Math:
        """The probability for which an unknown stands."""
        inside = self.stages.unknowns[unknown].removeprefix("P")
        return Math(sympy.Function("Pr")(to_condition(parse(inside, "", Scope(self.model.ranges)))))

    def display(self, symbol: str, formula: Formula | None, caption: str = "", definition: str = "") -> Iterator[Block]:
        """The formula in named parts, or else its definition."""
        left, chain = self.notation(symbol), self.chain(formula)
        if chain is not None:
            yield from self.displays({left: formula}, caption)
        elif definition:
            yield Display(left, self.notation(definition), caption)
        elif formula is not None:
            yield from (text("@ has a closed form that is too long to print.", Math(left)), hint("`--json` has it."))

    def displays(self, formulas: Mapping[str, Formula], caption: str = "") -> Iterator[Block]:
        """Each formula after its left side, then the parts that are new, and then what must not vanish in them."""
        return self._displays(list(formulas.items()), caption)

    def equations(self, equations: Iterable[Formula], short: Callable[[Formula], Formula]) -> Iterator[Block]:
        """The same for equations whose sides `short` writes in named parts. Each stays one equation, however long."""
        shortened = [sympy.Eq(*map(short, equation.args), evaluate=False) for equation in equations]
        self._whole |= set(shortened)
        return self._displays([("", equation) for equation in shortened], "")

    def _displays(self, formulas: list[tuple[str, Formula]], caption: str) -> Iterator[Block]:
        chain, results = dict(self.chain(sympy.Tuple(*(formula for _, formula in formulas))) or ()), []
        roots = {name: polynomial for name, polynomial in parts_of(self.stages).roots.items() if name in chain}
        for name in chain:
            self._defined[name] = self._numbered(name)
        for left, formula in formulas:
            if (right := self._short(formula)) in chain:
                name = self._defined[right].name
                left, right = left if left.partition("(")[0] == name else f"{name} = {left}", chain.pop(right)
            results.append((left, right))
        known = len(self._functions.calls)
        parts = [Display(self._defined[name].name, self._part(name, own), remark=True) for name, own in chain.items()]
        yield from [Display(left, self._result(left, right), caption) for left, right in results]
        for part, call in list(self._functions.calls.items())[known:]:
            parts.append(Display(self._printer(call), part, remark=True))
        if parts:
            yield text("where", remark=True)
            yield from parts
        for name, polynomial in roots.items():
            yield text("Here @ is the root in the unit disc of", Math(name), remark=True)
            yield Display("", sympy.Eq(polynomial, 0, evaluate=False), remark=True)
        yield from self._provisos(self.provisos(*(right for _, right in results), *chain.values()))

    def _numbered(self, name: Symbol) -> Symbol:
        """Plain parts are numbered as they come."""
        stem, shown = _stem(name), set(map(str, self._defined.values()))
        free = (
            own for own in self._sheet.alphabet.numbered("c" if stem in self.lettered else stem) if own not in shown
        )
        return sympy.Symbol(next(free)) if stem in _NUMBERED else name

    def _line(self, formula: Formula) -> Formula:
        """A bracket that has a name by now is not spelled out again."""
        return self._functions.short(_renamed(_with_names(formula, self._brackets), self._defined))

    def _part(self, name: Symbol, formula: Formula) -> Formula:
        line = self._line(formula)
        if formula.is_Add and _stem(name) == "c":
            self._brackets |= dict.fromkeys((formula, _with_names(formula, self._brackets)), name)
        return line

    def _result(self, left: str, formula: Formula) -> Formula | str:
        if left and length(formula) > _REPEATED and (first := self._results.setdefault(formula, left)) != left:
            return first.rpartition(" = ")[2]
        return _renamed(formula, self._defined) if formula in self._whole else self._line(formula)

    def provisos(self, *formulas: Formula) -> list[Proviso]:
        """In a heavy-load formula the parameter is at its critical value, where no queue is stable."""
        if self.section is Section.STABILITY:
            return []
        found = parts_of(self.stages).provisos.of(*formulas)
        is_critical = self.section in (Section.HEAVY_LOAD, Section.HIGHER_ORDERS)
        t = Symbol(self.names["t"])
        return [one for one in found if not (is_critical and t in self._sheet.inputs(one.nonzero))]

    def _provisos(self, provisos: Iterable[Proviso]) -> Iterator[Block]:
        """An exact result is continuous in the parameters, unlike a term of an expansion."""
        otherwise = ", and holds as a limit otherwise" * (self.section is Section.EXACT)
        for nonzero, fails in provisos:
            condition = Math(sympy.Ne(_renamed(nonzero, self._defined), 0, evaluate=False))
            yield text(f"This needs @{otherwise}.", condition, remark=True)
            if fails:
                names = sorted(map(str, self._sheet.inputs(nonzero)))
                settings = " ".join(f"--set {name}={self.stages.parameters.number(name)}" for name in names)
                yield text("At the given values the formula divides by zero.", remark=True)
                yield hint(f"Add `{settings}` to derive the formula for them.")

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


def _stem(name: Symbol) -> str:
    return re.sub(r"\d+_*$", "", name.name)


def _with_names(formula: Formula, names: Mapping[Formula, Symbol]) -> Formula:
    if formula.is_Relational:
        return formula.func(*(_with_names(side, names) for side in formula.args), evaluate=False)
    while (shorter := formula.xreplace(names)) != formula:
        formula = shorter
    return formula


def _renamed(formula: Formula, names: Mapping[Symbol, Symbol]) -> Formula:
    changed = {old: new for old, new in names.items() if old != new and old in formula.free_symbols}
    if formula.is_Relational:
        return formula.func(*(side.xreplace(changed) for side in formula.args), evaluate=False)
    return formula.xreplace(changed) if changed else formula


def with_reasons(entries: Mapping[str, Any], reasons: Mapping[str, str]) -> dict[str, Any]:
    """A JSON object in which each null has its reason beside it."""
    return {**entries, **{f"{key}_reason": reasons[key] for key, value in entries.items() if value is None}}
