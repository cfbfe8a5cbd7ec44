"""Judge each claim by its kind. One that cannot be read or decided does not stop the others."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import mpmath
from numpy.linalg import LinAlgError

from orbitq.auditing.asymptotics import AsymptoticJudge
from orbitq.auditing.claims import Claim
from orbitq.auditing.conditions import StabilityJudge
from orbitq.auditing.context import Context
from orbitq.auditing.counter_equations import CounterEquationJudge
from orbitq.auditing.equations import EquationJudge
from orbitq.auditing.formulas import FormulaJudge
from orbitq.auditing.inequalities import judge_inequality
from orbitq.auditing.limits import is_of_a_limit, judge_limit
from orbitq.auditing.loads import DEFINE
from orbitq.auditing.notation import understood
from orbitq.auditing.numbers import judge_table, judge_value
from orbitq.auditing.optima import judge_optimum
from orbitq.auditing.scope import Coverage
from orbitq.auditing.setting import Library
from orbitq.auditing.several import has_several
from orbitq.auditing.verdict import Audit, Verdict
from orbitq.language.errors import ModelError, OrbitqError, Reason
from orbitq.language.expressions.tree import names
from orbitq.language.parameters import size_limits

_WORKING_DIGITS = 60


def audit_claims(claims: Sequence[Claim], progress: Callable[[int, int], None] | None = None) -> Audit:
    library, verdicts = Library(), []
    for done, claim in enumerate(claims):
        if progress:
            progress(done, len(claims))
        verdict = _verdict(claim, library)
        notes = (*verdict.notes, *([str(claim.entries["note"])] if "note" in claim.entries else []))
        verdicts.append(replace(verdict, name=str(claim.entries.get("name", f"claim {done + 1}")), notes=notes))
    return Audit(verdicts)


def _verdict(claim: Claim, library: Library) -> Verdict:
    coverage = Coverage()
    try:
        with mpmath.workdps(_WORKING_DIGITS), size_limits(claim.place):
            context = Context(claim, library)
            coverage = context.coverage
            verdict = _by_kind(context)
            if context.reads_a_rate:
                context, verdict = _in_either_load(context, verdict)
                coverage = context.coverage
    except ModelError as error:
        message = str(error) if error.place.startswith(claim.place) else f"{claim.place}: {error}"
        return Verdict("undecided", "it could not be read", error=message)
    except OrbitqError as error:
        verdict = Verdict("undecided", Reason.of(error))
    except (ArithmeticError, LinAlgError) as error:
        verdict = Verdict("undecided", f"a computation failed ({error}). Please report this")
    return replace(verdict, scope=str(coverage))


def _in_either_load(context: Context, verdict: Verdict) -> tuple[Context, Verdict]:
    """A rate of a gamma limit that fails with orbitq's rho is judged again with the paper's."""
    notation, heavy = context.notation, context.model.limits["heavy_load"]
    if verdict.verdict in ("proved", "confirmed"):
        context.coverage.remarks.append(f"the rate is for rho = {heavy} over its critical value")
        return context, verdict
    is_defined = "rho" in {*notation.definitions, *notation.symbols, *context.model.defaults}
    load = notation.written_out("rho") if is_defined else None
    if load is None or heavy not in names(load) or not names(load) <= context.model.defaults.keys():
        detail = f"it fails if rho is {heavy} over its critical value, but the paper may mean another load. {DEFINE}"
        return context, Verdict(
            "undecided", detail, understood=verdict.understood
        ) if verdict.counterexample else verdict
    context = Context(context.claim, context.library)
    context.own_load = load
    context.coverage.remarks.append(f"the rate is for rho = {understood(load)}")
    return context, _by_kind(context)


def _by_kind(context: Context) -> Verdict:
    keys = context.claim.entries
    if "minimize" in keys:
        return judge_optimum(context)
    if "table" in keys:
        return judge_table(context)
    if "bound" in keys:
        return judge_inequality(context)
    if keys.keys() & {"equation", "equations"} or ("latex" in keys and "quantity" not in keys):
        judge = (CounterEquationJudge if has_several(context.model) else EquationJudge)(context)
        return replace(judge.verdict(), understood=judge.text)
    if "value" in keys and "/" not in str(keys["value"]):
        return judge_value(context)
    if "value" in keys:  # a fraction is exact, and is about the values in `at` and the defaults
        values = context.sample({}).point.parameters.values
        context.at.pop("rho", None)
        context.has_own_laws = True
        context.at |= {name: understood(value) for name, value in values.items()}
    text = understood(context.claim.formula(context.notation, "value" if "value" in keys else "formula").node)
    if "limit" in keys:
        return replace(AsymptoticJudge(context).verdict(), understood=text)
    if keys.get("quantity") != "stability" and is_of_a_limit(context):
        return replace(judge_limit(context), understood=text)
    kind = StabilityJudge if keys.get("quantity") == "stability" else FormulaJudge
    return replace(kind(context).verdict(), understood=text)
