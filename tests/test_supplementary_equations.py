"""The supplementary-variable equations of models with clocks, and how clocks are named and shown."""

import pytest
import sympy
from sympy.core.function import AppliedUndef

import orbitq
from orbitq.api import family_of
from orbitq.derive.algebra.printing import show
from orbitq.derive.parts.alphabet import Alphabet, indexed_by_clocks, vector
from orbitq.derive.parts.sheet import Sheet
from orbitq.language.chains.timed import TimedChain
from orbitq.quantities import by_path
from orbitq.quantities.checking import check
from orbitq.quantities.quantity import Request
from orbitq.quantities.trials import Bench
from orbitq.render.mathematics import tex

SERVICE = {"law": "gamma", "shape": 2, "rate": 3, "symbol": "beta", "running": "n == 1"}
REPAIR = {"law": "uniform", "low": 0.1, "high": 0.5, "symbol": "r", "running": "f == 1"}
RETRIAL = {"law": "gamma", "shape": 2, "rate": 9, "symbol": "alpha", "running": "n == 0 and i > 0"}
FAIL = {"when": "n == 1 and f == 0", "rate": "a", "then": "f = 1"}
MEND = {"clock": "repair", "then": "f = 0"}
PAUSED = {"service": SERVICE | {"paused": "f == 1"}, "repair": REPAIR}


def queue(clocks=None, state=None, **changes):
    """M/G/1 with some clocks and transitions replaced, or dropped by None."""
    transitions = {
        "arrival": {"when": "n == 0", "rate": "lambda", "then": "n = 1"},
        "blocked": {"when": "n == 1", "rate": "lambda", "then": "i += 1"},
        "retry": {"when": "n == 0", "rate": "i * sigma", "then": "n = 1, i -= 1"},
        "done": {"clock": "service", "then": "n = 0"},
    }
    return orbitq.Model(
        parameters={"lambda": 0.3, "sigma": 0.7, "a": 0.2, "q": 0.6},
        state={"i": "0..", "n": "0..1", **(state or {})},
        orbit="i",
        clocks={"service": SERVICE, **(clocks or {})},
        transitions={name: entry for name, entry in (transitions | changes).items() if entry},
    )


MODELS = {
    "plain": queue(),
    "retrial time": queue({"retrial": RETRIAL}, retry={"clock": "retrial", "then": "n = 1, i -= 1"}),
    "resumed": queue(PAUSED, {"f": "0..1"}, fail=FAIL, mend=MEND),
    "repeated": queue(PAUSED, {"f": "0..1"}, fail=FAIL, mend=MEND | {"restart": "service"}),
    "exponential repair": queue(
        {"service": PAUSED["service"]}, {"f": "0..1"}, fail=FAIL, mend={"when": "f == 1", "rate": 3, "then": "f = 0"}
    ),
    "dropped in a repair": queue(
        PAUSED,
        {"f": "0..1"},
        fail=FAIL,
        mend=MEND,
        leave={"when": "n == 1 and f == 1", "rate": "q", "then": "n = 0"},
    ),
    "dropped, with no retrials in a repair": queue(
        PAUSED,
        {"f": "0..1"},
        fail=FAIL,
        mend=MEND,
        leave={"when": "n == 1 and f == 1", "rate": "q", "then": "n = 0"},
        arrival={"when": "n == 0 and f == 0", "rate": "lambda", "then": "n = 1"},
        retry={"when": "n == 0 and f == 0", "rate": "i * sigma", "then": "n = 1, i -= 1"},
    ),
    "two phases in a service": queue(
        state={"f": "0..1"},
        blocked={"when": "n == 1", "rate": "lambda * (1 + f)", "then": "i += 1"},
        done={"clock": "service", "then": "n = 0, f = 0"},
        fail=FAIL,
    ),
    "constant rate": queue(retry={"when": "n == 0 and i > 0", "rate": "5 * sigma", "then": "n = 1, i -= 1"}),
    "restarted": queue(expel={"when": "n == 1", "rate": "a", "then": "i += 1", "restart": "service"}),
    "may not fire": queue(done={"clock": "service", "probability": "q", "then": "n = 0"}),
    "collisions": queue(hit={"when": "n == 1", "rate": "i * sigma", "then": "n = 0, i += 1"}),
    "threshold": queue(blocked={"when": "n == 1", "rate": "lambda * (1 - q * (i >= 9))", "then": "i += 2"}),
    "finite": queue(state={"i": "0..4"}, blocked={"when": "n == 1", "rate": "lambda * (4 - i)", "then": "i += 1"}),
    "pairs": queue(
        blocked={"when": "n == 1", "rate": "lambda", "then": "i += 2"},
        retry={"when": "n == 0", "rate": "i * sigma", "then": "n = 1, i -= 2"},
    ),
    "paused by the orbit": queue(
        {"service": SERVICE | {"paused": "i == 3"}}, leave={"rate": "i * a", "then": "i -= 1"}
    ),
}
EQUATIONS = by_path("supplementary_equations")


def lines_of(model):
    return EQUATIONS.found(family_of(model).stages, Request())


def verdict(model, lines):
    family = family_of(model)
    return check(EQUATIONS, lines, Bench(family, family.stages)).verdict


