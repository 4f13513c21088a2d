"""SIMD for kernels: blocks of eight rows of float32 that stay in vector registers.

numba vectorises loops but cannot hold a part of a matrix product in registers, which costs a
factor of several on matrices this small. LLVM maps these vectors to whatever the processor has.

Matrices are given as pointers with a stride in floats, and nothing checks their bounds. numba's
cache does not see edits to this file: touch the kernels that use it.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

_CHOSEN = getattr(config, "CPU_FEATURES", None)
_FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN

SIDE = 8
#: The columns of a wide block: as many as leave room for it in the registers.
WIDE = 16 if "+avx512f" in _FEATURES else SIDE


class _Registers(types.Type):
    """The type of a block."""

    def __init__(self, width: int) -> None:
        super().__init__(f"wavemend.Block{width}")
        self.width = width


@register_model(_Registers)
class _RegistersModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        row = ir.VectorType(ir.FloatType(), kind.width)
        super().__init__(manager, kind, ir.ArrayType(row, SIDE))


# In a signature, `_block` stands for a block of either width.
_block, _pointer, _index, _real = object(), types.CPointer(types.float32), types.intp, types.float32


class _Code:
    """The few instructions that the operations are made of."""

    def __init__(self, builder: ir.IRBuilder, width: int) -> None:
        self.builder, self.width = builder, width
        self.row = ir.VectorType(ir.FloatType(), width)

    def at(self, pointer: Any, count: int, stride: Any = None) -> Any:
        steps = cgutils.intp_t(count)
        return self.builder.gep(
            pointer, [steps if stride is None else self.builder.mul(steps, stride)]
        )

    def load(self, pointer: Any) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, self.row.as_pointer()), align=4)

    def store(self, pointer: Any, row: Any) -> None:
        self.builder.store(row, self.builder.bitcast(pointer, self.row.as_pointer()), align=4)

    def shuffle(self, a: Any, b: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.VectorType(cgutils.int32_t, self.width)(lanes))

    def splat(self, value: Any) -> Any:
        row = self.builder.insert_element(self.row(None), value, cgutils.int32_t(0))
        return self.shuffle(row, row, [0] * self.width)

    def spread(self, pointer: Any) -> Any:
        return self.splat(self.builder.load(pointer))

    def call(self, name: str, *rows: Any) -> Any:
        kind = ir.FunctionType(self.row, [self.row] * len(rows))
        name = f"llvm.{name}.v{self.width}f32"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, rows)

    def add_product(self, total: Any, a: Any, b: Any) -> Any:
        return self.call("fmuladd", a, b, total)

    def subtract_product(self, total: Any, a: Any, b: Any) -> Any:
        return self.add_product(total, self.builder.fneg(a), b)


def _operation(
    result: Any, *parameters: Any, width: int = SIDE
) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that emits code callable in kernels. It sees blocks as lists of rows.

    Its rows are as wide as those of the blocks that it is given, or else ``width``.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        def typer(context: Any, *kinds: Any) -> Any:
            lanes = next((kind.width for kind in kinds if isinstance(kind, _Registers)), width)

            def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
                given = zip(
                    cgutils.unpack_tuple(builder, packed[0]), kinds, parameters, strict=True
                )
                values = [
                    cgutils.unpack_tuple(builder, value, SIDE)
                    if wanted is _block
                    else context.cast(builder, value, kind, wanted)
                    for value, kind, wanted in given
                ]
                outcome = emit(_Code(builder, lanes), *values)
                if result is types.void:
                    return context.get_dummy_value()
                return cgutils.pack_array(builder, outcome) if result is _block else outcome

            returned = _Registers(lanes) if result is _block else result
            return returned(types.StarArgTuple.from_types(kinds)), generate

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


@_operation(_block, _real, width=WIDE)
def filled_wide(code: _Code, value: Any) -> Any:
    """Return a wide block that holds ``value`` everywhere."""
    return [code.splat(value)] * SIDE


@_operation(_block, _pointer, _index, width=WIDE)
def load_wide(code: _Code, pointer: Any, stride: Any) -> Any:
    """Read a wide block."""
    return [code.load(code.at(pointer, i, stride)) for i in range(SIDE)]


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
        reciprocal = builder.fdiv(code.row([1.0] * SIDE), pivot)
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
