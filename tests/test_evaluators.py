"""Generated code works in doubles where its checks allow that, and each quick route agrees with the careful one."""

import ast
import random
from collections import Counter
from decimal import Decimal
from importlib import import_module

import numpy as np
import pytest
import sympy
from helpers import mm1_with

import orbitq
from orbitq.api import family_of
from orbitq.codegen.plans.checked import Request, Written
from orbitq.codegen.plans.samples import Samples
from orbitq.codegen.plans.signature import Condition, Signature
from orbitq.codegen.runtime import numbers
from orbitq.codegen.runtime.closed import Closed
from orbitq.codegen.targets.python import CodePrinter
from orbitq.codegen.targets.rendering import load_source, names_in, render
from orbitq.codegen.targets.runtime_copy import runtime
from orbitq.generated import batch, constant_rate, finite_source, mg1, mh2n, mm1, mmpp_mn
from orbitq.quantities.emission import plans

A, B, C = SYMBOLS = sympy.symbols("a b c")


def module_of(model, **options):
    return load_source(render(next(plans(family_of(model))), **options))


def random_formula(generator, depth):
    if not depth:
        return generator.choice([*SYMBOLS, *SYMBOLS, sympy.Integer(generator.randint(1, 3))])
    left, right = (random_formula(generator, generator.randrange(depth)) for _ in range(2))
    forms = [left + right, left - right, left - right, left * right, left / (right or 1), left**2 - right]
    return generator.choice([*forms, sympy.exp(-(left**2)) - right, (1 + left**2) ** right])


def as_function(formula):
    """It gives the value and the checks, on any kind of number."""
    names = list(map(str, SYMBOLS))
    defaults, conditions = dict.fromkeys(names, sympy.S.One), [Condition(s, strict=True) for s in SYMBOLS]
    signature = Signature(names, names, defaults, conditions, {})
    checked = Request(Written((formula,)), signature, Samples.of(signature)).checked()
    code = CodePrinter(own := names_in(checked, dict(zip(SYMBOLS, names, strict=True)), ()))
    steps = [f"{own[step]} = {code(body)}" for step, body in checked.steps.items()]
    ending = f"return {code(checked.values[0])}, [{', '.join(map(code.check, checked.checks))}]"
    scope = {f"_{name}": getattr(numbers, name) for name in ("exp", "log", "sqrt", "magnitude", "one_like")}
    exec("def f(a, b, c): " + "; ".join(["one = _one_like(a)", *steps, ending]), scope)
    return scope["f"]


def test_a_value_that_passes_its_checks_is_right():
    """The points lie near a = b = c = 1, where the formulas cancel."""
    generator, counts = random.Random(1), Counter()
    for _ in range(120):
        formula = random_formula(generator, 5)
        if not formula.free_symbols or formula.has(sympy.zoo, sympy.nan):
            continue
        function = as_function(formula)
        for _ in range(12):
            point = [np.float64(1 + generator.uniform(-1, 1) * 10 ** -generator.uniform(0, 9)) for _ in SYMBOLS]
            with np.errstate(all="ignore"):
                value, checks = function(*point)
            if np.isfinite(value):
                true = float(numbers.in_decimals(function, *point)[0])
                counts[all(checks), bool(abs(value - true) <= 1e-12 * abs(true))] += 1
    assert not counts[True, False]
    assert counts[False, False] > 20
    assert counts[True, True] > 3 * counts[False, True]


@pytest.mark.parametrize("name", orbitq.models())
def test_ordinary_values_stay_in_doubles(name):
    module = import_module(f"orbitq.generated.{name.replace('-', '_')}")
    if hasattr(module, "_MODEL"):
        own = module._evaluators(**module.critical.__kwdefaults__)
        for key in module._CHAINS.keys() & {"orbit_mean", "drift", "diffusion", "critical"}:
            chain = own.chained(key)
            assert not chain.in_doubles([0.6] * module._CHAINS[key].leading + list(own.point), np.empty((1, 1))), key
        return
    defaults = {**next(f for f in vars(module).values() if getattr(f, "__kwdefaults__", None)).__kwdefaults__}
    defaults.pop("x", None)
    point = list(map(np.float64, module._parameters(**defaults)))
    for own, closed in vars(module).items():
        leading = len(closed.lowest) - len(point) if isinstance(closed, Closed) else None
        cancels = (name, own) == ("constant-rate", "_CORRECTION")  # a long polynomial in a square root
        if leading is not None and not (own.startswith("_MEASURE") and leading) and not cancels:
            assert not closed.in_doubles([np.float64(0.6)] * leading + point, np.empty((closed.count, 1))), own


