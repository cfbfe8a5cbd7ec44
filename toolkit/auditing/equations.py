"""Judge balance equations, in the probabilities P or in the partial characteristic functions H."""

import random
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, partial

import mpmath
import sympy

from orbitq.auditing.case import Case
from orbitq.auditing.context import Context
from orbitq.auditing.diagnosis import readable, show
from orbitq.auditing.generality import across_the_claim, judge_generally, weakest
from orbitq.auditing.laws import NoFormulaError
from orbitq.auditing.mends import find_mend
from orbitq.auditing.notation import understood
from orbitq.auditing.setting import Sample
from orbitq.auditing.verdict import Verdict, counterexample
from orbitq.derive.algebra.field import Field
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.exact.balance import P
from orbitq.language.errors import LimitError, ModelError, NotApplicableError, OverBudgetError, UnstableError
from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.tree import Apply, Node, subtract
from orbitq.language.kinds import Scalar, Toml
from orbitq.numerics.references.reference import Reference

_LEVELS = 7


@lru_cache(maxsize=256)
def _accuracy(point: Reference, level: int) -> Real:
    """A generous bound on the relative error of the exact law at a level. The cutoff is felt most in the tail."""
    solution = point.solution()
    return 1e4 * solution.error_estimate / (sum(solution.orbit.pmf[level:]) if point.chain.top is None else 1)


def _shake(*args: Real) -> float:
    return random.Random(str(args)).uniform(-1, 1)


def is_multiple(form: Formula, other: Formula) -> bool:
    """Whether the ratio of two forms holds no probability."""
    field = Field([form, other])
    ratio, unknowns = field(form) / field(other), form.atoms(P) | other.atoms(P)
    return not any(field.degree(part, p) for p in unknowns for part in (ratio.top, ratio.bottom))


