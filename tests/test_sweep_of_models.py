"""A short run of the sweep of random models."""

import pytest
import sweep


@pytest.mark.parametrize("seeds", [range(2, 5), pytest.param(range(5, 45), marks=pytest.mark.slow)])
def test_no_result_is_wrong_far_from_the_defaults(seeds):
    counts, faults = sweep.sweep(seeds)
    assert faults == []
    assert min(counts[kind] for kind in ("solve", "stability", "formula")) >= len(seeds)


def test_the_sweep_sees_a_missing_assumption(monkeypatch):
    monkeypatch.setattr("orbitq.derive.markov.stages.MarkovStages.dormant", lambda self, far: [])
    monkeypatch.setattr(sweep, "FEATURES", {name: sweep.FEATURES[name] for name in ("overflow", "spill")})
    assert sweep.sweep(range(2, 5))[1]
