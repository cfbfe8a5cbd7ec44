"""Derivations with general times, against the literature, the Markov engine and the exact solver."""

from fractions import Fraction

import mpmath
import pytest
import sympy
from helpers import order, same
from random_clocks import random_model

import orbitq
from orbitq.api import family_of
from orbitq.derive.parts.sheet import Sheet
from orbitq.derive.terms.jets import Jet
from orbitq.derive.terms.term import Algebra
from orbitq.language.errors import NotApplicableError
from orbitq.numerics.references.expansion import phase_type_model
from orbitq.quantities.quantity import Request
from orbitq.quantities.results import Results
from orbitq.render.statement import model_blocks

LAMBDA, SIGMA, X, W, C, B1, B2, G1, G2 = sympy.symbols("lambda sigma x w c beta1 beta2 g1 g2")
BETA, ALPHA = sympy.Function("beta"), sympy.Function("alpha")
GAMMA = {"law": "gamma", "shape": 2.5, "rate": 3, "symbol": "beta"}
MIXTURE = {"law": "hyperexponential", "probabilities": [0.3, 0.7], "rates": [1, 4], "symbol": "beta"}
COLLISIONS = {
    "blocked": {"when": "n == 1", "rate": "lambda", "then": "n = 0, i += 2"},
    "hit": {"when": "n == 1", "rate": "i * sigma", "then": "n = 0, i += 1"},
}


def single_server(law=GAMMA, parameters=None, state=None, clocks=None, **transitions):
    plain = {
        "arrival": {"when": "n == 0", "rate": "lambda", "then": "n = 1"},
        "blocked": {"when": "n > 0", "rate": "lambda", "then": "i += 1"},
        "retrial": {"when": "n == 0", "rate": "i * sigma", "then": "n = 1, i -= 1"},
        "done": {"clock": "service", "then": "n = 0"},
    }
    return orbitq.Model(
        parameters={"lambda": 0.4, "sigma": 0.7, **(parameters or {})},
        state={"i": "0..", "n": "0..1", **(state or {})},
        clocks={"service": {"running": "n == 1", **law}, **(clocks or {})},
        transitions=plain | transitions,
        measures={"empty": "P(i + n == 0)", "idle": "P(n == 0)"},
    )


def formulas(model, **options):
    return orbitq.derive_formulas(model, **options)


def modulated(size):
    """Every phase of the arrivals leads to every other, at rates with no special relation."""
    moves = {
        f"to{b}from{a}": {"when": f"m == {a}", "rate": (1 + (3 * a + 5 * b + a * b) % 7) / 10, "then": f"m = {b}"}
        for a in range(size)
        for b in range(size)
        if a != b
    }
    moves["arrival"] = {"when": "n == 0", "rate": "lambda * (1 + m) / 2", "then": "n = 1"}
    moves["blocked"] = {"when": "n == 1", "rate": "lambda * (1 + m) / 2", "then": "i += 1"}
    return single_server(MIXTURE, state={"m": f"0..{size - 1}"}, **moves)


def test_a_general_retrial_time_gives_the_formulas_of_gomez_corral():
    clock = {"law": "deterministic", "time": 0.3, "symbol": "alpha", "running": "n == 0 and i > 0"}
    found = formulas(single_server(clocks={"head": clock}, retrial={"clock": "head", "then": "n = 1, i -= 1"}))
    rho, success = LAMBDA * B1, ALPHA(LAMBDA)
    assert found.stability == sympy.Lt(rho, success)
    assert same(found.result("orbit.mean"), (LAMBDA**2 * B2 + 2 * rho * (1 - success)) / (2 * (success - rho)))
    assert same(found.result("measures").formulas["empty"], 1 - rho / success)
    assert found.heavy_load.critical is None
    assert same(found.heavy_load.critical_equation.lhs**2, (rho - success) ** 2)


