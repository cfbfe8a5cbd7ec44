"""How the short form reads its times: spellings, symbols, general laws and errors."""

import pytest
from pytest import approx

import orbitq
from orbitq import ModelError
from orbitq.language.errors import LimitError, NotApplicableError
from orbitq.language.parameters import resolve

BASE = {"arrivals": 0.4, "service": 1, "retrial": 0.7}
GAMMA = {"law": "gamma", "shape": 2, "rate": 3}
FAILS = {"rate": 0.1, "repair": 2}
STOCK = {"s": 1, "S": 4, "replenishment": 0.5}
TIMES = {
    "arrivals": lambda time: {"arrivals": time},
    "service": lambda time: {"service": time, "feedback": 0.1},
    "retrial": lambda time: {"retrial": {"policy": "head", **time}},
    "impatience": lambda time: {"impatience": time},
    "setup": lambda time: {"setup": time},
    "negative": lambda time: {"negative": time},
    "failure": lambda time: {"breakdowns": FAILS | {"rate": time}},
    "idle_failure": lambda time: {"breakdowns": FAILS | {"idle": time}},
    "repair": lambda time: {"breakdowns": FAILS | {"repair": time}},
    "dial": lambda time: {"outgoing": {"rate": time, "service": 1}},
    "outgoing": lambda time: {"outgoing": {"rate": 1, "service": time}},
    "second_service": lambda time: {"second_service": time},
    "vacation": lambda time: {"vacations": {"policy": "single", **time}},
    "slow_service": lambda time: {"vacations": {"rate": 1, "service": time}},
    "lead_time": lambda time: {"inventory": STOCK | {"replenishment": time}},
}


def model(parameters=None, **parts):
    return orbitq.Model(queue=BASE | parts, parameters=parameters)


@pytest.mark.parametrize("time", TIMES)
def test_every_time_takes_a_symbol(time):
    clock = model(**TIMES[time]({"law": "exponential", "rate": 2, "symbol": "n"})).clocks[time]
    assert (clock.symbol, clock.is_arbitrary, clock.law.name) == ("n", True, "exponential")


@pytest.mark.parametrize("time", TIMES)
def test_every_time_may_be_general(time):
    law = {"law": "general", "symbol": "g"}
    declared = model({"g1": 1, "g2": 3}, **TIMES[time](law))
    inline = model(**TIMES[time](law | {"mean": 1, "second_moment": 3}))
    assert declared.clocks[time].law.fields == inline.clocks[time].law.fields == {"mean": "g1", "second_moment": "g2"}
    assert resolve(declared).values == resolve(inline).values


def test_a_default_name_yields_only_to_a_symbol():
    assert {"alpha", "beta"} <= model(service=GAMMA | {"symbol": "b"}, breakdowns=FAILS).defaults.keys()
    assert {"alpha", "beta_"} <= model(service=GAMMA | {"symbol": "beta"}, breakdowns=FAILS).defaults.keys()
    general = model({"beta1": 1, "beta2": 2}, service={"law": "general"}, breakdowns=FAILS | {"customer": "resume"})
    assert general.clocks["service"].symbol == "beta"


def test_mg1_with_a_symbol_is_plain():
    plain = model(service=GAMMA | {"symbol": "b"})
    assert plain.queue.is_mg1(resolve(plain).values)
    assert orbitq.solve(plain).orbit.mean == approx(orbitq.solve(model(service=GAMMA)).orbit.mean)


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ({"vacations": {"policy": "single", **GAMMA}}, {"vacation": {"type": "Single", "duration": GAMMA}}),
        ({"vacations": {"policy": "bernoulli", "probability": 0.2, "rate": 1}}, {"vacations": {"p": 0.2, "rate": 1}}),
        (
            {"vacations": {"policy": "multiple", "rate": 1, "service": 2}},
            {"working_vacation": {"rate": 1, "service": 2}},
        ),
        ({"breakdowns": FAILS | {"customer": "resume"}}, {"breakdowns": FAILS | {"resume": True}}),
        ({"breakdowns": FAILS | {"customer": "repeat"}}, {"breakdowns": FAILS | {"service": "repeated"}}),
        ({"retrial": {"policy": "head", **GAMMA}}, {"retrial": {"head": True, "time": GAMMA}}),
        ({"second_service": 2}, {"second_service": {"service": {"law": "exponential", "rate": 2}}}),
        ({"inventory": STOCK | {"stockout": "lost"}}, {"inventory": STOCK | {"lost_sales": True}}),
    ],
)
def test_other_spellings(usual, other):
    assert model(**usual).document == model(**other).document


