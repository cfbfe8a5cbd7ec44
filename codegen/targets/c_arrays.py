"""The C functions that give a vector or a matrix."""

from collections.abc import Iterator
from math import prod

from orbitq.codegen.function import Function


def array_note(function: Function) -> str:
    count, width = prod(function.shape), function.shape[0]
    takes = f"it takes one set, and n states of {width} values" if function.argument else "it takes n sets"
    size = "".join(f" `size` is {name}." for name in function.sizes)
    return f"Here {takes}. Each gives {count} values, row by row.{size}"


def array_arguments(function: Function) -> list[str]:
    states = ["const double *restrict x"] * bool(function.argument)
    return [*["double size"] * len(function.sizes), "size_t n", *states, "double *restrict out"]


def array_body(function: Function) -> Iterator[str]:
    assert function.call
    count, width = prod(function.shape), function.shape[0] * bool(function.argument)
    first = [*(f"x[{width} * k + {j}]" for j in range(width)), *["size"] * len(function.sizes)]
    yield "int status = FINE;"
    yield "for (size_t k = 0; k < n; k++) {"
    yield f"    const double first[] = {{{', '.join(first or ['0'])}}};"
    yield f"    int own = begin(&job, {'p' if function.argument else 'p + k'});"
    yield from ["    if (!(size > 0 && size <= DBL_MAX)) own = BAD_PARAMETER;"] * len(function.sizes)
    yield f"    if (!own) own = {function.call.c}&job, first, out + {count} * k);"
    yield f"    for (size_t j = 0; j < {count} && own; j++) out[{count} * k + j] = NAN;"
    yield "    status = first_fault(status, own);"
    yield "}"
