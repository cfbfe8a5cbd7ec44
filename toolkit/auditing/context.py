"""One claim in its setting: the model, the paper's notation, and the values of its formulas at a point."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import mpmath
import sympy

from orbitq.auditing.case import Case, point_at
from orbitq.auditing.claims import TABLES, Claim
from orbitq.auditing.notation import Evaluator, Notation
from orbitq.auditing.subject import Subject, find_subject
from orbitq.auditing.verdict import digits
from orbitq.catalogue import load
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.families import classify
from orbitq.language.errors import ModelError, NotApplicableError, OrbitqError
from orbitq.language.expressions.evaluate import Real, precise, rational, to_mpf
from orbitq.language.expressions.parser import Scope
from orbitq.language.expressions.tree import Apply, Node
from orbitq.language.expressions.values import parse_value
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, resolve, sizing_parameters
from orbitq.numerics.references.reference import DIGITS, Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities import by_path
from orbitq.quantities.quantity import Request
from orbitq.quantities.results import Results
from orbitq.studies.comparison import at_load

_LETTERS = ("x", "z", "u", "w", "j", "kappa", "rho")
_OTHER_SIZES = (1, 2, 3, 4)


class NoFormulaError(Exception):
    """Something that the claim names has no closed form."""


@dataclass
class Library:
    """The models and cases of one audit, so that claims share their derivations and solutions."""

    models: dict[str, Model] = field(default_factory=dict)
    cases: dict[Any, Case] = field(default_factory=dict)
    quantities: dict[tuple[str, str], Subject] = field(default_factory=dict)
    values: dict[Any, Value] = field(default_factory=dict)
    results: dict[str, Results] = field(default_factory=dict)


@dataclass(frozen=True)
class Sample:
    """A point, and values of the variables beside the parameters, by their usual letters."""

    point: Reference
    arguments: dict[str, Any]


class Context:
    def __init__(self, claim: Claim, library: Library) -> None:
        self.claim, self.library = claim, library
        name = claim.get("model", str, '"mm1"')
        name = str(claim.folder / name) if (claim.folder / name).is_file() or name.endswith(".toml") else name
        if name not in library.models:
            library.models[name] = load(name)
        self.model_name, model = name, library.models[name]
        self.model = model
        self.letters = {fresh_symbol(model, letter).name: letter for letter in _LETTERS}
        self.phase_variables = [name for name in model.ranges if name != model.orbit]
        self.notation = Notation(model, {key: claim.table(key) for key in TABLES}, self.letters, claim.place)
        self.at = self.translated(claim.table("at"))
        self.slack = mpmath.mpf(0)
        """The largest relative error of the named quantities that a formula has read."""

    def translated(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The same table under the model's names."""
        symbols = self.notation.symbols
        return {own if isinstance(own := symbols.get(name), str) else name: value for name, value in values.items()}

    def split(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Settings of the parameters, and values of the other variables."""
        settings, arguments = {}, dict[str, Any]()
        for name, value in values.items():
            if name in self.model.ranges or self.letters.get(name, "rho") != "rho":
                number = rational(parse_value(value, f"{self.claim.place}.at.{name}", Scope(())))
                arguments["orbit" if name == self.model.orbit else self.letters.get(name, name)] = number
            else:
                settings[name] = value
        if all(name in arguments for name in self.phase_variables):
            arguments["phase"] = tuple(arguments.pop(name) for name in self.phase_variables)
        return settings, arguments

    def sample(self, values: Mapping[str, Any]) -> Sample:
        """The model's defaults, overridden by the claim's `at` and by `values`."""
        settings, arguments = self.split(self.at | dict(values))
        parameters, shown = at_load(self.model, settings)
        if "rho" in shown and "rho" not in self.model.defaults:
            self.require_sound(["heavy_load.values"], parameters)
        return Sample(point_at(self.model, parameters), arguments)

    def require_sound(self, paths: Iterable[str], parameters: Parameters) -> None:
        """Before a value that rests on derived results is used, they must get past the self-check."""
        for path in paths:
            if self.model_name not in self.library.results:
                family = classify(self.model, replace(parameters, given=frozenset()))
                self.library.results[self.model_name] = Results(family, Request(moments=2))
            check = self.library.results[self.model_name].check_of(by_path(path))
            if check and check.verdict == "disagrees":
                cause = f"it rests on orbitq's own {path}, which fails its self-check"
                raise NotApplicableError(self.claim.place, cause, "Please report this.")

    def quantity(self, path: str | None = None) -> Subject:
        path = self.claim.get("quantity", str, '"orbit.mean"') if path is None else str(path)
        if (key := (self.model_name, path)) not in self.library.quantities:
            self.library.quantities[key] = find_subject(self.model, path, f"{self.claim.place}.quantity")
        return self.library.quantities[key]

    def cases(self, used: set[str]) -> Iterator[Case]:
        """The model as pinned; and for each size that the claim names and does not pin, small values of that too."""
        pinned, _ = self.split(self.at)
        if "rho" in pinned and "rho" not in self.model.defaults:
            pinned = {name: str(value) for name, value in self.sample({}).point.parameters.values.items()}
        values = resolve(self.model, pinned).values
        sizes = [n for n in sorted(used & sizing_parameters(self.model) - pinned.keys()) if isinstance(values[n], int)]
        mentioned = frozenset(used & self.model.defaults.keys())
        for change in [{}, *({name: size} for name in sizes for size in _OTHER_SIZES if size != values[name])]:
            try:
                case = Case(self.model, pinned | change, mentioned)
                key = self.model_name, str(sorted(case.tied.items())), tuple(sorted(case.pinned))
                case = self.library.cases.setdefault(key, case)
                if not change or case.points:
                    yield case
            except OrbitqError:
                if not change:
                    raise

    def value(self, quantity: Subject, sample: Sample) -> Value:
        for missing in set(quantity.variables) - sample.arguments.keys():
            label = {"orbit": self.model.orbit, "phase": ", ".join(self.phase_variables)}.get(missing, missing)
            raise ModelError(self.claim.place, f"the quantity depends on {label}", "Give it under `at`.")
        arguments = {k: v for k, v in sample.arguments.items() if k in (*quantity.variables, "rough")}
        if (key := (quantity, sample.point, frozenset(arguments.items()))) not in self.library.values:
            self.require_sound(quantity.quantity.rests_on, sample.point.parameters)
            self.library.values[key] = quantity.value(sample.point, {k: _number(v) for k, v in arguments.items()})
        found = self.library.values[key]
        if not mpmath.isfinite(found.value):
            raise NotApplicableError(self.claim.place, "the quantity is undefined or infinite here", "")
        return found

    def numeric(self, node: Node, sample: Sample, functions: Mapping[str, Callable[..., Real]] | None = None) -> Real:
        """A formula's value; NaN where it is undefined."""

        def named(path: str, **more: Any) -> Real:
            found = self.value(self.quantity(path), Sample(sample.point, sample.arguments | more))
            self.slack = max(self.slack, found.error / abs(found.value) if found.value else 0)
            return found.value

        def lookup(name: str) -> Any:
            point, letter = sample.point, self.letters.get(name)
            if name in self.notation.quantities:
                return named(self.notation.quantities[name])
            if name in point.parameters.values:
                return precise(point.parameters.values[name])
            if name in self.phase_variables and "phase" in sample.arguments:
                return mpmath.mpf(sample.arguments["phase"][self.phase_variables.index(name)])
            if (key := "orbit" if name == self.model.orbit else letter) in sample.arguments:
                return _number(sample.arguments[key or ""])
            if letter == "rho":
                self.slack = max(self.slack, mpmath.mpf(10) ** -DIGITS)
                return point.heavy.load
            if letter in ("j", "kappa"):
                return mpmath.j if letter == "j" else named("slow_retrial.fixed_point")
            if name == "R":
                return lambda *phase: named("slow_retrial.phase_law", phase=tuple(map(int, phase)))
            if name not in (functions or {}):
                raise ModelError(self.claim.place, f"{name!r} has no meaning in this claim", "Remove it, or define it.")
            return (functions or {})[name]

        try:
            return Evaluator(self.notation, lookup, exact=False)(node)
        except (ZeroDivisionError, ValueError, TypeError):
            return mpmath.nan

    def exact(self, node: Node, case: Case, given: Mapping[str, Any] | None = None) -> Formula:
        """A formula in the case's free parameters. `given` has values for some of the model's names."""

        def derived(path: str) -> Formula:
            if (formula := self.quantity(path).formula(case)) is None:
                raise NoFormulaError
            return formula

        def lookup(name: str) -> Any:
            letter = self.letters.get(name)
            if name in (given or {}):
                return (given or {})[name]
            if name in self.notation.quantities:
                return derived(self.notation.quantities[name])
            if letter == "rho":
                ratio = sympy.Symbol(self.model.limits.get("heavy_load", "")) / derived("heavy_load.critical")
                return case.tie(ratio if case.stages.heavy_load.raises_load else 1 / ratio)
            if letter == "kappa" and (root := case.stages.slow_retrial.fixed_point) is not None:
                return case.tie(root)
            if name == "R":
                return lambda *phase: derived("slow_retrial.phase_law").get(phase, sympy.S.Zero)
            return sympy.I if letter == "j" else case.tie(sympy.Symbol(name))

        return Evaluator(self.notation, lookup, exact=True)(node)

    def shown(self, sample: Sample, names: Collection[str] | None = None) -> dict[str, Any]:
        """A sample as a table for a counterexample: `names` of the parameters, or all that are numbers by default."""
        parameters = sample.point.parameters
        spare = self.model.queue.moments[9:] if self.model.queue else []
        table = {n: v for n, v in parameters.values.items() if n not in spare and (names is None or n in names)}
        for key, value in sample.arguments.items():
            table |= (
                dict(zip(self.phase_variables, value, strict=True))
                if key == "phase"
                else {self.model.orbit if key == "orbit" else key: value}
            )
        return {name: _short(value) for name, value in table.items() if name != "rough"}


def _number(value: Any) -> Any:
    return to_mpf(value) if isinstance(value, Fraction | int) and not isinstance(value, bool) else value


def _short(value: Any) -> str:
    """A decimal where that is exact, and else a fraction."""
    if not isinstance(value, Fraction | int):
        return str(mpmath.nstr(precise(value) if isinstance(value, Apply) else value, 15))
    short = len(str(value)) < 20
    return (
        str(value)
        if short and Fraction(f"{float(value):.15g}") != value
        else digits(to_mpf(value), 30).removesuffix(".0")
    )
