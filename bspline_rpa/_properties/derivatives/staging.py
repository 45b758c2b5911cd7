"""A pure function as one JAX primitive, whose derivatives run in NumPy or in XLA, whichever is quicker.

With concrete inputs and no device chosen, NumPy interprets the traced derivative at once. On a device, and under `jit`,
XLA compiles it. A derivative recomputes its function and stores nothing, so results that are not read cost nothing.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._deferred import concrete
from ..._numerics.arrays import Array
from ..._numerics.devices import on_host
from ..._numerics.interpreter import interpreted

Shapes = tuple[jax.ShapeDtypeStruct, ...]
Chosen = tuple[int, ...]


class _Function:
    """From flat arrays of fixed shapes to flat arrays. A forward derivative knows the function that it is `of`."""

    def __init__(self, call: Callable[..., Sequence[Array]], inputs: Shapes, outputs: Shapes, of: Any = None) -> None:
        self.call, self.inputs, self.outputs, self.of = on_host()(call), inputs, outputs, of  # type: ignore[operator]
        self.compiled = jax.jit(self.call)
        self.forward, self.backward = functools.cache(self._forward), functools.cache(self._backward)

    @functools.cached_property
    def program(self) -> Callable[..., Sequence[Array]]:
        return interpreted(self.call, self.inputs)

    def _along(self, chosen: Chosen, arguments: Sequence[Array]) -> tuple[Callable[..., list[Array]], list[Array]]:
        def partial(*values: Array) -> list[Array]:
            given = dict(zip(chosen, values, strict=True))
            return list(self.compiled(*(given.get(i, x) for i, x in enumerate(arguments))))

        return partial, [arguments[i] for i in chosen]

    def _forward(self, chosen: Chosen) -> "_Function":
        """From the inputs and the tangents of the chosen ones, to the tangents of the outputs (JVP)."""
        count = len(self.inputs)

        def call(*arguments: Array) -> list[Array]:
            return jax.jvp(*self._along(chosen, arguments[:count]), list(arguments[count:]))[1]

        return _Function(call, self.inputs + tuple(self.inputs[i] for i in chosen), self.outputs, (self, chosen))

    def _backward(self, chosen: Chosen, read: Chosen) -> "_Function":
        """From the inputs and the cotangents of the outputs that are read, to those of the chosen inputs (VJP)."""
        count = len(self.inputs)

        def call(*arguments: Array) -> Sequence[Array]:
            partial, values = self._along(chosen, arguments[:count])
            pullback = jax.vjp(lambda *x: [found[i] for found in [partial(*x)] for i in read], *values)[1]
            return pullback(list(arguments[count:]))

        inputs = self.inputs + tuple(self.outputs[i] for i in read)
        return _Function(call, inputs, tuple(self.inputs[i] for i in chosen))


def _run(*arguments: Array, function: _Function, device: Any) -> list[Array]:
    if device is not None:
        return list(function.compiled(*jax.device_put(arguments, device)))
    found = function.program(*map(np.asarray, arguments))
    return [jax.device_put(np.asarray(x, shape.dtype)) for x, shape in zip(found, function.outputs, strict=True)]


def _is_zero(tangent: Any) -> bool:
    return isinstance(tangent, jax.interpreters.ad.Zero)


def _tangents(primals: Sequence[Array], tangents: Sequence[Any], function: _Function, device: Any) -> list[Array]:
    chosen = tuple(i for i, tangent in enumerate(tangents) if not _is_zero(tangent))
    return _staged.bind(*primals, *(tangents[i] for i in chosen), function=function.forward(chosen), device=device)


def _transposed(cotangents: Sequence[Any], *arguments: Any, function: _Function, device: Any) -> list[Any]:
    (whole, chosen), read = function.of, tuple(i for i, cotangent in enumerate(cotangents) if not _is_zero(cotangent))
    primals, tangents = arguments[: len(whole.inputs)], arguments[len(whole.inputs) :]
    if not read:
        return [None] * len(arguments)
    found = _staged.bind(*primals, *(cotangents[i] for i in read), function=whole.backward(chosen, read), device=device)
    wanted = map(jax.interpreters.ad.is_undefined_primal, tangents)
    return [None] * len(primals) + [x if is_wanted else None for x, is_wanted in zip(found, wanted, strict=True)]


def _batched(
    arguments: Sequence[Array], axes: Sequence[int | None], **parameters: Any
) -> tuple[list[Array], list[int]]:
    stacks = {
        i: jnp.moveaxis(x, axis, 0) for i, (x, axis) in enumerate(zip(arguments, axes, strict=True)) if axis is not None
    }

    def one(rows: dict[int, Array]) -> list[Array]:
        return _staged.bind(*(rows.get(i, x) for i, x in enumerate(arguments)), **parameters)

    if is_staged():
        found = jax.lax.map(one, stacks)
    else:
        each = [one({i: stack[n] for i, stack in stacks.items()}) for n in range(len(next(iter(stacks.values()))))]
        found = list(map(jnp.stack, zip(*each, strict=True)))
    return found, [0] * len(found)


def is_staged() -> bool:
    """Whether JAX is recording operations, as under `jit`, so that even a constant has no value."""
    return concrete(jnp.zeros(()) + 1) is None


def _primitive() -> Any:
    """None if this JAX makes its primitives in another way. XLA then compiles every derivative."""
    try:
        from jax.extend.core import Primitive
        from jax.interpreters import ad, batching, mlir

        staged = Primitive("bspline_rpa_path")
        staged.multiple_results = True
        staged.def_impl(_run)
        staged.def_abstract_eval(
            lambda *_, function, device: [jax.core.ShapedArray(x.shape, x.dtype) for x in function.outputs]
        )
        ad.primitive_jvps[staged] = lambda x, dx, **named: (staged.bind(*x, **named), _tangents(x, dx, **named))
        ad.primitive_transposes[staged] = _transposed
        batching.primitive_batchers[staged] = _batched
        mlir.register_lowering(
            staged, mlir.lower_fun(lambda *x, function, device: function.compiled(*x), multiple_results=True)
        )
    except (ImportError, AttributeError, TypeError):
        return None
    return staged


_staged = _primitive()


def _shapes(leaves: Sequence[Array]) -> Shapes:
    return tuple(jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)) for x in leaves)


@functools.lru_cache(maxsize=16)
def _flattened(path: Callable[..., Any], structure: Any, inputs: Shapes, outputs: Shapes) -> _Function:
    return _Function(lambda *leaves: jax.tree.leaves(path(*jax.tree.unflatten(structure, leaves))), inputs, outputs)


def change_of(
    path: Callable[..., Any], point: Any, given: dict[str, Array], steps: dict[str, Array], like: Any, device: Any
) -> Any:
    """How path(*point, given) changes with these steps of some of the `given`. Its result is `like` this one."""
    (leaves, structure), (results, form) = jax.tree.flatten((*point, given)), jax.tree.flatten(like)
    function, first = _flattened(path, structure, _shapes(leaves), _shapes(results)), len(leaves) - len(given)
    chosen = {first + i: steps[name] for i, name in enumerate(sorted(given)) if name in steps}
    forward, arguments = function.forward(tuple(chosen)), (*leaves, *chosen.values())
    found = _staged.bind(*arguments, function=forward, device=device) if _staged else forward.compiled(*arguments)
    return jax.tree.unflatten(form, found)
