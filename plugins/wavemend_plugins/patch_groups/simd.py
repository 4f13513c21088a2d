"""SIMD for kernels: an 8×8 block of float32 that stays in vector registers, and its operations.

numba vectorises loops but cannot hold a part of a matrix product in registers, which costs a
factor of several on matrices this small. LLVM maps these vectors to whatever the processor has.

Matrices are given as pointers with a stride in floats, and nothing checks their bounds. numba's
cache does not see edits to this file: touch the kernels that use it.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

SIDE = 8
_ROW = ir.VectorType(ir.FloatType(), SIDE)
_BLOCK = ir.ArrayType(_ROW, SIDE)


class _RegistersType(types.Type):
    def __init__(self) -> None:
        super().__init__("wavemend.Block")


@register_model(_RegistersType)
class _RegistersModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _BLOCK)


_block, _pointer, _index, _real = (
    _RegistersType(),
    types.CPointer(types.float32),
    types.intp,
    types.float32,
)


class _Code:
    """The few instructions that the operations are made of."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def at(self, pointer: Any, count: int, stride: Any = None) -> Any:
        steps = cgutils.intp_t(count)
        return self.builder.gep(
            pointer, [steps if stride is None else self.builder.mul(steps, stride)]
        )

    def load(self, pointer: Any) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, _ROW.as_pointer()), align=4)

    def store(self, pointer: Any, row: Any) -> None:
        self.builder.store(row, self.builder.bitcast(pointer, _ROW.as_pointer()), align=4)

    def shuffle(self, a: Any, b: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.VectorType(cgutils.int32_t, SIDE)(lanes))

    def splat(self, value: Any) -> Any:
        row = self.builder.insert_element(_ROW(None), value, cgutils.int32_t(0))
        return self.shuffle(row, row, [0] * SIDE)

    def spread(self, pointer: Any) -> Any:
        return self.splat(self.builder.load(pointer))

    def call(self, name: str, *rows: Any) -> Any:
        kind = ir.FunctionType(_ROW, [_ROW] * len(rows))
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}.v8f32")
        return self.builder.call(function, rows)

    def add_product(self, total: Any, a: Any, b: Any) -> Any:
        return self.call("fmuladd", a, b, total)

    def subtract_product(self, total: Any, a: Any, b: Any) -> Any:
        return self.add_product(total, self.builder.fneg(a), b)


def _operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that emits code callable in kernels. It sees blocks as lists of rows."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = []
            given = zip(cgutils.unpack_tuple(builder, packed[0]), signature.args[0], strict=True)
            for (value, kind), wanted in zip(given, parameters, strict=True):
                cast = context.cast(builder, value, kind, wanted)
                values.append(
                    cgutils.unpack_tuple(builder, cast, SIDE) if wanted is _block else cast
                )
            outcome = emit(_Code(builder), *values)
            if result is types.void:
                return context.get_dummy_value()
            return cgutils.pack_array(builder, outcome) if result is _block else outcome

        def typer(context: Any, *kinds: Any) -> Any:
            return result(types.StarArgTuple.from_types(kinds)), generate

        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return decorate


