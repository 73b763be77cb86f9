"""Pass a named tuple between compiled functions as one pointer.

numba passes each array as about ten numbers. For a tuple of twenty arrays, that makes the solver
twice as slow. This is built on numba's interface for extensions. The tuple's fields must
be numbers, tuples of numbers, or arrays.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from changedet.core.jit.lanes import intrinsic


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        target = manager.lookup(reference.target).get_value_type()
        super().__init__(manager, reference, target.as_pointer())


@intrinsic
def by_reference(_typing: Any, named_tuple: Any) -> Any:
    """Stands in for the tuple, with the same fields, until the calling kernel returns."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer = cgutils.alloca_once_value(builder, values[0])
        # An empty barrier: no load through its result can move ahead of the store above.
        barrier = ir.FunctionType(pointer.type, [pointer.type])
        return builder.asm(barrier, "", "=r,0,~{memory}", [pointer], side_effect=True)

    return _Reference(named_tuple)(named_tuple), lower


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    position = reference.target.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, position))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # So it can leave loops.
    field = reference.target[position]
    if not isinstance(field, types.Array):
        return value
    # The tuple keeps its arrays alive. With no owner, numba need not count references to them.
    owner = context.data_model_manager[field].get_field_position("meminfo")
    return builder.insert_value(value, value.type.elements[owner](None), owner)