def test_batches_give_the_mean_of_falin():
    model = single_server(
        parameters={"c": 0.3},
        arrival={"when": "n == 0", "rate": "lambda * (1 - c)", "then": "n = 1"},
        blocked={"when": "n == 1", "rate": "lambda * (1 - c)", "then": "i += 1"},
        pair={"rate": "lambda * c", "then": "n = 1, i += 1 + n"},
    )
    c1, c2 = 1 + C, 2 * C
    rho = LAMBDA * c1 * B1
    mean = (LAMBDA**2 * c1**2 * B2 + rho * c2 / c1) / (2 * (1 - rho)) + LAMBDA * (rho + c1 - 1) / (SIGMA * (1 - rho))
    assert same(formulas(model).result("orbit.mean"), mean)


def test_outgoing_calls_give_the_mean_of_artalejo_and_phung_duc():
    model = single_server(
        parameters={"w": 0.3},
        state={"n": "0..2"},
        clocks={"out": {"law": "uniform", "low": 0, "high": 1, "symbol": "g", "running": "n == 2"}},
        call={"when": "n == 0", "rate": "w", "then": "n = 2"},
        hang={"clock": "out", "then": "n = 0"},
    )
    rho, s = LAMBDA * B1, W * G1
    mean = LAMBDA**2 * B2 / (2 * (1 - rho)) + LAMBDA * W * G2 / (2 * (1 + s)) + LAMBDA * (rho + s) / (SIGMA * (1 - rho))
    assert same(formulas(model).result("orbit.mean"), mean)


def test_a_named_law_with_no_symbol_gives_formulas_in_its_fields():
    kill = {"when": "n == 1", "rate": "delta", "then": "n = 0"}
    model = single_server({"law": "deterministic", "time": "d"}, {"d": 1, "delta": 0.3}, kill=kill)
    d, delta = sympy.symbols("d delta")
    assert same(formulas(model).heavy_load.critical, delta / (1 - sympy.exp(-d * delta)))


def test_collisions_have_limits_and_say_why_they_have_no_moments():
    found = formulas(single_server(MIXTURE, **COLLISIONS))
    survives = BETA(LAMBDA + X)
    assert same(found.slow_retrial.phase_law[0,], 1 / (2 - survives))
    assert same(found.heavy_load.critical, sympy.Symbol("beta_f0") / 2)
    assert found.result("orbit.mean") is None
    assert "reads the orbit while a clock runs" in found.reasons["orbit.mean"]


def test_a_constant_service_is_never_stable_under_collisions():
    assert formulas(single_server({"law": "deterministic", "time": 0.1}, **COLLISIONS)).stability == sympy.false


@pytest.mark.slow
def test_the_series_under_collisions_has_its_order_of_convergence():
    model = single_server({"law": "uniform", "low": 0, "high": 0.8, "symbol": "beta"}, **COLLISIONS)
    series = formulas(model, order=1).slow_retrial.series.cumulant_values
    sigmas = [Fraction(1, 40), Fraction(1, 80)]
    laws = [orbitq.solve(model, {"sigma": sigma}).orbit for sigma in sigmas]
    for r, exact in ((1, [law.mean for law in laws]), (2, [law.variance for law in laws])):
        errors = [
            value - float(series[r][0] / sigma + series[r][1]) for value, sigma in zip(exact, sigmas, strict=True)
        ]
        assert order(errors) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_three_coupled_phases_have_a_stability_condition_and_numbers_but_no_drift():
    model = modulated(3)
    found, markov = formulas(model), formulas(phase_type_model(model))
    assert found.stability.free_symbols == {LAMBDA, B1}
    assert found.slow_retrial.drift is None
    assert found.slow_retrial.fixed_points[0].x == pytest.approx(markov.slow_retrial.fixed_points[0].x, rel=1e-12)
    assert found.heavy_load.values == pytest.approx(markov.heavy_load.values, rel=1e-12)


