"""Eight floats that move as one, for numba kernels.

A GARCH recursion is serial in time, but eight windows or paths can take each step together. `Lanes` has the
arithmetic of a float, so kernels read as scalar code. It is LLVM's portable vector type, which becomes
AVX-512, AVX2 or NEON instructions as the machine allows. Only `total` mixes lanes, so no window's
result depends on its neighbours.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model
from numpy.typing import NDArray

WIDTH = 8  # floats in a vector, as in the widest registers (AVX-512)
GROUPS = 4  # vectors that a simulation steps together; a single one would wait on its own square roots

# These types exist only inside compiled code, so these names serve annotations alone.
# Lanes is one vector, and Registers is a row of them.
Lanes = Any
Registers = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_LANE = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    """numba's type for a vector of floats, in double or single precision."""

    def __init__(self, scalar: Any, layout: Any) -> None:
        super().__init__(f"Lanes({scalar})")
        self.scalar, self.layout = scalar, layout


class _MaskType(types.Type):  # type: ignore[misc]
    """numba's type for a vector of booleans, which a comparison of Lanes gives."""

    layout = _BITS


class _RegistersType(types.Type):  # type: ignore[misc]
    """numba's type for a row of Lanes."""

    def __init__(self, entry: _LanesType) -> None:
        super().__init__(f"Registers({entry.scalar})")
        self.entry, self.layout = entry, entry.layout.as_pointer()


_lanes = _LanesType(types.float64, _VECTOR)
_singles = _LanesType(types.float32, ir.VectorType(ir.FloatType(), WIDTH))
_mask, _registers = _MaskType("Mask"), _RegistersType(_lanes)
for _kind in (_LanesType, _MaskType, _RegistersType):
    register_model(_kind)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.layout))


def lane_rows(count: int) -> NDArray[np.float64]:
    """Return an empty (count, WIDTH) array, aligned so that no row straddles two cache lines."""
    memory = np.empty((count + 1) * WIDTH)
    skip = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[skip : skip + count * WIDTH].reshape(count, WIDTH)


def fill_lanes(array: NDArray[Any]) -> NDArray[Any]:
    """Return a copy whose last axis is padded to a multiple of WIDTH by repeating its last entry."""
    count = array.shape[-1]
    return array.take(np.arange(count + -count % WIDTH), axis=-1, mode="clip")


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Return a function for kernels. `definition` maps argument types to a signature and a code emitter."""
    return extending.intrinsic(prefer_literal=definition.__name__.endswith("registers"))(definition)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: _LanesType = _lanes) -> Any:
    """Return the LLVM value as a vector of the `wanted` precision, repeating a scalar in every lane."""
    if kind == wanted:
        return value
    if isinstance(kind, _LanesType):
        return (builder.fptrunc if wanted == _singles else builder.fpext)(value, wanted.layout)
    scalar = context.cast(builder, value, kind, wanted.scalar)
    first = builder.insert_element(wanted.layout(None), scalar, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, WIDTH)(None))


def _declare(function: Any, count: int, typer: Any) -> None:
    """Tell numba that on `count` arguments `function` returns the type that `typer` gives, if any."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        # numba tries the templates for this target before its many generic ones, which saves compile time.
        metadata: ClassVar[dict[str, str]] = {"target": "cpu"}

        def generic(self, arguments: Any, keywords: Any) -> Any:
            result = typer(*arguments) if len(arguments) == count and not keywords else None
            return None if result is None else result(*arguments)

    infer_global(function)(Template)


def _vector_type(sides: Any) -> Any:
    """Return the type of the operands that are not numbers, if they are Lanes of one precision."""
    kinds = {side for side in sides if not isinstance(side, types.Number)}
    return kinds.pop() if kinds in ({_lanes}, {_singles}) else None


def _define_arithmetic(function: Any, emit: Any, compares: bool = False) -> None:
    """Define a binary operator on Lanes, either side of which may be a scalar."""

    def typer(*sides: Any) -> Any:
        return _mask if compares and _vector_type(sides) else _vector_type(sides)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, wanted = zip(values, signature.args, strict=True), _vector_type(signature.args)
        return emit(builder, *(_as_vector(context, builder, *pair, wanted) for pair in pairs))

    _declare(function, 2, typer)
    for sides in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *sides)(lower)


def _define(function: Any, typer: Any, kinds: tuple[Any, ...], emit: Any) -> None:
    """Define `function` for these kinds of argument. `typer` gives the result's type, and `emit` its code."""
    _declare(function, len(kinds), typer)
    lower_builtin(function, *kinds)(lambda context, builder, signature, values: emit(builder, *values))


def _call(builder: Any, name: str, vector: Any) -> Any:
    """Return the result of LLVM's built-in function of this name on a vector."""
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [vector])


# Python's operators, taught to numba for Lanes, masks and Registers.
for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        # "contract" allows fused multiply-add, and no reordering.
        _define_arithmetic(
            _function,
            lambda builder, x, y, op=_instruction: getattr(builder, op)(x, y, flags=["contract"]),
        )
for _function, _sign in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.ge, ">=")):
    _define_arithmetic(
        _function, lambda builder, x, y, sign=_sign: builder.fcmp_ordered(sign, x, y), compares=True
    )