def test_doubtful_points_of_an_array_are_done_again():
    loads = np.r_[np.linspace(0.01, 0.99, 70_000), 1 - 1e-13, 1e-120]
    rho = [Decimal(load) / 3 for load in (3 * loads[[7, -2, -1]]).tolist()]
    expected = [float(r**2 * (3 + (r + 1 - r**2)) / (1 - r) ** 2) for r in rho]
    assert mm1.orbit_variance(lambda_=3 * loads, mu=3)[[7, -2, -1]] == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(("value", "words"), [(1.0, "unstable"), (-1.0, "positive"), (np.nan, "finite"), (1j, "real")])
def test_one_bad_value_in_an_array_is_refused(value, words):
    with pytest.raises(ValueError, match=words):
        mm1.orbit_mean(lambda_=np.r_[np.full(50_000, 0.5), value])


def test_a_result_has_the_shape_of_all_its_arguments():
    assert mm1.critical(lambda_=np.ones((2, 1)), sigma=[1, 2, 3]).tolist() == [[1.0] * 3] * 2
    assert finite_source.orbit_mean(mu=[[1.0], [2.0]]).shape == (2, 1)
    assert mh2n.gaussian_variance(lambda_=[]).shape == (0,)


def test_arrays_of_parameters_settle_where_the_careful_search_does():
    loads = np.r_[np.linspace(0.2, 4.99, 60), 5 - 1e-9]
    kappa, variance = mh2n.fixed_point(lambda_=loads), mh2n.gaussian_variance(lambda_=loads)
    for k in (0, 41, 59, 60):
        point = np.array([loads[k], 0.5, 3, 0.4, 0.1])
        careful = numbers.in_decimals(lambda *p: mh2n._ROOTS._carefully(2, *p), np.nan, *point)
        assert [kappa[k], variance[k]] == pytest.approx(list(map(float, careful)), rel=1e-12, abs=0)


@pytest.mark.parametrize("module", [mh2n, mmpp_mn])
def test_a_table_agrees_with_the_elimination(module):
    x = np.r_[0, 1e80, np.random.default_rng(0).uniform(0, 30, 40_000)]
    a, b = module.drift_and_diffusion(x)[:, :300]
    direct = module.drift_and_diffusion(x[:300])
    assert a == pytest.approx(direct[0], abs=2e-13)
    assert b == pytest.approx(direct[1], rel=2e-13)
    assert (b != direct[1]).any()
    with pytest.raises(ValueError, match="at least 0"):
        module.diffusion(np.r_[x, -1.0])


@pytest.mark.parametrize(
    ("module", "name", "sigma"),
    [(mm1, "mm1", 0.3), (mh2n, "mh2n", 2), (mg1, "mg1", 0.5), (constant_rate, "constant-rate", 3)],
)
def test_the_refined_law_is_that_of_the_toolkit(module, name, sigma):
    levels = np.arange(60)
    expected = orbitq.approximate(name, "refined", {"sigma": sigma}).pmf(levels)
    assert module.refined_pmf(levels, sigma=sigma) == pytest.approx(expected, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("module", "name"), [(mh2n, "mh2n"), (batch, "batch")])
def test_the_compiled_series_gives_the_refined_law_in_doubles(module, name, monkeypatch):
    compiled, levels = module_of(name, target="numba", shared=True), np.arange(60)
    monkeypatch.setattr(compiled._REFINED_LAW, "_exactly", None)
    for share in (0.2, 0.7, 1):
        load = share * module.refined_pmf.__kwdefaults__["lambda_"]
        expected = module.refined_pmf(levels, lambda_=load)
        assert compiled.refined_pmf(levels, lambda_=load) == pytest.approx(expected, abs=1e-12, rel=0)


@pytest.mark.parametrize(("value", "words"), [(0, "positive"), (np.nan, "finite"), (np.inf, "finite")])
def test_a_long_array_is_checked_where_the_formula_does_not_read_it(value, words):
    with pytest.raises(ValueError, match=f"sigma must be {words}"):
        mg1.busy(sigma=np.r_[np.ones(1500), value])


def test_the_refined_law_in_decimals_is_the_same():
    levels, point = np.arange(40.0), (0.5, 1.0, 0.3)
    careful = numbers.in_decimals(lambda *p: mm1._REFINED_LAW._exactly(levels, *p), 0.5 + 1e-9, *point)
    assert careful == pytest.approx(mm1.refined_pmf(levels, sigma=0.3), abs=1e-14)


