"""The block recursion against the general reduction, and at scale."""

import os
import subprocess
import sys

import pytest
from helpers import variant

import orbitq
from orbitq.derive.model.explore import build_chain
from orbitq.derive.model.parameters import resolve
from orbitq.numerics import levels
from orbitq.numerics.arithmetic import Double
from orbitq.numerics.cutoff import solve_truncated


@pytest.mark.parametrize("kept", [40_000_000, 3_000], ids=["one pass", "in stretches"])
@pytest.mark.parametrize(
    "name", ["mh2n", "mmpp-mn", "erlang", "breakdowns", "feedback", "impatience", "two-way", "loss"]
)
def test_it_agrees_with_the_general_reduction(name, kept, monkeypatch):
    model = orbitq.load(name)
    chain = build_chain(model, resolve(model))
    general = Double(chain)
    blocks, general.levels, top = general.levels, None, chain.top or 4000
    monkeypatch.setattr(levels, "_KEPT", kept)
    expected = solve_truncated(chain, top, general).joint
    assert blocks.joint_law(top)[:200] == pytest.approx(expected[:200], rel=1e-10, abs=1e-250)


def test_larger_jumps_are_left_to_the_general_reduction():
    model = variant("batches")
    assert Double(build_chain(model, resolve(model))).levels is None


@pytest.mark.parametrize("load", [950, 100])
def test_a_thousand_servers_carry_the_offered_load(load):
    assert orbitq.solve("mmn", {"N": 1000, "lambda": load, "mu": 1}).measures["busy"] == pytest.approx(load, rel=1e-10)


def test_a_load_of_0_9999():
    solution = orbitq.solve("mm1", {"lambda": "0.9999", "mu": 1, "sigma": 1})
    assert abs(solution.orbit.mean - 2 * 9999**2 / 10_000) < solution.error_estimate < 1e-4


def test_a_job_past_the_memory_limit_is_refused_with_its_size():
    with pytest.raises(orbitq.LimitError, match=r"about [\d,.]+ GB"):
        orbitq.solve("mmn", {"sigma": "1e-9"})


@pytest.mark.slow
def test_no_cache_folder_is_needed():
    environment = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}  # which serves no plain file
    subprocess.run([sys.executable, "-m", "orbitq", "solve", "mm1"], env=environment, check=True, capture_output=True)
