"""Models from parts, against the same models written as transitions and against conservation laws."""

import pytest
from helpers import ROOT, run, variant
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

import orbitq
from orbitq import ModelError
from orbitq.language.files.model_file import parse_model, to_toml

ONE, TWO = (
    {"arrivals": 0.6, "service": 1.1, "retrial": 0.7},
    {"arrivals": 1.3, "service": 1.1, "retrial": 0.7, "servers": 2},
)
H2 = {"law": "hyperexponential", "probabilities": [0.4, 0.6], "rates": [0.5, 3]}


@pytest.mark.parametrize(
    ("written", "parts"),
    [
        ("batches", ONE | {"arrivals": {"law": "batch", "rate": 0.4, "sizes": [0.7, 0, 0.3]}}),
        ("breakdowns", ONE | {"breakdowns": {"rate": 0.3, "repair": 1.7}}),
        ("collisions", {"arrivals": 0.3, "service": 1, "retrial": 0.2, "collisions": True}),
        ("constant", ONE | {"arrivals": 0.4, "retrial": {"constant": 1.3}}),
        ("feedback", TWO | {"feedback": 0.2}),
        ("finite_source", TWO | {"arrivals": 0.2, "sources": 12}),
        ("impatience", TWO | {"arrivals": 2.5, "impatience": 0.15}),
        ("linear", ONE | {"arrivals": 0.8, "retrial": {"rate": 0.7, "constant": 0.25}}),
        ("nonpersistent", ONE | {"give_up": 0.2}),
        ("reserved", TWO | {"arrivals": 1.9, "servers": 3, "guard_channels": 1}),
        ("two_way", ONE | {"outgoing": {"rate": 0.5, "service": 1.9}}),
        ("mh2n", {"arrivals": 4.5, "service": H2, "servers": 5, "retrial": 0.1}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_parts_equal_transitions(written, parts):
    expected = orbitq.solve("mh2n" if written == "mh2n" else variant(written)).orbit
    assert orbitq.solve(orbitq.Model(queue=parts)).orbit.pmf[:10] == approx(expected.pmf[:10], rel=1e-12)


def test_equal_processes_in_different_forms():
    def mean(**parts):
        return orbitq.solve(orbitq.Model(queue=TWO | parts)).orbit.mean

    erlang = mean(arrivals={"law": "erlang", "stages": 2, "rate": 3})
    assert mean(arrivals={"law": "map", "d0": [[-3, 3], [0, -3]], "d1": [[0, 0], [3, 0]]}) == approx(erlang)
    pairs = mean(arrivals={"law": "batch", "rate": 1, "sizes": [0.75, 0.25]}, service=H2)
    assert mean(arrivals={"law": "bmap", "d0": [[-1]], "d1": [[0.75]], "d2": [[0.25]]}, service=H2) == approx(pairs)
    coxian = {"law": "phase_type", "probabilities": [1, 0], "generator": [[-3, 1], [0, -0.5]]}
    assert mean(service=coxian) == approx(mean(service=H2))


FEATURES = {
    "impatience": 0.2,
    "balking": 0.3,
    "give_up": 0.1,
    "feedback": 0.15,
    "breakdowns": {"rate": 0.2, "repair": 1.5},
    "setup": 2,
    "outgoing": {"rate": 0.3, "service": 2},
    "collisions": True,
    "negative": 0.2,
    "guard_channels": 1,
    "waiting_room": 1,
    "orbit_size": 4,
    "sources": 6,
    "retrial": {"rate": 0.5, "constant": 1},
    "service": H2,
    "arrivals": {
        "law": "bmap",
        "rate": 0.05,
        "d0": [[-3, 1], [2, -3]],
        "d1": [[1, 0], [0, 1]],
        "d2": [[0, 1], [0, 0]],
    },
}


@settings(
    max_examples=60,
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],
)
@given(st.sets(st.sampled_from(sorted(FEATURES)), min_size=2, max_size=9))
def test_features_combine_and_no_customer_vanishes(chosen):
    model = orbitq.Model(queue=TWO | {"arrivals": 0.1} | {name: FEATURES[name] for name in chosen})
    solution = orbitq.solve(model)
    offered = solution.orbit.mean / solution.measures["wait"]
    assert solution.measures["throughput"] / offered + solution.measures.get("loss", 0) == approx(1, rel=1e-10)
    assert orbitq.solve(parse_model(to_toml(model.document), "expanded")).orbit.mean == solution.orbit.mean


@pytest.mark.parametrize("name", ["M/E3/2", "MMPP/H2/N", "M/D/1", "M/G/1", "E2/M/3", "H3/PH/1", "MAP/M/2", "BMAP/M/1"])
@pytest.mark.slow
def test_kendall_names_have_load_seven_tenths(name):
    solution = orbitq.solve(name)
    assert solution.measures["busy"] == approx(0.7 * solution.parameters["N"])
    assert all(check.verdict == "agrees" for check in orbitq.derive_formulas(name).checks)


def test_expand_prints_a_model_that_reads_back(tmp_path):
    (tmp_path / "mine.toml").write_text(run("expand", "M/E3/2", "--set", "lambda=1").stdout)
    assert orbitq.solve(tmp_path / "mine.toml").measures["busy"] == approx(1)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"feedbak": 0.1}, "Did you mean 'feedback'"),
        ({"feedback": 1.5}, "above 1"),
        ({"service": {"law": "erlan"}}, "Did you mean 'erlang'"),
        ({"service": {"law": "erlang", "rate": 1}}, "'stages' is missing"),
        ({"service": H2 | {"probabilities": [0.5, 0.6]}}, "sum to 1.1"),
        ({"service": H2 | {"rates": [1]}}, "different lengths"),
        ({"service": {"law": "uniform", "low": 2, "high": 1}}, "below high"),
        ({"arrivals": {"law": "mmpp", "intensities": [1, 2], "generator": [[-1, 1], [2, -1]]}}, "row 2"),
        ({"breakdowns": 0.1}, "expected a table"),
        ({"servers": 0}, "must be a server"),
    ],
)
def test_bad_parts(parts, words):
    with pytest.raises(ModelError, match=words):
        orbitq.solve(orbitq.Model(queue=ONE | parts))


@pytest.mark.slow
def test_a_variant_in_no_paper_goes_from_its_file_to_an_evaluator(tmp_path):
    path = ROOT / "examples" / "models" / "unreliable.toml"
    assert len(path.read_text().splitlines()) <= 10
    result = orbitq.derive_formulas(path)
    assert result.stability is not None
    assert [check.verdict for check in result.checks] == ["agrees"] * 3
    assert orbitq.generate(path, tmp_path).worst_error < 1e-12
