"""The engine's output against published theorems, and against values computed independently of it."""

from math import factorial

import mpmath
import pytest
import sympy
from helpers import at, same

import orbitq
from orbitq.generated import mh2n, mmpp_mn

rate, mu, mu1, mu2, q, sigma, x = sympy.symbols("lambda mu mu1 mu2 q sigma x")
GENERIC = {"lambda": "13/7", "mu1": "5/11", "mu2": "17/6", "q": "3/13", "x": "19/9"}


@pytest.mark.parametrize("servers", [1, 2, 3, 5])
def test_moiseev_theorem_1(servers):
    slow = orbitq.derive_formulas("mh2n", {"N": servers}, check=False).slow_retrial
    rho1, rho2 = q * (rate + x) / mu1, (1 - q) * (rate + x) / mu2
    weights = {(a, b): rho1**a / factorial(a) * rho2**b / factorial(b) for a, b in slow.phases}
    assert len(weights) == (servers + 1) * (servers + 2) // 2
    for phase, weight in weights.items():
        assert slow.phase_law[phase] == weight / sum(weights.values())
    busy = sum(slow.phase_law[phase] for phase in weights if sum(phase) == servers)
    corollary = (rate + x) * busy - x
    assert same(slow.drift, corollary) if servers < 3 else at(slow.drift - corollary, GENERIC) == 0


def moiseev_diffusion(servers, values):
    """Equations (29) and (30), with the paper's operators A, B, I0 and I1."""
    lam, m1, m2, p, level = (sympy.Rational(values[key]) for key in GENERIC)
    phases = [(a, b) for a in range(servers + 1) for b in range(servers + 1 - a)]
    size, k = len(phases), phases.index
    a_, b_, i0, i1 = (sympy.zeros(size) for _ in range(4))
    for a, b in phases:
        here = k((a, b))
        a_[here, here] = -(lam + a * m1 + b * m2)
        for other, speed in (((a - 1, b), a * m1), ((a, b - 1), b * m2)):
            if speed:
                a_[here, k(other)] = speed
        b_[here, here], i0[here, here] = (lam, 0) if a + b == servers else (0, 1)
        for other, share in (((a + 1, b), p), ((a, b + 1), 1 - p)) if a + b < servers else ():
            a_[here, k(other)], i1[here, k(other)] = share * lam, share
    e = sympy.ones(size, 1)
    inverse = (a_ + b_ + level * (i1 - i0))[:, 1:].row_join(e).to_DM().to_field().inv().to_Matrix()
    law = inverse[-1, :]
    drift = (law * (b_ - level * i0) * e)[0]
    g = (drift * law + law * (level * i1 - b_))[:, 1:].row_join(sympy.zeros(1)) * inverse
    return drift + 2 * (g * (b_ - level * i0) * e)[0] + 2 * level * (law * i0 * e)[0]


@pytest.mark.parametrize("servers", [1, 2, 3])
def test_moiseev_theorem_2(servers):
    slow = orbitq.derive_formulas("mh2n", {"N": servers}, check=False).slow_retrial
    assert at(slow.diffusion, GENERIC) == moiseev_diffusion(servers, GENERIC)


def test_moiseev_theorem_2_in_operator_form():
    slow = orbitq.derive_formulas("mh2n", check=False).slow_retrial
    assert slow.diffusion is None
    assert "too large" in slow.reasons["diffusion"]
    matrices = {k: at(sympy.Matrix(matrix), GENERIC) for k, matrix in slow.jump_matrices.items()}
    generator, first, second = (sum((k**n * m for k, m in matrices.items()), sympy.zeros(21)) for n in range(3))
    law, e = sympy.Matrix([[at(slow.phase_law[phase], GENERIC) for phase in slow.phases]]), sympy.ones(21, 1)
    assert law * generator == sympy.zeros(1, 21)
    g = ((law * first * e)[0] * law - law * first) * (generator + e * law).to_DM().inv().to_Matrix()
    assert (law * second * e + 2 * g * first * e)[0] == moiseev_diffusion(5, GENERIC)


