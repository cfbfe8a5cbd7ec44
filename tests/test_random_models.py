"""Random small queues: the derivation, the generated code and the exact solver must agree."""

import pytest
from helpers import at
from hypothesis import HealthCheck, Phase, assume, given, reject, settings
from hypothesis import strategies as st

import orbitq

FEATURES = {
    "feedback": ("n > 0", "n * {}", "n -= 1, i += 1"),
    "batch": ("1", "{} / 9", "i += 3"),
    "collision": ("n == N", "i * sigma * {}", "n -= 1, i += 1"),
    "pair": ("n < N - 1 and i > 1", "i * sigma * {}", "n += 2, i -= 2"),
    "negative": ("i > 0", "{} / 4", "i -= 1"),
    "impatience": ("1", "i * {} / 20", "i -= 1"),
    "search": ("n > 0 and i > 0", "{}", "i -= 1"),
    "outgoing": ("n == 0", "{}", "n += 1"),
    "surge": ("m == 1", "{} / 3", "i += 1"),
    "crash": ("m == 1 and n > 0", "{}", "n = 0, i += n"),
    "eager": ("m == 1 and n < N", "i * sigma * {}", "n += 1, i -= 1, m = 0"),
}
RATES = st.integers(3, 15).map(lambda tenths: f"{tenths}/10")


@st.composite
def queues(draw):
    chosen = draw(st.lists(st.sampled_from(sorted(FEATURES)), min_size=1, max_size=3, unique=True))
    servers = draw(st.integers(1, 3))
    rows = {
        "arrival": ("n < N", "lambda", "n += 1"),
        "blocked": ("n == N", "lambda", "i += 1"),
        "retrial": (f"n < {draw(st.integers(1, servers))}", "i * sigma", "n += 1, i -= 1"),
        "service": ("1", "n * mu", "n -= 1"),
        **{name: (FEATURES[name][0], FEATURES[name][1].format(name), FEATURES[name][2]) for name in chosen},
    }
    modulated = any("m ==" in FEATURES[name][0] for name in chosen)
    rows |= {"switch": ("1", "(1 + m) / 2", "m = 1 - m")} if modulated else {}
    return orbitq.Model(
        parameters={"lambda": 0.8, "mu": 2, "sigma": draw(RATES), "N": servers} | {n: draw(RATES) for n in chosen},
        state={"i": "0..", "n": "0..N", "m": f"0..{int(modulated)}"},
        transitions={name: dict(zip(("when", "rate", "then"), row, strict=True)) for name, row in rows.items()},
        name=repr(rows),
    )


QUICK = settings(
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    database=None,
    phases=[Phase.generate],
)


@pytest.mark.parametrize(("count", "order"), [(2, 0), pytest.param(25, 1, marks=pytest.mark.slow)])
def test_derivation_agrees_with_its_references(count, order):
    @settings(QUICK, max_examples=count)
    @given(queues())
    def agrees(model):
        verdicts = orbitq.derive_formulas(model, order=order).checked
        assert [path for path, verdict in verdicts.items() if verdict in ("disagrees", "unchecked")] == []
        assert "agrees" in verdicts.values()

    agrees()


@settings(QUICK, max_examples=10)
@given(queues())
@pytest.mark.slow
def test_exact_moments_agree_with_the_solver(model):
    moments = orbitq.derive_formulas(model, check=False, moments=2).moments
    assume(moments is not None and moments.orbit_mean is not None)
    try:
        solution = orbitq.solve(model.with_measures({str(s): text for s, text in moments.unknowns.items()}))
    except orbitq.UnstableError:
        reject()
    assert float(at(moments.orbit_mean, solution.parameters | solution.measures)) == pytest.approx(
        solution.orbit.mean, rel=1e-7
    )


@pytest.mark.slow
@settings(QUICK, max_examples=15)
@given(queues())
def test_generated_code_validates(tmp_path, model):
    assert orbitq.generate(model, tmp_path).worst_error < 1e-12
