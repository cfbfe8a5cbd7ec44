"""What an earlier release gave, this one gives too. It may add keys, attributes and optional arguments."""

import shutil

import pytest
import recording

RELEASED = recording.released()
QUICK = ("signatures", *(command.format("mm1") for command in recording.ON_EVERY_MODEL))
SWEEPS = {
    "compare": "compare mm1 --grid rho=0.5,0.8 --only gamma,gaussian",
    "optimize": "optimize loss --vary N=20..22 --minimize N --subject-to loss<=1e-3",
    "simulate": "simulate M/D/1 --events 2000 --replications 2",
}


def breaks(old, new, place=""):
    """Each place at which `new` no longer gives what `old` did."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [one for key in old for one in breaks(old[key], new.get(key), f"{place}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(new) >= len(old):
        named = [item for item in old if str(item).startswith("*")]
        lost = [f"{place}: {item} is gone" for item in named if item not in new]
        pairs = zip((item for item in old if item not in named), new, strict=False)
        return lost + [one for k, pair in enumerate(pairs) for one in breaks(*pair, f"{place}[{k}]")]
    if all(isinstance(side, str) and side.startswith("=") for side in (old, new)):
        old, new = float(old[1:]), float(new[1:])
    is_same = new == (pytest.approx(old, rel=1e-7, abs=1e-12, nan_ok=True) if type(old) in (int, float) else old)
    return [] if is_same or old is None else [f"{place}: {old} is now {new}"]


def test_a_break_is_seen():
    old = {"mean": 1.5, "drift": "=2.5", "solve": ["model", "values=None", "*digits=None"]}
    assert breaks(old, old | {"more": 1, "solve": [*old["solve"][:2], "*new=1", "*digits=None"]}) == []
    for change in (
        {"mean": None},
        {"mean": 1.501},
        {"drift": "=2.6"},
        {"solve": ["values=None", "model", "*digits=None"]},
    ):
        assert breaks(old, old | change)


def test_the_record_is_whole():
    assert set(recording.COMMANDS) <= RELEASED.keys(), "run tests/compatibility/recording.py"


@pytest.mark.parametrize(
    "key", [key if key in QUICK else pytest.param(key, marks=pytest.mark.slow) for key in RELEASED]
)
def test_what_was_released_still_holds(key):
    assert breaks(RELEASED[key], recording.observed(key)) == []


@pytest.mark.parametrize("name", SWEEPS)
def test_a_released_sweep_file_resumes(name, tmp_path):
    """It is complete, so nothing is added to it."""
    released = recording.HERE / f"{name}.sweep.jsonl"
    path = shutil.copy(released, tmp_path)
    resumed = recording.run(f"{SWEEPS[name]} --output {path}")
    assert (tmp_path / released.name).read_text() == released.read_text()
    assert resumed["exit"] == 0
    assert breaks(recording.compact(recording.run(SWEEPS[name])), recording.compact(resumed)) == []
