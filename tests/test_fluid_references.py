"""The numerical limits of large systems and of several counters, and the commands that rest on them."""

import json
from fractions import Fraction
from math import exp, log

import numpy as np
import pytest
from helpers import mm1_with, order, run, variant
from scipy.stats import gamma, norm

import orbitq
from orbitq.api import family_of
from orbitq.language.errors import LimitError, ModelError, NotApplicableError, UnstableError
from orbitq.numerics.references.extrapolation import extrapolate
from orbitq.numerics.references.reference import Effort


def model(parameters, state, moves, **limits):
    transitions = {f"t{k}": dict(zip(("when", "rate", "then"), move, strict=True)) for k, move in enumerate(moves)}
    return orbitq.Model(parameters=parameters, state=state, transitions=transitions, limits=limits)


def impatient(*moves, **parameters):
    """M/M/N with an orbit. Overloaded, the orbit is that of M/M/infinity fed by lambda - N mu."""
    own = [
        ("n < N", "lambda", "n += 1"),
        ("n == N", "lambda", "i += 1"),
        ("n < N", "i * sigma", "i -= 1, n += 1"),
        (True, "n * mu", "n -= 1"),
        (True, "i * gamma", "i -= 1"),
    ]
    values = {"lambda": 15, "mu": 1, "sigma": 2, "gamma": 0.5, "N": 10} | parameters
    return model(values, {"i": "0..", "n": "0..N"}, [*moves, *own[len(moves) :]], large_system="N")


def classes(*more):
    moves = [
        *(("n == 0", f"lambda{k}", f"n = {k}") for k in (1, 2)),
        *(("n > 0", f"lambda{k}", f"i{k} += 1") for k in (1, 2)),
        *(("n == 0", f"i{k} * sigma{k}", f"n = {k}, i{k} -= 1") for k in (1, 2)),
        *((f"n == {k}", f"mu{k}", "n = 0") for k in (1, 2)),
    ]
    values = {"lambda1": 0.3, "lambda2": 0.25, "mu1": 1.2, "mu2": 0.8, "sigma1": 0.7, "sigma2": 0.4}
    return model(values, {"i1": "0..", "i2": "0..", "n": "0..2"}, [*moves, *more])


def shortest(first="i * sigma", second="j * nu"):
    """A blocked call joins the shorter of two orbits."""
    moves = [
        ("n == 0", "lambda", "n = 1"),
        ("n == 1 and i <= j", "lambda", "i += 1"),
        ("n == 1 and i > j", "lambda", "j += 1"),
        ("n == 0", first, "n = 1, i -= 1"),
        ("n == 0", second, "n = 1, j -= 1"),
        ("n == 1", "mu", "n = 0"),
    ]
    return model({"lambda": 0.6, "mu": 1, "sigma": 0.7, "nu": 1.1}, {"i": "0..", "j": "0..", "n": "0..1"}, moves)


PARTNERS = model(
    {"lambda": 1, "mu": 1, "sigma": 2, "c": 2},
    {"i": "0..", "j": "0..", "a": "0..2", "b": "0..2"},
    [
        move
        for orbit, own, other in ("iab", "jba")
        for move in (
            ("a + b < 2", "lambda", f"{own} += 1"),
            ("a + b == 2", "lambda", f"{orbit} += 1"),
            ("a + b < 2", f"{orbit} * sigma", f"{own} += 1, {orbit} -= 1"),
            (True, f"{own} * mu * (1 + c * {other})", f"{own} -= 1"),
        )
    ],
)
"""Two servers work faster on unlike calls, so the spread around the ray of the orbits costs capacity."""
PRIORITY = model(
    {"lambda": 0.25, "alpha": 0.3, "mu": 1, "sigma": 0.7},
    {"i": "0..", "q": "0.."},
    [
        (True, "alpha", "q += 1"),
        ("q == 0", "lambda", "q = 1"),
        ("q > 0", "lambda", "i += 1"),
        ("q == 0", "i * sigma", "q = 1, i -= 1"),
        ("q > 0", "mu", "q -= 1"),
    ],
)
REDIALS = model(
    {"lambda": 12, "mu": 1, "theta": 0.5, "delta": 0.25, "s": 10},
    {"z": "0..", "r": "0.."},
    [
        (True, "lambda", "z += 1"),
        (True, "r * delta", "z += 1, r -= 1"),
        (True, "min(z, s) * mu", "z -= 1"),
        (True, "max(z - s, 0) * theta", "z -= 1"),
        (True, "max(z - s, 0) * theta", "z -= 1, r += 1"),
    ],
    large_system="s",
)


