"""Classes and priorities in the short form, against long forms, the plain short form and known means."""

import random
from math import inf

import pytest
from helpers import brute_force
from pytest import approx

import orbitq
from orbitq import ModelError
from orbitq.language.files.model_file import parse_model, to_toml

H2 = {"law": "hyperexponential", "probabilities": [0.4, 0.6], "rates": [0.9, 3]}
E2 = {"law": "erlang", "stages": 2, "rate": 3}
HIGH, LOW = {"arrivals": 0.3, "service": 1.2}, {"arrivals": 0.25, "service": 0.8, "retrial": 0.7}


def queue(*classes, **shared):
    return orbitq.Model(queue={"classes": list(classes), **shared})


def measures(*classes, **shared):
    return orbitq.solve(queue(*classes, **shared)).measures


def means(model, top):
    law = brute_force(model, top)
    return {name: sum(p * state[k] for state, p in law.items()) for k, name in enumerate(model.ranges)}


def by_hand(state, **transitions):
    rows = {name: dict(zip(("when", "rate", "then"), row, strict=True)) for name, row in transitions.items()}
    return orbitq.Model(state=state, transitions=rows, orbit="i", measures={name: f"E({name})" for name in state})


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("two-classes", {"i1": 0.913604113520, "i2": 1.177920386905}),
        ("priority", {"w1": 0.239583333333, "i2": 0.915532879819}),
    ],
)
def test_known_means(name, expected):
    found = means(orbitq.load(name), 32)
    assert {name: found[name] for name in expected} == approx(expected, rel=1e-7)


def test_preemption_at_two_servers_against_a_long_form():
    long = by_hand(
        {"i": "0..", "w": "0..2", "a": "0..2", "b": "0..2"},
        high=("a + b < 2", 0.9, "a += 1"),
        push=("a + b == 2 and b > 0", 0.9, "a += 1, b -= 1, i += 1"),
        wait=("a == 2 and w < 2", 0.9, "w += 1"),
        low=("a + b < 2", 0.5, "b += 1"),
        blocked=("a + b == 2", "0.5 * 0.8", "i += 1"),
        retry=("a + b < 2 and i > 0", "0.7 * i + 0.2", "i -= 1, b += 1"),
        quit=("a + b == 2 and i > 0", "(0.7 * i + 0.2) * 0.1", "i -= 1"),
        next=("w > 0", "1.2 * a", "w -= 1"),
        done=("w == 0", "1.2 * a", "a -= 1"),
        leave=("b > 0", "0.8 * b * 0.75", "b -= 1"),
        again=("b > 0", "0.8 * b * 0.25", "b -= 1, i += 1"),
    )
    low = LOW | {"arrivals": 0.5, "retrial": {"rate": 0.7, "constant": 0.2}, "balking": 0.2, "give_up": 0.1}
    high = HIGH | {"arrivals": 0.9, "waiting_room": 2}
    found = measures(high, low | {"feedback": 0.25}, servers=2, priority="preemptive")
    expected = orbitq.solve(long).measures
    assert [found[name] for name in ("orbit2", "queue1", "busy1", "busy2")] == approx(list(expected.values()))


def test_a_reserve_and_reneging_against_a_long_form():
    long = by_hand(
        {"i": "0..", "j": "0..2", "w": "0..1", "a": "0..2", "b": "0..1"},
        handover=("a + b < 2", 0.3, "a += 1"),
        wait=("a + b == 2 and w == 0", 0.3, "w += 1"),
        overflow=("w == 1 and j < 2", 0.3, "j += 1"),
        redial=("w == 1 and j < 2", "2 * 0.4", "w -= 1, j += 1"),
        renege=("w == 1", "2 * (0.6 + 0.4 * (j == 2))", "w -= 1"),
        back=("a + b < 2", "j * 0.5", "j -= 1, a += 1"),
        new=("a + b == 0", 0.25, "b += 1"),
        blocked=("a + b > 0", 0.25, "i += 1"),
        retry=("a + b == 0", "0.7 * i", "i -= 1, b += 1"),
        a_ends=("a > 0", "1.2 * a", "a += w - 1, w = 0"),
        b_ends=("b > 0", 0.8, "b -= 1, a += w, w = 0"),
    )
    high = HIGH | {"waiting_room": 1, "retrial": 0.5, "orbit_size": 2, "reneging": {"rate": 2, "retry": 0.4}}
    found, expected = measures(high, LOW | {"reserve": 1}, servers=2), orbitq.solve(long).measures
    assert [found[name] for name in ("orbit2", "orbit1", "queue1", "busy1", "busy2")] == approx(list(expected.values()))


@pytest.mark.parametrize(
    ("own", "servers"),
    [
        ({"service": H2, "waiting_room": 2, "balking": 0.3, "feedback": 0.2}, {"servers": 2, "negative": 0.2}),
        ({"arrivals": {"law": "batch", "rate": 0.2, "sizes": [0.5, 0.2, 0.3]}, "waiting_room": 1}, {"servers": 2}),
        ({"arrivals": E2 | {"rate": 1}, "guard_channels": 1, "give_up": 0.2, "impatience": 0.1}, {"servers": 2}),
        ({"sources": 5, "orbit_size": 3}, {"breakdowns": {"rate": 0.2, "repair": E2, "idle": True}}),
        ({"retrial": {"policy": "head", **E2}}, {"outgoing": {"rate": 0.3, "service": H2}}),
    ],
)
def test_one_class_is_the_plain_queue(own, servers):
    plain = orbitq.solve(orbitq.Model(queue=LOW | own | servers))
    found = orbitq.solve(queue(LOW | own, **servers))
    assert found.orbit.mean == approx(plain.orbit.mean)
    for name in plain.measures.keys() - {"wait"}:
        assert found.measures[name] == approx(plain.measures[name]), name


