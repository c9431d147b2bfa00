"""A SIMD value for numba kernels: `WIDTH` numbers of one type, with elementwise arithmetic.

numba widens scalar integers to 64 bits, and LLVM's loop vectorizer will not hold a sum in
registers across the taps. These operations emit LLVM vector instructions directly, which LLVM
then splits to fit whatever registers the processor has. Integers wrap at their own width.
"""

import hashlib
import operator
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from sdchain.system.errors import ToolError

if numba.config.DISABLE_JIT:
    raise ToolError("sdchain's models are compiled, and cannot run with NUMBA_DISABLE_JIT set")

LANES = 32  # vectors that run side by side
WIDTH = 2 * LANES  # I and Q of each, interleaved
_FEATURES = numba.config.CPU_FEATURES or binding.get_host_cpu_features().flatten()
HAS_AVX512 = "+avx512f" in _FEATURES.split(",")
# A chunk of doubles fills eight registers, which hides the latency of each without a spill.
CHUNK = 64 if HAS_AVX512 else 32
STRIP = CHUNK // 4  # a matrix product keeps four strips of sums in registers
BLOCK = CHUNK // 4  # side of the squares in which (I, Q) pairs are transposed


_PAIR_INSTRUCTIONS = (
    ("+avx512bw", "llvm.x86.avx512.pmaddw.d.512", 16),
    ("+avx2", "llvm.x86.avx2.pmadd.wd", 8),
)
_HELPERS = [Path(__file__).with_name(f"{name}.py") for name in ("simd", "kernels", "front_kernels")]
_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, _HELPERS))).hexdigest()[:8]


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a kernel that releases the GIL, and cache it on disk if anywhere is writable."""
    # numba's cache watches the kernel's own file alone. The digest adds those that it calls.
    function.__qualname__ += f"_{_DIGEST}"
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        return numba.njit(function, **options)


def compiled_without_allocation(function: Callable[..., Any]) -> Any:
    """`compiled`, for a kernel that makes no array.

    numba then counts no references. It would otherwise do so inside the loops, with atomic
    instructions and calls that spill the vector registers.
    """
    return compiled(function, _nrt=False)


class Simd(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Simd({dtype}, {count})")


@register_model(Simd)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Simd) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _is_float(value: Any) -> bool:
    return not isinstance(value.type.element, ir.IntType)


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(first, second, mask)


def _spread(context: Any, builder: Any, value: Any, kind: Any, simd: Simd) -> Any:
    """A scalar copied to every element; a SIMD value as it is."""
    if kind == simd:
        return value
    empty = ir.Constant(context.get_value_type(simd), None)
    scalar = context.cast(builder, value, kind, simd.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, empty, [0] * simd.count)


def _convert(builder: Any, value: Any, element: Any) -> Any:
    """Signed conversion of each element, as in C."""
    target, to_integer = ir.VectorType(element, value.type.count), isinstance(element, ir.IntType)
    if value.type == target:
        return value
    if _is_float(value):
        return (builder.fptosi if to_integer else builder.fptrunc)(value, target)
    if not to_integer:
        return builder.sitofp(value, target)
    narrows = element.width < value.type.element.width
    return builder.trunc(value, target) if narrows else builder.sext(value, target)


def _pointer(context: Any, builder: Any, kind: Any, place: Sequence[Any], count: int) -> Any:
    array, index = place
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), count)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _loader(count: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        """The `count` elements of a contiguous array from flat `index` on."""

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_pointer(context, builder, array, arguments, count), align=1)

        return Simd(array.dtype, count)(array, types.intp), emit

    return load


load, load_chunk, load_strip = _loader(WIDTH), _loader(CHUNK), _loader(STRIP)
load_lanes = _loader(LANES)


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`, converting to the array's type."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        converted = _convert(builder, arguments[2], context.get_data_type(array.dtype))
        place = _pointer(context, builder, array, arguments[:2], value.count)
        builder.store(converted, place, align=1)

    return types.void(array, types.intp, value), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to fetch the cache line of one element, without waiting for it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = builder.bitcast(_pointer(context, builder, array, arguments, 1), cgutils.voidptr_t)
        for_writing, locality, is_data = map(cgutils.int32_t, (1, 2, 1))
        shape = ir.FunctionType(ir.VoidType(), [place.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [place, for_writing, locality, is_data])

    return types.void(array, types.intp), emit


@intrinsic
def times_j(typing: Any, value: Any) -> Any:
    """Each pair (I, Q) as (-Q, I)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        negated = (builder.fneg if _is_float(arguments[0]) else builder.neg)(arguments[0])
        order = [index for i in range(0, value.count, 2) for index in (value.count + i + 1, i)]
        return _shuffle(builder, arguments[0], negated, order)

    return value(value), emit


