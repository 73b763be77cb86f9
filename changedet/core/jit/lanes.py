"""A vector type for numba: one number for each of ``WIDTH`` windows that are solved together.

Kernels write ordinary arithmetic on ``Lanes``, and each operation becomes one LLVM vector
instruction, which LLVM splits to suit the processor. So the solver is vectorised by construction,
and since every window goes through the same instructions, its result cannot depend on its tile.
Plain numbers take the precision of the lanes that they meet. This is built on numba's interface
for extensions.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 16

Lanes = Any
"""``WIDTH`` floats, or ``WIDTH`` truth values from a comparison. Exists only inside kernels."""

LaneArray = NDArray[np.floating[Any]]
"""A C-ordered array whose last axis is ``WIDTH`` long, for ``get`` and ``put``."""

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"Lanes({element})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


_MASK = _LanesType(types.boolean)


def _floats(*operands: Any) -> _LanesType | None:
    return next((t for t in operands if isinstance(t, _LanesType) and t != _MASK), None)


def _broadcast(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The operands, with each plain number repeated across the lanes."""
    lanes: Any = _floats(*signature.args)
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if not isinstance(kind, _LanesType):
            empty = context.get_value_type(lanes)(ir.Undefined)
            number = context.cast(builder, value, kind, lanes.element)
            first = builder.insert_element(empty, number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), WIDTH)(None))
        vectors.append(value)
    return vectors


def _define(function: Any, result: Callable[..., Any], build: Callable[..., Any]) -> None:
    """Teach numba an operator: ``result`` gives its type, and ``build`` its instruction."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *_broadcast(context, builder, signature, values))

    type_callable(function)(lambda _: lambda a, b=None: result(a, b))
    for operands in (
        (_LanesType,),
        (_LanesType, _LanesType),
        (_LanesType, types.Number),
        (types.Number, _LanesType),
    ):
        lower_builtin(function, *operands)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, instruction)(*values, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _mask_of_floats(a: Any, b: Any) -> Any:
    return _MASK if _floats(a, b) else None


def _mask_of_masks(a: Any, _b: Any) -> Any:
    return _MASK if a == _MASK else None


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), _floats, _arithmetic(_instruction))
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
    _define(getattr(operator, _name), _mask_of_floats, _comparison(_symbol))
for _function in (operator.and_, operator.iand):
    _define(_function, _mask_of_masks, ir.IRBuilder.and_)
for _function in (operator.or_, operator.ior):
    _define(_function, _mask_of_masks, ir.IRBuilder.or_)
_define(operator.invert, _mask_of_masks, ir.IRBuilder.not_)
_define(operator.neg, _floats, _arithmetic("fneg"))


def _elementwise(build: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, values: build(
        builder, *_broadcast(context, builder, signature, values)
    )


def _llvm_function(name: str) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        full_name = f"llvm.{name}.v{WIDTH}{value.type.element.intrinsic_name}"
        kind = ir.FunctionType(value.type, [value.type])
        return builder.call(builder.module.declare_intrinsic(full_name, fnty=kind), [value])

    return _elementwise(build)


@intrinsic
def sqrt(_typing: Any, x: Any) -> Any:
    return x(x), _llvm_function("sqrt")


@intrinsic
def rough_inverse_sqrt(_typing: Any, x: Any) -> Any:
    """1 / sqrt(x): to 0.1% in float32, which spares the slow divider, and exact in float64."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,) = values
        if x.element == types.float64:
            root = _llvm_function("sqrt")(context, builder, signature, values)
            return builder.fdiv(value.type(1.0), root)
        # Halving the exponent's bits gives 4%. A Newton step follows, with its error centred.
        bits = ir.VectorType(ir.IntType(32), WIDTH)
        halved = builder.lshr(builder.bitcast(value, bits), bits(1))
        guess = builder.bitcast(builder.sub(bits(0x5F375A86), halved), value.type)
        times, minus = _arithmetic("fmul"), _arithmetic("fsub")
        excess = times(
            builder, times(builder, value, guess), times(builder, guess, value.type(0.5004))
        )
        return times(builder, guess, minus(builder, value.type(1.5013), excess))

    return x(x), lower


