"""Each feature of the short form, with its times as phases and as clocks, against a chain written by hand."""

import random
from itertools import combinations

import clock_phases
import pytest
import queue_by_hand
from pytest import approx

import orbitq
from orbitq.language.chains.timed import TimedChain
from orbitq.language.files.model_file import parse_model, to_toml
from orbitq.language.parameters import resolve


def law(speed):
    """Two phases, each of which can come first, lead to the other, or end the time."""
    generator = [[-3 * speed, speed], [speed / 4, -speed]]
    return {"law": "phase_type", "probabilities": [0.25, 0.75], "generator": generator}


def erlang(speed):
    return {"law": "phase_type", "probabilities": [0, 1], "generator": [[-speed, 0], [speed, -speed]]}


BASE = {"arrivals": 0.9, "service": law(1.5), "retrial": 0.7, "orbit_size": 2}
FAILS = {"rate": 0.4, "repair": law(2)}
STOCK = {"s": 1, "replenishment": law(0.75)}
NEW = {
    "single": {"vacations": {"policy": "single", "rate": law(1)}},
    "multiple": {"vacations": {"policy": "multiple", "rate": law(1)}},
    "bernoulli": {"vacations": {"policy": "bernoulli", "probability": 0.3, "rate": law(1)}},
    "schedule": {"vacations": {"policy": "multiple", "probability": 0.3, "rate": 1.2}},
    "working": {"vacations": {"policy": "multiple", "rate": law(0.5), "service": law(0.75)}},
    "working_once": {"vacations": {"policy": "single", "rate": 0.6, "service": law(0.75)}, "service": erlang(3)},
    "interrupted": {"vacations": {"policy": "multiple", "rate": law(0.5), "service": 0.8, "interruption": True}},
    "optional": {"second_service": {"probability": 0.4, "rate": law(2.5)}},
    "compulsory": {"second_service": {"rate": 2.2}},
    "repaired": {"breakdowns": FAILS | {"customer": "orbit"}},
    "resumed": {"breakdowns": FAILS | {"customer": "resume"}},
    "repeated": {"breakdowns": FAILS | {"customer": "repeat", "idle": True}},
    "dropped": {"breakdowns": {"rate": 0.4, "repair": 2, "customer": "lost", "idle": law(0.25)}},
    "lifetime": {"breakdowns": {"rate": law(0.5), "repair": 2, "customer": "resume"}},
    "ageing": {"breakdowns": {"rate": erlang(1), "repair": 2, "customer": "orbit", "idle": True}},
    "head": {"retrial": {"policy": "head", "rate": law(2)}},
    "pushed": {"preemption": {"probability": 0.4, "customer": "orbit"}},
    "expelled": {"preemption": {"probability": 0.4, "customer": "lost"}},
    "up_to": {"inventory": STOCK | {"S": 3}},
    "lost_sales": {"inventory": STOCK | {"Q": 1, "stockout": "lost"}},
    "setup": {"setup": law(1.25)},
    "outgoing": {"outgoing": {"rate": 0.3, "service": law(2)}},
    "dial": {"outgoing": {"rate": law(0.5), "service": 1.9}},
    "negative": {"negative": law(0.5)},
    "patience": {"impatience": law(0.25)},
}
OLD = {
    "waiting_room": {"waiting_room": 2},
    "guard_channels": {"guard_channels": 1, "servers": 2},
    "sources": {"sources": 4},
    "impatience": {"impatience": 0.23},
    "balking": {"balking": 0.3},
    "give_up": {"give_up": 0.17},
    "feedback": {"feedback": 0.15},
    "collisions": {"collisions": True},
    "batches": {"arrivals": {"law": "batch", "rate": 0.8, "sizes": [0.6, 0.4]}},
}
FEATURES = NEW | OLD


def with_symbols(value, key="t"):
    """The same parts, in which every law is a clock."""
    if not isinstance(value, dict):
        return value
    if value.get("law") == "phase_type":
        return value | {"symbol": key}
    return {name: with_symbols(inner, f"{key}_{name}") for name, inner in value.items()}