def test_moiseev_values():
    numbers = {"lambda": 4.5, "mu1": 0.5, "mu2": 3, "q": 0.4, "sigma": 0.1}
    result = orbitq.derive_formulas("mh2n", numbers, check=False)
    slow = result.slow_retrial
    assert abs(at(slow.drift, {"x": 2}) - sympy.Rational("0.5604158997138713513823186")) < 1e-25
    assert abs(at(slow.diffusion, {"x": 2}) - sympy.Rational("7.670192332443246347557647")) < 1e-24
    assert (result.heavy_load.shape, result.heavy_load.rate) == (7, sympy.Rational(3, 5))
    assert slow.fixed_points == ((pytest.approx(7.832356014, abs=1e-9), True),)
    assert float(at(slow.variance, {"kappa": slow.fixed_points[0].x})) == pytest.approx(128.0885030, abs=1e-7)
    assert mh2n.drift(2) == pytest.approx(0.5604158997138713513823186, rel=1e-14)
    assert mh2n.diffusion(2) == pytest.approx(7.670192332443246347557647, rel=1e-14)
    assert mh2n.gaussian_variance() == pytest.approx(128.0885030, abs=1e-7)
    assert orbitq.solve("mh2n").orbit.mean == pytest.approx(90.7995008867, abs=1e-10)
    assert orbitq.solve("mh2n", {"sigma": 0.01}).orbit.mean == pytest.approx(795.798486859, abs=1e-9)


def test_mm5_values():
    orbit = orbitq.solve("mmn").orbit
    assert (orbit.mean, orbit.variance) == pytest.approx((16.6720979524, 91.2940083357), abs=1e-10)
    assert mpmath.nstr(orbitq.solve("mmn", digits=50).orbit.mean, 12) == "16.6720979524"


def test_nazarov_fedorova_theorem_1():
    heavy = orbitq.derive_formulas("mm1", check=False).heavy_load
    assert (heavy.critical, heavy.shape, heavy.rate) == (mu, mu / sigma + 1, 1)


@pytest.mark.parametrize("servers", [1, 3, 4])
def test_fedorova_theorem_1(servers):
    switching = {"q12": "2/7", "q13": "3/11", "q21": "1/13", "q23": "5/9", "q31": "4/3", "q32": "6/17"}
    values = {"lambda1": "3/5", "lambda2": "19/7", "lambda3": "9/2", "sigma": "7/9", **switching}
    generator = sympy.Matrix(3, 3, lambda a, b: sympy.Rational(switching.get(f"q{a + 1}{b + 1}", 0)))
    e = sympy.ones(3, 1)
    generator -= sympy.diag(*(generator * e))
    arrivals = sympy.diag(*(sympy.Rational(values[f"lambda{k}"]) for k in (1, 2, 3)))
    r = generator.T.nullspace()[0].T
    r /= sum(r)
    mean = (r * arrivals * e)[0]
    v = r * (mean * sympy.eye(3) - arrivals) * (generator + e * r).inv()
    beta = mean / ((v * arrivals * e)[0] + mean)

    heavy = orbitq.derive_formulas("mmpp-mn", {"N": servers}, check=False).heavy_load
    assert at(heavy.critical, values) == mean / servers
    assert at(heavy.rate, values) == beta
    assert at(heavy.shape, values) == 1 + mean / (servers * at(sigma, values)) * beta


def test_fedorova_values():
    for servers, shape in ((1, 2.57917117386), (3, 1.52639039129)):
        values = orbitq.derive_formulas("mmpp-mn", {"N": servers}, check=False).heavy_load.values
        assert (values.shape, values.rate) == pytest.approx((shape, 0.802118691484), abs=1e-11)
    assert (mmpp_mn.gamma_shape(), mmpp_mn.gamma_rate()) == pytest.approx((1.52639039129, 0.802118691484), abs=1e-11)
