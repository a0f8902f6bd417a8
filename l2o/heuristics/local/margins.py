"""An hour's cost as the sum of eight V-shaped costs, which one vector instruction evaluates.

Each *lane* of the vector holds a margin in MW, and costs max(above * margin, below * margin), with
a slope `above` >= 0 and a slope `below` <= 0. A move adds to the margins.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
# Margins that no dispatch can repair, so that they must not be negative:
ROOM_TO_FALL, ROOM_TO_RISE, ROOM_TO_REACH, ROOM_FOR_RESERVE, HARD_LANES = 0, 1, 2, 3, 4
# Margins that only cost money. Output takes the last three, with kinks in different places.
SPARE_REACH, SPARE_OUTPUT = 4, 5
ABOVE, BELOW = 0, 1
MET = 1e-3  # MW: the precision of a float32 margin


def _margin_cost(
    _: Any,
    margins: Any,
    slopes: Any,
    changes: Any,
    added: Any,
    removed: Any,
    left: Any,
    right: Any,
    ring: Any,
) -> tuple[Any, Any]:
    """The cost of hours `left` up to `right`, with one move added and another removed.

    The arrays are contiguous float32: margins (periods, 8), slopes (periods, 2, 8) and changes
    (moves, places, 8), as in `Moves`. In LLVM because its vectoriser leaves such short loops alone.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        arrays = [
            context.make_array(signature.args[i])(context, builder, args[i]) for i in range(3)
        ]
        places, one = builder.extract_value(arrays[2].shape, 1), args[5].type(1)

        def load(array: Any, index: Any) -> Any:
            data = builder.bitcast(array.data, vector.as_pointer())
            return builder.load(builder.gep(data, [index]), align=4)

        total = cgutils.alloca_once_value(builder, ir.Constant(vector, [0.0] * LANES))
        with cgutils.for_range_slice(builder, args[5], args[6], one) as (hour, _):
            place = builder.and_(hour, args[7])
            plus, minus = (
                load(arrays[2], builder.add(builder.mul(j, places), place)) for j in args[3:5]
            )
            margin = builder.fadd(load(arrays[0], hour), builder.fsub(plus, minus))
            row = builder.add(hour, hour)
            above, below = (
                builder.fmul(margin, load(arrays[1], r)) for r in (row, builder.add(row, one))
            )
            larger = builder.select(builder.fcmp_ordered(">", above, below), above, below)
            builder.store(builder.fadd(builder.load(total), larger), total)
        lanes = [
            builder.extract_element(builder.load(total), ir.IntType(32)(i)) for i in range(LANES)
        ]
        while len(lanes) > 1:
            half = len(lanes) // 2
            lanes = [builder.fadd(a, b) for a, b in zip(lanes[:half], lanes[half:], strict=True)]
        return builder.fpext(lanes[0], ir.DoubleType())

    return types.float64(margins, slopes, changes, *[types.intp] * 5), generate


margin_cost: Any = intrinsic(_margin_cost)
