"""What each target writes, and the module through which it is validated."""

from collections.abc import Callable, Mapping
from functools import partial
from types import ModuleType
from typing import Any

from numpy.typing import ArrayLike

from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.targets.c import render_c
from orbitq.codegen.targets.c_library import CLibrary
from orbitq.codegen.targets.rendering import load_source, render
from orbitq.language.errors import NotApplicableError

SUFFIXES = {"numpy": (".py",), "numba": (".py",), "c": (".c", ".h")}


class Built:
    """The files' `texts` by suffix, and the `names` of the public functions that they define."""

    comment = "# {}"

    def __init__(self, plan: Plan, target: str, stem: str) -> None:
        self.plan, self.texts = plan, {".py": render(plan, target)}
        self.module: ModuleType = load_source(self.texts[".py"])
        own = {name for name, member in vars(self.module).items() if hasattr(member, "__kwdefaults__")}
        self.names = {name for name in own if name[0] != "_" and self.function(name).__module__ == self.module.__name__}

    def function(self, name: str) -> Callable[..., Any]:
        return getattr(self.module, name)  # type: ignore[no-any-return]

    def arguments(self, keywords: Mapping[str, ArrayLike]) -> list[float]:
        """What the formulas are handed when a function is called with these keywords."""
        defaults = getattr(self.module, self.plan.functions[0].name).__kwdefaults__ or {}
        return [array.item() for array in self.module._parameters(*{**defaults, **keywords}.values())]


class BuiltInC(Built):
    """The NumPy module turns keywords into the fields of the struct, and the compiled functions do the rest."""

    comment = "// {}"

    def __init__(self, plan: Plan, target: str, stem: str) -> None:
        if not plan.slow and "gamma" not in plan.closed:
            cause = (
                "C is written for the drift, the diffusion and a closed gamma limit, and this model has none of them"
            )
            raise NotApplicableError("--target c", cause, "Use --target numpy.")
        self._compiled: dict[str, Callable[..., Any]] = {}
        super().__init__(plan, "numpy", stem)
        header, source = render_c(plan, stem)
        self.library, self.texts = CLibrary(stem, header, source), {".c": source, ".h": header}
        for name in ("drift", "diffusion", "drift_and_diffusion") if plan.slow else ():
            self._compiled[name] = partial(self.library.along_x, name)
        for k, name in enumerate(("critical", "gamma_shape", "gamma_rate") if "gamma" in plan.closed else ()):
            self._compiled[name] = lambda fields, k=k: self.library.heavy_load(fields)[k]
        self.names = set(self._compiled)

    def function(self, name: str) -> Callable[..., Any]:
        if name not in self._compiled:
            return super().function(name)
        return lambda *args, **keywords: self._compiled[name](self.arguments(keywords), *args)

    def arguments(self, keywords: Mapping[str, ArrayLike]) -> list[float]:
        return super().arguments(keywords) if keywords else self.library.defaults(len(self.plan.signature.arguments))


def build(plan: Plan, target: str, stem: str) -> Built:
    return (BuiltInC if target == "c" else Built)(plan, target, stem)
