"""One claim in its setting: the model, the paper's notation, and the values of its formulas at a point."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any
from weakref import WeakKeyDictionary

import mpmath
import sympy

from orbitq.auditing.case import PRECISE, QUICK, Case, Values, point_at
from orbitq.auditing.claims import TABLES, Claim
from orbitq.auditing.notation import Evaluator, Notation, understood
from orbitq.auditing.scope import Coverage
from orbitq.auditing.subject import Subject, find_subject
from orbitq.auditing.verdict import digits
from orbitq.catalogue import load
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.families import classify
from orbitq.language.errors import ModelError, NotApplicableError
from orbitq.language.expressions.evaluate import Real, precise, rational, to_mpf
from orbitq.language.expressions.parser import Scope
from orbitq.language.expressions.tree import Apply, Node, names
from orbitq.language.expressions.values import parse_value
from orbitq.language.laws import Law
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, resolve
from orbitq.numerics.references.reference import DIGITS, Effort, Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities import by_path
from orbitq.quantities.quantity import Request
from orbitq.quantities.results import Results
from orbitq.studies.comparison import at_load

_LETTERS = ("x", "z", "u", "w", "j", "kappa", "rho")
_LOAD_DIGITS = 55


class NoFormulaError(Exception):
    """Something that the claim names has no closed form."""


@dataclass
class Library:
    """The models and cases of one audit, so that claims share their derivations and solutions."""

    models: dict[str, Model] = field(default_factory=dict)
    cases: dict[Any, Case] = field(default_factory=dict)
    values: WeakKeyDictionary[Reference, dict[Hashable, Value]] = field(default_factory=WeakKeyDictionary)
    results: dict[str, Results] = field(default_factory=dict)


@dataclass(frozen=True)
class Sample:
    """A point, and values of the variables beside the parameters, by their usual letters."""

    point: Reference
    arguments: dict[str, Any]
    load: Fraction | None = None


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
        self.at = self.settings(claim.table("at"))
        self.coverage, self._quantities = Coverage(), dict[str, Subject]()
        self.slack = mpmath.mpf(0)
        """The largest relative error of the named quantities that a formula has read."""

    def translated(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The same table under the model's names."""
        own = {}
        for name, value in values.items():
            if not isinstance(target := self.notation.symbols.get(name, name), str):
                cause = f"{name} stands for {understood(target)}, so it cannot be given a value"
                raise ModelError(
                    self.claim.place, cause, f"Give one to {', '.join(sorted(names(target))) or 'another'}."
                )
            own[target] = value
        return own

    def settings(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The same, where a value may be an expression in the paper's names."""
        written = self.notation.in_model_names
        return {name: written(v) if isinstance(v, str) else v for name, v in self.translated(values).items()}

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

    def _load(self, settings: Mapping[str, Any]) -> Fraction | None:
        """The value given to rho, unless the model has a parameter of that name."""
        if "rho" not in settings or "rho" in self.model.defaults:
            return None
        load = rational(parse_value(settings["rho"], f"{self.claim.place}.at.rho", Scope(())))
        if not load or load < 0:
            raise ModelError(f"{self.claim.place}.at.rho", "the load must be positive", "Give one between 0 and 1.")
        if "heavy_load" not in self.model.limits:
            raise ModelError(self.claim.place, "the model has no load rho", "Name heavy_load under its [limits].")
        return Fraction(load)

    def sample(self, values: Mapping[str, Any], effort: Effort = PRECISE) -> Sample:
        """The model's defaults, overridden by the claim's `at` and by `values`."""
        settings, arguments = self.split(self.at | dict(values))
        load, heavy = self._load(settings), self.model.limits.get("heavy_load", "")
        parameters, _ = at_load(self.model, dict(settings))
        if load:
            self.require_sound(["heavy_load.values"], parameters)
        if load and heavy in settings:
            stated = resolve(self.model, {name: value for name, value in settings.items() if name != "rho"})
            if abs(float(stated.number(heavy) / parameters.number(heavy)) - 1) > 0.01:
                cause = (
                    f"rho = {float(load):g} needs {heavy} = {float(parameters.number(heavy)):g}, and another is given"
                )
                raise ModelError(self.claim.place, cause, "Give the other parameters too, or leave one of the two out.")
        return Sample(point_at(self.model, parameters, effort=effort), arguments, load)

    def cover(self, sample: Sample, load: Fraction | None = None) -> None:
        """Count a sample into the verdict's scope."""
        load = load or sample.load
        shown = self._arguments(sample) | ({"rho": load} if load else {})
        self.coverage.add(self.model, sample.point.parameters, shown)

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
        if path not in self._quantities:
            subject = find_subject(self.model, path, f"{self.claim.place}.quantity", self.notation.in_model_names)
            if subject.is_of_orbit and len(self.model.open_ended) > 1:
                self.coverage.remarks.append(f"the orbit is {self.model.orbit}")
            self._quantities[path] = subject
        return self._quantities[path]

    def case(self, used: set[str], sizes: Mapping[str, int] | None = None) -> Case:
        """The model with what `at` names pinned, and these sizes. `used` are the names that the claim reads."""
        pinned, _ = self.split(self.at)
        if load := self._load(pinned):
            self.sample({})
            del pinned["rho"]
        if load and self.model.limits["heavy_load"] in pinned:
            cause = f"rho is pinned by moving {self.model.limits['heavy_load']}, which is pinned too"
            raise ModelError(f"{self.claim.place}.at", cause, "Give one of the two, or pin the rates.")
        case = Case(self.model, {**pinned, **(sizes or {})}, frozenset(used & self.model.defaults.keys()), load)
        key = self.model_name, str(sorted(case.tied.items())), tuple(sorted(case.pinned)), load
        return self.library.cases.setdefault(key, case)

    def is_solved(self) -> bool:
        """False for a model that can only be simulated."""
        settings = {name: value for name, value in self.at.items() if name in self.model.defaults}
        return classify(self.model, resolve(self.model, settings)).is_solved

    def needs_reference(self, used: set[str]) -> bool:
        """Whether a formula with these names reads more than the parameters and the variables."""
        letters = {self.letters.get(name) for name in used}
        return bool(used & {*self.notation.quantities, "R"} or letters & {"rho", "kappa"})

    def point_for(self, used: set[str], case: Case, values: Values, law: Law | None) -> Reference:
        """A point at which to evaluate a formula with these names. It has no chain unless the formula needs one."""
        if self.needs_reference(used):
            return case.point(values, law, QUICK)
        return Reference(case.model, case.resolved(values, law), QUICK)

    def value(self, quantity: Subject, sample: Sample) -> Value:
        for missing in set(quantity.variables) - sample.arguments.keys():
            label = {"orbit": self.model.orbit, "phase": ", ".join(self.phase_variables)}.get(missing, missing)
            raise ModelError(self.claim.place, f"the quantity depends on {label}", "Give it under `at`.")
        arguments = {k: v for k, v in sample.arguments.items() if k in (*quantity.variables, "rough")}
        known = self.library.values.setdefault(sample.point, {})
        if (key := (quantity, frozenset(arguments.items()))) not in known:
            self.require_sound(quantity.quantity.rests_on, sample.point.parameters)
            known[key] = quantity.value(sample.point, {k: _number(v) for k, v in arguments.items()})
        found = known[key]
        if not mpmath.isfinite(found.value):
            raise NotApplicableError(self.claim.place, "the quantity is undefined or infinite here", "")
        return found

    def claimed(self, node: Node, sample: Sample) -> Value:
        """A formula's value in many digits, with the error that the true quantities in it cause."""
        read: dict[Hashable, Value] = {}
        with mpmath.workdps(200):
            centre, error = self.numeric(node, sample, read=read), mpmath.mpf(0)
            for key, found in read.items():
                shifted = read | {key: found._replace(value=found.value + found.error)}
                error += abs(self.numeric(node, sample, read=shifted) - centre)
        return Value(centre, error, any(found.simulated for found in read.values()))

    def numeric(
        self,
        node: Node,
        sample: Sample,
        functions: Mapping[str, Callable[..., Real]] | None = None,
        read: dict[Hashable, Value] | None = None,
    ) -> Real:
        """A formula's value; NaN where it is undefined. True quantities are taken from `read`, or else put there."""
        known = {} if read is None else read

        def named(path: str, **more: Any) -> Real:
            if (key := (path, *more.values())) not in known:
                known[key] = self.value(self.quantity(path), Sample(sample.point, sample.arguments | more))
            found = known[key]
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
                if "rho" not in known:
                    known["rho"] = Value.to(_LOAD_DIGITS, point.heavy.load)
                return known["rho"].value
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
        return {name: _short(value) for name, value in (table | self._arguments(sample)).items()}

    def _arguments(self, sample: Sample) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in sample.arguments.items():
            if key == "phase":
                table |= dict(zip(self.phase_variables, value, strict=True))
            elif key != "rough":
                table[self.model.orbit if key == "orbit" else key] = value
        return table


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
