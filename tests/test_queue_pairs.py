"""A law means the same as a clock and as phases, with every pair of a queue's features."""

from itertools import combinations

import pytest
from clock_phases import measures
from pytest import approx

import orbitq

BASE = {"arrivals": 1.3, "service": 1.1, "retrial": 0.7, "servers": 2}
FEATURES = {
    "orbit_size": {"orbit_size": 2},
    "waiting_room": {"waiting_room": 1},
    "guard_channels": {"guard_channels": 1},
    "sources": {"sources": 4},
    "impatience": {"impatience": 0.23},
    "balking": {"balking": 0.3},
    "give_up": {"give_up": 0.17},
    "feedback": {"feedback": 0.15},
    "breakdowns": {"breakdowns": {"rate": 0.4, "repair": 1.5}},
    "setup": {"setup": 0.9},
    "outgoing": {"outgoing": {"rate": 0.3, "service": 1.9}},
    "collisions": {"collisions": True},
    "negative": {"negative": 0.6},
    "one_server": {"servers": 1, "guard_channels": 0},
    "linear_retrial": {"retrial": {"rate": 0.5, "constant": 0.8}},
    "batches": {"arrivals": {"law": "batch", "rate": 0.8, "sizes": [0.6, 0.4]}},
    "mmpp": {"arrivals": {"law": "mmpp", "intensities": [0.5, 2], "generator": [[-1, 1], [0.7, -0.7]]}},
    "service_phases": {"service": {"law": "hyperexponential", "probabilities": [0.4, 0.6], "rates": [0.5, 3]}},
}
CLOCK = {"law": "gamma", "shape": 2, "rate": 2.3}
ERLANG = {"law": "erlang", "stages": 2, "rate": 2.3}, ([1, 0], [[-2.3, 2.3], [0, -2.3]])
MIXED = [0.3, 0.7], [[-3, 1], [0.25, -0.75]]
LAWS = {
    "erlang": ERLANG,
    "mixed": ({"law": "phase_type", "probabilities": MIXED[0], "generator": MIXED[1]}, MIXED),
    "rate": (1.7, ([1], [[-1.7]])),
}


def compare(parts, places, written, phases):
    """The clock's own law is not read: the expansion gives it `phases`."""
    clocked = orbitq.Model(queue=parts | dict.fromkeys(places, CLOCK))
    phased = orbitq.Model(queue=parts | dict.fromkeys(places, written))
    assert clocked.clocks and not phased.clocks
    assert measures(clocked, dict.fromkeys(clocked.clocks, phases)) == approx(measures(phased, {}), abs=1e-9), parts


def pairs(place):
    for first, second in combinations(FEATURES.values(), 2):
        if place not in first | second:
            yield BASE | first | second


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("place", ["arrivals", "service"])
def test_every_pair(place, law):
    for parts in pairs(place):
        compare(parts, [place], *LAWS[law])


@pytest.mark.slow
def test_every_pair_with_a_retrial_clock():
    for parts in pairs("retrial"):
        compare(parts, ["retrial"], {"constant": 1.7}, LAWS["rate"][1])


@pytest.mark.parametrize(
    "names",
    [
        "sources orbit_size collisions balking",
        "waiting_room collisions",
        "waiting_room negative feedback",
        "waiting_room negative collisions breakdowns",
        "sources setup impatience give_up",
    ],
)
def test_two_clocks_with_several_features(names):
    parts = BASE | {key: value for name in names.split() for key, value in FEATURES[name].items()}
    compare(parts, ["arrivals", "service"], *LAWS["mixed"])


SOURCES = BASE | {"service": 1, "retrial": 0.5, "sources": 15}
COLLIDING = {"arrivals": 1.2, "servers": 2, "retrial": 0.6, "orbit_size": 6, "waiting_room": 2, "collisions": True}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parts", "place", "shape", "rate", "mean"),
    [(SOURCES, "arrivals", 1, 0.15, 3.79995), (COLLIDING, "service", 3, 3, 1.78062)],
)
def test_the_simulator_agrees_with_the_solver(parts, place, shape, rate, mean):
    exact = orbitq.solve(orbitq.Model(queue=parts | {place: {"law": "erlang", "stages": shape, "rate": rate}}))
    assert exact.orbit.mean == approx(mean, abs=1e-5)
    model = orbitq.Model(queue=parts | {place: {"law": "gamma", "shape": shape, "rate": rate}})
    found = orbitq.simulate(model, events=500_000, confidence=0.999).mean
    assert 0.9 * mean < found.low < mean < found.high < 1.1 * mean


def test_each_source_has_a_time_of_its_own():
    """With no orbit this is Engset's system, whose law depends only on the mean time between a source's calls."""
    weights = [1, 5 * 0.4, 10 * 0.4**2]
    arrivals = {"law": "erlang", "stages": 3, "rate": 1.2}
    parts = {"arrivals": arrivals, "service": 1, "retrial": 1, "servers": 2, "sources": 5, "orbit_size": 0}
    assert orbitq.solve(orbitq.Model(queue=parts)).measures["blocking"] == approx(weights[2] / sum(weights))


def test_sources_with_phases_and_a_setup_are_solved():
    model = orbitq.Model(queue=BASE | {"arrivals": ERLANG[0], "sources": 4, "setup": 0.9})
    assert orbitq.solve(model).measures["wait"] == approx(measures(model, {})["wait"])


@pytest.mark.parametrize("leaving", [{"impatience": 1}, {"give_up": 0.5}])
def test_a_setup_ends_when_the_last_customer_leaves(leaving):
    parts = {"arrivals": 0.2, "service": 1, "retrial": 0.5, "setup": 0.2} | leaving
    found = orbitq.solve(orbitq.Model(queue=parts, measures={"awake": "P(s != 1 and i + n == 0)"})).measures
    assert found["awake"] == approx(0, abs=1e-15)
    assert "impatience" not in leaving or found["loss"] == approx(0.93, abs=0.005)


@pytest.mark.parametrize(
    "part",
    [
        lambda time: {"setup": time},
        lambda time: {"impatience": time},
        lambda time: {"negative": time},
        lambda time: {"breakdowns": {"rate": 0.1, "repair": time}},
        lambda time: {"breakdowns": {"rate": time, "repair": 1}},
        lambda time: {"outgoing": {"rate": 0.1, "service": time}},
        lambda time: {"outgoing": {"rate": time, "service": 1}},
    ],
)
def test_an_exponential_law_is_a_rate(part):
    as_law = orbitq.Model(queue=BASE | part({"law": "exponential", "rate": 2}))
    assert as_law.document == orbitq.Model(queue=BASE | part(2)).document