def expanded_measures(model):
    values = resolve(model).values
    laws = {name: clock.law.at(values).over(float) for name, clock in model.clocks.items()}
    return clock_phases.measures(model, {name: (one["probabilities"], one.generator) for name, one in laws.items()})


def parts_of(names, servers):
    return BASE | {"servers": servers} | {key: value for name in names for key, value in FEATURES[name].items()}


def check(names, servers):
    parts = parts_of(names, servers)
    expected = queue_by_hand.measures(parts)
    for written in (parts, with_symbols(parts)):
        model = orbitq.Model(queue=written)
        found = expanded_measures(model)
        assert {name: found[name] for name in model.measures} == approx(
            {name: expected[name] for name in model.measures}, abs=1e-9
        ), (names, servers, list(model.clocks))


def go_together(names):
    keys = [key for name in names for key in FEATURES[name]]
    return len(keys) == len(set(keys)) and not ("head" in names and {"give_up", "patience"} & set(names))


@pytest.mark.parametrize("servers", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", NEW)
def test_each_feature(name, servers):
    check([name], servers)


@pytest.mark.slow
@pytest.mark.parametrize("name", NEW)
def test_every_pair_at_one_server(name):
    for names in filter(go_together, combinations(FEATURES, 2)):
        if names[0] == name and "guard_channels" not in names:
            check(names, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [
        "lost_sales waiting_room batches",
        "up_to waiting_room feedback collisions",
        "resumed batches waiting_room",
        "interrupted waiting_room",
        "pushed batches balking",
        "head guard_channels single",
        "schedule setup",
    ],
)
def test_several_features_at_two_servers(names):
    check(names.split(), 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_four_features_at_random(seed):
    draws = random.Random(seed)
    names = (draws.sample(sorted(FEATURES.keys() - {"guard_channels"}), 4) for _ in range(100))
    check(next(filter(go_together, names)), 1)


AT_ONCE = {"working", "interrupted", "lifetime", "ageing", "up_to", "lost_sales", "negative", "patience"}
"""The features whose own time runs during a service."""


@pytest.mark.slow
@pytest.mark.parametrize("other", ["feedback", "waiting_room", "batches", "resumed", "optional"])
@pytest.mark.parametrize("name", sorted(NEW.keys() - AT_ONCE))
def test_the_solvers_of_clocks_and_of_phases_agree(name, other):
    parts = parts_of([other, name], 1)
    expected = queue_by_hand.measures(parts)
    for written in (parts, with_symbols(parts)):
        found = orbitq.solve(orbitq.Model(queue=written)).measures
        assert dict(found) == approx({key: expected[key] for key in found}, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("names", ["resumed waiting_room", "pushed patience", "working lifetime", "up_to dial"])
def test_several_timers_are_simulated(names):
    parts = parts_of(names.split(), 2)
    expected = queue_by_hand.measures(parts)
    found = orbitq.simulate(orbitq.Model(queue=with_symbols(parts)), events=400_000, confidence=0.9999).measures
    for name, estimate in found.items():
        assert estimate.low < expected[name] < estimate.high < estimate.low + 0.1, name


@pytest.mark.parametrize("name", NEW)
def test_the_expansion_reads_back(name):
    model = orbitq.Model(queue=with_symbols(parts_of([name, "waiting_room", "collisions"], 2)))
    again = parse_model(to_toml(model.document), "again")

    def clocks(one):
        return {key: clock._replace(law=clock.law.fields) for key, clock in one.clocks.items()}

    assert (again.ranges, again.transitions, again.measures) == (model.ranges, model.transitions, model.measures)
    assert clocks(again) == clocks(model)


@pytest.mark.parametrize("name", NEW)
def test_no_feature_is_plain_mg1(name):
    model = orbitq.Model(queue={"arrivals": 0.5, "service": 1, "retrial": 1} | NEW[name])
    assert not model.queue.is_mg1(resolve(model).values)


def test_one_server_has_one_timer_at_a_time_and_no_idle_phase():
    parts = parts_of(["head", "optional", "bernoulli", "resumed", "batches"], 1) | {"orbit_size": "inf"}
    model = orbitq.Model(queue=with_symbols(parts))
    # Idle, on vacation, and two services that may each be held up.
    assert len(TimedChain.of(model, resolve(model)).chain.phases) == 6