def test_an_exponential_retrial_time_is_the_constant_rate():
    head, constant = (orbitq.solve(model(retrial=one)) for one in ({"policy": "head", "rate": 2}, {"constant": 2}))
    assert head.orbit.mean == approx(constant.orbit.mean)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"service": {"symbol": "beta"}}, "a symbol needs a law"),
        ({"retrial": {"rate": 1, "symbol": "alpha"}}, "a symbol needs a law"),
        ({"service": GAMMA | {"symbol": 3}}, "service.symbol: expected a name"),
        ({"arrivals": {"law": "batch", "rate": 1, "sizes": [1], "symbol": "a"}}, "no single law"),
        ({"setup": {"law": "general"}}, "needs a symbol"),
        ({"setup": {"law": "general", "symbol": "g"}}, "g1 and g2"),
        ({"setup": GAMMA | {"symbol": "g"}, "service": GAMMA | {"symbol": "g"}}, "another clock has the symbol"),
        ({"breakdowns": FAILS | {"symbol": "r"}}, "table of the time"),
        ({"breakdowns": FAILS | {"customer": "wait"}}, "orbit, resume, repeat, lost"),
        ({"breakdowns": FAILS | {"customer": "lost", "resume": True}}, "two fates"),
        ({"vacations": 0.5}, 'policy = "multiple"'),
        ({"vacations": {"rate": 1}}, "'policy' is missing"),
        ({"vacations": {"polcy": "single", "rate": 1}}, "Did you mean 'policy'"),
        ({"vacations": {"policy": "single", "time": 2}}, "a rate or a length"),
        ({"vacations": {"policy": "single", "rat": 2}}, "Did you mean 'rate'"),
        ({"vacations": {"policy": "bernoulli", "rate": 1}}, "'probability' is missing"),
        ({"vacations": {"policy": "working", "rate": 1}}, "needs its 'service'"),
        ({"vacations": {"probability": 1.5, "rate": 1}}, "above 1"),
        ({"second_service": {"prob": 0.3, **GAMMA}}, "Did you mean 'probability'"),
        ({"multiple_vacations": 1}, 'policy = "multiple"'),
        ({"inventory": {"s": 1, "S": 4, "lead_time": 2}}, "replenishment = "),
        ({"inventory": STOCK | {"S": 1}}, "S must be above s"),
        ({"inventory": STOCK | {"Q": 3}}, "both S and Q"),
        ({"retrial": {"policy": "head", **GAMMA}, "give_up": 0.1}, "no retrial fails"),
        ({"retrial": {"policy": "head", **GAMMA}, "impatience": GAMMA}, "order of the orbit"),
    ],
)
def test_bad_times(parts, words):
    with pytest.raises(ModelError, match=words):
        resolve(model(**parts))


def test_a_third_moment_is_not_ignored():
    with pytest.raises(ModelError, match="g3 would be ignored"):
        model({"g1": 1, "g2": 2, "g3": 9}, setup={"law": "general", "symbol": "g"})


@pytest.mark.parametrize("moments", [{"b2": "inf"}, {"b2": 2, "b3": 50}])
def test_the_solver_does_not_ignore_a_moment_of_the_service(moments):
    general = model({"b1": 1} | moments, service={"law": "general", "symbol": "b"}, second_service=3)
    with pytest.raises(NotApplicableError, match="needs the whole service law"):
        orbitq.solve(general)


def test_servers_that_are_followed_one_by_one_keep_their_number():
    parts = {"service": GAMMA, "breakdowns": FAILS | {"customer": "resume"}}
    with pytest.raises(ModelError, match="only the file can change the number of servers from 2"):
        resolve(model({"c": 1, "N": "2 * c"}, **parts), {"N": 3})
    with pytest.raises(LimitError, match="from 1 to 12"):
        model(servers=13, **parts)


@pytest.mark.slow
def test_a_general_service_is_simulated_beside_other_features():
    general = model(
        {"b1": 1, "b2": 1.5}, service={"law": "general", "symbol": "b"}, retrial={"policy": "head", "rate": 2}
    )
    busy = orbitq.simulate(general, events=100_000, confidence=0.999).measures["busy"]
    assert busy.low < 0.4 < busy.high