def truth(subject, values=None):
    return family_of(subject, values).reference(Effort())


def holds(found, expected):
    """Each value is within its own error of the truth, and that error is small."""
    pairs = zip(np.reshape(found, (-1, 3)), np.ravel(expected), strict=True)
    return all(abs(value - true) <= error <= 1e-9 * max(1, abs(true)) for (value, error, _), true in pairs)


# Fluid limits


@pytest.mark.parametrize("name", ["mh2n", variant("bistable")], ids=["mh2n", "bistable"])
def test_one_orbit_has_the_limit_that_its_chain_gives(name):
    reference = truth(name)
    fluid, slow = reference.fluid("slow_retrial"), reference.slow
    assert holds(fluid.drift([1.3]), slow.drift(1.3))
    assert holds(fluid.diffusion([1.3]), slow.diffusion(1.3))
    for point, root in zip(sorted(fluid.equilibria, key=lambda point: point.x), slow.roots, strict=True):
        assert point.centre == pytest.approx([float(root.kappa)], rel=1e-10)
        assert point.stable == (root.variance > 0)
        assert not point.stable or point.spread[0] == pytest.approx([float(root.variance)], rel=1e-9)
    assert fluid.equilibria[0].stable


def test_an_overloaded_system_slides_along_its_full_servers():
    fluid = truth(impatient()).fluid("large_system")
    assert holds(fluid.drift([0.4, 0.5]), [-1, 1.8])
    assert holds(fluid.drift([0.4, 1]), [0.3, 0])
    assert holds(fluid.diffusion([0.4, 1]), [[2.7, 0], [0, 0]])
    ((x, stable, covariance, kink),) = fluid.equilibria
    assert (stable, kink) == (True, "n = N")
    assert holds(x, [1, 1])
    assert holds(covariance, [[3, 0], [0, 0]])


def test_a_batch_that_overflows_is_split_by_the_gap():
    batch = True, "lambda", "n = min(n + 2, N), i += max(n + 2 - N, 0)"
    (point,) = truth(impatient(batch, (False, "lambda", "i += 1"))).fluid("large_system").equilibria
    assert holds(point.x, [4, 1])
    assert holds(point.covariance, [[9, 0], [0, 0]])


@pytest.mark.parametrize(
    ("subject", "rate", "x", "kink"),
    [(impatient(), 8, [0, 0.8], None), (REDIALS, 10, [1, 0], "z = s"), (REDIALS, 12, [1.4, 0.8], None)],
)
def test_a_kink_with_no_push_has_no_covariance(subject, rate, x, kink):
    (point,) = truth(subject, {"lambda": rate}).fluid("large_system").equilibria
    assert holds(point.x, x)
    assert (point.kink, point.covariance is None) == (kink, kink is not None)


def test_an_open_ended_fast_counter_is_averaged_where_it_has_a_law():
    idle = 0.7 / (0.7 + 0.25 + 0.3 + 2)
    assert holds(truth(PRIORITY).fluid("slow_retrial").drift([2]), [0.25 * (1 - idle) - 2 * idle])
    with pytest.raises(NotApplicableError, match="q has no stationary law"):
        truth(PRIORITY, {"alpha": 1.1}).fluid("slow_retrial").drift([2])


@pytest.mark.parametrize(
    ("move", "cause"),
    [(("i1 * i2 > 5", "mu1", "n = 0"), "not linear"), (("n == 0", "mu1", "i1 = 0"), "jump grows")],
)
def test_what_has_no_fluid_limit_is_refused(move, cause):
    with pytest.raises(NotApplicableError, match=cause):
        truth(classes(move)).fluid("slow_retrial").drift([0.5, 0.5])


def scaled_errors(subject, limit, factors):
    """Of the exact means and covariances, as the size grows."""
    family = family_of(subject)
    fluid = family.reference(Effort()).fluid(limit)
    (point,), names, errors = fluid.equilibria, fluid.scaling.variables, []
    asked = {a: f"E({a})" for a in names} | {a + b: f"E({a}*{b}) - E({a})*E({b})" for a in names for b in names}
    for factor in factors:
        grown = fluid.scaling.grown(family.parameters, factor)
        measures = orbitq.solve(subject.with_measures(asked), grown.values).measures
        exact = np.array([measures[name] for name in asked]) / float(fluid.scaling.size(grown))
        errors.append(abs(exact - [*point.centre, *point.spread.ravel()]).max())
    return errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("subject", "limit", "factors"),
    [
        (classes(), "slow_retrial", (8, 16)),
        (shortest(), "slow_retrial", (50, 100)),
        (PRIORITY, "slow_retrial", (8, 16)),
        (impatient(), "large_system", (8, 16)),
    ],
    ids=["classes", "shortest", "priority", "impatient"],
)
def test_the_exact_moments_near_the_limit_at_first_order(subject, limit, factors):
    assert order(scaled_errors(subject, limit, factors)) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_away_from_its_kink_a_linear_system_soon_has_the_moments_of_its_limit():
    far, near = scaled_errors(REDIALS, "large_system", (1, 10))
    assert near < far / 10


