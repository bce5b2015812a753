"""Vectors of float32 in LLVM's own language, for loops that numba cannot keep in registers."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ..engine.blocks import Array
from ..engine.compiling import inlined

_LINE = 16  # floats in a line of the cache

_INDEX = ir.IntType(64)
_LANE = ir.IntType(32)


@intrinsic
def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Ask for a line of a flat array, without waiting. An index beyond its end does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[_LANE] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, into_all_caches, as_data = _LANE(0), _LANE(3), _LANE(1)
        builder.call(function, [pointer, for_reading, into_all_caches, as_data])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


@inlined
def prefetch_rows(values: Array, first: int, last: int, rows: int, row_step: int) -> None:
    """Ask for the same stretch of several rows, so that they arrive during other work."""
    for place in range(first, last, _LINE):
        for y in range(rows):
            _prefetch(values, place + y * row_step)  # type: ignore[call-arg]


class Vectors:
    """Writes instructions with a `builder`. Pointers are to single floats."""

    def __init__(self, builder: Any, lanes: int) -> None:
        self._builder = builder
        self._lanes = lanes
        self._type = ir.VectorType(ir.FloatType(), lanes)

    def starts(
        self, context: Any, kinds: Sequence[Any], arrays: Sequence[Any], places: Any
    ) -> list[Any]:
        """A pointer into each array, at its entry of the tuple `places`."""
        builder = self._builder
        offsets = cgutils.unpack_tuple(builder, places)
        return [
            builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
            for kind, array, offset in zip(kinds, arrays, offsets, strict=True)
        ]

    def moved(self, pointer: Any, count: Any, step: Any) -> Any:
        count, step = (_INDEX(n) if isinstance(n, int) else n for n in (count, step))
        return self._builder.gep(pointer, [self._builder.mul(count, step)])

    def load(self, pointer: Any) -> Any:
        return self._builder.load(self._builder.bitcast(pointer, self._type.as_pointer()), align=4)

    def store(self, vector: Any, pointer: Any) -> None:
        target = self._builder.bitcast(pointer, self._type.as_pointer())
        self._builder.store(vector, target, align=4)

    def repeated(self, pointer: Any) -> Any:
        """One float in every lane."""
        first = self._builder.insert_element(
            self._type(None), self._builder.load(pointer), _LANE(0)
        )
        return self._builder.shuffle_vector(first, first, ir.VectorType(_LANE, self._lanes)(None))

    def plus(self, a: Any, b: Any, factor: float = 1) -> Any:
        """Return a + factor · b."""
        if factor == 1:
            return self._builder.fadd(a, b)
        return self.mul_add(self._constant(factor), b, a)

    def times(self, a: Any, factor: float) -> Any:
        return self._builder.fmul(a, self._constant(factor))

    def _constant(self, value: float) -> Any:
        return self._type([float(value)] * self._lanes)

    def minus(self, a: Any, b: Any) -> Any:
        return self._builder.fsub(a, b)

    def mul_add(self, a: Any, b: Any, c: Any) -> Any:
        signature = ir.FunctionType(self._type, [self._type] * 3)
        name = f"llvm.fmuladd.v{self._lanes}f32"
        function = cgutils.get_or_insert_function(self._builder.module, signature, name)
        return self._builder.call(function, [a, b, c])

    def rectified(self, vector: Any, condition: Any) -> Any:
        """Set the negative values to 0, if the `condition` holds."""
        builder, zero = self._builder, self._type(None)
        positive = builder.select(builder.fcmp_ordered(">", vector, zero), vector, zero)
        return builder.select(condition, positive, vector)
