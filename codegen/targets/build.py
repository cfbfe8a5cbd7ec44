"""What each target writes, and the module through which it is validated."""

from collections.abc import Callable, Mapping, Sequence
from ctypes import c_double
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from orbitq.codegen.function import Function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.signature import identifiers
from orbitq.codegen.runtime.described import named_law
from orbitq.codegen.runtime.numbers import Floats
from orbitq.codegen.targets.c import column_names_in_c, function_names_in_c, render_c
from orbitq.codegen.targets.c_chains import LAW_KINDS, law_fields
from orbitq.codegen.targets.c_library import CLaw, CLibrary
from orbitq.codegen.targets.rendering import load_source, render
from orbitq.language.errors import NotApplicableError
from orbitq.language.kinds import TomlTable

SUFFIXES = {"numpy": (".py",), "numba": (".py",), "c": (".c", ".h")}
FAST_FLAGS = ("-O3", "-march=native", "-fno-math-errno")
"""Those that the manual recommends for C."""


class Built:
    """The files' `texts` by suffix, and the `names` of the public functions that they define."""

    comment = "# {}"

    def __init__(self, plan: Plan, target: str, shared: bool = False) -> None:
        self.plan, self.texts = plan, {".py": render(plan, target, shared=shared)}
        self.module: ModuleType = load_source(self.texts[".py"])
        own = {name for name, member in vars(self.module).items() if hasattr(member, "__kwdefaults__")}
        self.names = {
            name for name in own if name[0] != "_" and vars(self.module)[name].__module__ == self.module.__name__
        }
        defaults = getattr(self.module, plan.functions[0].name).__kwdefaults__ or {}
        self.defaults = {
            name: defaults[name] for name in map(plan.signature.names.__getitem__, plan.signature.keywords)
        }

    def function(self, name: str) -> Callable[..., Any]:
        return getattr(self.module, name)  # type: ignore[no-any-return]

    def for_arrays(self, function: Function) -> list[Callable[..., Any]]:
        """Each way to call it with arrays of parameters."""
        return [] if function.gives == "roots" else [self.function(function.name)]

    def keywords(self, values: Mapping[str, float], laws: Mapping[str, TomlTable]) -> dict[str, Any]:
        """The module's own for these parameters, and for these laws by their symbols."""
        names = self.plan.signature.names
        symbols = identifiers(laws, names.values())
        return {names[name]: value for name, value in values.items()} | {symbols[s]: law for s, law in laws.items()}

    def arguments(self, keywords: Mapping[str, ArrayLike]) -> list[Any]:
        """What the formulas are handed when a function is called with these keywords."""
        return list(self.module._parameters(**{name: keywords.get(name, own) for name, own in self.defaults.items()}))


class BuiltInC(Built):
    """The NumPy module turns keywords into the fields of the struct, and the compiled functions do the rest."""

    comment = "// {}"

    def __init__(self, plan: Plan, stem: str, flags: Sequence[str] = ("-O1",)) -> None:
        super().__init__(plan, "numpy", shared=True)
        header, source = render_c(plan, stem)
        self.library, self.texts = CLibrary(stem, header, source, flags), {".c": source, ".h": header}
        self._functions, self._names = {one.name: one for one in plan.functions}, function_names_in_c(plan)
        self._twins, self._laws, self._structs = column_names_in_c(plan), law_fields(plan), dict[str, CLaw]()

    def _law(self, symbol: str, keywords: Mapping[str, Any]) -> Floats:
        """The bytes of its struct, read as doubles. The struct is kept, as it owns the array of its fields."""
        (name,), law = self.keywords({}, {symbol: {}}), CLaw()
        if table := keywords.get(name):
            numbers = named_law(symbol, table).numbers
            law = CLaw(list(LAW_KINDS).index(table["law"]), len(numbers), (c_double * len(numbers))(*numbers))
        return np.frombuffer(bytes(self._structs.setdefault(repr(table), law)))

    def prepared(self, function: Function, args: Sequence[Any], keywords: Mapping[str, ArrayLike]) -> Callable[[], Any]:
        """The call, with its structs filled."""
        words = [word for symbol in self._laws for word in self._law(symbol, keywords)]
        structs = np.stack(np.broadcast_arrays(*self.arguments(keywords), *words), axis=-1)
        if function.gives == "array":
            sizes = [keywords.get(name, default) for name, default in function.sizes.items()]
            return self.library.call_array(self._names[function.name], function, structs, args, sizes)
        return self.library.call(self._names[function.name], function, structs, args, len(self.plan.phases))

    def by_columns(
        self, function: Function, orders: Sequence[int], keywords: Mapping[str, ArrayLike]
    ) -> Callable[[], Any]:
        return self.library.call_by_columns(self._twins[function.name], self.arguments(keywords), orders)

    def for_arrays(self, function: Function) -> list[Callable[..., Any]]:
        if function.name not in self._twins:
            return [self.function(function.name)] * (not function.argument and function.gives in ("value", "array"))
        return [self.function(function.name), lambda *orders, **keywords: self.by_columns(function, orders, keywords)()]

    def function(self, name: str) -> Callable[..., Any]:
        if name not in self._functions:
            raise AttributeError(name)
        return lambda *args, **keywords: self.prepared(self._functions[name], args, keywords)()

    def arguments(self, keywords: Mapping[str, ArrayLike]) -> list[Any]:
        return (
            super().arguments(keywords)
            if keywords
            else self.library.defaults(len(self.plan.signature.arguments), len(self._laws))
        )


def build(plan: Plan, target: str, stem: str, *, shared: bool = False) -> Built:
    if target == "c" and not plan.signature.arguments:
        cause = "the model has no parameter for the struct that C's functions take"
        raise NotApplicableError(plan.stages.model.source, cause, "Make a rate a parameter, or use --target numpy.")
    return BuiltInC(plan, stem) if target == "c" else Built(plan, target, shared)