_define_arithmetic(max, lambda builder, x, y: builder.select(builder.fcmp_ordered(">", y, x), y, x))
_define_arithmetic(min, lambda builder, x, y: builder.select(builder.fcmp_ordered("<", y, x), y, x))

_define(
    operator.neg, lambda x: _lanes if x == _lanes else None, (_LanesType,), lambda builder, x: builder.fneg(x)
)
_define(
    abs,
    lambda x: _lanes if x == _lanes else None,
    (_LanesType,),
    lambda builder, x: _call(builder, "fabs", x),
)
_define(
    operator.invert, lambda x: _mask if x == _mask else None, (_MaskType,), lambda builder, x: builder.not_(x)
)
for _function, _emit in ((operator.and_, ir.IRBuilder.and_), (operator.or_, ir.IRBuilder.or_)):
    _define(_function, lambda x, y: _mask if x == y == _mask else None, (_MaskType, _MaskType), _emit)
_define(
    operator.getitem,
    lambda row, index: row.entry if isinstance(row, _RegistersType) else None,
    (_RegistersType, types.Integer),
    lambda builder, row, index: builder.load(builder.gep(row, [index])),
)
_define(
    operator.setitem,
    lambda row, index, value: types.none if isinstance(row, _RegistersType) and value == row.entry else None,
    (_RegistersType, types.Integer, _LanesType),
    lambda builder, row, index, value: builder.store(value, builder.gep(row, [index])),
)


def _zeroed_row(count: Any, entry: _LanesType) -> Any:
    """Return the signature and the code emitter of a function that makes Registers on the stack."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = ir.ArrayType(entry.layout, count.literal_value)
        return builder.bitcast(cgutils.alloca_once_value(builder, row(None)), entry.layout.as_pointer())

    return (_RegistersType(entry)(count), emit) if isinstance(count, types.IntegerLiteral) else None


@intrinsic
def registers(typing: Any, count: Any) -> Any:
    """Return a row of `count` zeroed Lanes on the stack, which the compiler keeps in registers if it can."""
    return _zeroed_row(count, _lanes)


@intrinsic
def single_registers(typing: Any, count: Any) -> Any:
    """Return `registers` in single precision. Their Lanes take half the room, and are for arithmetic."""
    return _zeroed_row(count, _singles)


@intrinsic
def like(typing: Any, model: Any, value: Any) -> Any:
    """Return a number or Lanes as Lanes of the same precision as `model`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[1], value, model)

    return model(model, value), emit


@intrinsic
def as_registers(typing: Any, rows: Any) -> Any:
    """Return an array from `lane_rows` as a row of Lanes that shares its memory."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(_address(context, builder, rows, values[0], _LANE(0)), _VECTOR.as_pointer())

    return (_registers(rows), emit) if _holds_floats(rows) else None


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """Return Lanes that all hold the same number."""
    return _lanes(number), lambda context, builder, _, values: _as_vector(context, builder, values[0], number)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` in the lanes where the mask is true, and `otherwise` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = zip(values[1:], (chosen, otherwise), strict=True)
        return builder.select(values[0], *(_as_vector(context, builder, *side) for side in sides))

    return _lanes(mask, chosen, otherwise), emit


@intrinsic
def any_of(typing: Any, mask: Any) -> Any:
    """Return whether the mask is true in any lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(mask), emit


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """Return the sum of the lanes, added from first to last."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return reduce(
            builder.fadd, [builder.extract_element(values[0], _LANE(lane)) for lane in range(WIDTH)]
        )

    return types.float64(_lanes), emit


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return _lanes(_lanes), lambda context, builder, _, values: _call(builder, "sqrt", values[0])


@intrinsic
def log(typing: Any, value: Any) -> Any:
    """Return each lane's logarithm. It takes eight calls to the C library, so keep it out of inner loops."""
    return _lanes(_lanes), lambda context, builder, _, values: _call(builder, "log", values[0])


@intrinsic
def exp(typing: Any, value: Any) -> Any:
    """Return each lane's exponential. It is as slow as `log`."""
    return _lanes(_lanes), lambda context, builder, _, values: _call(builder, "exp", values[0])


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Return a pointer to array.flat[index]."""
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _holds_floats(array: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C")


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """Return array.flat[start : start + WIDTH] as Lanes, without checking bounds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return (_lanes(array, types.intp), emit) if _holds_floats(array) else None


@intrinsic
def store(typing: Any, array: Any, start: Any, step: Any, value: Any) -> Any:
    """Set array.flat[start + lane * step] = value[lane] for each lane, without checking bounds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, *values[:2])
        for lane in range(WIDTH):
            builder.store(builder.extract_element(values[3], _LANE(lane)), address)
            address = builder.gep(address, [values[2]])

    return (types.none(array, types.intp, types.intp, _lanes), emit) if _holds_floats(array) else None


@intrinsic
def look_up(typing: Any, table: Any, indices: Any, start: Any) -> Any:
    """Return table[indices.flat[start : start + WIDTH]] for unsigned indices, without checking bounds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, indices, *values[1:])
        vector = _VECTOR(None)
        for lane in range(WIDTH):
            index = builder.zext(builder.load(builder.gep(first, [_LANE(lane)])), ir.IntType(64))
            entry = builder.load(_address(context, builder, table, values[0], index))
            vector = builder.insert_element(vector, entry, _LANE(lane))
        return vector

    return (_lanes(table, indices, types.intp), emit) if _holds_floats(table) else None
