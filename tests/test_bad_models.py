import pytest
from helpers import MODELS, mm1_with, variant

import orbitq
from orbitq import LimitError, ModelError
from orbitq.catalogue import model_text

BAD = {
    "negative": ({"service": ("n == 1", "mu - 2", "n = 0")}, "service.rate.*negative.*i = 0, n = 1"),
    "negative far out": ({"blocked": ("n == 1", "lambda * (1 - i / 2500.5)", "i += 1")}, "i = 2501, n = 1"),
    "phase range": ({"arrival": ("1", "lambda", "n += 1")}, "arrival.then.*n out of its range 0..1.*n = 1"),
    "orbit range": ({"retrial": ("n == 0", "sigma", "n = 1, i -= 1")}, "i out of its range.*i = 0, n = 0"),
    "fraction": ({"blocked": ("n == 1", "lambda", "i += 1/2")}, "not an integer"),
    "unbounded jump": ({"flush": ("1", "mu", "i = 0")}, "bounded"),
    "undefined": ({"service": ("n == 1", "mu / (i - 3)^2", "n = 0")}, "undefined.*i = 3"),
    "no service": ({"service": None}, r"\(n = 1\) is absorbing"),
    "no repair": ({"state": {"n": "0..2"}, "fail": ("n == 1", "mu", "n = 2")}, r"\(n = 2\) is absorbing"),
    "one-way mode": ({"state": {"m": "0..1"}, "switch": ("m == 0", "mu", "m = 1")}, "unreachable"),
    "half a server": ({"parameters": {"N": 1.5}, "state": {"n": "0..N"}}, "state.n.*N = 1.5"),
}


@pytest.mark.parametrize("command", [orbitq.solve, orbitq.derive_formulas])
@pytest.mark.parametrize("case", BAD)
def test_unsound_chains(case, command):
    changes, words = BAD[case]
    with pytest.raises(ModelError, match=words):
        command(mm1_with(**changes))


def test_a_fault_in_a_state_that_is_never_reached_is_no_error():
    assert len(orbitq.solve(variant("finite_source")).orbit.pmf) == 11


def test_unreachable_values_and_idle_transitions_are_reported():
    warnings = orbitq.solve(mm1_with(state={"n": "0..2"}, repair=("n == 2", "mu", "n = 0"))).warnings
    assert "n = 2 is unreachable" in warnings[0]
    assert "transitions.repair" in warnings[1]


def test_several_orbits_are_checked_too():
    with pytest.raises(ModelError, match="j out of its range"):
        orbitq.derive_formulas(mm1_with(state={"j": "0.."}, leave=("1", "mu", "j -= 1")))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[transitions]", "[transition]", "Did you mean 'transitions'"),
        ('rate = "n * mu"', 'rates = "n * mu"', "transitions.service.*Did you mean 'rate'"),
        ("n * mu", "n * nu", "transitions.service.rate, column 5"),
        ('"n -= 1" }', '"m -= 1" }', "not a state variable"),
        ('"n -= 1" }', '"n -= 1, n = 0" }', "twice"),
        ("rate(service)", "rate(servic)", "Did you mean 'service'"),
        ('"E(n)"', '"n"', r"Write E\(n\)"),
        ('"E(n)"', '"E(E(n))"', "do not nest"),
        ('"E(n)"', '"busy + 1"', "circular"),
        ("mu = 1 ", 'mu = "2 * mu" ', "circular"),
        ("mu = 1 ", "mu = true ", "expected a number"),
        ("mu = 1 ", "mu = nan ", "finite"),
        ("mu = 1 ", "mu = [1] ", "expected a number"),
        ("mu = 1 ", "mu = ", "not valid TOML.*line 6"),
        ("mu = 1 ", "mu = 1\nn = 2 ", "parameter too"),
        ('"0.."', '"0..9"', "orbit"),
        ('"0..N"', '"0-N"', "expected a range"),
        ('= "sigma"', '= "sigm"', "Did you mean 'sigma'"),
        ("name =", "format = 2\nname =", "Upgrade"),
    ],
)
def test_bad_files(tmp_path, old, new, words):
    assert old in model_text("mmn")
    path = tmp_path / "queue.toml"
    path.write_text(model_text("mmn").replace(old, new))
    with pytest.raises(ModelError, match=words) as caught:
        orbitq.load(path)
    assert "queue.toml" in caught.value.place
    assert caught.value.remedy


def test_unknown_model_and_parameter():
    with pytest.raises(ModelError, match="Did you mean 'mh2n'"):
        orbitq.load("mh2")
    with pytest.raises(ModelError, match="Did you mean 'sigma'"):
        orbitq.solve("mm1", {"sigam": 1})
    with pytest.raises(ModelError, match="cannot read"):
        orbitq.load(MODELS)


@pytest.mark.parametrize(
    ("model", "values"),
    [
        ("mmn", {"N": 10**9}),
        ("mh2n", {"N": 3000}),
        (MODELS / "finite_orbit.toml", {"K": 10**10}),
        ("mm1", {"lambda": "exp(exp(exp(9)))"}),
        ("mm1", {"lambda": "1 - 1e-12"}),
        (mm1_with(blocked=("n == 1", "lambda", "i += 10^6")), {}),
        (mm1_with({"k": 10**6}, service=("n == 1", "(mu + i)^k", "n = 0")), {}),
    ],
    ids=range(7),
)
def test_limits_of_size(model, values):
    with pytest.raises(LimitError):
        orbitq.solve(model, values)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_byte_order_marks(tmp_path, encoding):
    path = tmp_path / "queue.toml"
    path.write_text(model_text("mm1"), encoding=encoding, newline="\r\n")
    assert orbitq.solve(path).orbit.mean == pytest.approx(1)
