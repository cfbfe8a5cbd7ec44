"""Turn a `native` kernel into an object file that needs nothing of Numba."""

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.core import ccallback, cgutils, typing
from numba.core.base import BaseContext
from numba.extending import intrinsic, overload

from orbitq.numerics.compiled.kernels import MAX_LENGTH, Kernel, Kinds, add_multiple

_C_LIBRARY = {"memset", "memcpy", "memmove"}


def _keep_rolled(branch: ir.Instruction) -> None:
    """Unrolled, the loop that ends in this branch would spend longer on its preamble than on a short row."""
    module = branch.module
    rolled = module.add_metadata(["llvm.loop.unroll.disable"])
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, rolled)
    branch.set_metadata("llvm.loop", loop)


def _in_lanes(context: BaseContext, builder: ir.IRBuilder, call: typing.Signature, args: list[ir.Value]) -> object:
    """Fours, then a pair, then one. LLVM's own vector loops spend longer on a short row's checks than on the row."""
    target, source = (context.make_array(call.args[k])(context, builder, args[k]).data for k in (0, 2))
    factor, count = args[1], args[3]

    def add(start: ir.Value, lanes: int) -> None:
        kind = ir.VectorType(ir.DoubleType(), lanes)
        own, other = (builder.bitcast(builder.gep(row, [start]), kind.as_pointer()) for row in (target, source))
        factors = kind(ir.Undefined)
        for lane in range(lanes):
            factors = builder.insert_element(factors, factor, count.type(lane))
        product = builder.fmul(factors, builder.load(other, align=8))
        builder.store(builder.fadd(builder.load(own, align=8), product), own, align=8)

    with cgutils.for_range(builder, builder.ashr(count, count.type(2))) as loop:
        add(builder.shl(loop.index, count.type(2)), 4)
        body = builder.block
    _keep_rolled(body.terminator)
    for lanes in (2, 1):
        with builder.if_then(builder.icmp_signed("!=", builder.and_(count, count.type(lanes)), count.type(0))):
            add(builder.and_(count, count.type(-2 * lanes)), lanes)
    return context.get_dummy_value()


def _typed(context: object, target: object, factor: object, source: object, count: object) -> object:
    rows = all(row == numba.float64[::1] for row in (target, source))
    return (numba.void(target, numba.float64, source, numba.intp), _in_lanes) if rows else None


_add_multiple = intrinsic(_typed)
overload(add_multiple, inline="always")(
    lambda target, factor, source, count: (
        lambda target, factor, source, count: _add_multiple(target, factor, source, count)
    )
)


def c_function(function: Kernel, kinds: Kinds) -> ccallback.CFunc:
    """The kernel as a C function, which takes an array as its address and its lengths."""
    names, types, passed = [], [], []
    for k, kind in enumerate(kinds):
        lengths = [f"a{k}_{axis}" for axis in range(kind[1] if kind else 0)]
        names += [f"a{k}", *lengths]
        types += [numba.types.CPointer(numba.from_dtype(np.dtype(kind[0]))) if kind else numba.intp]
        types += [numba.intp] * len(lengths)
        shape = "".join(f"{length} & {MAX_LENGTH}, " for length in lengths)  # so LLVM knows that none is negative
        passed.append(f"carray(a{k}, ({shape}))" if kind else f"a{k}")
    # Inlining shows LLVM that no array is owned, so that it drops Numba's reference counts.
    kernel = numba.njit(error_model="numpy", forceinline=True)(function)
    scope = {"__name__": __name__, "carray": numba.carray, "kernel": kernel}
    exec(f"def entry({', '.join(names)}): return kernel({', '.join(passed)})", scope)
    return numba.cfunc(numba.intp(*types), error_model="numpy")(scope["entry"])


def object_file(entry: ccallback.CFunc, name: str, machine: llvm.TargetMachine) -> bytes | None:
    """The C function `entry`, as `name`. None if it calls into Numba, and so cannot stand alone."""
    module = llvm.parse_assembly(entry.inspect_llvm())
    for value in (*module.functions, *module.global_variables):
        if value.name == entry.native_name:
            value.name = name
        elif not value.is_declaration:
            value.linkage = "internal"
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    builder.getModulePassManager().run(module, builder)
    needed = {value.name for value in (*module.functions, *module.global_variables) if value.is_declaration}
    if any(not symbol.startswith("llvm.") for symbol in needed - _C_LIBRARY):
        return None
    return bytes(machine.emit_object(module))
