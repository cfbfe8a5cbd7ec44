"""The kernels' machine code, and its cache."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest

import orbitq
from orbitq.numerics.compiled.kernels import add_multiple
from orbitq.numerics.compiled.native import native


def add_rows(table, counts):
    for row in range(len(counts)):
        add_multiple(table[row, 1:], 0.3, table[-1], counts[row])
    return len(counts)


def allocate(table):
    table[:] = np.sort(table)
    return int(math.gamma(table[-1]))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def check_rows():
    found = np.random.default_rng(0).random((21, 23))
    expected, counts = found.copy(), np.arange(20)
    assert native(add_rows)(found, counts) == add_rows(expected, counts)
    assert (found == expected).all()


def test_the_code_is_kept_and_a_damaged_file_is_replaced(folder):
    check_rows()
    (file,) = folder.iterdir()
    code, stamp = file.read_bytes(), file.stat().st_mtime_ns
    check_rows()
    assert file.stat().st_mtime_ns == stamp
    file.write_bytes(code[:-100])
    check_rows()
    assert len(file.read_bytes()) > len(code) - 100


def test_a_cache_folder_that_cannot_be_made_is_no_error(folder):
    folder.write_text("a file")
    check_rows()
    assert folder.read_text() == "a file"


def test_the_kernels_also_run_as_plain_python(folder, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert orbitq.solve("mm1", {"lambda": 0.5}).orbit.mean == pytest.approx(1, rel=1e-13)
    assert not folder.exists()


@pytest.mark.slow
def test_an_array_may_be_empty_or_read_only():
    kernel, table, counts = native(add_rows), np.ones((2, 4)), np.array([3])
    counts.flags.writeable = False
    assert (kernel(table, counts), kernel(table, counts[:0])) == (1, 0)
    assert table[0].tolist() == [1, 1.3, 1.3, 1.3]


def test_a_strided_array_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        native(add_rows)(np.ones((4, 8))[:, ::2], np.arange(3))


@pytest.mark.slow
def test_code_that_needs_numba_runs_but_is_not_kept(folder):
    assert native(allocate)(np.array([5.0, 1.0])) == 24
    assert not folder.exists()


@pytest.mark.slow
def test_a_second_process_solves_without_numba(folder):
    code = "import orbitq, sys; print(*(orbitq.solve(m).orbit.mean for m in ('mh2n', 'batch')), 'numba' in sys.modules)"
    first, second = (subprocess.check_output([sys.executable, "-c", code], text=True).split() for _ in range(2))
    assert first[:2] == second[:2]
    assert (first[2], second[2]) == ("True", "False")


@pytest.mark.slow
def test_the_simulator_needs_no_cache_folder():
    environment = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}  # which serves no plain file
    command = [sys.executable, "-m", "orbitq", "simulate", "mm1"]
    assert b"mean" in subprocess.check_output(command, env=environment)