class EquationJudge:
    def __init__(self, context: Context) -> None:
        claim, self.context = context.claim, context
        claim.allow(("equation", "equations", "latex", "for", "state"))
        listed = claim.get("equations", list, '[{ equation = "...", for = "n < N" }]', None) or [claim.entries]
        self.equations = [self._read(entry if isinstance(entry, dict) else {"equation": entry}) for entry in listed]
        self._transforms: dict[tuple[Reference, tuple[object, ...]], Real] = {}
        own = list(context.model.ranges)
        stated = map(str, claim.get("state", list, '["n", "i"]', []))
        self.order = list(context.translated(dict.fromkeys(stated))) or own
        if sorted(self.order) != sorted(own):
            remedy = f"They are {', '.join(own)}."
            raise ModelError(f"{claim.place}.state", "it must list each state variable once", remedy)
        self.text = "; ".join(
            understood(node) + (f" for {understood(where)}" if where != 1 else "") for node, where in self.equations
        )

    def _read(self, entry: Toml) -> tuple[Apply, Node]:
        claim, notation = self.context.claim, self.context.notation
        source = {"latex": entry["latex"]} if "latex" in entry else entry.get("equation", "")
        node = notation.read(source, f"{claim.place}.equation", equation=True).node
        if not isinstance(node, Apply) or node.op != "==" or not notation.uses(node) & {"P", "H", "dH"}:
            raise ModelError(claim.place, "expected one equation in P or H", 'Write it as in "mu * P(i, 1) = ...".')
        return node, notation.read(entry.get("for", claim.entries.get("for", 1)), f"{claim.place}.for").node

    def verdict(self) -> Verdict:
        verdicts = []
        for equation in self.equations:
            self._node, self._where = equation
            whole = Apply("+", (self._node, self._where))
            verdicts.append(judge_generally(self.context, whole, self, self._untested))
            if verdicts[-1].verdict == "refuted":
                break
        return weakest(verdicts)

    def _untested(self) -> str:
        return f"no stable point has a state with {understood(self._where)}"

    def holds(self, case: Case) -> bool | None:
        return all(self._holds(self._node, sample) for sample in self._tests(case, 1))

    def _tests(self, case: Case, points: int) -> list[Sample]:
        used = self.context.notation.uses(Apply("+", (self._node, self._where)))
        tests = list(self._samples(case.points[:points], case, self._where, used))
        for sample in tests:
            self.context.cover(self._shown(self._node, sample), case.load)
        return tests

    def judge(self, case: Case) -> Verdict | None:
        node = self._node
        if not (tests := self._tests(case, 2)):
            return None
        for point in across_the_claim(self.context, node, case, tests[0]):
            used = self.context.notation.uses(Apply("+", (node, self._where)))
            with suppress(LimitError, UnstableError):
                tests += list(self._samples([point], case, self._where, used))
        for sample in tests:
            if not self._holds(node, sample):
                return self._refutation(case, node, sample, tests)
        at_first_point = (sample for sample in tests if sample.point is tests[0].point)
        if "P" in self.context.notation.uses(node) and all(self._is_derived(case, node, s) for s in at_first_point):
            return Verdict("proved", "in each phase it is a multiple of a derived balance equation")
        return Verdict("confirmed", "the exact law satisfies it at generic points, in each state that was tried")

    def _samples(self, points: list[Reference], case: Case, where: Node, used: set[str]) -> Iterator[Sample]:
        context = self.context
        for point in points:
            if case.model.clocks or not case.stages.phase_count:
                raise NotApplicableError(context.claim.place, "equations need a Markov model", "")
            solution = point.solution()
            phases = list(solution.phases) if used & set(context.phase_variables) else list(solution.phases)[:1]
            top = min(point.chain.horizon + _LEVELS, len(solution.joint))
            far = sorted({round(top * 1.4**k) for k in range(30)} | {len(solution.joint) - 1})
            far = [level for level in far if top <= level < len(solution.joint) and _accuracy(point, level) < 1e-6]
            for phase in phases:
                for level in [*range(top), *far] if context.model.orbit in used else [0]:
                    sample = Sample(point, {"phase": phase, "orbit": level, "u": Fraction(37, 53)})
                    if context.numeric(where, sample) == 1:
                        yield sample

    def _state(self, args: tuple[Scalar, ...]) -> tuple[Scalar, tuple[Scalar, ...]]:
        if len(args) != len(self.order):
            remedy = f"Give {', '.join(self.order)}."
            raise ModelError(self.context.claim.place, f"P or H has {len(args)} arguments", remedy)
        state = dict(zip(self.order, args, strict=True))
        return state[self.context.model.orbit], tuple(state[name] for name in self.context.phase_variables)

    def _functions(self, sample: Sample) -> dict[str, Callable[..., Real]]:
        solution = sample.point.solution()
        columns = dict(zip(solution.phases, solution.joint.T, strict=True))

        def probability(*args: Real) -> Real:
            level, phase = self._state(args)
            column = columns.get(phase, ())
            return mpmath.mpf(column[int(level)] if 0 <= level < len(column) and level == int(level) else 0)

        def transform(power: int, *args: Real) -> Real:
            u, phase = self._state(args)
            key = sample.point, (power, u, phase)
            if key not in self._transforms:
                terms = ((1j * i) ** power * mpmath.expj(u * i) * p for i, p in enumerate(columns.get(phase, ())))
                self._transforms[key] = mpmath.fsum(terms)
            return self._transforms[key]

        return {"P": probability, "H": partial(transform, 0), "dH": partial(transform, 1)}

    def _holds(self, node: Node, sample: Sample) -> bool:
        """The size of the terms is measured by the gap that opens when each unknown is shaken."""
        if not isinstance(node, Apply) or node.op != "==":
            return False
        functions, gap = self._functions(sample), subtract(*node.args)

        def shaken(name: str) -> Callable[..., Real]:
            return lambda *args: functions[name](*args) * _shake(*args)

        size = abs(self.context.numeric(gap, sample, {name: shaken(name) for name in functions}))
        if "P" not in self.context.notation.uses(node):  # the error of a transform is absolute
            size = abs(self.context.numeric(gap, sample, dict.fromkeys(functions, _shake))) + size
        margin = _accuracy(sample.point, sample.arguments["orbit"]) * size
        return bool(abs(self.context.numeric(gap, sample, functions)) <= margin)

    def _form(self, case: Case, node: Apply, sample: Sample, level: Formula) -> Formula:
        """The claim's two sides' difference, in the probabilities of the model's own states."""
        context, phases = self.context, sample.point.chain.phases

        def probability(*args: Real) -> Real:
            at, phase = self._state(args)
            state = dict(zip(context.phase_variables, phase, strict=True)) | {context.model.orbit: sympy.expand(at)}
            return P(*(state[name] for name in context.model.ranges)) if phase in phases else sympy.S.Zero

        given = dict(zip(context.phase_variables, map(sympy.Integer, sample.arguments["phase"]), strict=True))
        given |= {context.model.orbit: level, "P": probability}
        left, right = (context.exact(side, case, given) for side in node.args[:2])
        return self._reached(left - right, sample)

    def _reached(self, form: Formula, sample: Sample) -> Formula:
        axis, top = list(self.context.model.ranges).index(self.context.model.orbit), sample.point.chain.top
        levels = {p: p.args[axis] for p in form.atoms(P) if p.args[axis].is_number}
        outside = [p for p, level in levels.items() if level < 0 or (top is not None and level > top)]
        return form.xreplace(dict.fromkeys(outside, sympy.S.Zero))

    def _candidates(self, case: Case, form: Formula, sample: Sample) -> Iterator[tuple[Formula, ...]]:
        """The derived equations of the states that the claim mentions."""
        model, equations = self.context.model, case.derived("balance_equations") or {}
        for unknown in sorted(form.atoms(P), key=sympy.default_sort_key):
            state = dict(zip(model.ranges, unknown.args, strict=True))
            equation = equations[tuple(state[name] for name in self.context.phase_variables)]
            at = {sympy.Symbol(model.orbit): state[model.orbit]}
            yield tuple(self._reached(case.tie(side).xreplace(at), sample) for side in equation.args)

    def _is_derived(self, case: Case, node: Apply, sample: Sample) -> bool:
        """At this level, and if that is far up an open-ended orbit, at every level from there on."""
        chain, level = sample.point.chain, sympy.Integer(sample.arguments["orbit"])
        if chain.top is None and level >= chain.horizon + _LEVELS - 1:
            level += sympy.Dummy(integer=True, nonnegative=True)
        with suppress(NoFormulaError, OverBudgetError, ZeroDivisionError):
            form = self._form(case, node, sample, level)
            return form == 0 or any(is_multiple(form, a - b) for a, b in self._candidates(case, form, sample))
        return False

    def _shown(self, node: Node, sample: Sample) -> Sample:
        """Without the variables that the equation does not read."""
        context, used = self.context, self.context.notation.uses(node)
        matters = {
            "u": "P" not in used,
            "orbit": context.model.orbit in used,
            "phase": used & {*context.phase_variables},
        }
        return Sample(sample.point, {key: value for key, value in sample.arguments.items() if matters[key]})

    def _refutation(self, case: Case, node: Apply, sample: Sample, tests: list[Sample]) -> Verdict:
        context, functions = self.context, self._functions(sample)
        used = context.notation.uses(node)
        correct = None
        if "P" in used:
            with suppress(NoFormulaError, ValueError):
                form = self._form(case, node, sample, sympy.Integer(sample.arguments["orbit"]))
                candidates = self._candidates(case, form, sample)
                left, right = min(candidates, key=lambda s: len((s[0] - s[1]).atoms(P) ^ form.atoms(P)))
                correct = f"{show(left)} == {show(right)}, in the model's P({', '.join(context.model.ranges)})"
        elif equations := case.derived("characteristic_equations"):
            correct = readable(case.tie(equations[sample.arguments["phase"]]))
        shown = self._shown(node, sample)
        sides = (context.numeric(side, sample, functions) for side in node.args)
        example = counterexample(context.shown(shown), *sides)
        trials = [sample, *tests[::3]]
        mend = find_mend(node, context.notation, lambda edited: all(self._holds(edited, s) for s in trials))
        detail = "the exact law does not satisfy it: the values are its left and right sides"
        return Verdict("refuted", detail, counterexample=example, correct=correct, mend=mend)