def printed(model):
    where = {True: ""}
    return [show(line.equation) + where.get(line.where, f" for {show(line.where)}") for line in lines_of(model)]


@pytest.mark.parametrize("name", MODELS)
def test_the_equations_agree_with_the_weak_form(name):
    assert verdict(MODELS[name], lines_of(MODELS[name])) == "agrees"


def test_those_of_a_general_retrial_time_are_the_published_ones():
    ended = "integral(P_beta({}, 1, t)*h_beta(t), t, 0, infinity)"
    retried = "integral(P_alpha({}, 0, t)*h_alpha(t), t, 0, infinity)"
    assert printed(MODELS["retrial time"])[:-1] == [
        f"lambda*P_0(0, 0) == {ended.format(0)}",
        "d/dt P_alpha(i, 0, t) == -(h_alpha(t) + lambda)*P_alpha(i, 0, t) for i >= 1",
        "d/dt P_beta(i, 1, t) == lambda*P_beta(i - 1, 1, t) - (h_beta(t) + lambda)*P_beta(i, 1, t)",
        f"P_alpha(i, 0, 0) == {ended.format('i')} for i >= 1",
        f"P_beta(0, 1, 0) == {retried.format(1)} + lambda*P_0(0, 0)",
        f"P_beta(i, 1, 0) == {retried.format('i + 1')} + lambda*integral(P_alpha(i, 0, t), t, 0, infinity) for i >= 1",
    ]


def planted(lines):
    """Each equation left out, doubled, or with one of its terms or its levels wrong."""
    i = sympy.Symbol("i")
    for k, line in enumerate(lines):
        left, right = line.equation.args
        sides = [right + term / 1000 for term in sympy.Add.make_args(right) if term != 0]
        sides += [
            right.xreplace({call: call.xreplace({i: i + 1})}) for call in right.atoms(AppliedUndef) if call.has(i)
        ]
        wrong = [[line._replace(equation=sympy.Eq(left, side, evaluate=False))] for side in sides]
        wrong += [[], [line, line]] if line.step != "normalisation" else []
        wrong += [[line._replace(where=sympy.true)]] if line.where != sympy.true and line.step == "boundary" else []
        yield from ([*lines[:k], *own, *lines[k + 1 :]] for own in wrong)


@pytest.mark.parametrize("name", ["retrial time", pytest.param("resumed", marks=pytest.mark.slow)])
def test_the_check_catches_each_planted_fault(name):
    family = family_of(MODELS[name])
    bench = Bench(family, family.stages)
    assert {check(EQUATIONS, wrong, bench).verdict for wrong in planted(lines_of(MODELS[name]))} == {"disagrees"}


@pytest.mark.parametrize("name", ["repeated", "restarted"])
def test_the_check_does_not_rest_on_the_stack_of_timers(name, monkeypatch):
    sound = TimedChain.kept

    def forgets_restarts(self, stack, move, phase, level):
        plain = move and move._replace(transition="done" if move.transition in self.clock_of else "blocked")
        return sound(self, stack, plain, phase, level)

    with monkeypatch.context() as patch:
        patch.setattr(TimedChain, "kept", forgets_restarts)
        wrong = lines_of(MODELS[name])
    assert verdict(MODELS[name], wrong) == "disagrees"


@pytest.mark.parametrize("symbol", ["r", "c", "A", "g", "R", "F", "a1", "b", "ρ"])
def test_a_clocks_names_stay_and_ours_give_way(symbol):
    model = queue({"service": SERVICE | {"symbol": symbol}})
    clock, alphabet, s = model.clocks["service"], Alphabet(model), sympy.Symbol("lambda")
    own = sympy.Function(f"{clock.symbol}''")(s) * sympy.Function(clock.symbol)(s)
    own *= sympy.Symbol(clock.moment_name(1)) * sympy.Symbol(clock.density_name(0))
    assert alphabet.in_formula(own) == own
    stem = clock.symbol.rstrip("1")
    assert Sheet(model).define(f"{stem}#", s + 1).name == f"{stem}1_"
    assert alphabet.own(stem) == f"{stem}_"


def test_a_transform_is_typeset_as_a_function_and_a_vector_is_not():
    s, alphabet = sympy.Symbol("lambda"), Alphabet(queue({"service": SERVICE | {"symbol": "g"}}))
    formulas = [sympy.Function("g")(s), vector("g")(1), sympy.Function("beta''")(s) ** 2, sympy.Function("g''''")(s)]
    assert [tex(alphabet.in_formula(formula)) for formula in formulas] == [
        r"g(\lambda)",
        r"\tilde{g}_{1}",
        r"\beta''(\lambda)^{2}",
        r"g^{(4)}(\lambda)",
    ]


def test_clocks_that_share_a_symbol_have_densities_of_their_own():
    model = queue({"repair": SERVICE | {"running": "f == 1"}}, {"f": "0..1"})
    assert [indexed_by_clocks("P", model, [clock]) for clock in model.clocks] == ["P_1", "P_2"]


def test_a_notebook_states_the_clocks():
    page = MODELS["repeated"]._repr_html_()
    for words in ("is paused while", "starts afresh at <code>mend</code>", "For numbers it is uniform", "probability"):
        assert words in page