def test_the_classical_priority_queues():
    """Cobham's waits, and those of preemptive resume. The first room is too long to fill."""
    high, low = (
        {"arrivals": 0.05, "service": 2, "waiting_room": 8},
        {"arrivals": 0.4, "service": H2, "waiting_room": inf},
    )
    mean, half_second = 0.4 / 0.9 + 0.6 / 3, 0.4 / 0.81 + 0.6 / 9
    first, both, residual = 0.025, 0.025 + 0.4 * mean, 0.05 / 4 + 0.4 * half_second
    found = measures(high, low, priority="non-preemptive")
    assert [found["wait1"], found["wait2"]] == approx([residual / (1 - first), residual / (1 - first) / (1 - both)])
    found = measures(high, low | {"displaced": "resume"}, priority="preemptive")
    assert found["wait1"] == approx(0.05 / 4 / (1 - first))
    assert found["wait2"] == approx(residual / (1 - first) / (1 - both) + mean * first / (1 - first))


@pytest.mark.parametrize("fate", ["resume", "orbit", "lost"])
def test_a_clock_means_the_same_as_phases(fate):
    def solved(service):
        low = LOW | {"service": service, "displaced": fate}
        return measures(HIGH | {"waiting_room": 1}, low, priority="preemptive")

    assert solved(E2 | {"symbol": "g"}) == approx(solved(E2))


def random_queue(generator):
    def some(**options):
        return {key: generator.choice(values) for key, values in options.items() if generator.random() < 0.4}

    shared = some(servers=[2], priority=["preemptive"], negative=[0.2], outgoing=[{"rate": 0.3, "service": 2}])
    shared |= some(breakdowns=[{"rate": 0.2, "repair": 1}, {"rate": 0.2, "repair": 1, "customer": "lost"}])
    classes = []
    for k in range(generator.choice([2, 2, 3])):
        places = generator.choice([{"waiting_room": 1}, {"retrial": 0.6, "orbit_size": 1}])
        places |= some(waiting_room=[0, 1], balking=[0.3], impatience=[0.2], service=[E2])
        places |= some(give_up=[0.2], feedback=[0.3]) if "retrial" in places else {}
        places |= some(displaced=["resume", "lost"]) if k and "priority" in shared else {}
        classes.append({"arrivals": 0.5 + k / 10} | places)
    return queue(*classes, service=1.1, **shared)


@pytest.mark.parametrize(
    "seed", [seed if seed < 4 else pytest.param(seed, marks=pytest.mark.slow) for seed in range(30)]
)
def test_each_customer_is_served_or_lost(seed):
    generator = random.Random(seed)
    while True:
        model = random_queue(generator)
        shape = model.queue.features
        if not (shape["priority"] and "breakdowns" in shape and "N" in model.defaults):
            break
    found = orbitq.solve(model).measures
    for k in range(1, len(model.queue.classes) + 1):
        assert found[f"throughput{k}"] == approx((0.4 + k / 10) * (1 - found[f"loss{k}"]))


def test_names_limits_and_words():
    classes = {"voice": {"arrivals": 0.3, "waiting_room": inf}, "data": {"arrivals": 0.2, "service": H2}}
    model = orbitq.Model(queue={"classes": classes, "service": 1, "retrial": 0.5, "priority": "preemptive"})
    assert list(model.defaults) == ["mu", "sigma", "lambda1", "lambda2", "q2", "mu2_1", "mu2_2"]
    assert (model.orbit, model.open_ended) == ("i2", ("w1", "i2"))
    assert model.limits == {"slow_retrial": "sigma", "heavy_load": "lambda2"}
    assert "Class 2 (data)" in model.description
    assert "displaced customer joins the orbit" in model.description
    assert parse_model(to_toml(model.document), "again").transitions == model.transitions
    declared = {"lambda1": 0.2, "lambda2": 0.1, "mu": 1, "sigma1": 1, "sigma2": 2}
    model = orbitq.Model(parameters=declared, queue={"classes": [{}, {}]}, orbit="i2")
    assert (list(model.defaults), model.orbit) == (list(declared), "i2")


@pytest.mark.parametrize(
    ("classes", "shared", "words"),
    [
        ([HIGH, LOW], {}, "classes.1: nothing says where"),
        ([LOW, LOW], {"arrivals": 1}, "Put it in each class"),
        ([LOW, LOW | {"servers": 2}], {}, "above the classes"),
        ([LOW, LOW], {"setup": 1}, "cannot have 'setup'"),
        ([LOW, LOW], {"priority": "non-preemptive"}, "first class has no waiting room"),
        ([LOW, LOW], {"priority": "high"}, "unknown priority"),
        ([LOW, LOW | {"displaced": "lost"}], {}, "no customer is displaced"),
        ([LOW, LOW | {"displaced": "queue"}], {"priority": "preemptive"}, "no queue to go to"),
        ([LOW | {"waiting_room": inf}, LOW], {}, "no customer ever joins"),
        ([HIGH | {"waiting_room": 1, "give_up": 0.1}, LOW], {}, "has no orbit"),
        ([LOW, LOW | {"balking": 2}], {}, "classes.2.balking"),
        ([LOW | {"name": "a"}, LOW | {"name": "a"}], {}, "two classes are called"),
        ([LOW, LOW | {"service": {"law": "general"}}], {}, "needs a symbol"),
        (
            [LOW, LOW | {"service": E2 | {"symbol": "g"}, "displaced": "resume"}],
            {"priority": "preemptive", "servers": 2},
            "needs a single server",
        ),
        ([], {}, "expected the tables"),
    ],
)
def test_what_is_not_defined_is_refused(classes, shared, words):
    with pytest.raises(ModelError, match=words):
        measures(*classes, **shared)
