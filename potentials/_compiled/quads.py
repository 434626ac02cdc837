"""Four doubles in one vector register, for compiled loops. This is the package's only hand-written LLVM.

A quad is x, y, z and a zero, or any four numbers that lie side by side. Quads add, subtract and multiply
lane by lane. Four of them, transposed, hold one quantity of four pairs each. numba has no such type, and
does not vectorise a loop that looks its numbers up.

Beside the best scalar loops that were tried, quads save a sixth of relaxing a cell of zirconia, a seventh of
one of iron and a ninth of one of argon (`benchmarks.speed`: lammps-2591, iron-16001 and lj-5279). Without
them, each of those takes over a tenth longer.

Each intrinsic returns its signature, and a function that emits its instructions when a loop is compiled.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types

Quad: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_LANE = ir.IntType(32)
_numba: Any = extending  # It has no annotations.
_intrinsic: Callable[[Any], Any] = extending.intrinsic


class _QuadType(types.Type):  # type: ignore[misc]
    pass


_QUAD = _QuadType("quad")
_numba.register_model(_QuadType)(lambda manager, kind: _numba.models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """That of the quad in the array which is the first argument, at the flat index which is the second."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Four of the eight lanes of two quads, of which the second has the numbers 4 to 7."""
    return builder.shuffle_vector(first, second, ir.VectorType(_LANE, 4)(lanes))


@_intrinsic
def load_at(_: Any, array: Any, start: Any) -> Any:
    """`array.flat[start : start + 4]` of a contiguous array. No index is checked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _QUAD(array, types.uint64), emit


@_intrinsic
def store_at(_: Any, array: Any, start: Any, quad: Any) -> Any:
    """The reverse of `load_at`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.uint64, _QUAD), emit


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    """The value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        in_first_lane = builder.insert_element(_VECTOR(None), arguments[0], _LANE(0))
        return _shuffled(builder, in_first_lane, in_first_lane, [0, 0, 0, 0])

    return _QUAD(types.float64), emit


@_intrinsic
def lane(_: Any, quad: Any, n: Any) -> Any:
    """The n-th number of a quad."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_QUAD, types.int32), emit


@_intrinsic
def transposed(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The columns of four rows."""

    def emit(context: Any, builder: Any, signature: Any, rows: Any) -> Any:
        columns = []
        for half in ([0, 1, 4, 5], [2, 3, 6, 7]):
            of_a_and_c = _shuffled(builder, rows[0], rows[2], half)  # First a₀ a₁ c₀ c₁.
            of_b_and_d = _shuffled(builder, rows[1], rows[3], half)  # First b₀ b₁ d₀ d₁.
            columns.append(_shuffled(builder, of_a_and_c, of_b_and_d, [0, 4, 2, 6]))
            columns.append(_shuffled(builder, of_a_and_c, of_b_and_d, [1, 5, 3, 7]))
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_QUAD, 4)(_QUAD, _QUAD, _QUAD, _QUAD), emit


@_intrinsic
def squares(_: Any, x: Any, y: Any, z: Any) -> Any:
    """x² + y² + z², rounded as in NumPy, so that a pair at its cutoff falls on the same side."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # numba lets an instruction without flags fuse with another. This flag changes no value.
        xx, yy, zz = (builder.fmul(each, each, flags=("nsz",)) for each in arguments)
        return builder.fadd(builder.fadd(xx, yy, flags=("nsz",)), zz, flags=("nsz",))

    return _QUAD(_QUAD, _QUAD, _QUAD), emit


def _define_operator(python_operator: Any, instruction: str) -> None:
    """Let an operator between two quads stand for an LLVM instruction."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))

    @_intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        return _QUAD(_QUAD, _QUAD), emit

    def for_types(first, second):  # type: ignore[no-untyped-def]  # numba wants the lambda's very signature.
        if first == second == _QUAD:
            return lambda first, second: apply(first, second)
        return None

    _numba.overload(python_operator)(for_types)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