def _address(context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return _pointer(array), generate


#: Returns a pointer to the start of a float32 array, which must be an argument of the kernel.
address: Any = intrinsic(_address)


@_operation(_pointer, _pointer, _index)
def shifted(code: _Code, pointer: Any, count: Any) -> Any:
    """Return the pointer ``count`` floats further on."""
    return code.at(pointer, 1, count)


@_operation(types.void, _pointer, _pointer)
def copy_row(code: _Code, source: Any, target: Any) -> None:
    """Copy eight floats."""
    code.store(target, code.load(source))


@_operation(types.void, _pointer, _real, _pointer, _pointer)
def add_row(code: _Code, target: Any, factor: Any, a: Any, b: Any) -> None:
    """Add factor·a·b to eight floats."""
    scaled = code.builder.fmul(code.splat(factor), code.load(a))
    code.store(target, code.add_product(code.load(target), scaled, code.load(b)))


@_operation(_block, _real)
def filled(code: _Code, value: Any) -> Any:
    """Return a block that holds ``value`` everywhere."""
    return [code.splat(value)] * SIDE


@_operation(_block, _pointer, _index)
def load(code: _Code, pointer: Any, stride: Any) -> Any:
    """Read a block."""
    return [code.load(code.at(pointer, i, stride)) for i in range(SIDE)]


@_operation(types.void, _pointer, _index, _block)
def store(code: _Code, pointer: Any, stride: Any, rows: Any) -> None:
    """Write a block."""
    for i, row in enumerate(rows):
        code.store(code.at(pointer, i, stride), row)


@_operation(_block, _block, _real, _block)
def add_scaled(code: _Code, a: Any, factor: Any, b: Any) -> Any:
    """Return a + factor·b."""
    return [code.add_product(x, code.splat(factor), y) for x, y in zip(a, b, strict=True)]


@_operation(_block, _block)
def column_sums(code: _Code, rows: Any) -> Any:
    """Return a block whose every row is the sum of the rows."""
    while len(rows) > 1:
        rows = [code.builder.fadd(a, b) for a, b in zip(rows[::2], rows[1::2], strict=True)]
    return rows * SIDE


@_operation(_block, _block)
def transposed(code: _Code, rows: Any) -> Any:
    """Return the transpose, by swapping the off-diagonal halves of ever larger squares."""
    for size in (1, 2, 4):
        upper = [SIDE + j - size if j & size else j for j in range(SIDE)]
        lower = [SIDE + j if j & size else j + size for j in range(SIDE)]
        rows = [
            code.shuffle(rows[i & ~size], rows[i | size], lower if i & size else upper)
            for i in range(SIDE)
        ]
    return rows


@_operation(_block, _block, _pointer, _pointer)
def add_outer(code: _Code, rows: Any, column: Any, row: Any) -> Any:
    """Return the block plus the outer product of two rows."""
    right = code.load(row)
    return [
        code.add_product(total, code.spread(code.at(column, i)), right)
        for i, total in enumerate(rows)
    ]


@_operation(_block, _block, _pointer, _index, _pointer)
def subtract_outer(code: _Code, rows: Any, column: Any, stride: Any, row: Any) -> Any:
    """Return the block minus the outer product of a strided column and a row."""
    right = code.load(row)
    return [
        code.subtract_product(total, code.spread(code.at(column, i, stride)), right)
        for i, total in enumerate(rows)
    ]


@_operation(_block, _block, _pointer, _index, _real)
def add_squared_differences(code: _Code, rows: Any, pointer: Any, stride: Any, value: Any) -> Any:
    """Return the block plus (the block at ``pointer`` − value)²."""
    centre = code.splat(value)
    gaps = [code.builder.fsub(centre, code.load(code.at(pointer, i, stride))) for i in range(SIDE)]
    return [code.add_product(total, gap, gap) for total, gap in zip(rows, gaps, strict=True)]


@_operation(_block, _block, _real)
def cholesky(code: _Code, rows: Any, floor: Any) -> Any:
    """Return the upper factor U with its diagonal inverted; no pivot falls below ``floor``."""
    builder, least = code.builder, code.splat(floor)
    for i in range(SIDE):
        pivot = code.shuffle(rows[i], rows[i], [i] * SIDE)
        pivot = builder.select(builder.fcmp_ordered(">", pivot, least), pivot, least)
        # The rows below wait only for the division; the root is taken meanwhile.
        reciprocal = builder.fdiv(_ROW([1.0] * SIDE), pivot)
        ratios = builder.fmul(rows[i], reciprocal)
        for j in range(i + 1, SIDE):
            rows[j] = code.subtract_product(
                rows[j], code.shuffle(rows[i], rows[i], [j] * SIDE), ratios
            )
        root = code.call("sqrt", reciprocal)
        lanes = [SIDE + j if j == i else j for j in range(SIDE)]
        rows[i] = code.shuffle(builder.fmul(rows[i], root), root, lanes)
    return rows


def _substitute(code: _Code, rows: Any, factor: Any, stride: Any, order: list[int]) -> Any:
    for done, i in enumerate(order):
        for k in order[:done]:
            entry = code.at(code.at(factor, min(i, k), stride), max(i, k))
            rows[i] = code.subtract_product(rows[i], code.spread(entry), rows[k])
        rows[i] = code.builder.fmul(rows[i], code.spread(code.at(code.at(factor, i, stride), i)))
    return rows


@_operation(_block, _block, _pointer, _index)
def solve_lower(code: _Code, rows: Any, factor: Any, stride: Any) -> Any:
    """Return U⁻ᵀ times the block, for a stored result of `cholesky`."""
    return _substitute(code, rows, factor, stride, list(range(SIDE)))


@_operation(_block, _block, _pointer, _index)
def solve_upper(code: _Code, rows: Any, factor: Any, stride: Any) -> Any:
    """Return U⁻¹ times the block, for a stored result of `cholesky`."""
    return _substitute(code, rows, factor, stride, list(range(SIDE))[::-1])
