"""What each target writes, and the module through which it is validated."""

from collections.abc import Callable
from typing import Any, NamedTuple

from orbitq.codegen.plans.plan import Plan, load_source, render
from orbitq.codegen.targets.c import render_c
from orbitq.codegen.targets.c_library import CLibrary
from orbitq.language.errors import NotApplicableError

SUFFIXES = {"numpy": (".py",), "numba": (".py",), "c": (".c", ".h")}
_ALONG_X = ("drift", "diffusion", "drift_and_diffusion")
_HEAVY = ("critical", "gamma_shape", "gamma_rate")


class Built(NamedTuple):
    """The files' `texts` by suffix. `quantities` are those of `module` that they compute; None for all."""

    texts: dict[str, str]
    module: Any
    quantities: tuple[str, ...] | None = None


def build(plan: Plan, target: str, stem: str) -> Built:
    """C is validated as the NumPy module with the compiled functions in place of its own."""
    if target != "c":
        source = render(plan, target)
        return Built({".py": source}, load_source(source))
    if not plan.slow and "gamma" not in plan.closed:
        cause = "C is written for the drift, the diffusion and a closed gamma limit, and this model has none of them"
        raise NotApplicableError("--target c", cause, "Use --target numpy.")
    module, (header, source) = load_source(render(plan)), render_c(plan, stem)
    library = CLibrary(stem, header, source)

    def replace(name: str, compute: Callable[..., Any]) -> None:
        original = getattr(module, name)

        def function(*args: Any, **keywords: Any) -> Any:
            arrays = module._parameters(*{**(original.__kwdefaults__ or {}), **keywords}.values())
            return compute([array.item() for array in arrays], *args)

        function.__kwdefaults__ = original.__kwdefaults__
        setattr(module, name, function)

    for name in _ALONG_X * plan.slow:
        replace(name, lambda p, x, name=name: library.along_x(name, p, x))
    for k, name in enumerate(heavy := _HEAVY * ("gamma" in plan.closed)):
        replace(name, lambda p, k=k: library.heavy_load(p)[k])
    return Built({".c": source, ".h": header}, module, _ALONG_X * plan.slow + heavy)