def test_a_refined_law_that_doubles_would_spoil_is_done_again():
    """With fast retrials its later terms are zero, and their rounding is magnified."""
    generator, levels, routes = np.random.default_rng(3), np.arange(3.0), Counter()
    for point in np.c_[generator.uniform(0.5, 0.995, 25), np.ones(25), 10 ** generator.uniform(0, 2, 25)]:
        kappa = float(mm1.fixed_point(lambda_=point[0]))
        careful = numbers.in_decimals(lambda *p: mm1._REFINED_LAW._exactly(levels, *p), kappa, *point)
        quick = mm1._REFINED_LAW._in_doubles(levels, kappa, tuple(point))
        routes[quick is None] += 1
        assert quick is None or quick == pytest.approx(careful, abs=1e-12, rel=0)
    assert len(routes) == 2


def test_high_powers_of_a_difference_leave_room_for_the_parameters():
    again = ("n == 1", "p * mu", "n = 0, i += 1")
    module = module_of(mm1_with({"p": 0.1}, service=("n == 1", "(1 - p) * mu", "n = 0"), again=again))
    point = [np.linspace(0.1, 0.9, 9), *np.array([1.1, 0.7, 0.1])]
    assert not module._ORBIT_SKEWNESS.in_doubles(point, np.empty((1, 9)))


def test_the_far_orbit_gives_the_closed_limit_where_its_parameter_lowers_the_load():
    second = ("n == 1", "p * i * sigma", "n = 2, i -= 1")
    moves = {"arrival": ("n < 2", "lambda", "n += 1"), "blocked": ("n == 2", "lambda", "i += 1"), "second": second}
    model = mm1_with({"p": 0.5}, {"n": "0..2"}, None, {"heavy_load": "mu"}, service=("1", "n * mu", "n -= 1"), **moves)
    module = module_of(model)
    for mu in (0.1, 1.1):
        closed = [one.at(0.6, mu, 0.7, 0.5) for one in module._HEAVY_LOAD.closed]
        assert module._FAR_ORBIT.limit(0.6, mu, 0.7, 0.5) == pytest.approx(closed, rel=1e-12)


def test_z_and_u_may_still_be_called_x():
    assert mm1.generating_function(z=0.3) == mm1.generating_function(x=0.3) == mm1.generating_function(0.3)
    assert mm1.second_order_cf(u=0.3) == mm1.second_order_cf(x=0.3)
    with pytest.raises(TypeError, match="once"):
        mm1.generating_function(0.3, x=0.3)


def test_measures_may_take_any_name_and_further_parameters():
    measures = dict.fromkeys(("any", "math", "partial", "drift", "Total cost"), "cost * E(i)")
    module = module_of(
        mm1_with(
            {"lambda": 0.5, "mu": 1, "sigma": 1, "cost": 3, "z": 1, "abs": 1}, service=("n == 1", "mu*z*abs", "n = 0")
        ).with_measures(measures)
    )
    for name in ("any", "math", "partial", "drift_", "measure_Total_cost"):
        assert getattr(module, name)(cost=[1, 2]) == pytest.approx(np.array([1, 2]) * mm1.orbit_mean())
    assert module.generating_function(0.3, z=2) == pytest.approx(mm1.generating_function(0.3, mu=2))
    assert module.refined_pmf([0, 1]) == pytest.approx(mm1.refined_pmf([0, 1]))


def test_a_users_module_stands_alone_and_begins_with_its_formulas():
    source = render(next(plans(family_of("mm1"))))
    imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert not any("orbitq" in ast.unparse(node) for node in imports)
    assert source[: source.index("rho = lambda_ / mu")].count("\n") < 50
    assert "lambda^2*(mu + sigma)/(mu*sigma*(mu - lambda))" in load_source(source).orbit_mean.__doc__


def test_the_runtime_can_be_renamed():
    """The copy renames what is bound at the top, and leaves arguments and members alone."""
    definitions = runtime().definitions
    names = Counter(name for one in definitions for name in one.names)
    assert max(names.values()) == 1
    for one in definitions:
        tree = ast.parse("\n".join(one.lines))
        inner = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
        inner |= {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)} - set(one.names)
        assert not inner & {node.id for node in one.nodes} & {*names, *runtime().imports}, one.names
