"""One claim in its setting: the model, the paper's notation, and the points and cases that `at` leads to."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any
from weakref import WeakKeyDictionary

import mpmath

from orbitq.auditing.case import PRECISE, QUICK, Case, Laws, Values, point_at
from orbitq.auditing.claims import TABLES, Claim
from orbitq.auditing.laws import arbitrary_symbols, described
from orbitq.auditing.loads import RATES, ambiguous
from orbitq.auditing.notation import Notation, understood
from orbitq.auditing.scope import Coverage
from orbitq.auditing.several import has_several
from orbitq.auditing.subject import Subject, find_subject
from orbitq.auditing.verdict import digits
from orbitq.catalogue import load
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.families import classify
from orbitq.families.family import Variation
from orbitq.language.errors import LimitError, ModelError, NotApplicableError, OrbitqError
from orbitq.language.expressions.evaluate import precise, rational, to_fraction, to_mpf
from orbitq.language.expressions.parser import Scope
from orbitq.language.expressions.spelling import spelled
from orbitq.language.expressions.tree import Apply, Node, names
from orbitq.language.expressions.values import parse_value
from orbitq.language.kinds import TomlTable
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, resolve
from orbitq.numerics.references.reference import Effort, Reference
from orbitq.numerics.references.stand_ins import Shape, declared_moments
from orbitq.numerics.references.value import Value
from orbitq.quantities import by_path
from orbitq.quantities.quantity import Request
from orbitq.quantities.results import Results
from orbitq.studies.points import Critical, at_load, critical_value

_LETTERS = ("x", "z", "u", "w", "j", "kappa", "rho")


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


class Setting:
    def __init__(self, claim: Claim, library: Library) -> None:
        self.claim, self.library = claim, library
        name = claim.get("model", str, '"mm1"')
        name = str(claim.folder / name) if (claim.folder / name).is_file() or name.endswith(".toml") else name
        if name not in library.models:
            library.models[name] = load(name)
        self.model_name, model = name, library.models[name]
        self.model = model
        scaled = list(model.ranges) if has_several(model) or model.large_system else []
        letters = (*_LETTERS, *(f"{letter}_{name}" for letter in ("x", "kappa") for name in scaled))
        self.letters = {fresh_symbol(model, letter).name: letter for letter in letters}
        self.phase_variables = [name for name in model.ranges if name != model.orbit]
        self.notation = Notation(model, {key: claim.table(key) for key in TABLES}, self.letters, claim.place)
        self.at = self.settings(claim.table("at"))
        self.coverage, self._quantities = Coverage(), dict[str, Subject]()
        self.has_own_laws = False
        """Whether the claim is about the laws that the model names, even where formulas leave them arbitrary."""
        self.own_load: Node | None = None
        """The paper's rho, if the rate of a gamma limit is to be read in that."""
        if has_several(model):
            self._load(self.at)

    @property
    def reads_a_rate(self) -> bool:
        """Whether a quantity so far rests on the meaning of rho, where a paper may have another."""
        return has_several(self.model) and any(one.quantity.path in RATES for one in self._quantities.values())

    def fixed_point(self, letter: str) -> str:
        """The path of `kappa_NAME`, in the limit that the claim is about."""
        about = [str(self.claim.entries.get(key, "")).partition(".")[0] for key in ("quantity", "limit")]
        is_large = "large_system" in about or not has_several(self.model)
        if self.model.large_system and not is_large and "slow_retrial" not in about:
            remedy = 'Name it under [quantities], as in k = "large_system.fixed_point.NAME".'
            raise ModelError(self.claim.place, f"{letter} could belong to either limit", remedy)
        return f"{'large_system' if is_large else 'slow_retrial.orbits'}.fixed_point.{letter.removeprefix('kappa_')}"

    def translated(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The same table under the model's names."""
        own = {}
        for name, value in values.items():
            if not isinstance(target := self.notation.symbols.get(name, name), str):
                cause = f"{name} stands for {understood(target)}, so it cannot be given a value"
                raise ModelError(
                    self.claim.place, cause, f"Give one to {', '.join(sorted(names(target))) or 'another'}."
                )
            own[target if target in self.letters else spelled(target, self.model.defaults) or target] = value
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
        if has_several(self.model):
            raise ambiguous(f"{self.claim.place}.at.rho", "Give the rates instead.")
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
        parameters, _ = at_load(self.model, dict(settings), _critical)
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

    def with_other_laws(self, sample: Sample, shapes: Mapping[str, Shape], held: Collection[str]) -> Sample:
        """The sample with laws of the same means. Moments that are not `held` follow them, and rho keeps its value."""
        point, model = sample.point, self.model
        moments = (declared_moments(model, clock).values() for clock in model.clocks.values() if clock.symbol in shapes)
        free = {n: point.parameters.values[n] for own in moments for n in own if isinstance(n, str) and n not in held}
        family = classify(model, point.parameters)
        changes, _, laws = family.with_other_laws(Variation(free), lambda value: Fraction(f"{value:.15g}"), shapes)
        definitions = {**point.parameters.definitions, **changes}
        parameters = resolve(model.with_defaults(definitions))
        if sample.load:
            loaded = to_fraction(point_at(model, parameters, laws).heavy.at_load(to_mpf(sample.load)))
            parameters = resolve(model.with_defaults(definitions | {model.limits["heavy_load"]: loaded}))
        return replace(sample, point=point_at(model, parameters, laws, point.effort))

    def cover(self, sample: Sample, load: Fraction | None = None) -> None:
        """Count a sample into the verdict's scope."""
        load = load or sample.load
        shown = self._arguments(sample) | ({"rho": load} if load else {})
        self.coverage.add(self.model, sample.point.parameters, shown)
        for key in sample.point.laws:
            self.coverage.laws.setdefault(key, {})[sample.point.transform(key).law.name] = None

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

    def case(self, used: set[str], sizes: Mapping[str, int] | None = None, kept: Collection[str] = ()) -> Case:
        """The model with what `at` names pinned, and these sizes. `used` are the names that the claim reads."""
        pinned, _ = self.split(self.at)
        if has_several(self.model) and "rho" in map(self.letters.get, used - self.notation.quantities.keys()):
            raise ambiguous(self.claim.place)
        if load := self._load(pinned):
            self.sample({})
            del pinned["rho"]
        if load and self.model.limits["heavy_load"] in pinned:
            cause = f"rho is pinned by moving {self.model.limits['heavy_load']}, which is pinned too"
            raise ModelError(f"{self.claim.place}.at", cause, "Give one of the two, or pin the rates.")
        arbitrary = {} if self.has_own_laws else arbitrary_symbols(self.model, {*used, *pinned})
        for name, clock in self.model.clocks.items():
            if clock.is_arbitrary and clock.symbol not in arbitrary:
                self.coverage.remarks.append(f"{name} with its own {clock.law.name} law only")
            elif any(k > 2 and moment in pinned for k, moment in declared_moments(self.model, clock).items()):
                self.coverage.remarks.append(f"where moments do not suffice, {name} with a gamma law only")
        mentioned = frozenset(used & self.model.defaults.keys())
        case = Case(self.model, {**pinned, **(sizes or {})}, mentioned, load, arbitrary, kept)
        key = (
            self.model_name,
            str(sorted(case.tied.items())),
            tuple(sorted(case.pinned)),
            load,
            tuple(arbitrary.items()),
            frozenset(case.kept),
        )
        return self.library.cases.setdefault(key, case)

    def is_solved(self) -> bool:
        """False for a model that can only be simulated, or that is too large to solve at these values."""
        settings = {name: value for name, value in self.at.items() if name in self.model.defaults}
        parameters = resolve(self.model, settings)
        if has_several(self.model):
            with suppress(OrbitqError):
                try:
                    point_at(self.model, parameters, effort=QUICK).solution(None)
                except LimitError:
                    return False
        return classify(self.model, parameters).is_solved

    def needs_reference(self, used: set[str]) -> bool:
        """Whether a formula with these names reads more than the parameters and the variables."""
        letters = {self.letters.get(name, "").partition("_")[0] for name in used}
        return bool(used & {*self.notation.quantities, "R"} or letters & {"rho", "kappa"})

    def point_for(self, used: set[str], case: Case, values: Values, laws: Laws) -> Reference:
        """A point at which to evaluate a formula with these names. It has no chain unless the formula needs one."""
        if self.needs_reference(used):
            return case.point(values, laws, QUICK)
        return Reference(case.model, case.resolved(values, laws), QUICK, laws)

    def shown(self, sample: Sample, names: Collection[str] | None = None) -> dict[str, Any]:
        """A sample as a table for a counterexample: `names` of the parameters, or all that are numbers by default."""
        parameters = sample.point.parameters
        spare = self.model.queue.moments[9:] if self.model.queue else []
        table = {n: v for n, v in parameters.values.items() if n not in spare and (names is None or n in names)}
        laws = {f"law of {key}": described(sample.point.transform(key).law) for key in sample.point.laws}
        return {name: _short(value) for name, value in (table | self._arguments(sample)).items()} | laws

    def _arguments(self, sample: Sample) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in sample.arguments.items():
            if key == "phase":
                table |= dict(zip(self.phase_variables, value, strict=True))
            elif key != "rough":
                table[self.model.orbit if key == "orbit" else key] = value
        return table


def _critical(model: Model, settings: TomlTable) -> Critical:
    """With clocks it is the reference's, which needs no evaluator."""
    if not model.clocks:
        return critical_value(model, settings)
    heavy = point_at(model, resolve(model, settings)).heavy
    return Fraction(digits(heavy.critical, 15)), heavy.raises_load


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