def test_a_result_that_needs_an_infinite_moment_says_so():
    found = formulas(single_server({"law": "pareto", "shape": 2.5, "scale": 0.5}))
    assert found.result("orbit.mean") is not None
    assert found.result("orbit.variance") is None
    assert "moment 3 of the service time is infinite" in found.reasons["orbit.variance"]


@pytest.mark.slow
def test_equal_rates_do_not_spoil_the_numbers():
    """The formulas divide by the difference of the two rates at which the service is cut short."""

    def model(second):
        return single_server(
            MIXTURE,
            {"a": 0.25, "b": second},
            {"m": "0..1"},
            wear={"when": "n == 1 and m == 0", "rate": "a", "then": "m = 1"},
            crash={"when": "n == 1 and m == 1", "rate": "b", "then": "n = 0, m = 0, i += 1"},
            done={"clock": "service", "then": "n = 0, m = 0"},
        )

    equal, markov = formulas(model(0.25)), formulas(phase_type_model(model(0.25)))
    assert equal.heavy_load.values == pytest.approx(markov.heavy_load.values, rel=1e-12)


def test_the_heavy_load_parameter_may_not_move_an_arbitrary_law():
    found = formulas(single_server({"law": "deterministic", "time": "1 / (4 * lambda)", "symbol": "beta"}))
    assert found.heavy_load.shape is None
    assert "in the law of" in found.heavy_load.reasons["shape"]


def pareto_vacations(shape):
    vacations = {"policy": "single", "law": "pareto", "shape": shape, "scale": 0.5}
    return orbitq.Model(queue={"arrivals": 0.3, "service": 1, "retrial": 0.7, "vacations": vacations})


def test_a_vacation_needs_a_finite_mean_though_a_large_orbit_never_meets_one():
    assert sympy.Lt(1, sympy.Symbol("vacation_shape")) in formulas(pareto_vacations(1.5)).stability.args
    endless = formulas(pareto_vacations(0.8))
    assert endless.stability is endless.heavy_load.shape is endless.slow_retrial.drift is None
    assert "no finite mean" in endless.reasons["stability"]
    assert formulas(pareto_vacations(1.5), values={"vacation_shape": 0.8}).stability == sympy.false


def test_a_retrial_time_that_arrivals_cut_short_needs_no_mean():
    clock = {"law": "pareto", "shape": 0.8, "scale": 0.1, "running": "n == 0 and i > 0"}
    found = formulas(single_server(clocks={"head": clock}, retrial={"clock": "head", "then": "n = 1, i -= 1"}))
    assert found.stability == sympy.Lt(LAMBDA * B1, sympy.Function("beta_head")(LAMBDA))


@pytest.mark.slow
@pytest.mark.parametrize("symbol", ["B", "G"])
def test_a_transform_may_have_the_letter_of_one_of_our_functions(symbol):
    queue = {"arrivals": 0.4, "retrial": 1, "service": {"law": "deterministic", "time": 0.5, "symbol": symbol}}
    results = Results(family_of(orbitq.Model(queue=queue)), Request(moments=2, steps=True))
    assert set(results.verdicts.values()) == {"agrees"}


def test_a_retrial_rate_of_zero_is_warned_of_and_gets_no_numbers():
    linear = {"when": "n == 0 and i > 0", "rate": "3 + i * sigma", "then": "n = 1, i -= 1"}
    model = single_server(parameters={"sigma": 0}, retrial=linear)
    found = formulas(model)
    assert any("at the default of sigma" in text for text in found.warnings)
    assert found.heavy_load.values is None
    assert formulas(model, values={"sigma": 0}).stability == sympy.Lt(B1 * LAMBDA * (LAMBDA + 3), 3)


