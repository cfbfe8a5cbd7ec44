"""The compiled targets, and the routes through a generated module."""

import subprocess

import numpy as np
import pytest
from helpers import mm1_with

import orbitq
from orbitq import NotApplicableError, ValidationError
from orbitq.api import family_of
from orbitq.codegen.plans.markov import plan_markov
from orbitq.codegen.targets import build as targets
from orbitq.codegen.targets import c
from orbitq.codegen.targets.rendering import load_source
from orbitq.families import classify
from orbitq.generated import mh2n, mmn
from orbitq.language.parameters import resolve
from orbitq.numerics.references.reference import Effort
from orbitq.quantities.emission import plans, with_functions

PROGRAM = """
#include <stdio.h>
#include "queue.h"
int main(void) {
    queue_parameters p = queue_defaults();
    double x[3] = {2, 1e200, -1}, a[3], b[3], critical, shape, rate;
    int status = queue_drift_and_diffusion(&p, 3, x, a, b);
    queue_heavy_load(&p, &critical, &shape, &rate);
    printf("%d %.17g %.17g %.17g %g %.17g", status, a[0], b[0], a[1], b[2], shape);
    p.lambda = -1;
    printf(" %d", queue_drift(&p, 1, x, a));
    queue_parameters sets[3] = {queue_defaults(), queue_defaults(), queue_defaults()};
    sets[1].lambda = 100;
    sets[2].lambda = 2;
    status = queue_fixed_point(sets, 3, a);
    printf(" %d %.17g %g %.17g", status, a[0], a[1], a[2]);
    queue_refined_pmf(sets, 1, x, a);
    printf(" %.17g", a[0]);
    return 0;
}
"""


@pytest.mark.slow
@pytest.mark.parametrize("shipped", [mmn, mh2n], ids=["polynomials", "elimination"])
def test_c_compiles_without_warnings_and_runs(tmp_path, shipped):
    assert orbitq.generate(shipped.__name__.split(".")[-1], tmp_path, name="queue", target="c").worst_error < 1e-12
    (tmp_path / "main.c").write_text(PROGRAM)
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["cc", *flags, "main.c", "queue.c", "-lm"], cwd=tmp_path, check=True)
    printed = map(float, subprocess.check_output([tmp_path / "a.out"]).split())
    expected = [2, shipped.drift(2), shipped.diffusion(2), shipped.drift(1e200), np.nan, shipped.gamma_shape(), 1]
    expected += [2, shipped.fixed_point(), np.nan, shipped.fixed_point(lambda_=2), shipped.refined_pmf(2)]
    assert list(printed) == pytest.approx(expected, rel=1e-11, nan_ok=True)


@pytest.mark.slow
def test_names_and_titles_stay_text_in_c(tmp_path):
    document = mm1_with(
        {"double": 0.2, "ν": 1, "NAN": 1}, service=("n == 1", "mu + double * ν / NAN", "n = 0")
    ).document
    model = orbitq.Model(**{**document, "name": "a */ b /* c ??/\n#error \\"})
    assert orbitq.generate(model, tmp_path, name="2 queues", target="c").worst_error < 1e-12


@pytest.mark.slow
def test_a_fault_in_the_c_code_is_caught(tmp_path, monkeypatch):
    def faulty(plan, stem):
        header, source = c.render_c(plan, stem)
        return header, source.replace("safe ? 1.0", "safe ? 1.000000001")

    monkeypatch.setattr(targets, "render_c", faulty)
    with pytest.raises(ValidationError):
        orbitq.generate("mm1", tmp_path, target="c")
    assert not list(tmp_path.iterdir())


def test_c_needs_a_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", str(tmp_path / "none"))
    with pytest.raises(NotApplicableError, match="compiler"):
        orbitq.generate("mm1", tmp_path, target="c")


@pytest.mark.parametrize("shipped", [mmn, pytest.param(mh2n, marks=pytest.mark.slow)], ids=["mmn", "mh2n"])
@pytest.mark.slow
def test_numba_agrees_with_numpy(tmp_path, shipped):
    module = load_source(orbitq.generate(shipped.__name__.split(".")[-1], tmp_path, target="numba").path.read_text())
    x = np.r_[0, np.geomspace(1e-9, 1e90, 199)].reshape(20, 10)
    assert module.drift_and_diffusion(x) == pytest.approx(shipped.drift_and_diffusion(x), rel=1e-11)
    with pytest.raises(ValueError, match="at least 0"):
        module.drift([1.0, -1.0])


def test_scalar_and_array_parameters_agree():
    x = np.r_[np.linspace(0, 50, 20_000), 1e80]
    assert mmn.drift_and_diffusion(x, mu=1.3) == pytest.approx(mmn.drift_and_diffusion(x, mu=[1.3]), abs=1e-12)
    assert mmn.drift([]).shape == (0,)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["balking", "collisions", "constant-rate", "linear-rate", "loss", "mg1", "mmpp-mn", "setup"]
)
def test_c_validates_across_the_catalogue(tmp_path, name):
    assert orbitq.generate(name, tmp_path, target="c").worst_error < 1e-12


@pytest.mark.slow
def test_ten_thousand_servers():
    model, x = orbitq.load("mmn"), [0.0, 700.0, 1e7]
    family = classify(model, resolve(model, {"N": 10_000, "lambda": "9500 * mu"}))
    reference = family.reference(Effort()).slow
    rows = [(reference.drift(at), reference.diffusion(at), reference.frozen(at).traffic) for at in x]
    drift, diffusion, traffic = np.array(rows, float).T
    plan = with_functions(plan_markov(family.stages))
    for target in targets.SUFFIXES:
        a, b = targets.build(plan, target, "many").function("drift_and_diffusion")(x)
        assert max(abs(a - drift) / traffic) < 1e-12
        assert b == pytest.approx(diffusion, rel=1e-12, abs=0)


def test_c_offers_what_python_offers():
    built = targets.build(next(plans(family_of("mmn"))), "c", "mmn")
    assert built.names == {name for name in vars(mmn) if name.islower() and name[0] != "_"} - {"annotations", "np"}
    for rate in np.geomspace(1e-9, 4.99, 12):
        for name, arguments in (("diffusion", [[0, rate]]), ("gaussian_variance", []), ("busy", [])):
            expected = getattr(mmn, name)(*arguments, lambda_=rate)
            assert built.function(name)(*arguments, lambda_=rate) == pytest.approx(expected, rel=2e-12, abs=0)