# Heavy load


@pytest.mark.slow
def test_the_gamma_limit_of_one_orbit_is_that_of_its_chain():
    """A second counter that nothing else reads stays of order one."""
    alone = truth(variant("collisions")).heavy.gamma()
    document = variant("collisions").document
    moves = {"in": {"rate": 1, "then": "extra += 1"}, "out": {"rate": "2 * extra", "then": "extra -= 1"}}
    state, transitions = document["state"] | {"extra": "0.."}, document["transitions"] | moves
    heavy = truth(orbitq.Model(parameters=document["parameters"], state=state, transitions=transitions)).heavy
    assert all(abs(one / other - 1) <= heavy.error < 1e-4 for one, other in zip(heavy.gamma(), alone, strict=True))
    assert heavy.shares["extra"] == 0


def test_the_classes_share_the_sum_as_their_loads_and_retrial_rates_say():
    heavy = truth(classes()).heavy
    assert float(heavy.critical) == pytest.approx(1.2 * (1 - 0.25 / 0.8), rel=1e-9)
    assert float(heavy.shares["i1"] / heavy.shares["i2"]) == pytest.approx(0.825 / 0.7 / (0.25 / 0.4), rel=1e-8)
    assert float(heavy.at_load(heavy.load)) == pytest.approx(0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "subject",
    [
        PARTNERS,
        shortest(),
        shortest("sigma * (i > 0)", "nu * min(j, 1)"),
        PRIORITY,
    ],
    ids=["partners", "shortest", "constant rates", "priority"],
)
def test_the_exact_mean_nears_the_gamma_limit_at_first_order(subject):
    heavy, errors = truth(subject).heavy, []
    for gap in (0.32, 0.16):
        counters = orbitq.solve(subject, {heavy.approach.name: float(heavy.at_load(1 - gap))}).counters
        errors.append(gap * sum(law.mean for law in counters.values()) * heavy.total_rate / heavy.shape - 1)
    assert order([float(error) for error in errors]) == pytest.approx(1, abs=0.2)


def test_what_needs_one_orbit_declines():
    reference = truth(classes())
    for part in ("chain", "slow", "root", "tail"):
        with pytest.raises(NotApplicableError):
            getattr(reference, part)


@pytest.mark.slow
def test_a_limited_effort_is_never_simulated():
    assert not truth(classes()).measure("P(n > 0)").simulated
    with pytest.raises(LimitError):
        family_of(classes()).reference(Effort(states=50)).measure("E(i1)")


@pytest.mark.parametrize(
    ("claim", "is_doubted", "verdict"), [(2, True, "agrees"), (2.1, True, "disagrees"), (2.1, False, "inconclusive")]
)
def test_a_limit_disagrees_only_on_two_grounds(claim, is_doubted, verdict):
    def moments(step):
        return np.array([2 / (1 + float(step))])

    steps = (Fraction(3, 4) ** k for k in range(3, 12))
    assert extrapolate("limit", "h", steps, moments, np.array([claim]), lambda: is_doubted).verdict == verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    ("subject", "names"), [(PRIORITY, {"slow_retrial", "heavy_load"}), (impatient(), {"large_system"})]
)
def test_the_solver_tends_to_the_derived_limits(subject, names):
    verdicts = {check.name: check.verdict for check in family_of(subject).headline_checks({})}
    assert [verdicts[name] for name in names] == ["agrees"] * len(names)


# Paths and laws


