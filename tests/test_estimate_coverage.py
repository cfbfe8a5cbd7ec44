"""Among logs that get no warning, the 95% interval of `estimate` holds the true rate."""

import pytest
from estimate_coverage import LAWS, tally


@pytest.mark.slow
@pytest.mark.parametrize("law", ["exponential", "hyperexponential"])
def test_ordinary_logs_are_covered_and_not_warned_of(law):
    counts = tally(LAWS[law], 0.5, [30_000], range(150))
    for known in (True, False):
        assert counts[30_000, known, "warned"] < 15
        assert counts[30_000, known, "misses"] <= 0.08 * 150


@pytest.mark.parametrize("load", [0.9, 0.99])
def test_a_log_alone_that_is_short_for_its_load_is_warned_of(load):
    counts = tally(LAWS["exponential"], load, [50_000], range(5))
    assert counts[50_000, False, "warned"] >= 4
    assert counts[50_000, False, "holds"] == counts[50_000, False, "misses"] == 0
