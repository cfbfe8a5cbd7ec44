"""The simulator's tables for several counters."""

import pytest
from counter_models import beside_a_queue

import orbitq
from orbitq.language.parameters import resolve
from orbitq.numerics.simulation import run
from orbitq.numerics.simulation.batches import simulate_model

CLOCKED = orbitq.Model(
    state={"i": "0..", "j": "0..", "n": "0..1"},
    clocks={"service": {"law": "deterministic", "time": 1, "running": "n"}},
    transitions={
        "arrival": {"when": "n == 0", "rate": 0.5, "then": "n = 1"},
        "to_i": {"when": "n == 1", "rate": 0.3, "then": "i += 1"},
        "to_j": {"when": "n == 1", "rate": 0.2, "then": "j += 1"},
        "from_i": {"when": "n == 0", "rate": "i / 400", "then": "n = 1, i -= 1"},
        "from_j": {"when": "n == 0", "rate": "j", "then": "n = 1, j -= 1"},
        "done": {"clock": "service", "then": "n = 0"},
    },
    measures={"product": "E(i * j)", "served": "rate(done)"},
)


def test_views_give_the_run_that_a_table_of_whole_states_gives(monkeypatch):
    by_views = orbitq.simulate(CLOCKED, events=20_000, seed=3)
    monkeypatch.setattr(run, "views_of", lambda rules: [])
    by_states = orbitq.simulate(CLOCKED, events=20_000, seed=3)
    assert by_views.pmf == pytest.approx(by_states.pmf, rel=1e-10)
    assert by_views.warnings == by_states.warnings
    for name, estimate in by_states.measures.items():
        assert by_views.measures[name] == pytest.approx(estimate, rel=1e-9)


def test_a_faulty_state_is_an_error_once_the_run_gets_there():
    queue = beside_a_queue(up=(None, 5, "i += 1"), down=("i > 0", "(1000.5 - i) / 1000", "i -= 1"))
    with pytest.raises(orbitq.ModelError, match="down: the rate is negative or undefined in the state i = 1001"):
        simulate_model(queue, resolve(queue), 10_000, 0, 0, 0.95, False)