@pytest.mark.slow
def test_a_path_enters_and_leaves_a_sliding_surface():
    full = log(3)
    filling = orbitq.fluid_path(impatient(), [0, 0.5, 4])
    assert filling == pytest.approx(np.array([[0, 0], [0, 1.5 * (1 - exp(-0.5))], [1 - exp((full - 4) / 2), 1]]))
    leaves = 2 * log(3.4 / 0.5)
    emptying = orbitq.fluid_path(impatient(), [2, leaves + 1], {"lambda": 8}, start={"i": 3, "n": 1})
    assert emptying[0] == pytest.approx([3.4 / exp(1) - 0.4, 1])
    assert emptying[1, 0] == pytest.approx(0.1 * exp(-2.5), rel=1e-4)


@pytest.mark.slow
def test_an_overloaded_path_runs_on_at_a_constant_speed():
    ((orbit, busy),) = orbitq.fluid_path(impatient(gamma=0), [500])
    assert (orbit, busy) == pytest.approx((0.5 * (500 - log(3)), 1))


@pytest.mark.slow
def test_a_path_crosses_a_kink():
    early, late = orbitq.fluid_path(REDIALS, [1, 1e4], start=[0, 0])
    assert early == pytest.approx([1.2 * (1 - exp(-1)), 0])
    assert late == pytest.approx([1.4, 0.8])


@pytest.mark.parametrize(
    "options",
    [{"start": [1, 2, 3]}, {"start": {"k": 1}}, {"start": [0, 2]}, {"start": -1}, {"start": "a"}, {"limit": "big"}],
)
def test_a_bad_start_or_limit_is_refused(options):
    with pytest.raises(ModelError):
        orbitq.fluid_path(impatient(), [1], **options)


@pytest.mark.slow
def test_the_command_prints_each_variable_and_the_fixed_points(tmp_path):
    path = tmp_path / "centre.toml"
    rates = "[parameters]\nlambda = 3\nmu = 1\nsigma = 2\ngamma = 0.5\nN = 2\n"
    path.write_text(f'{rates}[queue]\nimpatience = "gamma"\n[limits]\nlarge_system = "N"\n')
    shown = json.loads(run("fluid", path, "--until", 40, "--start", "i=2,n=0.5", "--json").stdout)
    assert (shown["x"], shown["paths"]["n"][0]) == (shown["paths"]["i"], 0.5)
    assert shown["x"][-1] == pytest.approx(shown["fixed_points"][0]["x"][0])
    slow = json.loads(run("fluid", path, "--until", 1, "--limit", "slow_retrial", "--json").stdout)
    assert slow.keys() == {"time", "x", "warnings"}


@pytest.mark.slow
def test_the_gaussian_law_of_a_large_system_warns_of_kinks():
    law = orbitq.approximate(impatient(), "large_system", {"N": 100, "lambda": 150})
    assert law.cdf(110) == pytest.approx(norm.cdf(110.5, 100, 300**0.5))
    assert "is on the kink n = N" in law.warnings[-1]
    near = orbitq.approximate(impatient(), "large_system", {"lambda": 9}, of="n")
    assert "0.33 standard deviations from the kink n = N" in near.warnings[-1]
    assert orbitq.approximate(impatient(), "large_system", {"lambda": 3}, of="n").warnings == ()
    with pytest.raises(NotApplicableError, match="not Gaussian"):
        orbitq.approximate(REDIALS, "large_system", {"lambda": 10})
    with pytest.raises(NotApplicableError, match="large_system under"):
        orbitq.approximate(mm1_with(), "large_system")


@pytest.mark.slow
def test_each_counter_has_its_own_laws():
    heavy = truth(classes()).heavy
    rate = float(heavy.total_rate / heavy.shares["i2"] * (1 - heavy.load))
    assert orbitq.approximate(classes(), "gamma", of="i2").cdf(2) == pytest.approx(
        gamma.cdf(3 * rate, float(heavy.shape))
    )
    with pytest.raises(NotApplicableError, match="order one"):
        orbitq.approximate(PRIORITY, "gaussian", of="q")
    with pytest.raises(UnstableError):
        orbitq.approximate(classes(), "gaussian", {"lambda1": 2})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("subject", "name", "of", "grid", "expected"),
    [
        (PRIORITY, "gaussian", None, {"sigma": [0.004, 0.002]}, 0.5),
        (shortest(), "gamma", "i + j", {"rho": [0.8, 0.9]}, 1),
        (impatient(**{"lambda": "1.5 * N"}), "large_system", None, {"N": [50, 100]}, 0.5),
    ],
)
def test_the_distances_fall_at_their_orders(subject, name, of, grid, expected):
    rows = orbitq.compare(subject, grid=grid, only=[name], of=of).rows
    assert order([row.kolmogorov[name] for row in rows]) == pytest.approx(expected, abs=0.15)