@intrinsic
def absolute(_typing: Any, x: Any) -> Any:
    return x(x), _llvm_function("fabs")


@intrinsic
def is_known(_typing: Any, x: Any) -> Any:
    """Whether each lane holds a number, and not NaN."""
    return _MASK(x), _elementwise(lambda builder, x: builder.fcmp_ordered("ord", x, x))


@intrinsic
def at_least(_typing: Any, x: Any, bound: Any) -> Any:
    """The larger of the two; NaN becomes the bound."""
    return x(x, bound), _elementwise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


@intrinsic
def at_most(_typing: Any, x: Any, bound: Any) -> Any:
    """The smaller of the two; NaN becomes the bound."""
    return x(x, bound), _elementwise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


@intrinsic
def where(_typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """``yes`` or ``no`` in each lane. One of them may be a plain number."""
    lanes: Any = _floats(yes, no)
    return lanes(mask, yes, no), _elementwise(ir.IRBuilder.select)


@intrinsic
def like(_typing: Any, model: Any, number: Any) -> Any:
    """A number in every lane, with the precision of ``model``."""
    return model(model, number), _elementwise(lambda _builder, _model, lanes: lanes)


@intrinsic
def is_double(_typing: Any, x: Any) -> Any:
    """Whether lanes are float64. It is known when compiling, so the other branch costs nothing."""
    answer = x.element == types.float64
    return types.boolean(x), lambda *_: ir.IntType(1)(answer)


@intrinsic
def any_lane(_typing: Any, mask: Any) -> Any:
    def build(builder: Any, truths: Any) -> Any:
        bits = builder.bitcast(truths, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), _elementwise(build)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The ``WIDTH`` elements that start at an index; a short index selects a whole last axis."""
    kind, index_kind = signature.args[:2]
    if isinstance(index_kind, types.BaseTuple):
        given = zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True)
    else:
        given = zip([values[1]], [index_kind], strict=True)
    index = [context.cast(builder, value, source, types.intp) for value, source in given]
    is_short = len(index) < kind.ndim
    if config.BOUNDSCHECK:
        first = index + [cgutils.intp_t(0)] * (kind.ndim - len(index))
        last = [*first[:-1], builder.add(first[-1], cgutils.intp_t(WIDTH - 1))]
        array = context.make_array(kind)(context, builder, values[0])
        cgutils.get_item_pointer(context, builder, kind, array, last, boundscheck=True)
    # The offset is written out, since numba's general indexing is slow to compile.
    if kind.layout != "C":
        raise TypeError("lanes are loaded from C-ordered arrays only")
    model = context.data_model_manager[kind]
    shape = model.get(builder, values[0], "shape")
    offset = index[0]
    for axis in range(1, kind.ndim):
        if is_short and axis == kind.ndim - 1:
            length = cgutils.intp_t(WIDTH)  # As a constant, it spares each loop its products.
        else:
            length = builder.extract_value(shape, axis)
        offset = builder.mul(offset, length)
        if axis < len(index):
            offset = builder.add(offset, index[axis])
    pointer = builder.gep(model.get(builder, values[0], "data"), [offset])
    return builder.bitcast(pointer, context.get_value_type(_LanesType(kind.dtype)).as_pointer())


@intrinsic
def get(_typing: Any, array: Any, index: Any) -> Any:
    """Load ``array[index]`` as lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=1)

    return _LanesType(array.dtype)(array, index), lower


@intrinsic
def put(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Store lanes, or one number in every lane, at ``array[index]`` as the array's type."""
    stored = _LanesType(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        _, lanes = _broadcast(context, builder, stored(stored, value), (None, values[2]))
        if isinstance(value, _LanesType) and value != stored:
            if isinstance(array.dtype, types.Integer):
                convert = builder.fptosi
            elif array.dtype.bitwidth > value.element.bitwidth:
                convert = builder.fpext
            else:
                convert = builder.fptrunc
            lanes = convert(lanes, context.get_value_type(stored))
        builder.store(lanes, address, align=1)

    return types.none(array, index, value), lower