def test_a_manuscript_lists_only_the_moves_that_can_happen_and_the_variables_that_they_change():
    queue = {"arrivals": {"law": "batch", "rate": 0.1, "sizes": [0.5, 0.5]}, "service": GAMMA, "retrial": 1}
    queue |= {"second_service": 2, "vacations": {"policy": "single", "rate": 1}, "outgoing": {"rate": 1, "service": 2}}
    model = orbitq.Model(queue=queue)
    (table,) = (block for block in model_blocks(model) if getattr(block, "header", ())[1:3] == ["new values", "rate"])
    happen = {move.transition for move in family_of(model).timed.chain.moves}
    assert {row[0] for row in table.rows} <= happen
    assert max(len(row[1].source) for row in table.rows) < len(model.ranges)


def test_several_timers_at_once_are_left_to_the_simulator():
    with pytest.raises(NotApplicableError, match=r"several timers run at once.*orbitq simulate"):
        formulas("M/D/2")


@pytest.mark.parametrize("symbol", ["lambda", "exp", "2b", "sigma"])
def test_a_symbol_that_formulas_could_not_hold_is_refused(symbol):
    with pytest.raises(orbitq.ModelError, match=r"clocks\.service\.symbol"):
        single_server(GAMMA | {"symbol": symbol})


def test_a_symbol_whose_moment_is_a_parameter_is_refused():
    with pytest.raises(orbitq.ModelError, match="'beta2', which the model declares"):
        single_server(parameters={"beta2": 1})


@pytest.mark.parametrize("seed", [5, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (3, *range(7, 13)))])
def test_random_models_agree_with_the_markov_engine_on_the_same_laws(seed):
    model = random_model(seed)
    timed, markov = family_of(model).stages, family_of(phase_type_model(model)).stages
    if markov.heavy_load.values:
        assert timed.heavy_load.values == pytest.approx(markov.heavy_load.values, rel=1e-9)
    roots = [[point.x for point in stages.slow_retrial.fixed_points or ()] for stages in (timed, markov)]
    assert roots[0] == pytest.approx(roots[1], rel=1e-9)
    try:
        mean = timed.setting.values(timed.factorial(1))
    except NotApplicableError:
        mean = mpmath.nan
    if not mpmath.isnan(mean) and (not markov.heavy_load.values or markov.heavy_load.values.load < 1):
        assert float(mean) == pytest.approx(orbitq.solve(phase_type_model(model)).orbit.mean, rel=1e-9)
    assert markov.heavy_load.values or roots[1]


def test_each_sheet_gets_the_definitions_that_its_formulas_need():
    stages = family_of("negative-mg1").stages
    for sheet in (Sheet(stages.model), Sheet(stages.model)):
        line = stages.writer.on(sheet, stages.factorial(2))
        assert sheet.definitions
        assert sheet.inputs(line) == stages.write(stages.factorial(2)).free_symbols


def test_terms_know_an_identity_without_expanding_it():
    algebra = Algebra()
    a, b = algebra(sympy.Symbol("a")), algebra(sympy.Symbol("b"))
    assert not (a + b) ** 2 - a * a - 2 * a * b - b * b
    assert (a * a - b * b) / (a - b) - a is b
    assert algebra(sympy.Min(a.atom, b.atom)) - a
    assert algebra(sympy.Min(a.atom, b.atom)) - b


def test_terms_tell_a_transform_at_two_points_that_doubles_do_not():
    algebra = Algebra()
    assert algebra(BETA(LAMBDA + sympy.Rational(1, 10**30))) - algebra(BETA(LAMBDA))
    assert not algebra(BETA((LAMBDA**2 - 1) / (LAMBDA - 1))) - algebra(BETA(LAMBDA + 1))


def test_jets_multiply_as_operators():
    algebra = Algebra()
    u, d = (Jet(algebra, 4, {monomial: algebra.one}) for monomial in ((1, 0, 0), (0, 1, 0)))
    assert (d * u - u * d).parts == {(0, 0, 1): algebra.one}
    divisor = u.constant(2) + u + d
    assert not (d / divisor) * divisor - d
