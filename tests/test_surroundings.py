"""What orbitq may not assume about the machine: its compiler, its settings, its files and its pipes."""

import io
import os
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

import orbitq
from orbitq import ModelError, NotApplicableError, ValidationError, cli
from orbitq.codegen.targets.c_library import CLibrary, compiler_command
from orbitq.numerics.approximations.discrete import DiscreteLaw
from orbitq.numerics.compiled import native
from orbitq.numerics.compiled.kernels import add_multiple
from orbitq.render import pictures

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")


# The command line


def exit_of(monkeypatch, error):
    def fail(*args, **keywords):
        raise error

    monkeypatch.setattr("orbitq.api.solve", fail)
    monkeypatch.setattr(sys, "argv", ["orbitq", "solve", "mm1"])
    with pytest.raises(SystemExit) as stop:
        cli.main()
    return stop.value.code


@pytest.mark.parametrize("error", [ZeroDivisionError("by zero"), EOFError("early"), RecursionError("deep\n" * 999)])
def test_an_internal_fault_has_a_short_message_and_its_own_code(error, monkeypatch, capsys):
    assert exit_of(monkeypatch, error) == 3
    (line,) = capsys.readouterr().err.splitlines()
    assert type(error).__name__ in line
    assert "ORBITQ_TRACEBACK=1" in line
    assert len(line) < 400
    monkeypatch.setenv("ORBITQ_TRACEBACK", "1")
    assert exit_of(monkeypatch, error) == 3
    assert "Traceback" in capsys.readouterr().err


@pytest.mark.parametrize(("error", "code"), [(KeyboardInterrupt(), 130), (MemoryError(), 2)])
def test_an_interruption_and_a_lack_of_memory_are_no_faults(error, code, monkeypatch, capsys):
    assert exit_of(monkeypatch, error) == code
    assert "internal" not in capsys.readouterr().err


@posix
@pytest.mark.parametrize("words", ["models mm1", "--version", "--help"])
def test_a_closed_pipe_is_neither_a_fault_nor_a_refutation(words):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([sys.executable, "-m", "orbitq", *words.split()], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


# The compiler


def test_cc_keeps_its_backslashes_on_windows(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: None)
    monkeypatch.setattr(sys, "platform", "win32")
    for text, words in (
        (r"C:\mingw\bin\gcc.exe -m64", [r"C:\mingw\bin\gcc.exe", "-m64"]),
        (r'"C:\Program Files\cc.exe" -IC:\o', [r"C:\Program Files\cc.exe", r"-IC:\o"]),
    ):
        monkeypatch.setenv("CC", text)
        assert compiler_command() == words


@posix
def test_cc_may_be_a_relative_path_with_spaces(tmp_path, monkeypatch):
    (tmp_path / "my cc").write_text('#!/bin/sh\nexec cc "$@"\n')
    (tmp_path / "my cc").chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CC", "./my cc")
    assert CLibrary("m", "", "int seven(void) { return 7; }").library.seven() == 7


@posix
@pytest.mark.parametrize("compiler", ["false", "true", "cc --no-such-flag", "cc -nostdinc", "'cc"])
def test_a_broken_compiler_is_not_our_fault(compiler, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    with pytest.raises(NotApplicableError, match="CC"):
        CLibrary("m", "", "#include <math.h>\nint seven(void) { return 7; }")


def test_broken_code_is():
    with pytest.raises(ValidationError, match="does not compile"):
        CLibrary("m", "", "int seven(void) { return }")


# Pictures


def picture(mass=0.5):
    return pictures.laws(DiscreteLaw([mass, 1 - mass]), {})


def test_a_users_settings_do_not_reach_our_pictures():
    usual = pictures.image(picture(), ".svg")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 40, "savefig.bbox": "tight", "svg.fonttype": "none"}):
        assert pictures.image(picture(), ".svg") == usual
        assert matplotlib.rcParams["text.usetex"]


@pytest.mark.parametrize("suffix", [".svg", ".png", ".pdf"])
def test_an_edited_picture_is_kept(suffix, tmp_path):
    path = tmp_path / f"law{suffix}"
    pictures.save(picture(0.3), path)
    first = path.read_bytes()
    pictures.save(figure := picture(), path)
    drawn = path.read_bytes()
    assert drawn != first
    if suffix == ".svg":
        assert ElementTree.fromstring(drawn).tag.endswith("svg")
    if suffix == ".png":
        assert imread(io.BytesIO(drawn)).shape[0] > 100
    middle = len(drawn) // 2
    for edited in (drawn[:middle] + b" " + drawn[middle:], drawn + b"\n", drawn.replace(b"Checksum", b"")):
        path.write_bytes(edited)
        with pytest.raises(ModelError, match="edited"):
            pictures.save(figure, path)
        assert path.read_bytes() == edited


# Machine code


def doubled(rows):
    add_multiple(rows[0], 2.0, rows[1], rows.shape[1])
    return 5


def check_kernel():
    rows = np.array([[1.0, 2, 3], [10, 20, 30]])
    assert native.native(doubled)(rows) == 5
    assert rows[0].tolist() == [21, 42, 63]


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """The files of machine code in a new cache."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return lambda: sorted(tmp_path.glob("*.bin"))


kept_here = pytest.mark.skipif(not native._may_stand_alone(), reason="no machine code is kept here")


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX", "platform", "internals"])
def test_numba_runs_the_kernel_where_our_cache_is_not_safe(cause, stored, monkeypatch):
    if cause == "platform":
        monkeypatch.setattr("platform.machine", lambda: "riscv64")
    elif cause == "internals":
        monkeypatch.setitem(sys.modules, "orbitq.numerics.compiled.machine_code", None)
    else:
        values = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_ENABLE_AVX": "0"}
        code = "import test_surroundings as t; t.check_kernel()"
        environment = os.environ | {cause: values[cause]}
        subprocess.run([sys.executable, "-c", code], env=environment, cwd=os.path.dirname(__file__), check=True)
    if not cause.startswith("NUMBA"):
        check_kernel()
    assert stored() == []


@pytest.mark.slow
@kept_here
@pytest.mark.parametrize("library", ["numba", "llvmlite"])
def test_another_version_compiles_anew(library, stored, monkeypatch):
    check_kernel()
    if library == "numba":
        monkeypatch.setattr("importlib.metadata.version", lambda name: "99")
    else:
        monkeypatch.setattr("llvmlite.__version__", "99")
    check_kernel()
    assert len(stored()) == 2


@pytest.mark.slow
@kept_here
def test_a_file_that_others_could_write_is_not_run(stored):
    check_kernel()
    (file,) = stored()
    changes = [lambda: file.chmod(0o666), lambda: file.chmod(0o664)]
    for change in changes + [lambda: os.chown(file, 54321, -1)] * (os.geteuid() == 0):
        change()
        check_kernel()
        assert (file.stat().st_uid, file.stat().st_mode & 0o022) == (os.geteuid(), 0)


@pytest.mark.slow
def test_the_solver_gives_the_same_through_numba_and_survives_its_damaged_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    code = "import orbitq; print(*(orbitq.solve(m).orbit.mean for m in ('mh2n', 'batch')))"
    expected = [orbitq.solve(name).orbit.mean for name in ("mh2n", "batch")]
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, "-c", code], env=environment)
        assert list(map(float, printed.split())) == pytest.approx(expected, rel=1e-12)
        files = list(tmp_path.rglob("*.nb?"))
        assert files
        for file in files:
            file.write_bytes(file.read_bytes()[:20])