@intrinsic
def transpose_block(
    typing: Any, source: Any, start: Any, stride: Any, target: Any, place: Any, pitch: Any
) -> Any:
    """Transpose `BLOCK` by `BLOCK` pairs between flat indices, converting to the target's type."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def row(kind: Any, rows: Sequence[Any], number: int) -> Any:
            array, first, step = rows
            index = builder.add(first, builder.mul(step, step.type(number)))
            return _pointer(context, builder, kind, (array, index), 2 * BLOCK)

        element = context.get_data_type(target.dtype)
        loaded = (builder.load(row(source, arguments[:3], n), align=1) for n in range(BLOCK))
        rows = [_convert(builder, value, element) for value in loaded]
        zipped = [
            side + 2 * n + rail for n in range(BLOCK) for side in (0, 2 * BLOCK) for rail in (0, 1)
        ]
        for _ in range(BLOCK.bit_length() - 1):
            rows = [
                _shuffle(builder, rows[n], rows[n + BLOCK // 2], half)
                for n in range(BLOCK // 2)
                for half in (zipped[: 2 * BLOCK], zipped[2 * BLOCK :])
            ]
        for number, value in enumerate(rows):
            builder.store(value, row(target, arguments[3:], number), align=1)

    index = types.intp
    return types.void(source, index, index, target, index, index), emit


def _call(builder: Any, name: str, *values: Any) -> Any:
    shape = ir.FunctionType(values[0].type, [value.type for value in values])
    name = f"llvm.{name}.v{values[0].type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), values)


def _unary(name: str) -> Any:
    @intrinsic
    def operation(typing: Any, value: Any) -> Any:
        return value(value), lambda context, builder, _, arguments: _call(builder, name, *arguments)

    return operation


@intrinsic
def multiply_add(typing: Any, value: Any, factor: Any, total: Any) -> Any:
    """value · factor + total for a scalar factor and any total, fused where the processor can."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        spread = _spread(context, builder, arguments[1], factor, value)
        addend = _spread(context, builder, arguments[2], total, value)
        return _call(builder, "fmuladd", arguments[0], spread, addend)

    return value(value, factor, total), emit


@intrinsic
def pair_products(typing: Any, pairs: Any, factors: Any) -> Any:
    """low·low + high·high, for elements and a scalar that each hold two signed half words."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = arguments[0], _spread(context, builder, arguments[1], factors, pairs)
        features = context.codegen().magic_tuple()[2].split(",")
        for feature, name, count in _PAIR_INSTRUCTIONS if pairs.dtype == types.int32 else ():
            if feature in features:
                return _in_registers(builder, name, count, a, b)
        half = ir.Constant(a.type, [a.type.element.width // 2] * pairs.count)
        low = builder.mul(*(builder.ashr(builder.shl(v, half), half) for v in (a, b)))
        return builder.add(low, builder.mul(*(builder.ashr(v, half) for v in (a, b))))

    return pairs(pairs, factors), emit


def _in_registers(builder: Any, name: str, count: int, a: Any, b: Any) -> Any:
    """Apply an x86 instruction on int16 pairs to each `count` elements in turn."""
    halves = ir.VectorType(ir.IntType(16), 2 * count)
    shape = ir.FunctionType(ir.VectorType(ir.IntType(32), count), [halves, halves])
    function = cgutils.get_or_insert_function(builder.module, shape, name)
    parts = []
    for first in range(0, a.type.count, count):
        pieces = (_shuffle(builder, v, v, range(first, first + count)) for v in (a, b))
        parts.append(builder.call(function, [builder.bitcast(v, halves) for v in pieces]))
    while len(parts) > 1:
        joined = range(2 * parts[0].type.count)
        parts = [_shuffle(builder, parts[n], parts[n + 1], joined) for n in range(0, len(parts), 2)]
    return parts[0]


def _binary(build: Callable[[Any, Any, Any], Any], *operators: Any) -> Any:
    """An operation on a SIMD value and either another of its type or a scalar."""

    @intrinsic
    def operation(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return build(
                builder, arguments[0], _spread(context, builder, arguments[1], right, left)
            )

        return left(left, right), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return (lambda left, right: operation(left, right)) if isinstance(left, Simd) else None

    for symbol in operators:
        overload(symbol, jit_options={"forceinline": True})(choose)
    return operation


def _exceeds(builder: Any, a: Any, b: Any) -> Any:
    """a > b, which is also true where either is NaN."""
    return (builder.fcmp_unordered if _is_float(a) else builder.icmp_signed)(">", a, b)


def _extreme(comparison: str, builder: Any, a: Any, b: Any) -> Any:
    """a if it compares so with b, and else b, even for a NaN: the form that is one instruction."""
    compare = builder.fcmp_ordered if _is_float(a) else builder.icmp_signed
    return builder.select(compare(comparison, a, b), a, b)


fabs, floor, rint = _unary("fabs"), _unary("floor"), _unary("rint")
minimum = _binary(partial(_extreme, "<"))
maximum = _binary(partial(_extreme, ">"))
outside = _binary(lambda do, a, b: do.zext(do.icmp_unsigned(">", a, b), a.type))
"""1 for each integer that is not from 0 to the second operand, and else 0."""
_binary(lambda do, a, b: (do.fadd if _is_float(a) else do.add)(a, b), operator.add)
_binary(lambda do, a, b: (do.fsub if _is_float(a) else do.sub)(a, b), operator.sub)
_binary(lambda do, a, b: (do.fmul if _is_float(a) else do.mul)(a, b), operator.mul)
_binary(lambda do, a, b: do.fdiv(a, b), operator.truediv)
_binary(lambda do, a, b: do.shl(a, b), operator.lshift)
_binary(lambda do, a, b: do.ashr(a, b), operator.rshift)
_binary(lambda do, a, b: do.and_(a, b), operator.and_)
_binary(lambda do, a, b: do.or_(a, b), operator.or_)
_binary(lambda do, a, b: do.xor(a, b), operator.xor)
_binary(
    lambda do, a, b: (do.uitofp if _is_float(a) else do.zext)(_exceeds(do, a, b), a.type),
    operator.gt,
)
