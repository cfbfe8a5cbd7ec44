"""The catalogue's models with general times, against formulas from the literature and from balance arguments."""

from math import exp

import pytest
from pytest import approx

import orbitq

BETA1, BETA2 = 1, 1.4
"""The moments of the gamma law of shape 2.5 and rate 2.5, which is each model's service time."""


def beta(s):
    return (2.5 / (2.5 + s)) ** 2.5


def mean_orbit(first, second, rate=0.5, sigma=1):
    """That of plain M/G/1, whose service time has these moments."""
    return (rate**2 * second / 2 + rate**2 * first / sigma) / (1 - rate * first)


def test_a_general_retrial_time():
    rate = rho = 0.5
    alpha = (exp(-0.2 * rate) - exp(-rate)) / (0.8 * rate)
    found = orbitq.solve("general-retrial")
    assert found.orbit.mean == approx((rate**2 * BETA2 + 2 * rho * (1 - alpha)) / (2 * (alpha - rho)))
    assert found.measures["empty"] == approx(1 - rho / alpha)


def test_batches():
    rate, c1, c2 = 0.4, 1.25, 0.5
    rho = rate * c1 * BETA1
    waiting = (rate**2 * c1**2 * BETA2 + rho * c2 / c1) / (2 * (1 - rho))
    assert orbitq.solve("batch-mg1").orbit.mean == approx(waiting + rate * (rho + c1 - 1) / (1 - rho))


def test_outgoing_calls():
    rate, omega, call = 0.5, 0.4, 0.75
    extra = rate * omega * call**2 / (2 * (1 + omega * call)) + rate * omega * call / (1 - rate * BETA1)
    assert orbitq.solve("two-way-mg1").orbit.mean == approx(mean_orbit(BETA1, BETA2) + extra)


@pytest.mark.parametrize(("name", "p", "time"), [("second-service", 0.4, 0.75), ("bernoulli-vacations", 0.25, 1.2)])
def test_what_follows_a_service_lengthens_it(name, p, time):
    expected = mean_orbit(BETA1 + p * time, BETA2 + 2 * BETA1 * p * time + p * time**2)
    assert orbitq.solve(name).orbit.mean == approx(expected)


def test_repairs_lengthen_a_resumed_service():
    alpha, repair = 0.2, 1.25
    stretch = 1 + alpha * repair
    found = orbitq.solve("resumed-service")
    assert found.orbit.mean == approx(mean_orbit(BETA1 * stretch, BETA2 * stretch**2 + BETA1 * alpha * repair**2))
    assert found.measures["down"] == approx(0.5 * BETA1 * alpha * repair)


def test_negative_customers_take_those_whose_service_outlasts_them():
    assert orbitq.solve("negative-mg1").measures["loss"] == approx(1 - beta(0.2))


@pytest.mark.parametrize(
    ("name", "measure", "value"),
    [
        ("multiple-vacations", "busy", 0.5),
        ("working-vacations", "throughput", 0.5),
        ("collisions-mg1", "throughput", 0.1),
        ("feedback-mg1", "busy", 0.5 / 0.8),
        ("preemption", "busy", 0.5 * (1 - beta(0.15)) / (0.15 * beta(0.15))),
        ("mmpp-g1", "busy", 0.5),
        ("inventory", "throughput", 0.5),
    ],
)
def test_all_the_work_is_done(name, measure, value):
    assert orbitq.solve(name).measures[measure] == approx(value)
