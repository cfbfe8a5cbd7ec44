"""Judge balance equations of a model with several counters, in the joint probabilities P."""

import random
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial

import mpmath
import sympy

from orbitq.auditing.case import Case
from orbitq.auditing.context import Context
from orbitq.auditing.equations import EquationJudge, is_multiple
from orbitq.auditing.laws import NoFormulaError
from orbitq.auditing.setting import Sample
from orbitq.auditing.verdict import Verdict
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.exact.balance import P
from orbitq.language.errors import NotApplicableError, OverBudgetError
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import Apply, Node, calls, names, substitute, subtract
from orbitq.numerics.references.flows import State, random_flows
from orbitq.numerics.references.reference import Reference
from orbitq.studies.switches import expressions, switches

_MOST_STATES, _HIGHEST = 200, 60
_BEYOND = 3
"""How far past its last threshold a counter is followed."""


class CounterEquationJudge(EquationJudge):
    """The other counters count among the phase's variables. A counter's top level stands for all from there on."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if any(context.notation.uses(node) & {"H", "dH"} for node, _ in self.equations):
            cause = "with several open-ended variables, only equations in P can be judged"
            raise NotApplicableError(context.claim.place, cause, "Write the balance equations in P.")
        self._law, self._reach = cache(self._law_of), cache(self._reach_of)
        self._is_whole = True
        """Whether no state was left out."""

    def judge(self, case: Case) -> Verdict | None:
        verdict = super().judge(case)
        if verdict and verdict.verdict == "proved" and not self._is_whole:
            return Verdict("confirmed", "it is a multiple of a derived balance equation in each state that was tried")
        if verdict and verdict.verdict == "confirmed" and any(map(partial(self._is_near, case), self._tests(case, 1))):
            return Verdict("undecided", "it differs from a derived equation by less than the solver can tell")
        return verdict

    def _tops(self, point: Reference) -> dict[str, int]:
        model, notation = point.model, self.context.notation
        own = switches([*expressions(model), *map(notation.written_out, (*self._node.args, self._where))])
        values = {**point.parameters.values, **dict.fromkeys(model.ranges, 0)}
        tops = dict.fromkeys(model.open_ended, _BEYOND)
        for switch in (switch for switch in own if names(switch) <= values.keys() and not calls(switch, "P")):
            for name in names(switch) & tops.keys():
                tops[name] = max(tops[name], int(min(abs(precise(substitute(switch, values))), _HIGHEST)) + _BEYOND)
        return tops

    def _law_of(self, point: Reference) -> dict[State, float]:
        law = point.solution().states
        assert law is not None
        columns = [law.variables.index(name) for name in point.model.ranges]
        return dict(zip(map(tuple, law.values[:, columns].tolist()), law.probabilities.tolist(), strict=True))

    def _reach_of(self, point: Reference, top: int) -> set[State]:
        return set(random_flows(point.model, point.parameters.values, top + _BEYOND).masses)

    def _samples(self, points: list[Reference], case: Case, where: Node, used: set[str]) -> Iterator[Sample]:
        context, variables = self.context, list(case.model.ranges)
        for point in points:
            tops, samples = self._tops(point), dict[State, Sample]()
            for values in sorted(self._reach(point, max(tops.values())), key=lambda state: (sum(state), state)):
                state = dict(zip(variables, values, strict=True))
                if all(state[name] <= top for name, top in tops.items()):
                    at = {"phase": tuple(map(state.get, context.phase_variables)), "orbit": state[case.model.orbit]}
                    samples.setdefault(tuple(state[name] for name in variables if name in used), Sample(point, at))
            found = [sample for sample in samples.values() if context.numeric(where, sample) == 1]
            if len(found) > _MOST_STATES or max(tops.values()) > 4 * _BEYOND:
                self._is_whole, half = False, _MOST_STATES // 2
                found[half:] = random.Random(0).sample(found[half:], min(half, len(found[half:])))
            yield from found

    def _in_order(self, args: tuple[Real, ...]) -> tuple[Real, ...]:
        self._state(args)  # it checks their number
        return tuple(args[self.order.index(name)] for name in self.context.model.ranges)

    def _functions(self, sample: Sample) -> dict[str, Callable[..., Real]]:
        law = self._law(sample.point)
        return {"P": lambda *args: mpmath.mpf(law.get(self._in_order(args), 0))}

    def _holds(self, node: Node, sample: Sample) -> bool:
        """Each probability has the same absolute error, and is moved by it in turn."""
        if not isinstance(node, Apply) or node.op != "==":
            return False
        probability, error = self._functions(sample)["P"], 100 * sample.point.solution().error_estimate
        read: set[tuple[Real, ...]] = set()

        def gap(moved: tuple[Real, ...] | None) -> Real:
            def shifted(*args: Real) -> Real:
                read.add(args)
                return probability(*args) + error * (args == moved)

            return self.context.numeric(subtract(*node.args), sample, {"P": shifted})

        centre = gap(None)
        return bool(abs(centre) <= sum(abs(gap(state) - centre) for state in list(read)))

    def _form(self, case: Case, node: Apply, sample: Sample, level: Formula | None) -> Formula:
        """With no `level`, each counter that is at its top stands for all levels from there on."""
        context, tops = self.context, self._tops(sample.point)
        state = dict(zip(context.phase_variables, sample.arguments["phase"], strict=True))
        state[context.model.orbit] = sample.arguments["orbit"]
        given: dict[str, object] = {
            name: sympy.Integer(value)
            + (sympy.Dummy(integer=True, nonnegative=True) if level is None and value == tops.get(name) else 0)
            for name, value in state.items()
        }
        given["P"] = lambda *args: P(*map(sympy.expand, self._in_order(args)))
        left, right = (context.exact(side, case, given) for side in node.args[:2])
        return self._reached(left - right, sample)

    def _reached(self, form: Formula, sample: Sample) -> Formula:
        reach = self._reach(sample.point, max(self._tops(sample.point).values()))
        lowest = dict.fromkeys(form.atoms(sympy.Dummy), sympy.S.Zero)
        return form.xreplace({p: sympy.S.Zero for p in form.atoms(P) if p.xreplace(lowest).args not in reach})

    def _candidates(self, case: Case, form: Formula, sample: Sample) -> Iterator[tuple[Formula, ...]]:
        model, equations = self.context.model, case.derived("balance_equations") or {}
        for unknown in sorted(form.atoms(P), key=sympy.default_sort_key):
            state = dict(zip(model.ranges, unknown.args, strict=True))
            if (phase := tuple(value for name, value in state.items() if name not in model.open_ended)) in equations:
                at = {sympy.Symbol(name): state[name] for name in model.open_ended}
                yield tuple(self._reached(case.tie(side).xreplace(at), sample) for side in equations[phase].args)

    def _is_derived(self, case: Case, node: Apply, sample: Sample) -> bool:
        with suppress(NoFormulaError, OverBudgetError, ZeroDivisionError):
            form = self._form(case, node, sample, None)
            return form == 0 or any(is_multiple(form, a - b) for a, b in self._candidates(case, form, sample))
        return False

    def _is_near(self, case: Case, sample: Sample) -> bool:
        """Whether it has the unknowns of a derived equation, and yet is no multiple of one."""
        with suppress(NoFormulaError, OverBudgetError, ZeroDivisionError):
            form = self._form(case, self._node, sample, sympy.Integer(sample.arguments["orbit"]))
            alike = [a - b for a, b in self._candidates(case, form, sample) if (a - b).atoms(P) == form.atoms(P)]
            return bool(alike) and not any(is_multiple(form, other) for other in alike)
        return False
