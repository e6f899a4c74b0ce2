"""Operations on memory that numba does not offer. They exist in compiled code only."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

CACHE_LINE = 64  # bytes


@intrinsic  # type: ignore[untyped-decorator]
def assign(typing: Any, target: Any, source: Any) -> Any:
    """Overwrite one record with another. numba's own way goes byte by byte, and compiles slowly."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cgutils.raw_memmove(builder, *values, cgutils.intp_t(1), target.size)
        return context.get_dummy_value()

    return types.none(target, target), lower


@intrinsic  # type: ignore[untyped-decorator]
def narrowed(typing: Any, table: Any, width: Any) -> Any:
    """The start of a contiguous table's memory, as a table of as many shorter rows."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(table)(context, builder, values[0])
        view.shape = builder.insert_value(view.shape, values[1], 1)
        view.strides = builder.insert_value(view.strides, builder.mul(values[1], view.itemsize), 0)
        view.nitems = builder.mul(builder.extract_value(view.shape, 0), values[1])
        return view._getvalue()

    return table(table, types.intp), lower


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing: Any, start: Any, offset: Any) -> Any:
    """Start to bring the byte at an offset from an array or a record into the cache.

    It is only a hint, so any offset is safe.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = values[0]
        if isinstance(start, types.Array):
            data = context.make_array(start)(context, builder, data).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [values[1]])
        options = [cgutils.int32_t(each) for each in (0, 2, 1)]  # to read, keep in L2, data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(each.type for each in options)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, *options])
        return context.get_dummy_value()

    return types.none(start, types.intp), lower


@intrinsic  # type: ignore[untyped-decorator]
def fetch_and_add(typing: Any, counter: Any, amount: Any) -> Any:
    """Add to an array's first entry and return what it was, as one step among threads."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", data, values[1], "seq_cst")

    return counter.dtype(counter, counter.dtype), lower
