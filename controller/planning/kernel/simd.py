"""SIMD vector operations for Numba code.

These are LLVM's generic vectors, which it compiles to NEON, AVX or whatever the processor has.
LLVM's automatic vectorisation is slower here, because it adds overlap checks and a scalar tail that
take longer than our short loops. Nothing here checks bounds: the caller pads its rows.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from controller.planning.kernel.mdp import LANES

typed: Callable[[Any], Any] = intrinsic


class Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        vector = ir.VectorType(element, LANES)
        super().__init__(manager, lanes, vector)  # type: ignore[no-untyped-call]


NUMBERS, LEVELS, MASK = Lanes(types.float32), Lanes(types.int8), Lanes(types.boolean)
FUSED = ("contract",)


def _broadcast(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    """Copy a scalar into every lane. A vector is returned as it is."""
    if given == wanted:
        return value
    number = context.cast(builder, value, given, wanted.element)
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    blank = ir.Constant(context.get_value_type(wanted), None)
    first = builder.insert_element(blank, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, zeros)


def _address(context: Any, builder: Any, row_type: Any, row: Any, k: Any) -> Any:
    data = context.make_array(row_type)(context, builder, row).data
    vector = context.get_value_type(Lanes(row_type.dtype))
    return builder.bitcast(builder.gep(data, [k]), vector.as_pointer())


@typed
def load(_: Any, row: Any, k: Any) -> Any:
    """row[k : k + LANES]"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, row, *args), align=1)

    return Lanes(row.dtype)(row, types.intp), emit


@typed
def store(_: Any, row: Any, k: Any, value: Any) -> Any:
    """row[k : k + LANES] = value"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = _broadcast(context, builder, args[2], value, Lanes(row.dtype))
        builder.store(lanes, _address(context, builder, row, *args[:2]), align=1)

    return types.none(row, types.intp, value), emit


@typed
def prefetch(_: Any, array: Any, k: Any) -> Any:
    """Ask the processor to load element `k` of the flattened array into its cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, array, *args), pointer)
        builder.call(function, [address, number(0), number(3), number(1)])  # to read, keep, data

    return types.none(array, types.intp), emit


@typed
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    result = otherwise if isinstance(otherwise, Lanes) else chosen

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        yes = _broadcast(context, builder, args[1], chosen, result)
        return builder.select(
            args[0], yes, _broadcast(context, builder, args[2], otherwise, result)
        )

    return result(mask, chosen, otherwise), emit


@typed
def positions(_: Any, k: Any) -> Any:
    """k, k + 1, and so on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = ir.Constant(context.get_value_type(NUMBERS), list(map(float, range(LANES))))
        return builder.fadd(lanes, _broadcast(context, builder, args[0], k, NUMBERS))

    return NUMBERS(k), emit


@typed
def level_lanes(_: Any, level: Any) -> Any:
    """The same level in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(context, builder, args[0], level, LEVELS)

    return LEVELS(level), emit


@typed
def convolve(_: Any, weights: Any, first: Any, before: Any, lanes: Any) -> Any:
    """The sum over j < LANES of weights[first + j] * row[k - j : k - j + LANES].

    `before` and `lanes` are the row's vectors that end and start at k. Shuffling those two is
    quicker than loading each vector across two cache lines.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, number = context.make_array(weights)(context, builder, args[0]).data, ir.IntType(32)
        terms: list[Any] = []
        for j in range(LANES):
            weight = builder.load(builder.gep(builder.gep(data, [args[1]]), [number(j)]))
            weight = _broadcast(context, builder, weight, weights.dtype, NUMBERS)
            order = ir.Constant(ir.VectorType(number, LANES), [*range(LANES - j, 2 * LANES - j)])
            term = builder.fmul(weight, builder.shuffle_vector(*args[2:], order), flags=FUSED)
            # Four running sums, because each addition has to wait for the one before it.
            terms.append(builder.fadd(terms[-4], term, flags=FUSED) if j > 3 else term)
        return builder.fadd(builder.fadd(*terms[-4:-2]), builder.fadd(*terms[-2:]))

    return NUMBERS(weights, types.intp, before, lanes), emit


def _define(symbol: Any, operands: Lanes, result: Lanes, instruction: Callable[..., Any]) -> None:
    @typed
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            a = _broadcast(context, builder, args[0], left, operands)
            return instruction(builder, a, _broadcast(context, builder, args[1], right, operands))

        return result(left, right), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the annotations
        return (lambda left, right: apply(left, right)) if operands in (left, right) else None

    overload(symbol)(choose)


_define(operator.add, NUMBERS, NUMBERS, lambda builder, a, b: builder.fadd(a, b, flags=FUSED))
_define(operator.sub, NUMBERS, NUMBERS, lambda builder, a, b: builder.fsub(a, b, flags=FUSED))
_define(operator.mul, NUMBERS, NUMBERS, lambda builder, a, b: builder.fmul(a, b, flags=FUSED))
_define(operator.lt, NUMBERS, MASK, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.and_, MASK, MASK, lambda builder, a, b: builder.and_(a, b))
