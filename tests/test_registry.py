"""Each quantity is declared in full, and one declaration reaches everything that a user sees."""

import re
from importlib import import_module

import pytest
import regenerate
from helpers import ROOT, run

import orbitq
from orbitq import quantities as registry
from orbitq.api import family_of
from orbitq.quantities import quantities
from orbitq.quantities.quantity import Quantity, Request
from orbitq.quantities.results import Results
from orbitq.render.derivation import summary
from orbitq.render.derivation_json import derivation_json
from orbitq.render.derivation_text import derivation_text


def overrides(quantity, *methods):
    return any(getattr(type(quantity), name) is not getattr(Quantity, name) for name in methods)


def lacks(quantity):
    """A quantity that only generated modules hold has its reference in `validate`."""
    is_emitted_only = not quantity.section and overrides(quantity, "validate")
    needs = {
        "a meaning": getattr(quantity, "meaning", "").endswith("."),
        "a reference": quantity.has_value or overrides(quantity, "trials") or is_emitted_only,
        "a presentation": not quantity.section or quantity.symbol or overrides(quantity, "blocks"),
        "a derivation": not quantity.section or quantity.methods or overrides(quantity, "derive"),
    }
    return [need for need, is_met in needs.items() if not is_met]


@pytest.mark.parametrize("quantity", quantities(), ids=lambda quantity: quantity.path)
def test_each_quantity_is_whole(quantity):
    assert lacks(quantity) == []


def test_paths_are_distinct():
    paths = [path for quantity in quantities() for path in quantity.paths]
    assert len(paths) == len(set(paths))


def test_the_manual_lists_the_registry():
    assert regenerate.PAGE.read_text(encoding="utf-8") == regenerate.page_of_quantities(), "run `make generated`"


@pytest.fixture
def declare(tmp_path, monkeypatch):
    """Put one more file into the registry's folder."""
    package = import_module("orbitq.quantities.orbit")

    def add(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
        registry._declared_in.cache_clear()
        return registry.by_path("orbit.dispersion")

    yield add
    registry._declared_in.cache_clear()


def example():
    return re.search(r"(?s)```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))[1]


def test_the_manuals_example_appears_everywhere(declare, tmp_path):
    assert lacks(declare("dispersion", example())) == []
    results = Results(family_of("mm1"), Request())
    document = derivation_json(results)
    assert document["checked"]["orbit.dispersion"] == "agrees"
    assert "\n  D = " in derivation_text(results)
    assert "<mi>D</mi>" in orbitq.derive_formulas("mm1")._repr_html_()
    assert "`orbit.dispersion`" in regenerate.page_of_quantities()
    claim = f'model = "mm1"\n[[claim]]\nquantity = "orbit.dispersion"\nformula = "{document["orbit"]["dispersion"]}"'
    (tmp_path / "claims.toml").write_text(claim)
    assert orbitq.audit(tmp_path / "claims.toml").claims[0].verdict == "proved"
    assert orbitq.generate("finite-source", tmp_path).errors["orbit_dispersion"] < 1e-12


def test_a_result_with_no_reference_says_so(declare):
    quantity = declare("unchecked", re.sub(r" +measure = .*\n", "", example()))
    assert lacks(quantity) == ["a reference"]
    results = Results(family_of("mm1"), Request())
    assert results.verdicts["orbit.dispersion"] == "unchecked"
    assert re.search(r"incomplete, \d+ of \d+ results agree; 1 unchecked: orbit.dispersion$", summary(results))
    assert "[unchecked: it has no reference]" in derivation_text(results)


def leaves(document, prefix=""):
    for key, value in document.items():
        if isinstance(value, dict) and not prefix and key not in ("fixed", "measures", "compact"):
            yield from leaves(value, f"{key}.")
        elif (
            value is not None
            and not key.endswith("_reason")
            and (not isinstance(value, dict) or any(leaves(value, key)))
        ):
            yield prefix + key


@pytest.mark.parametrize("model", ["collisions", "loss", pytest.param("mg1", marks=pytest.mark.slow)])
def test_every_key_of_a_result_has_a_verdict(model):
    document = derivation_json(Results(family_of(model), Request(order=1)))
    checked = document.pop("checked")
    setting = {"model", "symbols", "fixed", "assumptions", "provisos", "self_check", "warnings", "moments.unknowns"}
    setting |= {"slow_retrial.variable", "heavy_load.parameter", "heavy_load.raises_load"}
    assert checked == dict.fromkeys(set(leaves(document)) - setting, "agrees")


def test_without_the_self_check_all_is_unchecked():
    assert set(orbitq.derive_formulas("mm1", check=False).checked.values()) == {"unchecked"}
    assert "results are unchecked" in run("derive", "mm1", "--no-check").stdout
